from functools import reduce

import numpy as np
import pytest

from ncs_testbed import api
from ncs_testbed.simulation.monte_carlo import simulate
from tests.loops import EXPERIMENTS, random_plant, setup_from


def random_loop(seed, kind):
    rng = np.random.default_rng(seed)
    states, outputs = int(rng.integers(2, 6)), int(rng.integers(1, 3))
    plant = random_plant(rng, states, outputs) | {"C": rng.normal(size=(outputs, states))}
    return {
        "period": "0.1 s",
        "duration": "6 s",
        "plant": plant,
        "controller": {"type": "lqg"},
        "compensator": {"type": kind, "alpha": 0.5},
        "scenario": {"reference": [{"value": {"y1": 1}}]},
    }


@pytest.mark.parametrize("kind", ["fsp", "3sfsp"])
@pytest.mark.parametrize("seed", range(8))
def test_delay_dead_time_and_lost_measurements_only_shift_the_ideal_response(seed, kind):
    file = random_loop(seed, kind)
    ideal = simulate(setup_from(file), 1).ideal.outputs
    file["timing"] = {"computation_delay": "70 ms", "sensing_message_loss": 0.1 * (seed % 2)}
    file["timing"]["deadline"] = "1 ns"
    file["plant"]["dead_time"] = "230 ms"
    file["compensator"]["delay"] = "70 ms"
    delayed = simulate(setup_from(file), 1).runs.outputs
    assert delayed[3:] == pytest.approx(ideal[:-3], abs=1e-4 * np.abs(ideal).max())


@pytest.mark.parametrize("kind", ["fsp", "3sfsp"])
def test_a_model_of_lower_order_leaves_no_steady_error_under_loss(kind):
    changes = {
        "plant.denominator": reduce(np.polymul, ([5, 1], [0.2, 1], [0.1, 1])),
        "plant.dead_time": "1.2 s",
        "model": {"denominator": [5, 1], "dead_time": "1.5 s"},
        "compensator": {"type": kind, "alpha": 0.8},
        "timing.sensing_message_loss": 0.1,
        "duration": "120 s",
    }
    runs = simulate(setup_from(api.load(EXPERIMENTS / "loops/heater_eager.yaml", changes)), 5).runs
    assert runs.outputs[-1] == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("kind", ["none", "fsp", "3sfsp", "timestamp"])
def test_a_state_that_the_controller_does_not_read_needs_no_sensor(kind):
    experiment = api.load(EXPERIMENTS / "unmeasured_state.yaml", {"compensator.type": kind})
    assert api.stability(experiment).verdict == "stable"


@pytest.mark.parametrize("kind", ["none", "fsp", "3sfsp"])
@pytest.mark.parametrize("sizes", [(1e-3, 1, 1e3), (1e4, 1e-4, 1), (1, 1e5, 1e-3)])
def test_the_units_of_the_states_decide_nothing(kind, sizes):
    def commands(sizes):
        A = np.array([[0, 1, 0], [0, 0, 1], [0, 0, -2]]) * sizes[:, None] / sizes
        plant = {"type": "state_space", "A": A, "B": np.eye(3, 1, -2) * sizes[2]}
        file = {
            "period": "50 ms",
            "duration": "3 s",
            "plant": plant | {"initial_state": sizes},
            "controller": {"type": "lqr", "Q": 1 / sizes**2},
            "compensator": {"type": kind},
            "timing": {"computation_delay": "80 ms", "sensing_message_loss": 0.1},
        }
        return simulate(setup_from(file), 2).runs.commands

    assert commands(np.array(sizes)) == pytest.approx(commands(np.ones(3)), abs=1e-5)


@pytest.mark.parametrize("kind", ["none", "fsp", "3sfsp", "timestamp"])
def test_a_pendulum_in_scaled_units_is_designed(kind):
    experiment = api.load(EXPERIMENTS / "scaled_units.yaml", {"compensator.type": kind})
    plain = {"plant.A": [[0, 1], [9.81, 0]], "plant.B": [[0], [1]], "controller.K": [[30, 8]]}
    scaled, unscaled = api.design(experiment), api.design(api.load(experiment, plain))
    assert scaled.ideal_poles == pytest.approx(unscaled.ideal_poles)
    radii = [[trial.rho_iid for trial in design.trials] for design in (scaled, unscaled)]
    # Where ρ is the filter's own repeated pole, rounding moves it by its fourth root.
    assert radii[0] == pytest.approx(radii[1], abs=1e-3)
