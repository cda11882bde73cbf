import json
from math import nan

import numpy as np
import pytest

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.trace.keys import TraceSpec
from ncs_testbed.experiment.trace.load import read_trace

LINUX = """PING edge (10.0.0.2) 56(84) bytes of data.
64 bytes from 10.0.0.2: icmp_seq=2 ttl=64 time=10.5 ms
From 10.0.0.1 icmp_seq=3 Destination Host Unreachable
64 bytes from 10.0.0.2: icmp_seq=4 ttl=64 time=30 ms
64 bytes from 10.0.0.2: icmp_seq=4 ttl=64 time=99 ms (DUP!)

--- edge ping statistics ---
5 packets transmitted, 2 received, 60% packet loss, time 4005ms
rtt min/avg/max/mdev = 10.5/20.2/30.0/9.7 ms
"""
MACOS = """PING edge (10.0.0.2): 56 data bytes
Request timeout for icmp_seq 0
64 bytes from 10.0.0.2: icmp_seq=1 ttl=64 time=10.500 ms
64 bytes from 10.0.0.2: icmp_seq=3 ttl=64 time=30.000 ms
Request timeout for icmp_seq 4
"""
WINDOWS = """
Pinging 10.0.0.2 with 32 bytes of data:
Request timed out.
Reply from 10.0.0.2: bytes=32 time=10.5ms TTL=64
Reply from 10.0.0.1: Destination host unreachable.
Reply from 10.0.0.2: bytes=32 time=30ms TTL=64
Request timed out.

Ping statistics for 10.0.0.2:
    Minimum = 10ms, Maximum = 30ms, Average = 20ms
"""


@pytest.fixture
def load(tmp_path):
    def run(text, period=0.1, **keys):
        (tmp_path / "délais 1.txt").write_text(text, encoding="utf-8")
        spec = TraceSpec(type="trace", file="délais 1.txt", **keys)
        return pytest.approx(list(1e3 * read_trace(spec, tmp_path, period).values), nan_ok=True)

    return run


@pytest.mark.parametrize("text", [LINUX, MACOS, WINDOWS], ids=["linux", "macos", "windows"])
def test_ping_keeps_its_losses(load, text):
    assert load(text, halve=True) == [nan, 5.25, nan, 15, nan]


def test_ping_with_time_stamps_and_a_wrapping_counter(load):
    lines = [
        f"[{100 + 0.2 * at + delay / 1e3:.6f}] 64 bytes from a: icmp_seq={number} time={delay} ms"
        for at, number, delay in ((0, 65534, 1), (1, 65535, 2), (3, 1, 4))
    ]
    assert load("\n".join(lines), period=0.2) == [1, 2, nan, 4]
    assert load("\n".join(lines), period=0.8 / 12) == np.repeat([1, 2, nan, 4], [2, 3, 3, 4])


def test_rows_are_cycles_without_a_time_column(load):
    assert load("3\nlost\n1e1\n", unit="ms") == [3, nan, 10]
    assert load("3 ms\n1 s\n") == [3, 1000]
    assert load("delay_ms\nlost\n2\n") == [nan, 2]
    assert load("1 5\n2 6\n", column=2, unit="us") == [0.005, 0.006]
    assert load("seq,rtt_ms\n7,1\n10,4\n8,\n") == [1, nan, nan, 4]


def test_a_time_column_keeps_the_length_of_bursts_and_closes_pauses(load):
    times = [*range(0, 400, 50), *range(60_000, 60_400, 50)]
    rows = zip(times, [1] * 4 + [9] * 8 + [1] * 4, strict=True)
    text = "time (ms),delay (ms)\n" + "".join(f"{time},{delay}\n" for time, delay in rows)
    assert load(text) == [1, 1, 9, 9, 9, 9, 1, 1]
    assert load(text, time_column=False) == [1] * 4 + [9] * 8 + [1] * 4
    assert load(text, interval="25 ms") == [1, 9, 9, 1]


def test_a_changed_file_is_read_again(load):
    assert load("1\n", unit="ms") == [1]
    assert load("22\n", unit="ms") == [22]


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        ("1\n2\n", {}, "names no unit"),
        ("delay_ms\n1\n", {"unit": "s"}, "is in ms, but `unit` says s"),
        ("a,b\n1,2\n", {"unit": "ms"}, "say which `column`"),
        ("delay_ms\n1\n-1\n", {}, "line 3, .* negative"),
        ("n,delay_ms\n1,lost\n", {}, "only lost messages"),
        ("t,delay_ms\n1,1\n2,1\n", {"time_column": "t"}, "give `time_unit`"),
        ("t_s,delay_ms\n0,1\n1e9,1\n", {}, "past the limit"),
    ],
)
def test_refusals(load, text, keys, cause):
    with pytest.raises(InputError, match=cause):
        load(text, **keys)


def test_the_5g_traces_match_their_manifest(shared_data):
    folder = shared_data / "traces"
    for entry in json.loads((folder / "manifest.json").read_text())[:2]:
        keys = {"type": "trace", "file": entry["file"], "column": entry["column"]}
        rows = 1e3 * read_trace(TraceSpec(**keys, time_column=False), folder, 0.1).values
        lag1 = np.corrcoef(rows[1:], rows[:-1])[0, 1]
        expected = [entry[key] for key in ("n", "mean", "max", "lag1_autocorr")]
        assert [rows.size, rows.mean(), rows.max(), lag1] == pytest.approx(expected, abs=1e-3)
        timed = (
            1e3
            * read_trace(TraceSpec(**keys), folder, entry["send_interval_median_ms"] / 1e3).values
        )
        assert timed.size == pytest.approx(rows.size, rel=0.25)
        assert timed.mean() == pytest.approx(rows.mean(), rel=0.1)


def test_receive_times_are_the_losses_of_a_link(ncs, integrator, tmp_path):
    """With one command in five, the product of five cycles' matrices gives ρ = 1.896."""
    rows = (f"{at / 10},{car}\n" for at in range(400) for car in "ab" if car == "a" or at % 5 == 0)
    (tmp_path / "heard.csv").write_text("time_s,car\n" + "".join(rows))
    for car, verdict, lost in (("a", "stable", 0), ("b", "unstable", 316)):
        keys = f"type: trace, file: heard.csv, sender: {car}, interval: 10 Hz"
        loss = f"timing.actuation_message_loss={{{keys}}}"
        result = ncs("stability", integrator, "--set", loss, "--json").json
        assert (result["verdict"], result["readings"][0]["lost"]) == (verdict, lost)
    assert result["rho"] == pytest.approx(1.896, abs=0.06)


def test_a_script_gets_the_warnings_in_its_log(load, caplog):
    load("delay_ms,uplink_delay_ms\n1,9\n2,9\n")
    assert "'uplink_delay_ms' may hold delays too" in caplog.text
