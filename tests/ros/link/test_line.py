"""The link's decisions, on a virtual clock."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ncs_testbed.ros.link.carrier import Carrier
from ncs_testbed.ros.link.line import DelayLine
from ncs_testbed.ros.link.settings import read_settings

ALTERNATING = "{type: markov, values: [5 ms, 35 ms], transitions: [[0, 1], [1, 0]]}"


def line_of(most_bytes=10**6, **options):
    return DelayLine(read_settings({k: str(v) for k, v in options.items()}), most_bytes)


def play(line, count, interval=0.01, age=0.0):
    """Return the delay from arrival of each message that came out, by its number, in order."""
    due = [line.accept(b"%d" % n, n * interval, age) for n in range(count)]
    times = sorted(time for time in due if time is not None)
    return {int(data): now - int(data) * interval for now in times for data in line.release(now)}


def test_a_message_leaves_unchanged_when_due_and_not_before():
    line = line_of(delay="20 ms")
    due = line.accept(b"\x00\xff", 3.0, 0.0)
    assert due == pytest.approx(3.02)
    assert line.release(due - 1e-9) == []
    assert line.release(due) == [b"\x00\xff"]
    assert line.release(9.0) == []


@pytest.mark.parametrize(
    ("mode", "age", "held", "late", "untimed"),
    [
        ("total", 0.008, 0.012, 0, 0),
        ("total", 0.030, 0.0, 1, 0),
        ("total", None, 0.020, 0, 1),
        ("total", -0.25, 0.020, 0, 1),
        ("total", 12.0, 0.020, 0, 1),
        ("added", 0.008, 0.020, 0, 0),
        ("added", 12.0, 0.020, 0, 0),
    ],
)
def test_a_total_delay_counts_from_a_plausible_time_of_publication(mode, age, held, late, untimed):
    line = line_of(delay="20 ms", delay_mode=mode)
    assert play(line, 1, age=age) == {0: pytest.approx(held)}
    assert (line.counts.late, line.counts.untimed) == (late, untimed)


def test_without_a_delay_no_message_counts_as_late():
    line = line_of()
    assert play(line, 2, age=0.001) == {0: 0, 1: 0}
    assert line.counts.late == 0


def test_messages_overtake_unless_order_is_kept():
    free, kept = line_of(delay=ALTERNATING), line_of(delay=ALTERNATING, keep_order=True)
    drawn, queued = play(free, 101), play(kept, 101)
    assert list(drawn) != sorted(drawn)
    assert free.counts.reordered == 50
    assert list(queued) == list(range(101))
    assert kept.counts.reordered == 0
    for number in range(1, 101):
        assert queued[number] == pytest.approx(0.035 if drawn[number] > 0.02 else 0.025)


def test_the_seed_decides_and_loss_leaves_the_delays_alone():
    delay = "{type: gamma, mean: 30 ms, std: 10 ms}"
    whole = play(line_of(delay=delay, seed=1), 5000)
    lossy = play(line_of(delay=delay, seed=1, loss=0.2), 5000)
    assert whole == play(line_of(delay=delay, seed=1), 5000)
    assert whole != play(line_of(delay=delay, seed=2), 5000)
    assert lossy.items() <= whole.items()
    assert len(lossy) == pytest.approx(4000, abs=100)
    delays = np.array(list(whole.values()))
    assert (delays.mean(), delays.std()) == pytest.approx((0.030, 0.010), rel=0.05)


def test_losses_come_in_bursts_of_the_model_s_length():
    loss = "{type: gilbert_elliott, good_to_bad: 0.05, bad_to_good: 0.25}"
    gaps = np.diff(list(play(line_of(loss=loss), 10_000))) - 1
    assert gaps[gaps > 0].mean() == pytest.approx(4, rel=0.15)


def test_a_trace_repeats_with_its_losses_and_follows_its_times_given_a_period(tmp_path):
    path = tmp_path / "trace.csv"
    path.write_text("time_ms,delay_ms\n0,1\n10,lost\n20,3\n30,4\n")
    trace = f"{{type: trace, file: '{path}'}}"
    by_row = {0: 0.001, 2: 0.003, 3: 0.004, 4: 0.001}
    assert play(line_of(delay=trace), 5) == pytest.approx(by_row)
    by_time = {0: 0.001, 1: 0.003, 2: 0.001}
    assert play(line_of(delay=trace, period="20 ms"), 3) == pytest.approx(by_time)


@pytest.mark.parametrize("limit", [{"queue": 3}, {"most_bytes": 3}])
def test_a_full_queue_drops_new_messages_until_it_has_room(limit):
    line = line_of(delay="1 s", **limit)
    assert list(play(line, 5)) == [0, 1, 2]
    assert line.accept(b"5", 2.0, 0.0) == 3.0
    assert line.counts.summary() == (
        "Received 6, forwarded 3, lost 0, 2 dropped by the full queue, 1 still held."
    )


@given(st.lists(st.floats(0, 0.03), max_size=80), st.booleans())
def test_every_message_is_accounted_for(intervals, keep_order):
    line = line_of(
        delay=ALTERNATING,
        loss=0.3,
        queue=4,
        rate="800 bit/s",
        backlog="20 ms",
        keep_order=keep_order,
    )
    now, out = 0.0, []
    for number, interval in enumerate(intervals):
        now += interval
        out += line.release(now)
        line.accept(b"%d" % number, now, 0.001)
    counts = line.counts
    assert counts.forwarded == len(out) == len(set(out))
    assert counts.held <= 4
    assert counts.forwarded + counts.lost + counts.overflowed + counts.held == len(intervals)
    held = counts.held
    assert len(line.release(np.inf)) == held


def test_a_large_message_holds_up_a_small_one_of_another_topic():
    settings = read_settings({"rate": "8 Mbit/s", "delay": "5 ms"})
    carrier = Carrier(settings.spec, topics=2)
    images, commands = (DelayLine(settings, carrier=carrier, number=n) for n in range(2))
    assert commands.accept(bytes(100), 0.0, 0.0) == pytest.approx(0.0051)
    assert images.accept(bytes(100_000), 1.0, 0.0) == pytest.approx(1.105)
    assert commands.accept(bytes(100), 1.01, 0.0) == pytest.approx(1.1051)


def test_the_wait_for_the_radio_is_that_of_an_m_d_1_queue():
    """Pollaczek and Khinchine: at a load ρ, the mean wait is ρ / (2 · (1 − ρ)) sending times."""
    line = line_of(10**9, rate="80 kbit/s", queue=10**6)
    arrivals = np.random.default_rng(1).exponential(0.001 / 0.6, 40_000).cumsum()
    waits = [line.accept(bytes(10), time, 0.0) - time - 0.001 for time in arrivals]
    assert np.mean(waits) == pytest.approx(0.001 * 0.6 / (2 * 0.4), rel=0.05)


@pytest.mark.parametrize("loss", [0, 0.5])
def test_an_overloaded_radio_sends_at_its_rate_and_bounds_the_wait(loss):
    line = line_of(rate="1 kB/s", backlog="300 ms", loss=loss)
    times = np.arange(1000) * 0.01
    delays = [due - time for time in times if (due := line.accept(bytes(100), time, 0.0))]
    assert line.counts.held + line.counts.lost == pytest.approx(103, abs=1)
    assert max(delays) == pytest.approx(0.3 + 0.1, abs=0.011)


def test_a_change_spares_the_messages_that_are_held_and_the_other_model_s_draws():
    delay = "{type: uniform, max: 50 ms}"
    steady, changing = line_of(delay=delay), line_of(delay=delay)
    expected = [steady.accept(b"", 0.0, 0.0) for _ in range(3)]
    found = []
    for loss in ("0", "1", "0"):
        changing.change(read_settings({"delay": delay, "loss": loss}))
        found.append(changing.accept(b"old", 0.0, 0.0))
    assert found == [expected[0], None, expected[2]]
    changing.change(read_settings({"delay": "1 s"}))
    assert changing.accept(b"new", 0.0, 0.0) == 1.0
    assert changing.release(0.05) == [b"old", b"old"]


def test_each_topic_has_draws_of_its_own():
    settings = read_settings({"loss": "0.5"})
    first, second = (play(DelayLine(settings, number=number), 50) for number in range(2))
    assert first.keys() != second.keys()


def through_channel(block, size, count=2000, interval=0.01):
    """The line's counts, and the delay of each message that came out."""
    settings, delays = read_settings({"channel": block}), []
    carrier = Carrier(settings.spec)
    line = DelayLine(settings, carrier=carrier, wake=lambda due: delays.append(due - now))
    for now in 50 + interval * np.arange(count):
        line.accept(bytes(size), now, 0.0)
        carrier.advance(now + 0.99 * interval)
        line.release(now + interval)
    return line.counts, np.array(delays)


def test_a_message_is_cut_into_can_frames_and_waits_for_urgent_ones():
    urgent = "[{period: 10 ms, offset: 0.5 ms, priority: high}]"
    _, delays = through_channel(f"{{type: can, bitrate: 500kbit/s, traffic: {urgent}}}", 28, 20)
    assert delays == pytest.approx([(3 * 135 + 95 + 135) / 500e3] * 20)


def test_one_lost_packet_loses_the_message():
    block = "{type: wifi, bitrate: 54Mbit/s, error_rate: 0.1, retries: 0}"
    counts, delays = through_channel(block, 6000)
    assert counts.lost / counts.received == pytest.approx(1 - 0.9**4, abs=0.03)
    assert (counts.held, counts.forwarded) == (0, delays.size)
