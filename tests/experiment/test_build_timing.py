import pytest

from ncs_testbed import api
from ncs_testbed.experiment.build_timing import build_timing


def timing_with_trace(tmp_path, rows, stages=("actuation_message_delay",), **others):
    (tmp_path / "trace.csv").write_text("\n".join(["delay_ms", *map(str, rows)]))
    trace = {"type": "trace", "file": tmp_path / "trace.csv"}
    experiment = api.load({"timing": dict.fromkeys(stages, trace) | others})
    return build_timing(experiment, 1, 1, 0.001)


def test_a_traces_long_delays_stay_delays(tmp_path):
    timing = timing_with_trace(tmp_path, [5, 50, 99, 5])
    assert timing.longest("actuation_message_delay") == pytest.approx(0.099)
    assert not timing.longest("actuation_message_loss") and not timing.withheld


def test_a_delay_past_the_limit_is_named_and_a_lost_row_is_not(tmp_path):
    assert not timing_with_trace(tmp_path, [5, "lost", 5]).withheld
    timing = timing_with_trace(tmp_path, [5, 250, "lost", 60])
    assert timing.stages["actuation_message_loss"][0].values.tolist() == [0, 1, 1, 0]
    assert "In 1 of 4 messages" in timing.withheld[0] and "0.25 s" in timing.withheld[0]


def test_traces_share_the_limit_with_the_other_stages(tmp_path):
    both = ("sensing_message_delay", "actuation_message_delay")
    timing = timing_with_trace(tmp_path, [5, 70, 30], both, computation_delay="3 ms")
    assert len(timing.withheld) == 2
    assert timing.longest("actuation_message_delay") == pytest.approx(0.03)
