from pathlib import Path

import numpy as np
import pytest

from ncs_testbed import api
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.stability import worst_case
from ncs_testbed.stability.splitting.parts import split
from ncs_testbed.stability.verdict import check_stability
from tests.loops import setup_from, uniform

EIGHT = Path(__file__).parents[1] / "data" / "faults" / "verdicts" / "eight_joints.yaml"


def bursts(leaving=0.5, **keys):
    return {"type": "gilbert_elliott", "good_to_bad": 0.02, "bad_to_good": leaving, **keys}


def joints(count, timing, **keys):
    plant = {"type": "state_space", "A": (2 * np.eye(count)).tolist(), "B": np.eye(count).tolist()}
    gain = {"type": "gain", "K": np.diag(np.linspace(10, 12, count)).tolist()}
    timing = {"actuation_message_delay": "10 ms", **timing}
    file = {"period": "50 ms", "plant": plant, "controller": gain, "timing": timing}
    return setup_from(file | {key: file.get(key, {}) | value for key, value in keys.items()})


def verdict(setup):
    return check_stability(setup, paper_test=False)


def test_eight_joints_get_the_verdict_of_one():
    found = verdict(build_setup(api.load(EIGHT)))
    assert (found.verdict, found.method) == ("stable", "exact")
    assert found.rho == pytest.approx(0.726, abs=5e-4)


def test_the_worst_of_sixteen_joints_is_named():
    losses = [bursts(0.02 if joint == 6 else 0.5) for joint in range(16)]
    gain = {"K": (10 * np.eye(16)).tolist()}
    timing = {"sensing_message_loss": bursts(), "actuation_message_loss": losses}
    found = verdict(joints(16, timing, controller=gain))
    # While its commands are lost, the joint runs away at its own pole, which bounds ρ from below.
    assert 0 < found.rho - 0.98 * np.exp(2 * 2 * 0.05) < 0.02
    assert (found.verdict, found.method) == ("unstable", "exact")
    assert "into 16" in found.explanation
    assert "u7" in found.explanation


SLOW_SPELLS = {
    "type": "markov",
    "values": ["2 ms", "20 ms"],
    "transitions": [[0.9, 0.1], [0.3, 0.7]],
}
LOSSY = {"sensing_message_loss": [bursts(0.6), bursts(0.3)]}
SAME_AS_WHOLE = {
    "losses": (LOSSY, {}),
    "shared": ({"sensing_message_loss": bursts(shared=True)}, {}),
    "slow_spells": ({"sensing_message_delay": [SLOW_SPELLS, "5 ms"], **LOSSY}, {}),
    "jitter": ({"sensing_jitter": [uniform(0, 20), 0], "sensing_message_loss": 0.1}, {}),
    "offsets": ({"sensing_offset": uniform(0, 10)}, {}),
    "one_sensor": (
        {"sensing_message_loss": bursts(), "actuation_message_loss": 0.1},
        {"sensors": {"both": ["x1", "x2"]}},
    ),
    "two_rates": (LOSSY, {"sensors": {"a": ["x1"], "b": {"measures": ["x2"], "period": "0.1 s"}}}),
    "timer": (LOSSY | {"controller_offset": "9 ms"}, {"controller": {"trigger": "timer"}}),
    "integrators": (LOSSY, {"controller": {"integrate": ["x1", "x2"], "Ki": [[1, 0], [0, 2]]}}),
    "cascade": (LOSSY, {"controller": {"K": [[10, 0], [5, 12]]}, "plant": {"dead_time": "4 ms"}}),
    "3sfsp": (LOSSY, {"compensator": {"type": "3sfsp", "alpha": 0.4}}),
    "timestamp": ({"actuation_message_loss": bursts()}, {"compensator": {"type": "timestamp"}}),
}


@pytest.mark.parametrize("name", SAME_AS_WHOLE)
def test_the_parts_grow_as_the_whole_loop_does(monkeypatch, name):
    timing, keys = SAME_AS_WHOLE[name]
    setup = joints(2, timing, **keys)
    assert len(split(setup).parts) == 2
    in_parts = verdict(setup)
    monkeypatch.setattr(worst_case, "split", lambda _: None)
    assert in_parts.rho == pytest.approx(verdict(setup).rho, abs=2e-3 if name == "jitter" else 1e-6)


def test_the_weakest_coupling_both_ways_keeps_a_loop_whole():
    assert split(joints(2, {}, plant={"A": [[2, 1e-14], [1, 2]]})) is None
    one_way = {"A": [[2, 1], [0, 2]]}
    assert split(joints(2, {}, plant=one_way, controller={"K": [[10, 0], [1e-9, 12]]})) is None


def test_a_joint_without_feedback_keeps_its_own_pole():
    found = verdict(joints(2, {}, controller={"K": [[10, 0], [0, 0]]}))
    assert (found.verdict, found.rho) == ("unstable", pytest.approx(np.exp(2 * 2 * 0.05)))
    assert "no feedback loop" in found.explanation
