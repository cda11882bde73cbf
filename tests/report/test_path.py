"""The path of a planar machine, in a report and on the live page."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from ncs_testbed import api
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.report.path import path_charts
from ncs_testbed.report.watch.frames import Frames
from ncs_testbed.simulation.monte_carlo import simulate
from tests.loops import recorded_run, setup_from


def rover(**pose):
    """It drives round the unit circle about (0, 1), whatever its states are called."""
    derivatives = {"yaw": "1", "north": "sin(yaw)", "east": "cos(yaw)", "lamp": "u - lamp"}
    plant = {"type": "equations", "inputs": ["u"], "derivatives": derivatives, "outputs": ["lamp"]}
    return setup_from(
        {
            "period": "100 ms",
            "duration": "3 s",
            "plant": plant | {"initial_state": {"lamp": 1}, "pose": pose or None},
            "controller": {"type": "gain", "K": [[1]]},
            "timing": {"computation_delay": "10 ms"},
        }
    )


def test_the_chart_has_the_named_states():
    (chart,) = path_charts({"": simulate(rover(x="east", y="north", heading="yaw"), 2)})
    chart.draw(figure := Figure())
    x, y = figure.axes[0].lines[0].get_data()
    np.testing.assert_allclose(np.hypot(x, y - 1), 1, atol=1e-6)
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_aspect()) == ("east", 1)
    assert path_charts({"": simulate(rover(), 1)}) == []


def test_a_slender_path_is_stretched_and_says_so():
    (chart,) = path_charts({"": simulate(build_setup(api.load("car", {"duration": "4 s"})), 1)})
    assert "not to the same scale" in chart.caption


def test_a_frame_has_the_path_up_to_its_instant():
    recording = recorded_run(rover(x="east", y="north", heading="yaw"))
    path = Frames(live=False).at(recording, 2.0)["path"]
    assert path["pose"] == pytest.approx([np.sin(2), 1 - np.cos(2), 2], abs=1e-5)
    assert len(path["real"]["x"]) == len(path["ideal"]["y"]) == 21


@pytest.mark.parametrize(
    ("y", "message"), [("nort", r"plant\.pose\.y.*'north'"), ("east", "the same state twice")]
)
def test_a_wrong_pose_is_refused(y, message):
    with pytest.raises(InputError, match=message):
        rover(x="east", y=y)
