"""Plants and controllers as the user's Python functions."""

import hashlib
import json
import math
import pickle
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import yaml

from ncs_testbed import api, cluster
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.experiment.load import load_experiment
from ncs_testbed.files import user_code, user_modules
from ncs_testbed.recording.open import read_recording
from ncs_testbed.report.watch.tracks import loop_tracks
from ncs_testbed.ros.nodes.logic.fingerprint import differences, fingerprint
from ncs_testbed.simulation.monte_carlo import simulate, simulate_ideal
from ncs_testbed.studies import sweep
from ncs_testbed.studies.interface import studies_of
from tests.loops import uniform
from tests.machines import MACHINES
from tests.ros.virtual import VirtualRun, described

PENDULUM = MACHINES / "python_pendulum.yaml"
A, B, K = np.array([[0, 1], [2, -0.5]]), np.array([[0.0], [1.5]]), np.array([[6, 2.5]])
NAMES = {"states": ["angle", "rate"], "inputs": ["torque"], "initial_state": [1, 0]}
LINEAR = {
    "period": "50 ms",
    "duration": "1 s",
    "plant": {"type": "state_space", "A": A, "B": B, **NAMES},
    "controller": {"type": "gain", "K": K},
    "timing": {"actuation_message_delay": uniform(5, 70), "sensing_message_loss": 0.1},
    "scenario": {"disturbance": [{"at": "0.42 s", "value": 0.5}]},
}


def forget_code():
    """As in a new process."""
    user_code._admitted.clear()
    user_modules._modules.clear()


@pytest.fixture(autouse=True)
def _new_process():
    yield
    forget_code()


def pendulum_with(folder, more=""):
    """`more` is added to its code, and may replace a function."""
    folder.mkdir(exist_ok=True)
    (folder / "pendulum.py").write_text((MACHINES / "pendulum.py").read_text() + more)
    return shutil.copy(PENDULUM, folder)


def with_functions(plant=None, law=None, **keys):
    changes = {"plant": {"function": plant, **NAMES}} if plant else {}
    return api.load(LINEAR | changes | ({"controller": law} if law else {}), keys)


def test_the_pendulum_gives_the_expected_results():
    wanted = json.loads((MACHINES / "expected.json").read_text())["python_pendulum"]
    experiment = api.load(PENDULUM)

    found = api.stability(experiment)
    assert (found.verdict, found.rho) == ("stable", pytest.approx(wanted["rho"], abs=1e-3))
    assert api.simulate(experiment, 2).as_data()["cost"] == pytest.approx(wanted["cost"], rel=2e-3)


@pytest.mark.parametrize(
    ("plant", "calling"),
    [
        (lambda t, x, u, p: A @ x + B @ u, "together"),
        (lambda t, x, u, p: [x[1], 2 * x[0] - 0.5 * x[1] + 1.5 * u], "together"),
        (lambda t, x, u, p: [x[1], math.fsum([2 * x[0], -x[1] / 2, 1.5 * u[0]])], "flat"),
        (lambda t, x, u, p: A @ x + B[:, 0] * u[0] if t >= 0 else x, "flat"),
        # Given all runs or a column, these return the right shape and wrong numbers.
        (lambda t, x, u, p: [x[1], np.sum(A[1] * x) + 1.5 * u[0]], "flat"),
        (lambda t, x, u, p: A @ x + B * np.mean(u) if x.ndim > 1 else x[:, 0], "column"),
    ],
)
def test_a_linear_function_gives_the_results_of_its_matrices(plant, calling):
    setup = build_setup(with_functions(plant, lambda y, r, state, p: (K @ (r - y), state)))
    wanted = simulate(build_setup(api.load(LINEAR)), 3).runs

    assert setup.plant.nonlinear.function.calling == calling
    np.testing.assert_allclose(simulate(setup, 3).runs.states, wanted.states, atol=1e-7)


@pytest.mark.parametrize("compensator", ["none", "fsp"])
def test_a_linear_function_has_the_verdict_of_its_matrices(compensator):
    keys = {"timing.actuation_message_delay": "60 ms", "compensator": compensator}
    found = api.stability(with_functions(lambda t, x, u, p: A @ x + B @ u, **keys))
    assert found.rho == pytest.approx(api.stability(api.load(LINEAR, keys)).rho, abs=1e-6)


def test_a_law_keeps_its_state_and_reads_only_what_is_measured():
    def law(y, r, state, parameters):
        (error,) = r - y
        return [8 * error + 2 * (error - state[0]) / parameters["period"]], [error]

    equations = {"type": "equations", "states": {"last": "angle_ref - angle"}}
    equations["law"] = {"torque": "-8 * angle + 2 * (-angle - last) / period"}
    found, wanted = (
        api.simulate(api.load(LINEAR, {"sensors": [["angle"]], "controller": block}), 3).as_data()
        for block in ({"function": law, "states": ["last"]}, equations)
    )
    assert found["cost"] == pytest.approx(wanted["cost"], rel=1e-9)


