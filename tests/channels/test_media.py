import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ncs_testbed.channels import CHANNELS
from ncs_testbed.channels.medium import Sender
from ncs_testbed.channels.traffic import Periodic, Poisson, Saturated
from tests import channel_theory as theory
from tests.channel_theory import run

BLOCKS = {
    "can": {"type": "can", "bitrate": "500 kbit/s"},
    "can_fd": {"type": "can", "bitrate": "500 kbit/s", "data_bitrate": "2 Mbit/s"},
    "wifi": {"type": "wifi", "bitrate": "6 Mbit/s", "queue": 5},
    "tdma": {"type": "tdma", "bitrate": "1 Mbit/s", "slot": "1 ms", "retries": 1},
    "fifo": {"type": "fifo", "bitrate": "1 Mbit/s", "backlog": "20 ms", "mtu": "100 B"},
}


def sender(name, size, **more):
    return Sender(name, "traffic", size, **more)


@pytest.mark.parametrize("seed", range(12))
def test_no_can_delay_exceeds_the_response_time_analysis(seed):
    bitrate, messages = theory.random_can_set(seed)
    offsets = np.random.default_rng(seed).random(len(messages)) * [p for _, p in messages]
    bound = theory.can_response_times(bitrate, messages)
    for each in (offsets, theory.critical_offsets(messages, len(messages) // 2)):
        assert (theory.can_delays(bitrate, messages, each) <= bound + 1e-9).all()


@pytest.mark.parametrize("seed", range(6))
def test_a_small_can_set_reaches_the_analysis(seed):
    bitrate, messages = theory.random_can_set(seed, count=4)
    for at, bound in enumerate(theory.can_response_times(bitrate, messages)):
        delays = theory.can_delays(bitrate, messages, theory.critical_offsets(messages, at))
        assert delays[at] == pytest.approx(bound, abs=1e-8)


def test_frames_have_their_lengths():
    classic, fd = (CHANNELS["can"](**BLOCKS[name]) for name in ("can", "can_fd"))
    assert [classic.frame_time(8, long) * 500e3 for long in (False, True)] == [135, 160]
    assert fd.frame_time(64, False) == pytest.approx(33 / 500e3 + 679 / 2e6)
    assert fd.frame_time(33, False) == fd.frame_time(48, False) > fd.frame_time(32, False)


def test_a_destroyed_can_frame_is_sent_again():
    source = Periodic(sender("a", 8), 0.01, 0)
    counts = run(BLOCKS["can"] | {"error_rate": 0.2}, [source], 50).counts[source.sender]
    # A quarter of a wasted try for each frame, which is half a frame and an error frame long.
    assert counts.lost == 0
    assert np.mean(counts.delays) == pytest.approx((135 + (135 / 2 + 23) / 4) / 500e3, rel=0.02)


@pytest.mark.parametrize("stations", [2, 10, 30])
def test_saturated_wifi_follows_bianchi(stations):
    collisions, throughput = theory.saturated_wifi(stations, 2)
    assert collisions == pytest.approx(theory.bianchi(stations)[0], abs=0.04)
    assert throughput == pytest.approx(theory.bianchi(stations)[1], rel=0.05)


def test_wifi_gives_up_after_its_retries_and_one_lost_packet_loses_the_message():
    block = {"type": "wifi", "bitrate": "54 Mbit/s", "error_rate": 0.4, "retries": 1}
    small, large = (Periodic(sender("a", size), 0.01, 0) for size in (100, 4000))
    for source, packets in ((small, 1), (large, 3)):
        counts = run(block, [source], 30).counts[source.sender]
        assert counts.lost / counts.sent == pytest.approx(1 - (1 - 0.4**2) ** packets, abs=0.025)


def test_a_lone_wifi_packet_waits_for_difs_and_the_next_slot():
    source = Periodic(sender("a", 200), 0.01001, 0.005)
    delays = run({"type": "wifi", "bitrate": "54 Mbit/s"}, [source], 1).counts[source.sender].delays
    assert 34e-6 + 56e-6 <= min(delays) + 1e-12 < max(delays) < 34e-6 + 56e-6 + 9e-6


def test_a_queue_with_poisson_arrivals_waits_as_pollaczek_and_khinchine_say():
    source = Poisson(sender("a", 125), 1e-3 / 0.6)
    delays = run({"type": "fifo", "bitrate": "1 Mbit/s"}, [source], 60).counts[source.sender].delays
    assert np.mean(delays) == pytest.approx(1e-3 * (1 + 0.6 / (2 * 0.4)), rel=0.04)


def test_a_message_waits_for_its_slot():
    slots = {"frame": "10 ms", "slots": {"a": ["2 ms", "7 ms"]}, "offset": 0}
    for offset, wait in ((0.002, 0), (0.0021, 0.0049), (0.008, 0.004)):
        source = Periodic(sender("a", 25), 0.01, offset)
        delays = run(BLOCKS["tdma"] | slots, [source], 0.1).counts[source.sender].delays
        assert delays == pytest.approx([wait + 0.0002] * len(delays))


@given(st.sampled_from(sorted(BLOCKS)), st.lists(st.integers(0, 300), min_size=1, max_size=5))
def test_transmissions_never_overlap_and_every_message_is_accounted_for(name, sizes):
    kinds = (lambda s: Periodic(s, 0.004, 0), lambda s: Poisson(s, 0.003), Saturated)
    sources = [kinds[at % 3](sender(f"s{at}", size)) for at, size in enumerate(sizes)]
    channel = run(BLOCKS[name] | {"error_rate": 0.1}, sources, 0.1)

    starts, ends = np.array([(each.start, each.end) for each in channel.transmissions]).T
    assert (starts[1:] >= ends[:-1] - 1e-9).all()
    for each in channel.transmissions:
        assert all(packet.ready <= each.start + 1e-9 for packet in each.packets)
    for counts in channel.counts.values():
        assert counts.overflowed <= counts.lost <= counts.sent - len(counts.delays)
