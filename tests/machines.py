"""Nonlinear loops for tests, and a second way to run one: SciPy's `solve_ivp` from event to event,
with Python itself reading the expressions."""

from functools import reduce
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

from ncs_testbed.simulation.replay import replay
from ncs_testbed.timing.whole_runs import draw_events
from tests.loops import setup_from, uniform

MACHINES = Path(__file__).parent / "data" / "experiments" / "machines"
CAR = MACHINES / "pure_pursuit.yaml"

_NAMES = {name: getattr(np, name) for name in ("sin", "cos", "tanh", "exp", "sqrt", "sign", "pi")}
_NAMES |= {"atan": np.arctan, "atan2": np.arctan2, "abs": abs, "min": min, "max": max}
_NAMES |= {
    "clip": lambda value, low, high: min(max(value, low), high),
    "where": lambda condition, then, otherwise: then if condition else otherwise,
}
_SMOOTH = (
    "sin({0})",
    "{0} * cos({1})",
    "tanh(3 * {0})",
    "atan({0} - {1})",
    "{0} / (1 + {1}^2)",
    "exp(-{0}^2)",
    "sqrt(1 + {0}**2)",
    "atan2({0}, 2 + sin({1}))",
)
_KINKED = (
    "clip(4 * {0}, -0.4, 0.6)",
    "abs({0} - 0.1)",
    "max({0}, {1}, -0.2)",
    "min({0}, 0.3)",
    "where({0} > 0, 2 * {0}, -0.5 * {0})",
)


def random_machine(seed):
    """Half have kinks. Some have rate limits, dead time, a disturbance or a controller's state."""
    rng = np.random.default_rng([seed, 21])
    states = [f"x{at}" for at in range(rng.integers(1, 5))]
    inputs = [f"u{at}" for at in range(rng.integers(1, 3))]
    shapes = _SMOOTH + _KINKED * (seed % 2) * 2

    def terms(names, count):
        drawn = (rng.choice(shapes).format(*rng.choice(names, 2)) for _ in range(count))
        return " + ".join(f"{rng.normal(scale=1.5):.3f} * {term}" for term in drawn)

    derivatives = {
        state: f"-{rng.choice([0.5, 2, 30])} * {state} + gain * {rng.choice(inputs)} + "
        + terms(states + inputs, 3)
        for state in states
    }
    plant = {
        "type": "equations",
        "inputs": inputs,
        "derivatives": derivatives,
        "outputs": {"a": f"x0 + 0.2 * sin({states[-1]})", "b": states[-1]},
        "initial_state": rng.normal(size=len(states)).tolist(),
        "dead_time": f"{rng.choice([0, 0, 13, 70])} ms",
    }
    if rng.random() < 0.3:
        plant["rate_limits"] = rng.uniform(1, 10, len(inputs)).tolist()
    if rng.random() < 0.5:
        plant["input_limits"] = {"min": -1.5, "max": 2}
    law = {name: f"a_ref - a + 0.5 * z + 0.3 * ({terms(['a', 'b'], 2)})" for name in inputs}
    return {
        "seed": seed,
        "period": "50 ms",
        "duration": "2 s",
        "parameters": {"gain": float(rng.uniform(0.5, 3))},
        "plant": plant,
        "controller": {"type": "equations", "law": law, "states": {"z": "0.8 * z + sin(u0 - b)/9"}},
        "timing": {
            "sensing_offset": uniform(0, 20),
            "sensing_jitter": uniform(0, 10),
            "sensing_message_delay": uniform(1, rng.choice([20, 90])),
            "computation_delay": uniform(0, 5),
            "actuation_message_delay": uniform(2, rng.choice([15, 120])),
            "sensing_message_loss": rng.choice([0.05, 0.2]),
            "actuation_message_loss": rng.choice([0.05, 0.2]),
            "deadline": "150 ms",
        },
        "scenario": {
            "reference": [{"at": "0.5 s", "value": {"a": 1}}],
            "disturbance": [{"at": "1.234 s", "value": float(rng.choice([0, 0.7]))}],
        },
    }


def _function(expressions, parameters):
    text = ", ".join(expressions).replace("^", "**")
    code = compile(f"[{text}]", "test", "eval")
    return lambda *named: np.array(eval(code, _NAMES | parameters, reduce(dict.__or__, named)))


def states_by_solve_ivp(file, setup, events):
    """The states (cycles + 1, n) at the instants k·T, for a loop without a compensator."""
    plant, block, parameters = setup.plant, file["controller"], file["parameters"]
    slope = _function(file["plant"]["derivatives"].values(), parameters)
    output = _function(file["plant"]["outputs"].values(), parameters)
    law, update = (_function(block[key].values(), parameters) for key in ("law", "states"))

    def named(names, values):
        return dict(zip(names, values, strict=True))

    # Commands that come after a newer one are NaN in `events.actuate`.
    kinds = {
        "disturb": np.array([[1.234]]),
        "grid": np.arange(events.cycles + 1)[:, None] * setup.period,
        "sample": events.sample,
        "compute": events.compute_start[:, None],
        "actuate": events.actuate + plant.dead_time,
    }
    happenings = sorted(
        (times[cycle, channel], order, kind, cycle, channel)
        for order, (kind, times) in enumerate(kinds.items())
        for cycle, channel in np.argwhere(np.isfinite(times))
    )
    x, now, push, z = plant.initial_state, 0.0, 0.0, np.zeros(1)
    held, acting = np.zeros((2, len(plant.inputs)))
    rates = np.array(file["plant"].get("rate_limits", 1e300))
    newest, sampled, commands, states = output(named(plant.states, x)), {}, {}, []
    for time, _, kind, cycle, channel in happenings:

        def ramp(t, begin=now, acting=acting):
            reach = rates * max(t - begin, 1e-200)
            return acting + np.clip(held - acting, -reach, reach)

        def derivatives(t, x, ramp=ramp, push=push):
            return slope(named(plant.states, x), named(plant.inputs, ramp(t) + push))

        if time > now:
            x = solve_ivp(derivatives, (now, time), x, rtol=1e-12, atol=1e-13).y[:, -1]
            acting, now = ramp(time), time
        if kind == "disturb":
            push = file["scenario"]["disturbance"][0]["value"]
        elif kind == "grid":
            states.append(x)
        elif kind == "sample":
            sampled[cycle, channel] = output(named(plant.states, x))[channel]
        elif kind == "compute":
            for sensor in np.flatnonzero(events.fresh[cycle]):
                newest[sensor] = sampled[cycle, sensor]
            known = named(plant.outputs, newest) | {"z": z[0], "a_ref": float(cycle >= 10)}
            commands[cycle] = law(known).clip(plant.input_min, plant.input_max)
            z = update(known, named(plant.inputs, commands[cycle]))
        else:
            held[channel] = commands[cycle][channel]
    return np.array(states)


def error_against_solve_ivp(seed):
    """The simulator's largest error in a state, over the largest state."""
    file = random_machine(seed)
    setup = setup_from(file)
    events = draw_events(setup.timing, setup.cycles, setup.seed)
    wanted = states_by_solve_ivp(file, setup, events)
    return np.abs(replay(setup, events).states - wanted).max() / np.abs(wanted).max()
