"""The tables of the step against the plain step, on the same draws."""

import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from ncs_testbed import api
from ncs_testbed.control import linearity
from ncs_testbed.control.controller import LastValue
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.simulation import bulk_noise, compiled_runs, monte_carlo, runs, tabulated_runs
from ncs_testbed.simulation.monte_carlo import simulate
from ncs_testbed.simulation.step_tables import NoTables
from ncs_testbed.simulation.tabulated_runs import TabulatedRuns
from tests.loops import EXPERIMENTS, uniform

BURSTS = {"type": "gilbert_elliott", "good_to_bad": 0.1, "bad_to_good": 0.3}
TWO_TANKS = {
    "type": "state_space",
    "A": [[-1, 0.5], [0.3, -2]],
    "B": [[1, 0.2], [0, 2]],
    "states": ["a", "b"],
    "initial_state": [1, -2],
    "input_limits": {"min": -1, "max": 1.5},
}
MOTOR = {
    "type": "transfer_function",
    "numerator": [8],
    "denominator": [1, 4, 2],
    "input_limits": {"min": -1, "max": 1},
}
PID = {"type": "pid", "kp": 2, "ki": 3, "kd": 0.1, "derivative_filter": "50 ms"}
STEPS = {
    "reference": [{"at": "0.33 s", "value": 1}, {"at": "2 s", "value": -0.5}],
    "disturbance": [{"at": "1 s", "value": 0.4}],
}


def either(*milliseconds):
    return {"type": "discrete", "values": [f"{value} ms" for value in milliseconds]}


def motor(timing, **keys):
    return {"plant": MOTOR, "controller": PID, "scenario": STEPS, "timing": timing, **keys}


LOOPS = {
    "overtaking": motor({"actuation_message_delay": either(10, 70, 130)}),
    "back calculation": motor(
        {"actuation_message_loss": BURSTS, "sensing_jitter": either(0, 17)},
        controller=PID | {"anti_windup": "back_calculation", "setpoint_weight": 0.5},
        noise={"process": 0.01, "measurement": 0.05},
    ),
    "timeout": motor(
        {"actuation_message_loss": BURSTS, "computation_delay": "12 ms"},
        plant=MOTOR | {"dead_time": "60 ms"},
        actuators={"timeout": "80 ms", "on_timeout": [0.3]},
        noise={"process": 0.01},
    ),
    "late measurements": motor(
        {"sensing_message_delay": either(5, 40, 120), "deadline": "90 ms"},
        noise={"measurement": 0.05},
    ),
    "fsp": motor(
        {"sensing_message_loss": 0.2, "actuation_message_delay": either(50, 60)},
        plant=MOTOR | {"dead_time": "100 ms"},
        compensator={"type": "fsp"},
    ),
    "3sfsp": motor(
        {"sensing_message_loss": BURSTS, "computation_delay": "70 ms"},
        compensator={"type": "3sfsp"},
        noise={"process": 0.01},
    ),
    "two inputs": {
        "plant": TWO_TANKS,
        "controller": {"type": "lqr", "integrate": ["a"]},
        "scenario": {"reference": [{"at": "1 s", "value": {"a": 2}}]},
        "timing": {
            "sensing_offset": ["3 ms", "20 ms"],
            "sensing_message_loss": BURSTS | {"shared": True},
            "actuation_message_loss": [0.3, 0],
            "actuation_delay": ["0 ms", either(5, 45)],
        },
        "noise": {"process": [0.02, 0], "measurement": [0, 0.1]},
    },
    "some diverge": {
        "plant": TWO_TANKS | {"A": [[9, 0], [1, -2]], "initial_state": [0.02, 0]},
        "controller": {"type": "lqr"},
        "timing": {"actuation_message_loss": BURSTS | {"shared": True}},
        "noise": {"process": 0.001},
    },
}


def setup_of(keys, **changes):
    return build_setup(api.load({"period": "50 ms", "duration": "4 s", **keys, **changes}))


@pytest.fixture
def all_ways(monkeypatch):
    monkeypatch.setattr(tabulated_runs, "_CYCLES_A_TRANSITION", 0.1)
    monkeypatch.setattr(compiled_runs, "_CHUNK", 64)
    monkeypatch.setattr(bulk_noise, "_MOST_CYCLES", 17)
    monkeypatch.setattr(monte_carlo, "LONG_RUN", 0)

    def simulations(setup, count):
        """On tables through NumPy, on tables through the kernel, and by the plain step."""
        with monkeypatch.context() as patch:
            patch.delattr(monte_carlo, "_batch")
            tabulated = simulate(setup, count)
            patch.setattr(monte_carlo, "WORTH_COMPILING", 0)
            patch.delattr(TabulatedRuns, "_move")
            compiled = simulate(setup, count)
        with monkeypatch.context() as patch:
            patch.setattr(monte_carlo, "_tabulated", lambda *_: None)
            plain = simulate(setup, count)
        np.testing.assert_allclose(compiled.runs.mean_squares, tabulated.runs.mean_squares, 1e-6)
        for each in (tabulated, compiled):
            assert_same(each.runs, plain.runs)
            assert_same(each.ideal, plain.ideal)
        return tabulated, plain

    return simulations


def assert_same(tabulated, plain):
    for name, expected in vars(plain).items():
        if name != "mean_squares":
            found = getattr(tabulated, name)
            np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9, err_msg=name)
    for kind in (np.isnan, np.isinf):
        assert np.array_equal(kind(tabulated.mean_squares), kind(plain.mean_squares))


