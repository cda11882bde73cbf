"""Plants as FMUs, against the matrices that are inside them."""

import sys
from functools import cache

import numpy as np
import pytest
import yaml

from ncs_testbed import api
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.model.plants import fmu as kinds
from ncs_testbed.simulation.monte_carlo import simulate
from ncs_testbed.stability.verdict import check_stability
from tests.fmus import compiled, pendulum_fmu
from tests.ros.virtual import VirtualRun, described
from tests.test_python_code import LINEAR, forget_code

CS = "CoSimulation"
STEADY = {"timing": {"actuation_message_delay": "60 ms"}}


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    yield compiled(tmp_path_factory.mktemp("fmu"))
    forget_code()


def on_fmu(file, changes=None, **keys):
    return api.load(LINEAR | {"plant": {"type": "fmu", "file": file, **keys}}, changes)


def states_of(experiment):
    return simulate(build_setup(experiment), 3).runs.states


@cache
def of_matrices():
    return states_of(api.load(LINEAR)), api.stability(api.load(LINEAR, STEADY)).rho


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("offers", ["ModelExchange", CS])
def test_a_linear_fmu_gives_the_results_of_its_matrices(library, version, offers):
    file, (states, rho) = pendulum_fmu(library, version, offers), of_matrices()

    np.testing.assert_allclose(states_of(on_fmu(file)), states, atol=1e-7)
    assert api.stability(on_fmu(file, STEADY)).rho == pytest.approx(rho, abs=1e-6)


@pytest.mark.parametrize("version", [2, 3])
def test_one_that_hides_its_state_is_simulated_and_has_no_verdict(library, version):
    experiment = on_fmu(pendulum_fmu(library, version, CS, hidden=True))

    np.testing.assert_allclose(states_of(experiment), of_matrices()[0], atol=1e-9)
    with pytest.raises(api.InputError, match="cannot be linearised, since angle has no start"):
        api.stability(experiment)


@pytest.mark.parametrize("hidden", [False, True])
def test_a_fixed_step_is_found_and_told(library, hidden):
    """It claims to take steps of any length, as FMUs with a fixed solver do."""
    experiment = on_fmu(pendulum_fmu(library, 2, CS, hidden=hidden), parameters={"step": 0.001})
    with pytest.warns(UserWarning, match="steps of 1 ms"):
        np.testing.assert_allclose(states_of(experiment), of_matrices()[0], atol=0.02)


def test_a_state_that_is_not_declared_is_noticed(library):
    file, keys = pendulum_fmu(library, 2, CS), {"parameters": {"lag": 1, "step": 0.001}}
    with pytest.warns(UserWarning, match="steps of"):
        dynamics = build_setup(on_fmu(file, **keys)).plant.nonlinear
    assert isinstance(dynamics, kinds.SavedSimulation)
    assert dynamics.reason == "its state is more than angle, rate"


@pytest.mark.parametrize("offers", ["ModelExchange", CS])
def test_names_parameters_and_a_design_on_it(library, offers):
    changes = {"controller": {"type": "lqg", "Q": 1, "R": 1}, "parameters.g": 4, **STEADY}
    changes |= {"noise": {"process": 0.1, "measurement": 0.01}}
    keys = {"outputs": ["body.tip"], "inputs": {"u": "torque"}, "initial_state": {"rate": 3}}
    experiment = on_fmu(
        pendulum_fmu(library, 3, offers), changes, parameters={"gravity": "g"}, **keys
    )

    plant = build_setup(experiment).plant
    assert (plant.inputs, plant.outputs, list(plant.initial_state)) == (
        ("u",),
        ("body_tip",),
        [1, 3],
    )
    wanted = api.load(
        LINEAR | {"parameters": {"g": 4}}, changes | {"plant.A.1.0": 4, "plant.C": [[2, 0]]}
    )
    found, wanted = (check_stability(build_setup(each)).rho for each in (experiment, wanted))
    assert found == pytest.approx(wanted, abs=1e-6)


