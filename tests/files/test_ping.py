from math import nan
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ncs_testbed.errors import InputError
from ncs_testbed.files.ping import is_ping, parse_ping

HEADER = "PING a (10.0.0.2) 56(84) bytes of data.\n"
WINDOWS = "\nPinging 10.0.0.2 with 32 bytes of data:\n"
REPLY, TIMEOUT = "Reply from 10.0.0.2: bytes=32 time<1ms TTL=64\n", "Request timed out.\n"


def replies(*numbers, source="a"):
    return "".join(f"64 bytes from {source}: icmp_seq={n} ttl=64 time=1 ms\n" for n in numbers)


def summary(sent, received):
    return f"\n--- a ping statistics ---\n{sent} packets transmitted, {received} received\n"


def counts(sent, received):
    packets = f"Sent = {sent}, Received = {received}, Lost = {sent - received} (0% loss),"
    return f"\nPing statistics for 10.0.0.2:\n    Packets: {packets}\n"


def pattern(text):
    assert is_ping(text)
    runs, _ = parse_ping(text, Path("p.txt"))
    return " ".join("".join(np.where(np.isnan(run.round_trips), "x", "o")) for run in runs)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (HEADER + "no answer yet for icmp_seq=1\n" + replies(2, 1, 4) + summary(5, 3), "ooxox"),
        (HEADER + replies(1) + HEADER + summary(3, 0) + HEADER + replies(2), "o xxx xo"),
        (replies(1, 2, 4, 1, 2, 3, 2, 3), "ooxo ooo xoo"),
        (replies(40001, 40002, 1, 2), "oo oo"),
        (replies(2, 3, 4, 5, 1, 2, 3), "oooo ooo"),
        (replies(98, 99) + summary(101, 90), "ooxx"),
        (HEADER + replies(1, 2) + replies(3)[:-5], "oo"),
        (HEADER + replies(1) + "1/2 packets, 50% loss, min/avg/ewma/max = 1/1/1/1 ms\n", "o"),
        (WINDOWS + REPLY + TIMEOUT + counts(3, 1) + "Control-C\n^C\nC:\\>", "oxx"),
        (WINDOWS + REPLY + "Reply from 10.0.0.1: TTL expired in transit.\n" + counts(2, 2), "ox"),
        (WINDOWS + REPLY + "moved to the lab\n" + REPLY + counts(2, 2), "oo"),
        (WINDOWS + TIMEOUT * 2 + counts(2, 0) + WINDOWS + REPLY, "xx o"),
        ((WINDOWS + REPLY + TIMEOUT + REPLY).replace("\n", "\n\n"), "oxo"),
        (WINDOWS + REPLY + counts(1, 1) + "Control-Break\n" + TIMEOUT * 2, "oxx"),
        ("Wi-Fi in the hall\n" + TIMEOUT + REPLY + TIMEOUT, "xox"),
        (WINDOWS + REPLY + REPLY[:26], "o"),
        (WINDOWS + TIMEOUT + REPLY + HEADER + replies(2), "xo xo"),
    ],
)
def test_requests_and_losses(text, expected):
    assert pattern(text) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADER + replies(1, 2) + summary(9, 9), "line 6: ping's summary says '9 packets"),
        (HEADER + summary(9, 9), "show 0 requests"),
        (WINDOWS + REPLY * 2 + counts(6, 2), "show 2 requests and 2 replies"),
        (REPLY * 2 + counts(6, 2), "show 2 requests and 2 replies"),
        (HEADER + "8 bytes from a: icmp_seq=1 ttl=64\n" + replies(2), "line 2: .* has no time"),
        (replies(1) + replies(1, source="b") + replies(2), "two pings are mixed"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        pattern(text)


def test_a_table_that_speaks_of_ping_is_no_ping():
    assert not is_ping("# ping -t 64 edge, size=56 ttl=64\nicmp_seq,ttl,rtt_ms\n1,64,20\n")
    assert not is_ping("seq=1 size=32 delay=120 us\n")


def test_whole_seconds_give_the_interval_of_a_faster_ping():
    lines = (
        f"Mon Jun 16 10:{n // 300:02}:{n // 5 % 60:02} UTC 2025: {replies(n)}"
        for n in range(1, 400)
    )
    (run,), _ = parse_ping("".join(lines), Path("p.txt"))
    assert run.interval == pytest.approx(0.2, rel=0.01)


def test_a_timeout_of_windows_lasts_as_long_as_its_wait():
    lines = zip((1, 2, 3, 8, 9, 10), [REPLY] * 3 + [TIMEOUT] + [REPLY] * 2, strict=True)
    text = "".join(f"6/15/2025 3:06:{second:02} PM - {line}" for second, line in lines)
    (run,), _ = parse_ping(text, Path("p.txt"))
    assert run.interval == 1
    expected = [1] * 3 + [nan] * 5 + [1] * 2
    np.testing.assert_allclose(1e3 * run.round_trips.repeat(run.spans), expected)


@settings(max_examples=200)
@given(
    st.lists(
        st.sampled_from(
            [
                HEADER,
                WINDOWS,
                REPLY,
                TIMEOUT,
                "[1.5] ",
                "10:00:00 ",
                "=",
                "\n",
                "icmp_seq=9",
                replies(0),
                replies(1),
                replies(65535),
                summary(2, 1),
                counts(2, 1),
            ]
        ),
        max_size=12,
    )
)
def test_any_text_gives_runs_or_a_clear_error(pieces):
    try:
        runs, ledger = parse_ping("".join(pieces), Path("p.txt"))
        assert ledger.close("ping").lost == sum(np.isnan(run.round_trips).sum() for run in runs)
    except InputError as error:
        assert str(error).startswith("p.txt")


@pytest.mark.parametrize("header", ["", "PING h (192.0.2.7): 56 data bytes\n"])
@pytest.mark.parametrize("numbers", ["0 1 1 2 3 4 5", "0 1 2 2 3 3 4 4 5 5", "0 1 2 3 4 2 5"])
def test_a_duplicate_needs_no_mark(header, numbers):
    reply = "64 bytes from 192.0.2.7: icmp_seq={} ttl=64 time={} ms\n"
    text = header + "".join(reply.format(n, 1 + at) for at, n in enumerate(numbers.split()))
    (run,), ledger = parse_ping(text, Path("ping.txt"))
    assert 1e3 * run.round_trips == pytest.approx([1 + numbers.split().index(n) for n in "012345"])
    assert len(ledger.skipped["duplicate reply"]) == len(numbers.split()) - 6