@pytest.mark.parametrize("name", LOOPS)
def test_tables_give_the_numbers_of_the_plain_step(name, all_ways):
    _, plain = all_ways(setup_of(LOOPS[name], seed=len(name)), 150)
    assert np.ptp(plain.runs.lowest[np.isfinite(plain.runs.lowest)]) > 0
    assert (0 < plain.diverged < 150) == (name == "some diverge")


def test_later_batches_have_their_own_draws(all_ways, monkeypatch):
    monkeypatch.setattr(monte_carlo, "_BATCH", 4)
    _, plain = all_ways(setup_of(LOOPS["back calculation"], duration="1 s"), 9)
    assert np.unique(plain.runs.costs).size == 9


def test_one_run_keeps_the_noise_of_the_live_run(all_ways, monkeypatch):
    setup = setup_of(LOOPS["back calculation"])
    tabulated, _ = all_ways(setup, 1)
    monkeypatch.undo()
    assert_same(tabulated.runs, simulate(setup, 1).runs)


def test_noise_in_bulk_is_normal_and_independent():
    scenario = setup_of(LOOPS["back calculation"]).scenario
    inputs = bulk_noise.BulkInputs(scenario, 0.05, seed=3, runs=501)
    normals = np.concatenate([inputs.block(number).ravel() for number in range(3)])
    assert stats.kstest(normals, "norm").pvalue > 0.01
    assert np.mean(np.abs(normals) > 3.5) == pytest.approx(2 * stats.norm.sf(3.5), rel=0.15)
    for values in (normals, normals**2 - 1):
        products = np.fft.irfft(np.abs(np.fft.rfft(values, 2**21)) ** 2)
        assert np.abs(products[1:]).max() / products[0] < 6 / values.size**0.5


def test_without_numba_the_tables_go_through_numpy(monkeypatch):
    monkeypatch.setitem(sys.modules, "ncs_testbed.simulation.compiled_runs", None)
    setup = setup_of(motor({}), duration="500 s")
    assert type(monte_carlo._tabulated(setup, 1000)) is TabulatedRuns


def test_the_mean_square_is_that_between_the_samples(all_ways):
    """Deadbeat control of dx = u + w leaves q·T at the samples, and 5/6 of that on average."""
    keys = {
        "plant": {"type": "state_space", "A": [[0]], "B": [[1]]},
        "controller": {"type": "gain", "K": [[20]]},
        "noise": {"process": 1},
    }
    tabulated, plain = all_ways(setup_of(keys, duration="25.6 s"), 400)
    # The noise is held over eighths of a period, which takes away a sixth of one.
    exact = 0.05 * (5 / 6 - 1 / 48)
    assert tabulated.runs.mean_squares.mean() == pytest.approx(exact, rel=0.015)
    assert plain.runs.mean_squares.mean() == pytest.approx(exact, rel=0.015)


@pytest.mark.parametrize(
    "changes",
    [
        {"timing": {"computation_delay": uniform(1, 9)}},
        {"timing": {"sensing_offset": either(1, 9)}},
        {"plant": MOTOR | {"rate_limits": 3}},
        {"compensator": {"type": "timestamp"}},
        {"scenario": {"disturbance": [{"at": "1.01 s", "value": 1}]}},
        {"timing": {"actuation_message_delay": either(*range(0, 900, 100))}},
    ],
)
def test_what_tables_cannot_hold_is_left_to_the_plain_step(changes, monkeypatch):
    setup = setup_of(motor({}), duration="1.5 s", **changes)
    with pytest.raises(NoTables):
        TabulatedRuns(replace(setup, cycles=5000), 3)
    plain = simulate(setup, 3)
    monkeypatch.setattr(monte_carlo, "LONG_RUN", 0)
    assert np.array_equal(simulate(setup, 3).runs.costs, plain.runs.costs)


def test_a_script_is_left_to_the_plain_step():
    setup = setup_of(LOOPS["timeout"], duration="500 s")
    with pytest.raises(NoTables):
        TabulatedRuns(replace(setup, scenario=replace(setup.scenario, script={})), 1)
    with pytest.raises(NoTables):
        TabulatedRuns(replace(setup, timing=replace(setup.timing, scripted=True)), 1)


def test_a_compensator_that_is_wrongly_called_linear_is_found_out(monkeypatch):
    class Cubed(LastValue):
        def estimate(self, state, memory, seen):
            outputs, state, memory = super().estimate(state, memory, seen)
            return outputs**3, state, memory

    monkeypatch.setattr(linearity, "_LINEAR", {*linearity._LINEAR, Cubed})
    setup = setup_of(motor({}))
    controller = replace(setup.controller, compensator=Cubed(np.zeros(1)))
    with pytest.raises(NoTables, match="not affine"):
        TabulatedRuns(replace(setup, controller=controller), 1)


def test_memory_does_not_grow_with_the_mission(monkeypatch):
    monkeypatch.setattr(runs, "_KEPT_NUMBERS", 20_000)
    monkeypatch.setattr(monte_carlo, "LONG_RUN", 0)
    setup = build_setup(api.load(EXPERIMENTS / "requirements" / "cart_pole.yaml"))
    peaks = []
    for cycles in (200, 1000):
        tracemalloc.start()
        simulate(replace(setup, cycles=cycles), 1000)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]