def test_rate_limits_act_on_model_exchange(library):
    found = states_of(on_fmu(pendulum_fmu(library), rate_limits=30))
    wanted = states_of(api.load(LINEAR, {"plant.rate_limits": 30}))
    np.testing.assert_allclose(found, wanted, atol=1e-7)


def test_an_event_that_never_comes_does_no_harm(library):
    experiment = on_fmu(pendulum_fmu(library, 3, events=1), parameters={"wall": 100})
    np.testing.assert_allclose(states_of(experiment), of_matrices()[0], atol=1e-7)


@pytest.mark.parametrize(
    ("made", "keys", "words"),
    [
        ({"events": 1}, {"parameters": {"wall": 1}}, "comes to a state event near angle = 0.[89]"),
        ({}, {"parameters": {"fails_at": 0.5}}, "the bearing broke"),
        ({"version": 3, "offers": CS}, {"parameters": {"fails_at": 0.7}}, "the bearing broke"),
        ({}, {"parameters": {"lag": 1}}, "keeps more than its states"),
        ({}, {"outputs": ["angle", "effort"]}, "plant.outputs: effort jumps with an input"),
        ({}, {"outputs": ["angel"]}, "did you mean 'angle'"),
        ({}, {"inputs": ["rate"]}, "'rate' is no input of the FMU"),
        ({}, {"parameters": {"gravty": 1}}, "plant.parameters.gravty: .* did you mean 'gravity'"),
        ({}, {"parameters": {"gravity": [1, 2]}}, "needs one number, not 2"),
        ({}, {"interface": "co_simulation"}, "the FMU has no co_simulation"),
        ({"offers": CS}, {"step": "0.1 s"}, "longer than the period"),
        ({"offers": CS}, {"rate_limits": 1}, "plant.rate_limits: .* cannot ramp"),
        ({"offers": CS, "hidden": True}, {"initial_state": 1}, "cannot be given"),
        ({"offers": CS, "hidden": True, "saves": False}, {}, "it cannot save its state"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*moves in steps")
def test_what_cannot_be_done_rightly_is_refused(library, made, keys, words):
    with pytest.raises(api.InputError, match=words):
        states_of(on_fmu(pendulum_fmu(library, **made), **keys))


def test_another_file_and_a_missing_extra_are_bad_input(library, tmp_path, monkeypatch):
    (file := tmp_path / "text.fmu").write_text("no archive")
    with pytest.raises(api.InputError, match=r"plant.file: text.fmu cannot be read as an FMU"):
        api.stability(on_fmu(file))
    monkeypatch.setitem(sys.modules, "fmpy", None)
    with pytest.raises(api.InputError, match=r"pip install '.\[fmu\]'"):
        api.stability(on_fmu(file))


@pytest.mark.parametrize("made", [{}, {"offers": CS}, {"offers": CS, "hidden": True}])
def test_the_nodes_replay_it_and_its_bag_loads_nothing(library, made, tmp_path, monkeypatch):
    mark, file = tmp_path / "mark", tmp_path / "loop.yaml"
    monkeypatch.setenv("PENDULUM_FMU_MARK", str(mark))
    file.write_text(yaml.safe_dump(on_fmu(pendulum_fmu(library, **made), STEADY).as_data()))
    forget_code()
    bag = VirtualRun(described(experiment=file)).play().recording(tmp_path).source
    with_code = api.analyze(bag, api.load(file)).as_data()
    assert with_code["replay_error"] < 1e-6
    mark.unlink(missing_ok=True)
    forget_code()
    monkeypatch.setitem(sys.modules, "fmpy", None)

    without = api.analyze(bag).as_data()
    rho = with_code["stability"]["rho"]
    assert without["stability"]["rho"] == pytest.approx(rho, nan_ok=True)
    assert np.isnan(rho) == ("hidden" in made)
    assert without["cost"] == with_code["cost"]
    assert any("a bag never runs code" in note for note in without["notes"])
    assert not mark.exists()
