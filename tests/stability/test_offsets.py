from pathlib import Path

import numpy as np
import pytest

from ncs_testbed import api
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.stability.growth.mean_poles import RoughGrowth
from ncs_testbed.stability.growth.moments import Jumps
from ncs_testbed.stability.growth.offsets import OffsetSearch, drawn_offsets
from ncs_testbed.stability.verdict import check_stability
from tests.loops import uniform

UNLUCKY = Path(__file__).parents[1] / "data" / "faults" / "verdicts" / "two_unlucky_offsets.yaml"


def verdict(changes):
    return check_stability(build_setup(api.load(UNLUCKY, changes)), paper_test=False)


@pytest.mark.parametrize("feedback_from_the_slow_mode", [0, 1e-4])
def test_offsets_that_are_unlucky_only_together(feedback_from_the_slow_mode):
    found = verdict({"plant.A": [[-1, feedback_from_the_slow_mode], [1, -0.1]]})
    assert (found.verdict, found.method) == ("unstable", "sampled")
    assert found.rho == pytest.approx(1.022, abs=5e-4)
    tick = found.worst_offsets["controller_offset"]
    arrivals = np.add([found.worst_offsets["y1"], found.worst_offsets["y2"]], [0.003, 0.012])
    assert (arrivals - tick) % 0.02 == pytest.approx([0, 0], abs=1e-6)
    assert "just after" in found.explanation
    assert "not a proof" in found.explanation


def test_offsets_with_few_values_are_all_tried():
    offsets = {"type": "discrete", "values": ["0 ms", "7.001 ms", "18.001 ms"]}
    found = verdict({"timing.sensing_offset": offsets, "timing.controller_offset": "10 ms"})
    assert (found.method, found.rho) == ("exact", pytest.approx(1.022, abs=5e-4))


def scripted_search(sensors, matrix_at):
    """A search in which the loop's matrix is a function of the offsets, in periods."""
    changes = {
        "plant.C": [[1, 0]] * sensors,
        "controller.K": [[1] * sensors],
        "timing": {"sensing_offset": uniform(0, 20), "controller_offset": 0},
    }
    timing = build_setup(api.load(UNLUCKY, changes)).timing

    def rough(fixed):
        offsets = [fixed.stages[stage][at].low / 0.02 for stage, at in drawn_offsets(timing)]
        matrix, mode = matrix_at(np.array(offsets)), np.zeros(1, dtype=int)
        jumps = Jumps(mode, mode, matrix, np.zeros((2, 1)), np.zeros((1, 1, 1)), np.zeros((1, 2)))
        return RoughGrowth(np.diag(matrix).max() ** 2, jumps, np.ones(1))

    search = OffsetSearch(timing, 0.0, 0.0, rough, fine=True)
    search.run()
    return search


def test_a_hill_that_barely_rises_above_a_slow_mode_is_climbed():
    top = np.array([0.37, 0.68, 0.21])
    search = scripted_search(3, lambda at: np.diag([0.999, 1.002 - ((at - top) ** 2).sum() / 2]))
    point, rho = search.worst_first()[0]
    assert rho > 1
    assert np.array(point) / 0.02 == pytest.approx(top, abs=0.03)


def test_corners_that_are_left_out_widen_the_interval():
    search = scripted_search(9, lambda at: np.diag([0.1, 0.9 - np.abs(at - 0.5).mean()]))
    assert not search.complete
    assert search.ceiling > search.worst_first()[0][1] + 0.03