def test_nlsys_stands_for_a_plant_and_for_a_controller():
    control = pytest.importorskip("control")
    plant = control.nlsys(
        lambda t, x, u, p: p["A"] @ x + p["gain"] * B @ u,
        lambda t, x, u, p: [x[i] for i in range(p["count"])][::-1],
        states=2,
        inputs=["torque"],
        outputs=["rate", "angle"],
        params={"A": A, "gain": 3.0, "count": 2},
    )
    law = control.nlsys(None, lambda t, x, e, p: K @ e, inputs=["angle", "rate"], outputs=1)
    keys = {"timing.sensing_message_loss": 0}
    experiment = api.load(LINEAR | {"plant": plant, "controller": law}, keys)
    experiment = api.load(experiment, {"parameters.gain": 1, "plant.initial_state": [1, 0]})

    wanted = api.simulate(api.load(LINEAR, keys), 3).as_data()["cost"]
    assert api.simulate(experiment, 3).as_data()["cost"] == pytest.approx(wanted, rel=1e-7)


def test_a_state_on_which_nothing_depends_need_not_rest():
    plant = {"states": ["angle", "rate", "distance"], "outputs": ["angle", "rate"]}
    plant |= {"inputs": ["u"], "function": lambda t, x, u, p: [*(A @ x[:2] + B @ u), np.cos(x[0])]}
    found = api.stability(api.load(LINEAR, {"plant": plant, "timing": {}}))
    assert found.rho == pytest.approx(api.stability(api.load(LINEAR, {"timing": {}})).rho)


def test_time_in_a_plant_shows_in_the_verdict():
    pushed = with_functions(lambda t, x, u, p: A @ x + B @ (u + (t > 0.5)), timing={})
    assert "what the plant adds in time" in api.stability(pushed).explanation
    with pytest.raises(api.InputError, match="change with the time t"):
        api.stability(with_functions(lambda t, x, u, p: A @ x + B @ (u * (t < 0.5))))


def test_a_rare_branch_that_mixes_the_runs_is_refused():
    def law(y, r, state, parameters):
        rare = np.abs(y[0] - 1) < 1e-3 * (r[0] == 7)
        return K @ (r - y) + np.where(rare, y[1].sum(), 0), state

    step = build_setup(with_functions(law=law)).controller.primary.step
    reference = np.array([[7.0], [0]])
    error = reference - np.array([[1, 1], [0.1, 0.2]])
    with pytest.raises(api.InputError, match="vectorized: false"):
        [step(np.zeros((0, 2)), error, True, reference) for _ in range(32)]


_PLANT, _LAW = "\ndef derivatives(t, x, u, p):\n    ", "\ndef law(y, r, state, p):\n    "


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (_PLANT + "return [x[1], p['mass']]", "KeyError: 'mass', at pendulum.py, line 17: return"),
        (_PLANT + "assert t < 1, 'late'\n    return [x[1], u[0]]", "late, at pendulum.py, line 17"),
        (_LAW + "assert y[0] > 1\n    return [-99 * y[0]], state", "line 17: assert y[0] > 1"),
        (_PLANT + "return [x[1]]", "each of angle, rate, not a list of 1"),
        (_PLANT + "return 1j * x", "not an array of complex128"),
        (_PLANT + "pass", "not None"),
        (_PLANT + "raise SystemExit", "raised SystemExit"),
        (_LAW + "return -y[0]", "must return a pair"),
        (_LAW + "return -y, state", "each of torque, not an array with the shape (2,)"),
        (_LAW + "return -y[0], y[0]", "lists no `states`"),
        ("\nseen = []" + _LAW + "seen.append(1)\n    return [len(seen)], state", "keep nothing"),
        ("\ndef law(y):\n    pass", "it must take (y, r, state, parameters)"),
        ("\ndef law(:", "SyntaxError: invalid syntax, at pendulum.py, line 16"),
        ("\nimport no_such_module", "line 16: import no_such_module"),
        ("\ndel law", "has no function 'law'; it has derivatives"),
    ],
)
def test_faulty_code_is_bad_input(ncs, tmp_path, more, words):
    result = ncs("simulate", pendulum_with(tmp_path, more), "--runs", 2, "--duration", "1.2 s")
    assert result.status == 2
    assert words in " ".join(result.err.split())


def test_a_failure_at_the_equilibrium_is_told_by_the_verdict(ncs, tmp_path):
    more = _LAW + "assert abs(y[0]) > 0.1\n    return [-40 * y[0] - 7 * y[1]], state"
    result = ncs("stability", pendulum_with(tmp_path, more))
    assert (result.status, "line 17: assert" in " ".join(result.err.split())) == (2, True)


