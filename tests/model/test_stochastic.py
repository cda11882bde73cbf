"""The discrete model and the live plant, against an ODE solver."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from ncs_testbed.model.stochastic import stochastic_model
from ncs_testbed.timing.whole_runs import draw_stages, events_of
from tests.loops import random_experiment, setup_from

CYCLES = 30


def solve(plant, events, commands, push, instants):
    """x at each instant, integrating from one change of the input to the next."""
    changes = [
        (events.actuate[cycle, j], j, commands[cycle, j])
        for cycle, j in zip(*np.nonzero(np.isfinite(events.actuate)), strict=True)
    ]
    x, u, now, found = plant.initial_state, np.zeros(commands.shape[1]), 0.0, {}
    for time, j, value in sorted(changes + [(time, -1, 0) for time in instants]):
        if time > now:
            drive = plant.B @ u + plant.Bw @ push
            x = solve_ivp(
                lambda _, x, drive=drive: plant.A @ x + drive,
                (now, time),
                x,
                "DOP853",
                rtol=1e-13,
                atol=1e-14,
            ).y[:, -1]
        now, found[time] = time, x
        if j >= 0:
            u[j] = value
    return found


@pytest.mark.parametrize("seed", range(12))
def test_model_equals_an_ode_solver(seed):
    setup, rng = setup_from(random_experiment(seed, "none")), np.random.default_rng(seed)
    plant = setup.plant
    stages = draw_stages(setup.timing, CYCLES, seed)
    stages["actuation_message_loss"][:] = 0
    events = events_of(setup.timing, stages)
    commands, push = rng.normal(size=events.actuate.shape), rng.normal(size=plant.Bw.shape[1])
    model = stochastic_model(plant, plant.Bw, setup.sensors, setup.timing, stages)
    first = np.array([np.nanmin(events.actuate[cycle:]) for cycle in range(CYCLES)])
    truth = solve(plant, events, commands, push, [*first, *events.sample.ravel()])
    tolerance = 1e-9 * max(np.abs(list(truth.values())).max(), 1)

    def driven(effects, newest):
        return sum(effect @ commands[newest - back] for back, effect in enumerate(effects))

    assert model.cycles.size > 10
    for at, cycle in enumerate(model.cycles):
        x = model.A[at] @ truth[first[cycle]] + driven(model.B[at], cycle) + model.G[at] @ push
        assert x == pytest.approx(truth[first[cycle + 1]], abs=tolerance, rel=0)
        for row in np.flatnonzero(model.in_time[at]):
            base = cycle - model.lag[at, row]
            y = model.C[at] @ truth[first[base]] + driven(model.D[at], base) + model.H[at] @ push
            assert y[row] == pytest.approx(
                truth[events.sample[cycle, row]][row], abs=tolerance, rel=0
            )


@pytest.mark.parametrize("seed", range(4))
def test_live_plant_equals_an_ode_solver_in_any_order_of_events(seed):
    file = random_experiment(seed, "none") | {"noise": {}}
    file["scenario"] = {"disturbance": [{"value": 0.3}]}
    file["plant"]["input_limits"] = {}
    setup, rng = setup_from(file), np.random.default_rng(seed)
    events = events_of(setup.timing, draw_stages(setup.timing, CYCLES, seed))
    commands, timeline = rng.normal(size=events.actuate.shape), setup.timeline()
    for cycle, j in rng.permutation(np.argwhere(np.isfinite(events.actuate))):
        timeline.state_at(rng.uniform(0, 1.5))
        timeline.actuate(events.actuate[cycle, j], j, commands[cycle, j])
    instants = np.sort(rng.uniform(0, 2, 15))
    truth = solve(setup.plant, events, commands, np.full(commands.shape[1], 0.3), instants)
    for time in instants:
        assert timeline.state_at(time) == pytest.approx(truth[time], rel=1e-9, abs=1e-9)
        timeline.forget_before(time)
