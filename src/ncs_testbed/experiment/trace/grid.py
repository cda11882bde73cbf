"""From the messages of a trace to one value a cycle."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.files.reading import Ledger
from ncs_testbed.files.table import MAX_ROWS

# A silence of more than this many usual intervals is a pause in the measurement.
PAUSE_INTERVALS = 10
MAX_CYCLES = 10 * MAX_ROWS


@dataclass(frozen=True, eq=False)
class Measurement:
    """One delay a message, NaN if lost. `steps` is the time to the next: for each, or for all.

    With `open_gaps`, the times have gaps that were taken as idle, but may be lost messages.
    """

    delays: Array
    steps: Array | float | None = None
    open_gaps: bool = False


def on_grid(measurements: Sequence[Measurement], period: float, ledger: Ledger) -> Array:
    """The measurements one after the other. Each cycle takes the message sent nearest to it.

    With a `period` of 0, each message is played once, whenever it was sent.
    """
    parts, pauses, cycles_left = [], [], MAX_CYCLES
    for measurement in measurements:
        delays, steps = measurement.delays, measurement.steps if period else None
        if isinstance(steps, np.ndarray):
            usual = float(np.median(steps[steps > 0])) if steps.any() else period
            # A sender that waits for each reply is silent for as long as the delay.
            pause = steps > PAUSE_INTERVALS * usual + np.nan_to_num(2 * delays[:-1])
            pauses += steps[pause].tolist()
            steps = np.where(pause, usual, steps)
            delays = _nearest(delays, steps, usual, period, cycles_left, ledger)
        elif steps and abs(steps / period - 1) > 0.01:
            even = np.full(delays.size - 1, steps)
            delays = _nearest(delays, even, steps, period, cycles_left, ledger)
        parts.append(delays)
        cycles_left -= delays.size
    cycles = np.concatenate(parts)
    if len(parts) > 1:
        ledger.notes.append(f"The file holds {len(parts):,} measurements, played in turn.")
    if pauses:
        ledger.notes.append(
            f"{len(pauses):,} silence(s) of up to {max(pauses):.4g} s were taken as pauses in "
            "the measurement, and closed."
        )
    if not period:
        return cycles
    if all(measurement.steps is None for measurement in measurements):
        ledger.notes.append(
            "Each message is one cycle. If they were sent at another rate, give `interval`, so "
            "that bursts keep their duration."
        )
    else:
        ledger.notes.append(
            f"Each cycle takes the message sent nearest to it: {cycles.size:,} cycles of "
            f"{period * 1e3:.4g} ms, {np.isnan(cycles).mean():.1%} of them lost."
        )
        _warn_if_milder(np.concatenate([one.delays for one in measurements]), cycles, ledger)
    return cycles


def _nearest(
    delays: Array, steps: Array, usual: float, period: float, cycles_left: int, ledger: Ledger
) -> Array:
    if steps.size and not steps.any():
        return delays
    times = np.r_[0, np.cumsum(steps)]
    cycles = max(round((times[-1] + usual) / period), 1)
    if cycles > cycles_left:
        raise InputError(
            f"{ledger.path}: the trace spans {times[-1]:.4g} s, past the limit of {MAX_CYCLES:,} "
            "cycles; check `time_unit`"
        )
    middles = (times[:-1] + times[1:]) / 2
    return np.asarray(delays[np.searchsorted(middles, period * np.arange(cycles))])


def _warn_if_milder(messages: Array, cycles: Array, ledger: Ledger) -> None:
    """A loop that is slower than the trace passes over messages, and may pass over the worst."""
    lost, kept = np.isnan(messages).mean(), np.isnan(cycles).mean()
    longest, played = (np.nan_to_num(values).max() for values in (messages, cycles))
    if cycles.size < messages.size and (kept < lost / 2 or played < longest / 2):
        ledger.warnings.append(
            f"The cycles pass over the worst messages: of all, {lost:.1%} are lost and the longest "
            f"takes {longest * 1e3:.4g} ms, against {played * 1e3:.4g} ms in the cycles. "
            "`time_column: false` plays every message."
        )
