from math import nan

import numpy as np
import pytest

from ncs_testbed.errors import InputError


def table(header, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows, ""])


KEPT = [at for at in range(60) if at % 5 != 3]
WITH_LOSSES = [at + 1 if at in KEPT else nan for at in range(60)]
DELAYS = [at + 1 for at in KEPT]


@pytest.mark.parametrize(
    "counts",
    [KEPT, [at % 8 for at in KEPT], [f"{at + 1e9:.1f}" for at in KEPT], map(hex, KEPT)],
    ids=["plain", "three bits", "floats", "hexadecimal"],
)
def test_a_counter_is_told_by_its_steps(read, counts):
    rssi = np.random.default_rng(0).integers(-70, -60, len(KEPT))
    got = read(table("row,rssi,a,delay_ms", range(len(KEPT)), rssi, counts, DELAYS))
    assert got.ms == WITH_LOSSES
    assert got.reading.ignored_columns == ("row", "rssi")


def test_a_signed_counter_wraps(read):
    counts = [(at + 228) % 256 - 128 for at in KEPT]
    assert read(table("n,delay_ms", counts, DELAYS)).ms == WITH_LOSSES


@pytest.mark.parametrize("order", ["reversed", "shuffled", "late", "twice"])
def test_rows_in_another_order(read, order):
    rows = {
        "reversed": KEPT[::-1],
        "shuffled": np.random.default_rng(0).permutation(KEPT).tolist(),
        "late": [*KEPT[:10], *KEPT[12:20], *KEPT[10:12], *KEPT[20:]],
        "twice": [*KEPT[:10], KEPT[9], *KEPT[10:20], KEPT[15], *KEPT[20:]],
    }[order]
    got = read(table("seq,delay_ms", rows, [at + 1 for at in rows]))
    assert got.ms == WITH_LOSSES
    assert got.reading.skipped == 2 * (order == "twice")


@pytest.mark.parametrize("second", [3, 10, 40, 400])
@pytest.mark.parametrize("first", [13, 50, 300])
def test_a_second_measurement_of_any_length_is_kept(read, first, second):
    delays = [20] * first + [400] * second
    assert read(table("n,delay_ms", [*range(first), *range(second)], delays)).ms == delays
    times = np.r_[np.arange(first), np.arange(second)] / 10
    assert read(table("t_s,delay_ms", times, delays)).ms == delays


def test_an_outage_of_whole_laps_shows_in_the_times(read):
    sent = np.r_[0:300, 556:700]
    got = read(table("t_ms,n,delay_ms", 100 * sent, sent % 128, [5] * sent.size))
    assert (got.values.size, got.reading.lost) == (700, 256)


def test_senders_that_take_turns_must_be_told_apart(read):
    counts, delays = np.repeat(KEPT, 2), np.column_stack([DELAYS, [500] * len(KEPT)]).ravel()
    for title, names in (("node", ["a", "b"]), ("k", ["007", "008"])):
        text = table(f"row,{title},n,delay_ms", range(96), names * 48, counts, delays)
        with pytest.raises(InputError, match=r"has 2 senders: .* choose one with `sender`"):
            read(text)
        got = read(text, sender={"node": "a", "k": 7}[title])
        assert got.ms == WITH_LOSSES
        assert (got.reading.used, got.reading.skipped) == (48, 48)
    with pytest.raises(InputError, match="48 rows repeat a number"):
        read(table("seq,delay_ms", counts, delays))


@pytest.mark.parametrize(
    ("title", "arrived", "lost"),
    [("lost", 0, 1), ("Success", "TRUE", "FALSE"), ("status", "ok", "timeout")],
)
def test_a_column_that_marks_losses(read, title, arrived, lost):
    marks = [arrived if at in KEPT else lost for at in range(60)]
    assert read(table(f"delay_ms,{title}", np.nan_to_num(WITH_LOSSES), marks)).ms == WITH_LOSSES


@pytest.mark.parametrize(
    ("text", "cause", "keys"),
    [
        (table("delay_ms", np.nan_to_num(WITH_LOSSES, nan=-1)), "`missing: -1.0`", {"missing": -1}),
        (table("rtt_ms", WITH_LOSSES).replace("nan", ""), "`empty_rows", {"empty_rows": "lost"}),
        (table("latncy_ms,x", WITH_LOSSES, [0] * 60), "mean 'latncy_ms'", {"column": "latncy"}),
        (
            table("a,b,delay_ms", KEPT, np.delete(np.arange(52), [5, 9, 11, 30]), DELAYS),
            "which is the `counter`",
            {"counter": "a"},
        ),
    ],
)
def test_two_readings_are_refused_and_a_key_settles_them(read, text, cause, keys):
    with pytest.raises(InputError, match=cause):
        read(text)
    assert read(text, **keys).ms == WITH_LOSSES


def test_gaps_in_the_times_are_idle_until_the_key_says_otherwise(read):
    text = table("t_s,delay_ms", np.divide(KEPT, 10), DELAYS)
    assert "`gaps: lost`" in read(text).said
    assert read(text).ms == list(1e3 * read(text, gaps="idle").values)
    assert read(text, gaps="lost").ms == WITH_LOSSES