def test_an_overflow_is_a_divergence_and_prints_stay_out_of_the_json(ncs, tmp_path):
    more = "\nimport math\nprint('hello')" + _PLANT + "return [1e3, 0 * math.exp(x[0])]"
    file = pendulum_with(tmp_path, more)
    result = ncs("simulate", file, "--runs", 1, "--duration", "0.8 s", "--json")
    assert result.json["diverged"] == 1


@pytest.mark.parametrize("compensator", ["fsp", "timestamp"])
def test_a_bag_never_runs_its_code(ncs, tmp_path, compensator):
    mark = tmp_path / "mark"
    file = pendulum_with(tmp_path, f"\nopen({str(mark)!r}, 'w').close()")
    run = VirtualRun(
        described("duration=1 s", f"compensator={compensator}", experiment=file)
    ).play()
    bag = run.recording(tmp_path).source
    with_code = ncs(
        "analyze", bag, "--experiment", file, "--compensator", compensator, "--json"
    ).json
    assert with_code["replay_error"] < 1e-6
    assert api.analyze(bag).as_data()["replay_error"] != pytest.approx(0, abs=1)
    mark.unlink()
    forget_code()

    without = ncs("analyze", bag, "--json").json
    assert without["stability"]["rho"] == pytest.approx(with_code["stability"]["rho"], abs=1e-6)
    assert (without["replay_error"], without["cost"]) == (None, with_code["cost"])
    digest = hashlib.sha256((tmp_path / "pendulum.py").read_bytes()).hexdigest()
    assert f"pendulum.py:law (SHA-256 {digest[:12]}" in without["notes"][-1]
    if compensator == "fsp":
        margin = ncs("margin", bag, "--jobs", 1, "--json").json
        assert (margin["added_delay"] > 0.05, margin["longest_period"]) == (True, None)
    recording = read_recording(Path(bag))
    assert loop_tracks(recording, simulate_ideal(recording.setup)).alarms == []
    for change in ("parameters.length=1", "plant.function=pendulum.py:derivatives"):
        for command in ("analyze", "margin"):
            result = ncs(command, bag, "--set", change)
            assert (result.status, "never runs code" in " ".join(result.err.split())) == (2, True)
    assert not mark.exists()


def test_hosts_with_other_code_differ(tmp_path):
    def keys(name, gain):
        file = pendulum_with(tmp_path / name, "\nfrom helpers import GAIN")
        (tmp_path / name / "helpers.py").write_text(f"GAIN = {gain}")
        return fingerprint(build_setup(load_experiment(file)))

    assert keys("a", 1) == keys("b", 1)
    told = differences({"a": keys("a", 1), "c": keys("c", 2)})
    assert told.startswith("plant.function is pendulum.py:derivatives (SHA-256")


def test_a_worker_gets_the_code_and_its_neighbours(tmp_path, monkeypatch):
    file = pendulum_with(tmp_path / "here", "\nfrom parts.laws import law")
    (tmp_path / "here" / "parts").mkdir()
    law = "P = 60" + _LAW + "return [-P * y[0] - 9 * y[1]], state"
    (tmp_path / "here" / "parts" / "laws.py").write_text(law)
    studies = studies_of(load_experiment(file, duration="0.2 s"))
    plan = sweep.plan_sweep(
        studies, ["controller.function=pendulum.py:law,parts/laws.py:law"], ["none"], runs=1
    )
    wanted = sweep.run_sweep(plan, workers=1).points

    def elsewhere(address, jobs, keep, *_):
        code = pickle.dumps(user_code.admitted_code())
        shutil.rmtree(tmp_path / "here")
        forget_code()
        for key, job in jobs.items():
            work = partial(cluster.run_pickled, code, *map(pickle.dumps, (job.func, *job.args)))
            keep(key, pickle.loads(work()))

    monkeypatch.setattr(sweep, "run_on_cluster", elsewhere)
    assert sweep.run_sweep(plan, scheduler="none").points == wanted
    assert [point.verdict for point in wanted["none"]] == ["stable"] * 2


def test_a_file_is_read_anew_and_knows_its_parameters(tmp_path):
    file = pendulum_with(tmp_path)
    (tmp_path / "copy.yaml").write_text(yaml.safe_dump(api.load(file).as_data()))
    pendulum_with(tmp_path, _LAW + "return [p.get('bias', 0) + 0 * y[0]], state")

    setup = build_setup(api.load(tmp_path / "copy.yaml", {"parameters.bias": 3}))
    assert setup.session().step(0, 0.0) == [3]
    with pytest.raises(api.InputError, match="no such parameter"):
        api.load(file, {"parameters.lenght": 3})
