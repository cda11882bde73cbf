"""What a viewer must not miss, even once it has left the charts: a collision or a runaway."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.recording.recording import Signals
from ncs_testbed.simulation.linear_loop import without_network
from ncs_testbed.simulation.monte_carlo import DIVERGENCE, Runs
from ncs_testbed.simulation.string.runs import ABSURD_ACCELERATION

# An output has run away at this many times the usual size. The simulator waits much longer, but
# its bound would take most live runs too long to reach.
RUNAWAY_FACTOR = 100
# A pole that the controller leaves alone, such as an integrator, may be just above 1 by rounding.
_UNIT_CIRCLE = 1 + 1e-9


@dataclass(frozen=True)
class Alarm:
    """The page shows `text` from `time` on."""

    time: float
    text: str


def collision(times: Array, gaps: Array) -> list[Alarm]:
    """The first, if any. `gaps` is (times, vehicles − 1), from the leader back."""
    for row, gap in np.argwhere(gaps < 0)[:1]:
        text = f"Collision at {times[row]:.2f} s: vehicle {gap + 2} runs into vehicle {gap + 1}."
        return [Alarm(float(times[row]), text)]
    return []


def string_runaway(times: Array, accelerations: Array) -> list[Alarm]:
    """`accelerations` is (times, vehicles). The bound is that of the string's report."""
    names = [f"the acceleration of vehicle {at + 1}" for at in range(accelerations.shape[1])]
    return _runaway(times, accelerations, names, ABSURD_ACCELERATION)


def loop_runaway(setup: Setup, signals: Signals, ideal: Runs) -> list[Alarm]:
    """Of an output; or else of a command, which input limits can keep from the outputs."""
    plant, times = setup.plant, np.arange(len(signals.states)) * setup.period
    with np.errstate(invalid="ignore", over="ignore"):
        outputs = plant.output(signals.states.T).T
    scenario, rows = setup.scenario, len(times)
    if np.abs(without_network(setup)[0]).max(initial=0) <= _UNIT_CIRCLE:
        usual = _largest(ideal.outputs[:rows], scenario.reference.values)
        usual_command = _largest(ideal.commands[:rows], np.array(usual))
    else:
        # An ideal loop that runs away too is no measure.
        usual = _largest(outputs[:1], scenario.reference.values, scenario.disturbance.values)
        usual_command = usual
    commands = [f"the command {name}" for name in plant.inputs]
    return _runaway(times, outputs, plant.outputs, RUNAWAY_FACTOR * usual) or _runaway(
        times, signals.commands, commands, DIVERGENCE * usual_command
    )


def _largest(*arrays: Array) -> float:
    """1 if all are zero, since then they give no scale."""
    return max(float(np.fmax.reduce(abs(each), axis=None, initial=0)) for each in arrays) or 1.0


def _runaway(times: Array, values: Array, names: Sequence[str], bound: float) -> list[Alarm]:
    for row, column in np.argwhere(np.abs(values) >= bound)[:1]:
        text = f"Runaway at {times[row]:.2f} s: {names[column]} reached {values[row, column]:.3g}."
        return [Alarm(float(times[row]), text)]
    return []
