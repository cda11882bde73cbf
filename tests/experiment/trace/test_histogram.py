"""Tables that are no series of delays: histograms, sorted values and times."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from ncs_testbed import api
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.experiment.trace.keys import TraceSpec
from ncs_testbed.experiment.trace.load import read_trace
from ncs_testbed.ros.link.settings import read_settings

TRACES = Path(__file__).parents[2] / "data" / "faults" / "traces"
STAGE = "timing.sensing_message_delay"


@pytest.fixture
def histogram(tmp_path):
    def run(text, **keys):
        (tmp_path / "h.csv").write_text(text.replace("|", "\n") + "\n")
        return read_trace(TraceSpec(type="trace", file="h.csv", **keys), tmp_path, 0.01)

    return run


@pytest.mark.parametrize(
    ("text", "keys", "upper_edges"),
    [
        ("delay_ms,count|2,10|3,50|4,0|5,30|6,10", {}, [3, 4, 6, 7]),
        ("delay_ms,count|2,1|3,5|5,3|6,1", {}, [3, 4, 6, 7]),
        ("delay_ms,count|6,1|5,3|3,5|2,1", {}, [3, 4, 6, 7]),
        ("delay_ms,count|3,5|5,3|2,1|6,1", {}, [3, 4, 6, 7]),
        ("Anteil;Latenz (ms)|0,1;2|0,5;3|0,3;5|0,1;6", {"column": 2}, [3, 4, 6, 7]),
        ("rtt_ms,percent|4,10|6,50|10,30|12,10", {"halve": True}, [3, 4, 6, 7]),
        ("2 1|3 5|5 3|6 1", {"column": 1, "unit": "ms", "weights": 2}, [3, 4, 6, 7]),
        ("centre_ms,pdf|2,.1|3,.5|5,.3|6,.1", {"column": 1}, [2.5, 3.5, 5.5, 6.5]),
        ("delay_ms,cdf|2,.1|3,.6|5,.9|6,1", {}, [2, 3, 5, 6]),
        ("delay_ms,percentile|2,10|3,60|5,90|6,100", {}, [2, 3, 5, 6]),
        ("2 .1|3 .6|5 .9|6 1", {"column": 1, "unit": "ms"}, [2, 3, 5, 6]),
        ("le,count|2,10|3,60|5,90|6,100|+Inf,100", {"column": 1, "unit": "ms"}, [2, 3, 5, 6]),
        (
            "from_ms,to_ms,n|1.5,2.5,1|2.5,3.5,5|3.5,4.5,0|4.5,5.5,3|5.5,6.5,1",
            {"column": 1},
            [2.5, 3.5, 5.5, 6.5],
        ),
    ],
)
def test_one_distribution_in_many_forms(histogram, text, keys, upper_edges):
    got = histogram(text, **keys)
    assert 1e3 * got.delays == pytest.approx([2, 3, 5, 6])
    assert got.probabilities == pytest.approx([0.1, 0.5, 0.3, 0.1])
    assert 1e3 * got.upper_edges == pytest.approx(upper_edges)


@pytest.mark.parametrize(
    "text",
    [
        "count,delay_ms|1,2|2,3|3,5",
        "delay_ms,hop_count|2,3|5,4|3,3",
        "delay_ms,frequency|2,2412|5,2412|3,2412",
        "time_ms,delay_ms,count|0,2,7|10,3,9|20,5,1",
    ],
)
def test_a_series_with_a_column_like_weights_stays_a_series(histogram, text):
    assert histogram(text).values.size == 3


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("2 1|3 5|4 0|5 3|6 1", {"column": 1, "unit": "ms"}, "name the column of its `weights`"),
        ("delay_ms,percentile|2,50|3,90|9,99", {}, "line 4.* ends at 99"),
        ("delay_ms,cdf|2,.5|3,.4|9,1", {}, "line 3.* cannot fall"),
        ("delay_ms,x|2,5|3,-1", {"weights": "x"}, "line 3.* not negative"),
        ("delay_ms,count|2,9|3,#DIV/0!|4,1", {}, "line 3.* not a number"),
        ("delay_ms,count|2,940|3,1.250|4,0.5", {}, "line 3.* whole number"),
        ("delay_ms,count|2,0|3,0", {}, "weight of every delay is 0"),
        ("delay_ms,x|2,5|3,1", {"weights": "x", "interval": "1 s"}, "takes no `interval`"),
    ],
)
def test_refusals(histogram, text, keys, message):
    with pytest.raises(InputError, match=message):
        histogram(text, **keys)


def test_a_row_of_lost_messages_is_the_links_loss(tmp_path):
    path = tmp_path / "h.csv"
    path.write_text("delay_ms,count\n2,60\n9,20\nlost,20\n")
    timing = build_setup(api.load("servo", {STAGE: {"type": "trace", "file": path}})).timing
    (delay,), (loss,) = (timing.stages[f"sensing_message_{kind}"] for kind in ("delay", "loss"))
    assert delay.probabilities == pytest.approx([0.75, 0.25])
    assert loss.values @ loss.probabilities == pytest.approx(0.2)
    draws = read_settings({"delay": f"{{type: trace, file: '{path}'}}"}).draws("delay")
    assert np.isnan([next(draws) for _ in range(2000)]).mean() == pytest.approx(0.2, abs=0.03)


def test_bins_too_wide_to_decide_are_inconclusive(ncs, integrator, tmp_path):
    """The integrator is stable up to 80 ms, and every delay lies between 70 and 90."""
    (tmp_path / "h.csv").write_text("delay_ms,count\n30,0\n50,0\n70,9\n90,0\n")
    stage = "timing.computation_delay={type: trace, file: h.csv}"
    result = ncs("stability", integrator, "--set", stage, "--json").json
    assert result["verdict"] == "inconclusive"
    assert result["interval"] == pytest.approx([12.5 * 0.07, 12.5 * 0.09], abs=1e-3)
    assert "finer bins" in result["explanation"]


def test_the_servo_on_a_histogram_in_the_working_folder(ncs):
    shutil.copy(TRACES / "histogram.csv", ".")
    stage = f"{STAGE}={{type: trace, file: histogram.csv, column: 1, unit: ms}}"
    result = ncs("stability", "servo", "--set", stage, "--json").json
    assert (result["verdict"], result["rho"]) == ("stable", pytest.approx(0.911, abs=1e-3))
    assert "taken as independent" in result["explanation"]
    assert result["readings"][0]["kind"] == "a histogram of delays"


def test_a_file_in_set_is_sought_beside_the_experiment_and_then_here(ncs, integrator, tmp_path):
    (tmp_path / "lab").mkdir()
    experiment = integrator.rename(tmp_path / "lab" / "loop.yaml")
    for folder in (tmp_path, experiment.parent):
        (folder / "d.csv").write_text("delay_ms\n1\n2\n1\n")
        stage = f"{STAGE}={{type: trace, file: d.csv}}"
        (reading,) = ncs("design", experiment, "--set", stage, "--json").json["readings"]
        assert Path(reading["file"]).parent == folder


def test_times_of_delivery_are_no_delays(read):
    with pytest.raises(InputError, match="these are times"):
        read(TRACES / "mahimahi.up", unit="ms")
    assert read(TRACES / "mahimahi.up", unit="ms", weights=False).values.size == 400


def test_a_bin_that_is_no_number_is_not_dropped_in_silence(histogram, caplog):
    histogram("delay_ms,count|2,90|3,7|4,2|5,4|6,1|longer,3")
    assert "Line 7 was skipped" in caplog.text
