"""Small files that are easy to misread, each with its right answer."""

from pathlib import Path

import numpy as np
import pytest

from ncs_testbed import api
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.timing.bursts import runs_of
from ncs_testbed.timing.stages import LOSSES

FAULTS = Path(__file__).parents[2] / "data" / "faults"


@pytest.mark.parametrize(
    ("name", "messages", "lost"),
    [
        ("traces/v2v_seq_name.csv", 3000, 1200),
        ("traces/seq_restart.csv", 550, 0),
        ("traces/seq_wrap128_short.csv", 250, 0),
        ("traces/seq_wrap16.csv", 1000, 0),
        ("traces/pandas_nan.csv", 600, 360),
        ("traces/total_row.csv", 60, 0),
        ("ping/ping_win_two_runs.txt", 200, 0),
        ("ping/windows_ctrl_break.txt", 10, 2),
        ("ping/ping_unmarked_duplicates.txt", 12, 0),
        ("ping/cs.txt", 10, 5),
        ("ping/de.txt", 10, 5),
        ("ping/ja.txt", 10, 5),
        ("ping/windows_ru.txt", 4, 0),
        ("ping/ping6_source.txt", 5, 0),
        ("ping/ping_win_prompt.txt", 4, 0),
    ],
)
def test_counts(read, name, messages, lost):
    got = read(FAULTS / name)
    assert (got.values.size, np.isnan(got.values).sum()) == (messages, lost)
    assert (got.reading.messages, got.reading.lost) == (messages, lost)


def test_values(read):
    assert read(FAULTS / "ping/windows_ru.txt").ms == [12] * 4
    assert read(FAULTS / "ping/cs.txt").values[0] == pytest.approx(0.0125)
    assert read(FAULTS / "traces/total_row.csv").values.max() == pytest.approx(0.024)
    stalled = read(FAULTS / "ping/stall_D.txt", period=0.005)
    assert stalled.values.size == 14
    assert "every 10 ms" in stalled.said


@pytest.mark.parametrize(
    ("name", "rho"), [("traces/seq_restart", 1.23), ("ping/ping_win_two_runs", 1.23)]
)
def test_unstable_loops(ncs, name, rho):
    result = ncs("stability", FAULTS / f"{name}.yaml", "--json").json
    assert (result["verdict"], result["rho"]) == ("unstable", pytest.approx(rho, abs=0.06))
    assert len(result["readings"]) == 1


@pytest.mark.parametrize(
    ("name", "lengths"),
    [
        ("traces/v2v_seq_name", [20] * 60),
        ("traces/pandas_nan", [18] * 20),
        ("ping/ping_dated", [20] * 60),
    ],
)
def test_outages_keep_their_lengths(name, lengths):
    stages = build_setup(api.load(FAULTS / f"{name}.yaml")).timing.stages
    (lost,) = (stages[stage][0] for stage in LOSSES if stages[stage][0].high)
    assert runs_of(lost.values > 0)[1].tolist() == lengths


def test_decimal_commas_in_a_list(ncs):
    result = ncs("stability", FAULTS / "traces/comma_list.yaml", "--json").json
    assert (result["verdict"], result["rho"]) == ("stable", pytest.approx(0.464, abs=0.002))


def test_a_time_without_a_unit_is_asked_for(ncs):
    outcome = ncs("stability", FAULTS / "traces/time_no_unit.yaml")
    assert outcome.status == 2
    assert "'time' names no unit; give `time_unit`" in outcome.err


def test_the_account_is_in_the_terminal_the_report_and_the_json(ncs, tmp_path):
    outcome = ncs("stability", FAULTS / "traces/total_row.yaml", "--json", "--out", "out")
    (reading,) = outcome.json["readings"]
    assert (reading["used"], reading["skipped"]) == (60, 2)
    assert reading["columns"] == {"n": "counter", "delay (ms)": "delay in ms"}
    report = (tmp_path / "out/report.html").read_text()
    assert "60 of 62 rows used" in outcome.err
    assert "60 of 62 rows used" in report
    assert "<code>interval</code>" in report
    assert "`" not in report


def test_a_column_named_nearly_like_an_event(ncs):
    log, cart = FAULTS / "traces/log_actuated.csv", FAULTS / "traces/cart.yaml"
    outcome = ncs("analyze", log, "--experiment", cart, "--json")
    assert outcome.json["readings"][0]["ignored_columns"] == ["actuated (s)"]
    assert "--column 'actuate=actuated (s)'" in outcome.err
    assert outcome.json["stability"]["verdict"] == "inconclusive"
    mapped = ncs("analyze", log, "--experiment", cart, "--json", "--column", "actuate=actuated")
    assert mapped.json["stability"]["verdict"] == "unstable"


def test_a_log_of_times_of_day(ncs):
    result = ncs("analyze", FAULTS / "traces/log_clock_times.csv", "--json").json
    assert result["cycles"] == 30
    assert result["timing"]["end_to_end"]["p50"] == pytest.approx(0.08, abs=0.015)


@pytest.mark.parametrize("name", ["traces/v2v_seq_name", "ping/ping_dated"])
def test_regular_outages_grow_as_the_trace_played_by_hand(name):
    """x' = 2x + u with u = −5x, and the state (x, held u)."""
    loop = api.load(FAULTS / f"{name}.yaml")
    stages = build_setup(loop).timing.stages
    delays, lost = (stages[f"actuation_message_{kind}"][0] for kind in ("delay", "loss"))
    state, log_growth, whole = np.ones(2), 0.0, np.exp(0.2)
    for delay, is_lost in zip(np.resize(delays.values, lost.values.size), lost.values, strict=True):
        x, held = state
        new, after = held if is_lost else -5 * x, np.exp(2 * (0.1 - delay))
        state = np.array([whole * x + (whole - after) / 2 * held + (after - 1) / 2 * new, new])
        log_growth += np.log(size := np.linalg.norm(state))
        state /= size
    played, found = np.exp(2 * log_growth / lost.values.size), api.stability(loop)
    assert found.rho == pytest.approx(played, abs=0.03)
    assert found.verdict != ("stable" if played > 1 else "unstable")
