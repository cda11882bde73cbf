"""`parameters`, and the keys of the type `equations`."""

import re

import numpy as np
import pytest

from ncs_testbed import api
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.experiment.load import load_experiment
from tests.loops import setup_from
from tests.machines import CAR, MACHINES

MASS = {
    "period": "50 ms",
    "parameters": {"mass": 2, "lag": "20 ms", "stiffness": "4 * mass"},
    "plant": {"type": "state_space", "A": [[0]], "B": "1 / mass", "dead_time": "2 * lag"},
    "model": {"B": [["1.5 / mass"]]},
    "controller": {"type": "gain", "K": [["sqrt(2 * stiffness)"]]},
}


def test_a_change_to_a_parameter_reaches_every_expression():
    for changes, wanted in (({}, [0.5, 0.75, 4]), ({"parameters.mass": 8}, [0.125, 0.1875, 8])):
        # Twice, as a sweep changes what `--set` has changed.
        setup = build_setup(api.load(api.load(api.load(MASS), {"seed": 1}), changes))
        found = [setup.plant.B.item(), setup.model.B.item(), setup.controller.primary.K.item()]
        assert (found, setup.plant.dead_time, setup.model.dead_time) == (wanted, 0.04, 0.04)


@pytest.mark.parametrize(
    "states",
    [{"states": {"z": "z + period * u"}}, {"states": ["z"], "update": {"z": "z + period * u"}}],
)
def test_a_state_is_updated_with_the_limited_command(states):
    plant = {"type": "equations", "inputs": "u", "derivatives": {"x": "u"}}
    law = {"definitions": {"e": "x_ref - x"}, "law": {"u": "e + z"}, "initial_state": 3, **states}
    file = {"period": "100 ms", "plant": plant | {"input_limits": {"max": 2}}}
    primary = setup_from(file | {"controller": {"type": "equations", **law}}).controller.primary
    commands, state = primary.step(np.array([[3.0, 0.0]]), np.ones((1, 2)))
    assert (primary.initial.tolist(), commands.tolist()) == ([3], [[2, 1]])
    assert state[0] == pytest.approx([3.2, 0.1])


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("parameters.sped=3", "parameters.sped: there is no such parameter; did you mean 'speed'"),
        ("parameters.speed=fast", "parameters.speed: unknown name 'fast'"),
        ("parameters.speed=true", "parameters.speed: expected a number"),
        ("parameters.speed=[1, 2]", "parameters.speed: expected a number"),
        ("parameters.wheelbase=0", "initial_state: the derivative of heading is nan"),
        ("parameters.wheel=1", "plant.states: the name 'wheel' has two meanings"),
        ("plant.derivatives.wheel=stear", "derivatives.wheel: unknown name 'stear' at character 1"),
        ("plant.derivatives.wheel=[1, 2]", "plant.derivatives.wheel: expected one expression"),
        ("plant.derivatives.wheel=-wheel", "none of them depends on an input"),
        ("plant.derivatives.wheel=1e7 * (steer - wheel)", "plant: it is too stiff"),
        ("plant.derivatives.weel=0", "plant.derivatives.weel: unknown name; did you mean 'wheel'"),
        (
            "plant.states=[offset, heading, wheel, s]",
            "plant.derivatives: needs an expression for s",
        ),
        ("plant.inputs=[steering angle]", "plant.inputs: 'steering angle' cannot stand in an"),
        ("plant.outputs=[ofset]", "plant.outputs: there is no state 'ofset'"),
        ("plant.outputs={y: wheel + steer}", "plant.outputs.y: depends on steer"),
        ("plant.outputs={offset: 2 * offset}", "plant.outputs.offset: has the name of a state"),
        ("plant.initial_state=[1, 2]", "plant.initial_state: needs 3 numbers"),
        ("plant.initial_state.offset=lookahed/2", "initial_state.offset: unknown name 'lookahed'"),
        ("plant.rate_limits=0", "plant.rate_limits: must be above 0"),
        ("controller.law.steer=-wheel", "controller.law.steer: unknown name 'wheel'"),
        ("controller.law.steer=-steer", "controller.law.steer: depends on steer"),
        ("controller.law={steer: clip(x, -1, 1)}", "'x' at character 6 of 'clip(x, -1, 1)'"),
        ("controller.law={}", "controller.law: needs an expression for steer"),
        ("controller.states=[z]", "controller.update: needs an expression for z"),
        ("controller.states={z: z +}", "controller.states.z: expected a number, a name"),
        ("sensors=[[offset]]", "sensors: none measures heading"),
    ],
)
def test_a_mistake_names_its_key_and_place(setting, message):
    with pytest.raises(InputError, match=re.escape(message)):
        build_setup(load_experiment(CAR, [setting]))


def test_a_mistake_in_the_file_names_its_line(ncs, tmp_path):
    path = tmp_path / "typo.yaml"
    path.write_text((MACHINES / "rate_limit.yaml").read_text().replace("1 / mass", "1 / mas"))
    outcome = ncs("simulate", path)
    assert outcome.status == 2
    assert "line 9: plant.B[1][0]: unknown name 'mas' at character 5" in " ".join(
        outcome.err.split()
    )
