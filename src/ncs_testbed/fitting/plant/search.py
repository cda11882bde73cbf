"""A coarse search over dead times and lags, which gives the fit its starting point."""

from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.fitting.plant.response import HeldCommand, Kind, Shape
from ncs_testbed.recording.signals.samples import Signal

_POINTS = 2000
_LAGS = 9
_DELAY_GROWTH = 1.05
# Shares of the variance that differ by less than this are a tie.
_TIE = 0.03


@dataclass(frozen=True)
class Start:
    """`rival` is a much longer response time that fits as well, as under a periodic command."""

    shape: Shape
    explained: float
    rival: float | None


def delays_up_to(longest: float, step: float) -> Array:
    """From 0 in steps of `step`, and of 5% once those are longer."""
    delays = [0.0]
    while delays[-1] < longest:
        delays.append(max(delays[-1] + step, delays[-1] * _DELAY_GROWTH))
    return np.array(delays)


def earliest_peak(explained: Array) -> tuple[int, int | None]:
    """Of the peaks that tie with the highest: the top of the first, and that of the next."""
    good = np.flatnonzero(explained >= explained.max() - _TIE)
    # A dip of less than twice the tie does not part two peaks.
    valleys = np.cumsum(explained < explained.max() - 2 * _TIE)[good]
    tops = [
        int(group[np.argmax(explained[group])])
        for group in np.split(good, np.flatnonzero(np.diff(valleys)) + 1)
    ]
    return tops[0], tops[1] if len(tops) > 1 else None


def search(
    kind: Kind, command: HeldCommand, measurement: Signal, scale: float, backwards: bool = False
) -> Start:
    """Changes over the command's time `scale` are compared, so that offsets and drift drop out.

    With `backwards` the dead times are negative: the measurement leads the command.
    """
    times, interval, span = measurement.times, measurement.interval, np.ptp(measurement.times)
    apart = int(np.clip(round(scale / interval), 1, times.size // 8))
    first = np.unique(np.linspace(0, times.size - apart - 1, _POINTS).astype(int))
    used, places = np.unique([first, first + apart], return_inverse=True)
    places = places.reshape(2, -1)

    def changes(values: Array) -> Array:
        steps = values[..., places[1]] - values[..., places[0]]
        return np.asarray(steps - steps.mean(axis=-1, keepdims=True))

    measured = changes(measurement.values[used])
    delays = delays_up_to(span / 4, interval / 2) * (-1 if backwards else 1)
    lags = np.geomspace(interval / 4, min(span / 8, 30 * scale), _LAGS)[: 1 if backwards else None]
    shares = []
    for lag in lags.tolist():
        modelled = changes(command.response(Shape(kind, 0, lag), times[used] - delays[:, None]))
        sizes = (modelled**2).sum(axis=1) * (measured @ measured)
        shares.append((modelled @ measured) ** 2 / np.maximum(sizes, 1e-300))
    best_lags, explained = lags[np.argmax(shares, axis=0)], np.max(shares, axis=0)
    top, other = earliest_peak(explained)
    return Start(
        Shape(kind, float(delays[top]), float(best_lags[top])),
        float(explained[top]),
        None if other is None else float(delays[other] + best_lags[other]),
    )
