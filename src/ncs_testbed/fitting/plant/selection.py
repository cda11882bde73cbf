"""Which samples of a recording a model is fitted to, and how the commands are taken to act."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ncs_testbed.errors import InputError
from ncs_testbed.fitting.plant import excitation
from ncs_testbed.fitting.plant.advice import first_test
from ncs_testbed.fitting.plant.response import HeldCommand
from ncs_testbed.fitting.plant.search import DelaySearch
from ncs_testbed.recording.signals.samples import FEWEST_SAMPLES, Signal

# Seconds without a command after which drivers are usually set to stop a robot.
_TIMEOUTS = (0.1, 0.2, 0.25, 0.5, 1.0, 2.0)


def usable_samples(commands: Sequence[Signal], whole: Signal, notes: list[str]) -> Signal:
    """The measurements while the commands are known, without pauses and spikes."""
    names = " and ".join(command.name for command in commands)
    first = max(command.times[0] for command in commands)
    streams = [each for each in commands if excitation.is_stream(each)]
    last = (min if streams else max)(map(excitation.commanded_until, streams or commands))
    during = excitation.part(whole, (whole.times >= first) & (whole.times <= last))
    if not during.times.size:
        raise InputError(
            f"{whole.name} is recorded from {whole.times[0]:.4g} to {whole.times[-1]:.4g} s and "
            f"{names} from {first:.4g} to {max(each.times[-1] for each in commands):.4g} s, so "
            "they do not overlap; check that both are timed by one clock"
        )
    if (outside := whole.times.size - during.times.size) > 0.02 * whole.times.size:
        notes.append(f"{outside:,} samples of {whole.name} lie before or after all commands.")
    unpaused = excitation.unpaused(commands[0], during)
    if left_out := during.times.size - unpaused.times.size:
        notes.append(f"The recording pauses: {left_out:,} samples beyond a pause were left out.")
    if unpaused.times.size < FEWEST_SAMPLES:
        raise InputError(
            f"{whole.name} has {unpaused.times.size} samples while {names} is recorded, and a fit "
            f"needs {FEWEST_SAMPLES}. {first_test(commands[0], whole)}"
        )
    measurement = excitation.without_spikes(unpaused)
    if not np.ptp(measurement.values):
        raise InputError(
            f"{whole.name} is always {measurement.values[0]:.4g}, so it does not answer {names}; "
            "name another output, or record while the machine is free to move"
        )
    if spikes := unpaused.times.size - measurement.times.size:
        notes.append(f"{spikes:,} lone spikes of {whole.name} were left out.")
    fresh = excitation.without_repeats(measurement)
    if fresh is not measurement:
        notes.append(
            f"{whole.name} has a new value only every {fresh.interval:.3g} s, and the rows that "
            "repeat one were left out."
        )
    return fresh


def switched_on(command: Signal, measurement: Signal) -> Signal | None:
    """A constant command as a step from 0, if the measurement sets off as after one: it moves far
    beyond its noise, and mostly one way."""
    level, values = float(np.mean(command.values)), measurement.values
    tenths = [np.mean(part) for part in np.array_split(values, min(10, values.size))]
    moved = abs(tenths[-1] - values[0])
    noise = np.std(np.diff(values, 2)) if values.size > 2 else np.inf
    if not level or moved <= max(5 * noise, 0.7 * np.abs(np.diff([values[0], *tenths])).sum()):
        return None
    before = min(measurement.times[0], command.times[0] - measurement.interval)
    return replace(
        command, times=np.append(before, command.times), values=np.append(0.0, command.values)
    )


def as_obeyed(command: Signal, measurement: Signal, scale: float, notes: list[str]) -> Signal:
    """Each command holds until the next, unless a robot that times out fits much better."""
    silences = np.diff(command.times)[command.values[:-1] != 0]
    timeouts = [each for each in _TIMEOUTS if 2 * command.interval < each or command.interval > 1]
    timeouts = [each for each in timeouts if np.sum(silences > each + measurement.interval) > 1]
    if not timeouts:
        return command

    def unexplained(obeyed: Signal) -> float:
        return 1 - DelaySearch(HeldCommand(obeyed), measurement, scale).likeliest().explained

    tried = {each: excitation.timed_out(command, each) for each in timeouts}
    left, timeout = min((unexplained(obeyed), each) for each, obeyed in tried.items())
    if left + 0.01 > unexplained(command) / 2:
        return command
    notes.append(
        f"The robot seems to stop when {command.name} pauses for about {timeout:g} s, and was "
        "fitted so. The written model does not time out."
    )
    return tried[timeout]


def after_start(commands: Sequence[Signal], measurement: Signal, dead_time: float) -> Signal:
    """At first the plant answers commands that were not recorded."""
    unknown = max(command.times[0] for command in commands) + 1.2 * dead_time
    known = np.searchsorted(measurement.times, unknown)
    return excitation.part(measurement, slice(min(known, measurement.times.size // 4), None))


def looks_at_rest(measurement: Signal) -> bool:
    """Whether it starts with a slope that is surely far below its steeper ones."""
    values = measurement.values[:20_000]
    for count in (4, 8, 16, 32, 64):
        if 20 * count > values.size:
            break
        ramp = np.arange(count) - (count - 1) / 2
        windows = values[: values.size // count * count].reshape(-1, count)
        slopes = np.abs(windows @ ramp) / (ramp @ ramp)
        error = np.std(np.diff(values[: 4 * count], 2)) / np.sqrt(6 * ramp @ ramp)
        if slopes[0] + 2 * error < 0.3 * np.quantile(slopes, 0.9):
            return True
    return False
