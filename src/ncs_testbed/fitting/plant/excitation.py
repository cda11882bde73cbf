"""How much two signals can tell about the plant between them."""

from dataclasses import replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.fitting.plant.response import HeldCommand
from ncs_testbed.recording.signals.samples import (
    FEWEST_SAMPLES,
    Signal,
    barely_varies,
    running_median,
)

_MOST_POINTS = 200_000
_PAUSE = 2.0


def is_stream(command: Signal) -> bool:
    """Whether it is sent at a steady rate, and not only when it changes."""
    steps = np.diff(command.times)
    return steps.size >= 30 and bool(np.mean(np.abs(steps / command.interval - 1) < 0.5) > 0.7)


def commanded_until(command: Signal) -> float:
    """When a stream ends, the machine may brake or be switched off. A command that is sent only
    when it changes holds about as long as the others did, and a single step for good."""
    if is_stream(command):
        return float(command.times[-1] + command.interval)
    held = np.diff(command.times).max() if command.times.size > 3 else np.inf
    return float(command.times[-1] + held)


def unpaused(command: Signal, measurement: Signal) -> Signal:
    """The longest stretch with no pause of both signals, in which anything may have happened."""
    times = measurement.times
    gaps = np.flatnonzero(np.diff(times) > max(_PAUSE, 20 * measurement.interval))
    commands = np.searchsorted(
        command.times, [times[gaps] + _PAUSE / 4, times[gaps + 1] - _PAUSE / 4]
    )
    ends = np.concatenate([[0], gaps[commands[0] == commands[1]] + 1, [times.size]])
    longest = int(np.argmax(np.diff(ends)))
    return part(measurement, slice(ends[longest], ends[longest + 1]))


def timed_out(command: Signal, timeout: float) -> Signal:
    """As a robot takes it that stops when no command has come for `timeout`."""
    silent = np.flatnonzero(np.diff(command.times, append=np.inf) > timeout)
    times = np.insert(command.times, silent + 1, command.times[silent] + timeout)
    return replace(command, times=times, values=np.insert(command.values, silent + 1, 0.0))


def part(signal: Signal, kept: Array | slice) -> Signal:
    return replace(signal, times=signal.times[kept], values=signal.values[kept])


def hardly_changes(signal: Signal) -> bool:
    return barely_varies(signal.values.min(), signal.values.max())


def without_spikes(measurement: Signal) -> Signal:
    """Without lone values that lie further from their neighbours than twice the signal's range."""
    usual = running_median(measurement.values, 5)
    away = np.abs(measurement.values - usual)
    reach = max(np.ptp(usual), 5 * np.quantile(away, 0.95))
    return part(measurement, away <= 2 * reach) if reach else measurement


def without_repeats(measurement: Signal) -> Signal:
    """Of a sensor that is slower than the log, only the first row with each value. Its runs of
    one value are all about as long, which those of a coarse sensor are not."""
    fresh = np.flatnonzero(np.diff(measurement.values, prepend=np.nan) != 0)
    runs = np.diff(fresh)
    if runs.size < 2 * FEWEST_SAMPLES or np.mean(runs == 1) > 0.1:
        return measurement
    usual = np.median(runs)
    steady = np.mean(np.abs(runs - usual) <= 1 + usual // 10) > 0.9
    return part(measurement, fresh) if steady else measurement


def time_scale(command: Signal, interval: float) -> float:
    """The time after which the command's autocorrelation has fallen to a half."""
    span = float(np.ptp(command.times))
    step = max(interval, span / _MOST_POINTS)
    values = HeldCommand(command).at(command.times[0] + np.arange(0, span + step, step))
    spectrum = np.fft.rfft(values - values.mean(), 2 << values.size.bit_length())
    correlation = np.fft.irfft(np.abs(spectrum) ** 2)[: values.size]
    return step * max(int(np.argmax(correlation < correlation[0] / 2)), 1)


def change_count(command: Signal) -> int:
    """How often it moves, without changes too small to count."""
    return int(np.sum(np.abs(np.diff(command.values)) > 1e-3 * np.ptp(command.values)))


def averaged(measurement: Signal, count: int) -> Signal:
    """The means of `count` samples at a time, except across a gap."""
    if count < 2:
        return measurement
    size = measurement.times.size // count * count
    times, values = (
        each[:size].reshape(-1, count) for each in (measurement.times, measurement.values)
    )
    whole = np.ptp(times, axis=1) < 3 * count * measurement.interval
    return replace(measurement, times=times[whole].mean(axis=1), values=values[whole].mean(axis=1))


def thinned(command: Signal, first: float, last: float, step: float) -> Signal:
    """From `first` to `last`; and as its mean in each `step`, if it changes more often."""
    begin, end = np.searchsorted(command.times, [first, last], side="right")
    command = part(command, slice(max(begin - 1, 0), max(end, 1)))
    if change_count(command) < 2 * (last - first) / step:
        return command
    edges = np.arange(command.times[0], last + step, step)
    means = np.diff(HeldCommand(command).integral(edges)) / step
    return replace(command, times=edges[:-1], values=means)


def liveliest(command: Signal, measurement: Signal, count: int) -> Signal:
    """The `count` measurements in a row during which the command moves most."""
    if measurement.times.size <= count:
        return measurement
    moves = np.abs(np.diff(HeldCommand(command).at(measurement.times)))
    total = np.append(0.0, np.cumsum(moves))
    first = int(np.argmax(total[count:] - total[:-count]))
    return part(measurement, slice(first, first + count))


def shift_by_missed_commands(command: Signal) -> float:
    """How much earlier the command moved, on average, if its short gaps are the recorder's."""
    steps, usual = np.diff(command.times), command.interval
    weights = np.diff(command.values) ** 2
    if np.mean(np.abs(steps / usual - 1) < 0.3) < 0.6 or not weights.any():
        return 0.0
    missed = np.where((steps > 1.5 * usual) & (steps < 5.5 * usual), steps - usual, 0)
    return float(weights @ missed / weights.sum() / 2)
