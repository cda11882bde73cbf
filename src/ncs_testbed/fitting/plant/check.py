"""Does a plant model, driven by the recorded commands, give the recorded measurement?"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from ncs_testbed.errors import InputError
from ncs_testbed.fitting.plant import excitation, selection
from ncs_testbed.fitting.plant.check_comparison import (
    OF_THE_ERROR,
    Comparison,
    OutputCheck,
    energy,
    left_by,
)
from ncs_testbed.fitting.plant.simulated_stretches import SimulatedStretches
from ncs_testbed.fitting.plant.stretches import FEWEST_STRETCHES, Stretches, too_short
from ncs_testbed.model.plant import Plant
from ncs_testbed.recording.signals.samples import Signal

# The share of its response's energy by which a model's free run may be off for long.
_SLOW_ERROR = 0.02


def check_output(
    plant: Plant,
    output: int,
    commands: Sequence[Signal],
    measurement: Signal,
    delays: Sequence[float],
) -> OutputCheck:
    """`delays` holds the time that the model allows from each command's receipt to the plant."""
    name, driven = measurement.name, " and ".join(command.name for command in commands)
    if all(map(excitation.hardly_changes, commands)):
        cause = f"{driven} hardly changes, so {name} cannot test the model. Record steps in it."
        return OutputCheck(measurement, "inconclusive", cause)
    if not np.ptp(measurement.values):
        cause = f"{name} is always {measurement.values[0]:.4g}, though {driven} changes."
        return OutputCheck(
            measurement, "contradicted" if _depends(plant, output) else "inconclusive", cause
        )
    notes: list[str] = []
    try:
        commands, during = usable_part(commands, measurement, max(delays), notes)
    except InputError as error:
        return OutputCheck(measurement, "inconclusive", f"{error}".rstrip(".") + ".")
    is_linear = not plant.nonlinear and plant.rate_limits is None
    check = _linear_check if is_linear else _simulated_check
    found = None if too_short(during) else check(plant, output, commands, during, delays)
    short = f"{name} has too few samples during the commands to test the model. Record for longer."
    return replace(found or OutputCheck(measurement, "inconclusive", short), notes=(*notes,))


def usable_part(
    commands: Sequence[Signal], measurement: Signal, delay: float, notes: list[str]
) -> tuple[list[Signal], Signal]:
    """The commands as the machine obeyed them, and the samples that answer recorded ones."""
    during = selection.usable_samples(commands, measurement, notes)
    begin = max(command.times[0] for command in commands) + delay
    during = excitation.part(during, during.times >= min(begin, np.median(during.times)))
    obeyed = list(commands)
    for at, command in enumerate(commands):
        if not excitation.hardly_changes(command):
            scale = excitation.time_scale(command, during.interval)
            part = excitation.liveliest(command, during, 6000)
            obeyed[at] = selection.as_obeyed(command, part, scale, notes)
    return obeyed, during


def _depends(plant: Plant, output: int) -> bool:
    """Whether the inputs of the plant, or of its linearisation, reach this output."""
    reached = np.nan_to_num(plant.B).any(axis=1)
    for _ in plant.A:
        reached |= np.nan_to_num(plant.A)[:, reached].any(axis=1)
    return bool(np.nan_to_num(plant.C)[output, reached].any())


def _linear_check(
    plant: Plant, output: int, commands: Sequence[Signal], measured: Signal, delays: Sequence[float]
) -> OutputCheck | None:
    """Short stretches hide a slow error, so a plant that settles must also pass a free run.

    Disturbances bias that more, under feedback, so it can withhold a confirmation and no more.
    """
    stretches = Stretches(plant, output, commands, measured, delays)
    if len(stretches.times) < FEWEST_STRETCHES:
        return None
    found = Comparison(stretches, commands, measured, delays).judged()
    if found.verdict != "confirmed" or np.linalg.eigvals(plant.A).real.max() > -1e-9:
        return found
    long = Stretches(plant, output, commands, measured, delays, free_run=True)
    if len(long.times) < FEWEST_STRETCHES:
        return found
    fit, slow_share = _free_run(long, len(commands))
    if slow_share < _SLOW_ERROR:
        return replace(found, free_run_fit=fit)
    cause = (
        f"The model follows quick changes of {measured.name}, but not in a free run of "
        f"{np.ptp(long.times[0]):.3g} s, where the commands explain a slow error of "
        f"{np.sqrt(slow_share):.0%} of its response. `ncs identify` fits the shape."
    )
    return replace(found, verdict="inconclusive", explanation=cause, free_run_fit=fit)


def _free_run(long: Stretches, inputs: int) -> tuple[float, float]:
    """The share of the movement that the model explains as it is; and the error that slower
    copies of its responses explain beyond those themselves, as a share of their energy."""
    responses = np.array([long.response(at, 0.0) for at in range(inputs)])
    errors = long.measured - responses.sum(axis=0)
    shares = np.exp(-np.array([3, 10, 30]) / errors.shape[1])
    slower = [
        long.unexplained(lfilter([1 - k], [1, -k], each)) for each in responses for k in shares
    ]
    before, after = (left_by(np.array(rows), errors) for rows in (responses, [*responses, *slower]))
    removed = before - after if after < (1 - OF_THE_ERROR) * before else 0.0
    fit = 1 - energy(errors) / max(energy(long.measured), 1e-300)
    return max(fit, 0.0), removed / max(energy(responses), 1e-300)


def _simulated_check(
    plant: Plant, output: int, commands: Sequence[Signal], measured: Signal, delays: Sequence[float]
) -> OutputCheck | None:
    """The starts that fit depend on the delays, so a model that lacks some is run again."""
    extras = np.zeros(len(commands))
    for _ in range(3):
        stretches = SimulatedStretches(plant, output, commands, measured, delays, extras)
        if len(stretches.times) < FEWEST_STRETCHES:
            return None
        comparison = Comparison(stretches, commands, measured, delays)
        found = comparison.judged()
        if np.abs(comparison.extras - extras).max() < measured.interval / 2:
            break
        extras = comparison.extras
    return found
