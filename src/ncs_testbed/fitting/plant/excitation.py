"""How much two signals can tell about the plant between them."""

from dataclasses import replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.fitting.plant.response import HeldCommand
from ncs_testbed.recording.signals.samples import Signal, barely_varies, running_median

_MOST_POINTS = 200_000
_PAUSE = 2.0


def while_commanded(command: Signal, measurement: Signal) -> Signal:
    """The measurements from the first command on, to a little after the last."""
    first, last = command.times[[0, -1]]
    end = last + max(0.05 * (last - first), 2 * command.interval)
    return part(measurement, (measurement.times >= first) & (measurement.times <= end))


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


def time_scale(command: Signal, interval: float) -> float:
    """The time after which the command's autocorrelation has fallen to a half."""
    span = float(np.ptp(command.times))
    step = max(interval, span / _MOST_POINTS)
    values = HeldCommand(command).at(command.times[0] + np.arange(0, span + step, step))
    spectrum = np.fft.rfft(values - values.mean(), 2 << values.size.bit_length())
    correlation = np.fft.irfft(np.abs(spectrum) ** 2)[: values.size]
    return step * max(int(np.argmax(correlation < correlation[0] / 2)), 1)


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
