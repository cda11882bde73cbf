"""Logs of nonlinear machines, and their experiments. They share no code with the product."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter


@dataclass(frozen=True)
class Machine:
    """`slopes` and `law` take the state; `law` also takes a level that steps at random."""

    plant: dict
    truth: dict
    start: tuple
    slopes: object
    law: object
    period: float
    hold: int
    late: int


MACHINES = {
    "tank": Machine(
        {"derivatives": {"y": "pump * u - drain * sqrt(max(y, 0))"}, "initial_state": {"y": 1}},
        {"pump": 0.5, "drain": 0.4},
        (0.3,),
        lambda x, u: [0.5 * u - 0.4 * np.sqrt(max(x[0], 0))],
        lambda x, level: 0.8 + 0.7 * level,
        period=0.25,
        hold=24,
        late=2,
    ),
    "pendulum": Machine(
        {"derivatives": {"y": "w", "w": "-weight * sin(y) - friction * w + 4 * u"}},
        {"weight": 9.0, "friction": 1.5},
        (0.5, -1.0),
        lambda x, u: [x[1], -9 * np.sin(x[0]) - 1.5 * x[1] + 4 * u],
        lambda x, level: 1.3 * level,
        period=0.04,
        hold=25,
        late=2,
    ),
    "balanced": Machine(
        {"derivatives": {"y": "w", "w": "weight * sin(y) + motor * u"}},
        {"weight": 6.0, "motor": 2.0},
        (0.1, 0.0),
        lambda x, u: [x[1], 6 * np.sin(x[0]) + 2 * u],
        lambda x, level: 5 * level - 9 * x[0] - 2.5 * x[1],
        period=0.02,
        hold=30,
        late=1,
    ),
}


def log(machine, seed=0, count=600, noise=0.01, disturbance=0.0):
    """Columns of time, u and y. `noise` is a share of y; `disturbance` drifts, and adds to u."""
    rng, state, step = np.random.default_rng(seed), np.array(machine.start), machine.period / 4
    levels = rng.uniform(-1, 1, count).repeat(machine.hold)
    pushes = disturbance * lfilter([np.sqrt(1 - 0.97**2)], [1, -0.97], rng.normal(size=count))
    commands, outputs = [], []
    for at in range(count):
        outputs.append(state[0])
        commands.append(machine.law(state, levels[at]))
        acting = commands[max(at - machine.late, 0)] + pushes[at]
        for _ in range(4):
            middle = state + step / 2 * np.array(machine.slopes(state, acting))
            state = state + step * np.array(machine.slopes(middle, acting))
    measured = outputs + noise * np.std(outputs) * rng.normal(size=count)
    return np.column_stack([machine.period * np.arange(count), commands, measured])


def written_log(path, rows):
    np.savetxt(path, rows, delimiter=",", header="time_s,u,y", comments="")
    return path


def experiment(machine, factors=(1, 1), late=1.0):
    """With each parameter, and the dead time, that many times the true one."""
    values = zip(machine.truth.items(), factors, strict=True)
    plant = {"type": "equations", "inputs": ["u"], "outputs": ["y"], **machine.plant}
    return {
        "period": f"{machine.period} s",
        "parameters": {name: value * factor for (name, value), factor in values},
        "plant": plant | {"dead_time": f"{late * machine.late * machine.period} s"},
        "recording": {"signals": {"u": "u", "y": "y"}},
    }