def test_a_jump_and_a_drop_of_the_counter(read):
    jump = table("seq,delay_ms", [*range(20), *range(5000, 5020)], [1] * 40)
    with pytest.raises(InputError, match=r"line 22, column 'seq': .* `longest_gap`"):
        read(jump)
    assert [read(jump, longest_gap=gap).values.size for gap in (100, 9999)] == [40, 5020]
    drop = table("seq,delay_ms", [*range(200), *range(40, 100)], [1] * 260)
    with pytest.raises(InputError, match="`counter_wrap: 256`"):
        read(drop)
    assert [read(drop, counter_wrap=wrap).values.size for wrap in (False, 256)] == [260, 356]


def test_times_of_arrival_and_a_coarse_clock(read):
    delays = [20] * 20 + [350, 250, 150] + [20] * 17
    arrivals = 100 * np.arange(40) + delays
    assert read(table("rx_time_ms,delay_ms", arrivals, delays)).ms == delays
    seconds = [f"12:00:{(at + 4) // 10:02}" for at in range(40)]
    assert read(table("time,delay_ms", seconds, delays), period=0.05).values.size == 80


def test_unused_columns_that_may_be_ours_are_named(read):
    got = read(table("x,delay_ms,uplink_delay_ms", np.arange(30) * 0.25, [1] * 30, [9] * 30))
    assert "'x' rises from row to row" in got.said
    assert "'uplink_delay_ms' may hold delays too" in got.said


@pytest.mark.parametrize("loss", [0.0, 0.1, 0.6])
@pytest.mark.parametrize("period", [0.1, 1 / 30])
def test_losses_from_receive_times_alone(read, loss, period):
    rng = np.random.default_rng(3)
    lost = np.r_[False, rng.random(1500) < loss, False]
    delays = period * rng.uniform(0, 0.15, lost.size)
    arrivals = period * np.arange(lost.size) + delays
    # A hold-up, after which messages come in a bunch, loses none.
    lost[700:712], arrivals[700:706] = False, arrivals[706] - 1e-4 * np.arange(6, 0, -1)
    text = table("received (s)", arrivals[~lost].round(6))
    for keys in ({}, {"interval": f"{period} s"}):
        got = read(text, period, losses=True, **keys)
        assert got.values.tolist() == lost.tolist()
        assert got.reading.lost == lost.sum()


def test_receive_times_with_no_period_or_another(read):
    times = np.random.default_rng(0).exponential(0.1, 300).cumsum()
    with pytest.raises(InputError, match="no steady period"):
        read(table("time_s", times), losses=True)
    with pytest.raises(InputError, match="less than `interval`"):
        read(table("time_s", np.arange(99) / 10), losses=True, interval="1 s")
    with pytest.raises(InputError, match="name the `time_column`"):
        read(table("a,b", [3, 1, 2], [5, 5, 5]), losses=True)


def test_the_cv2x_log_matches_its_manifest(read, shared_data):
    path = shared_data / "traces" / "cv2x_test_track.csv"
    with pytest.raises(InputError, match="'OBUID' has 2 senders"):
        read(path, losses=True)
    for sender, rows, loss, gap in (
        ("2a3c600d", 3389, 0.005, 0.63),
        ("2a3c603c", 2629, 0.138, 13.78),
    ):
        got = read(path, losses=True, sender=sender)
        assert (got.reading.used, round(got.values.mean(), 3)) == (rows, loss)
        assert f"every 100 ms (inferred from the times); the longest silence is {gap} s" in got.said


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("seq,delay_ms\n0,1\n1,1\n999999999,1\n", {"longest_gap": 10**10}),
        ("t_s,delay_ms\n0,1\n1,1\n2,1\n1e9,1\n", {"gaps": "lost", "longest_gap": 10**10}),
        ("64 bytes from a: icmp_seq=1 ttl=1 time=1 ms\n" * 1_002_000, {}),
        ("PING a (b) 56(84) bytes\n--- a ---\n999999999 packets transmitted, 0 received\n", {}),
    ],
    ids=["counter", "times", "ping lines", "ping summary"],
)
def test_limits_of_size(read, text, keys):
    with pytest.raises(InputError, match="limit of 1,000,000"):
        read(text, **keys)


def test_counters_of_64_bits_and_with_a_stride(read):
    wide = [(at - 30) % 2**64 for at in KEPT]
    assert read(table("c,delay_ms", wide, DELAYS)).ms == WITH_LOSSES
    strided = table("c,delay_ms", np.multiply(KEPT, 10), DELAYS)
    with pytest.raises(InputError, match="steps of 10, with gaps; name it as the `counter`"):
        read(strided)
    assert read(strided, counter="c").ms == WITH_LOSSES


@pytest.mark.parametrize(
    "footer", ["1830", "\n30.5", "mean: 30.5\n60 rows", "END", "-----\nSum 1830"]
)
def test_footers_of_one_column(read, footer):
    got = read(table("delay_ms", range(1, 61)) + footer + "\n")
    assert got.ms == list(range(1, 61))
    assert ["only rises" in warning for warning in got.reading.warnings] == [True]


def test_losses_at_either_end_are_no_title_and_no_footer(read):
    assert read(table("delay_ms", ["NaN"] * 300 + [1] * 9)).reading.lost == 300
    marked = table("delay_ms", [1] * 9 + ["x"])
    with pytest.raises(InputError, match="'x' is not a number; if it marks a lost message"):
        read(marked)
    assert read(marked, missing="x").reading.lost == 1
