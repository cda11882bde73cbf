import numpy as np
import pytest

from ncs_testbed.arrays import random_stream
from ncs_testbed.control.closed_loop import controller_matrices, peak_disturbance_gain
from ncs_testbed.control.compensators.smith.filter_pole import PoleTrial, choose_pole
from ncs_testbed.control.compensators.smith.keys import SmithDesigner
from ncs_testbed.experiment.build import designer_of
from ncs_testbed.model.second_moment import independent_radius
from ncs_testbed.simulation.loop import Loop
from ncs_testbed.simulation.monte_carlo import simulate
from ncs_testbed.stability.paper_test import paper_matrices
from ncs_testbed.stability.verdict import check_stability
from ncs_testbed.studies.design import describe_design
from ncs_testbed.studies.variants import stated_spec
from ncs_testbed.timing.pipeline import TimingSource
from ncs_testbed.timing.sampler import StageSampler
from tests.loops import platoon_setup, random_plant, setup_from


def mean_model(setup):
    return SmithDesigner(stated_spec(setup), designer_of(setup)).mean_model


@pytest.mark.parametrize(
    ("compensator", "orders", "rho_iid"),
    [
        ({"type": "fsp"}, [3, 2, 1], 0.837),
        ({"type": "3sfsp"}, [3, 2, 1], 0.822),
        ({"type": "3sfsp", "orders": [5, 5, 2]}, [5, 5, 2], 0.862),
    ],
)
def test_filters_match_an_independent_prototype(compensator, orders, rho_iid):
    setup = platoon_setup({"compensator": compensator})
    assert setup.controller.compensator.orders == orders
    assert independent_radius(paper_matrices(setup)) == pytest.approx(rho_iid, abs=0.004)


@pytest.mark.parametrize("kind", ["fsp", "3sfsp", "timestamp"])
@pytest.mark.parametrize("seed", range(8))
def test_a_constant_delay_only_shifts_the_ideal_response(seed, kind):
    """On random plants, most of them unstable, and some with an integrator."""
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, int(rng.integers(1, 7)), int(rng.integers(1, 3)))
    plant["A"][:, 0] *= seed % 2
    file = {
        "period": "0.1 s",
        "duration": "6 s",
        "plant": plant,
        "controller": {"type": "lqr"},
        "compensator": {"type": kind},
        "timing": {"computation_delay": "300 ms"},
        "scenario": {"reference": [{"value": {"x1": 1}}]},
    }
    result = simulate(setup_from(file), 1)
    ideal = result.ideal.states
    assert result.runs.states[3:] == pytest.approx(ideal[:-3], abs=1e-6 * np.abs(ideal).max())


def test_realisation_equals_the_block_diagram_at_every_frequency():
    setup = platoon_setup()
    predictor, mean = setup.controller.compensator, mean_model(setup)
    inner = len(predictor.transition) - 6

    def delayed(terms, z):
        return sum(term * z**-lag for lag, term in enumerate(terms))

    for z in np.exp(1j * np.array([0.1, 0.7, 2.5])):
        plant = np.linalg.solve(z * np.eye(3) - mean.A, delayed(mean.B, z))
        F = delayed(predictor.filter, z - predictor.alpha)
        from_commands = plant - F @ (delayed(mean.C, z) @ plant + delayed(mean.D, z))
        A, C = predictor.transition[:inner], predictor.output
        inputs = np.hstack([predictor.drive[:inner], A[:, inner : inner + 3]])
        realised = C[:, :inner] @ np.linalg.solve(z * np.eye(inner) - A[:, :inner], inputs)
        realised[:, 2:] += C[:, inner : inner + 3]
        assert realised == pytest.approx(np.hstack([from_commands, F]), abs=1e-8)
    assert np.abs(np.linalg.eigvals(A[:, :inner])).max() < 0.41


@pytest.mark.parametrize(("kind", "minutes"), [("3sfsp", 60), ("timestamp", 5)])
def test_a_long_constant_disturbance_leaves_no_error_and_no_growth(kind, minutes):
    setup = platoon_setup({"compensator.type": kind})
    loop, world = Loop(setup), setup.exogenous()
    source = TimingSource(StageSampler(setup.timing, random_stream(0)))
    timing, (state, memory) = source.fill(source.sampler.start(1)), loop.start(1)
    for cycle in range(600 * minutes):
        times, timing = source.next(timing)
        state, memory, _ = loop.step(state, memory, times, world, cycle)
        if cycle == 600:
            after_a_minute = state
    assert state[:3, 0] == pytest.approx([1, 0, 0], abs=1e-9)
    assert state == pytest.approx(after_a_minute, abs=1e-8)


def test_prediction_bridges_missing_measurements_better_than_the_last_value():
    lossy = {"timing": {"sensing_message_loss": 0.4, "deadline": "1 ms"}}
    held, predicted = (
        simulate(platoon_setup(lossy | {"compensator.type": kind}), 200).cost_ratios.mean()
        for kind in ("none", "3sfsp")
    )
    assert predicted < held
    assert check_stability(platoon_setup(lossy), paper_test=False).verdict == "stable"


def test_a_known_initial_state_gives_no_kick():
    changes = {"timing": {"computation_delay": "200 ms"}, "scenario": {}}
    result = simulate(platoon_setup(changes | {"plant.initial_state": {"spacing": 2}}), 1)
    assert result.runs.commands == pytest.approx(result.ideal.commands, abs=1e-7)


def test_peak_gain_equals_that_of_a_simulated_sinusoid():
    setup = platoon_setup({"timing": {"computation_delay": "200 ms"}, "plant.headway": 1})
    mean = mean_model(setup)
    always = np.ones((1, 3), dtype=bool)
    gains = controller_matrices(setup.controller, always, always)[0]
    angles = np.linspace(0.05, 1.2, 200)
    x, u = [np.zeros((3, angles.size), complex)] * 3, np.zeros((2, angles.size))
    state = np.zeros((setup.controller.initial.size, angles.size))
    for cycle in range(400):
        u, state = np.split(gains @ np.vstack([state, x[-3]]), [2])
        x = [*x[1:], mean.A @ x[-1] + mean.B[0] @ u + mean.G * np.exp(1j * angles * cycle)]
    peak = np.linalg.norm(x[-1], axis=0).max()
    assert peak_disturbance_gain(mean, setup.controller) == pytest.approx(peak, rel=0.01)


def test_auto_takes_the_lowest_peak_among_poles_near_the_best_margin():
    trials = [PoleTrial(0.1, 0.85, 0.5), PoleTrial(0.3, 0.802, 0.6), PoleTrial(0.5, 0.8, 0.7)]
    assert choose_pole([*trials, PoleTrial(0.9, 1.1, None)]) == 0.3
    assert choose_pole([PoleTrial(0.1, 1.3, None), PoleTrial(0.2, 1.2, None)]) == 0.2
    setup = platoon_setup({"compensator.alpha": "auto"})
    assert setup.controller.compensator.alpha == describe_design(setup).auto_alpha
