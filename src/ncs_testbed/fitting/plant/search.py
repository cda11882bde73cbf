"""A coarse search over dead times and lags, which gives a fit its starting points."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ncs_testbed.arrays import Array
from ncs_testbed.fitting.plant.noise import high_pass, lfilter
from ncs_testbed.fitting.plant.process_model import Lag, ProcessModel
from ncs_testbed.fitting.plant.response import HeldCommand
from ncs_testbed.recording.signals.samples import Signal

_LAGS = 9
_DELAY_GROWTH = 1.05
_MOST_POINTS = 100_000
# Shares of the variance that differ by less than this are a tie.
_TIE = 0.03
_LIGHT_DAMPING = 0.2


@dataclass(frozen=True)
class StartingPoint:
    """`alias` is a much longer response time that fits as well, as under a periodic command."""

    model: ProcessModel
    explained: float
    alias: float | None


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


class DelaySearch:
    """Both signals on an even grid, where a cross-correlation tries every dead time at once.

    What is much slower than the command's time `scale` is filtered out, with offsets and drift.
    """

    def __init__(self, command: HeldCommand, measurement: Signal, scale: float) -> None:
        times, span = measurement.times, float(np.ptp(measurement.times))
        self._step = step = max(measurement.interval, span / _MOST_POINTS)
        grid = times[0] + step * np.arange(int(span / step) + 1)
        self._forget = high_pass(float(np.clip(2 * scale / step, 4, grid.size / 4)), 2)
        values = np.interp(grid, times, measurement.values)
        self._measured = self._forget.whiten(values - values[:3].mean())
        means = np.diff(command.integral(np.append(grid[0] - step, grid))) / step
        self._command = self._forget.whiten(means - means[0])
        self._delays = np.unique((delays_up_to(span / 4, step) / step).round().astype(int))
        self._size = fft.next_fast_len(grid.size + self._delays[-1], real=True)
        self._spectrum = fft.rfft(self._measured, self._size)
        self._lags = np.geomspace(step / 4, max(min(span / 3, 30 * scale), step), _LAGS).tolist()

    @property
    def movement(self) -> float:
        """The measurement's variance, without what is much slower than the command."""
        return float(self._measured.var())

    def first_order(self, integrators: int = 0) -> StartingPoint:
        driving = self._command
        for _ in range(integrators):
            driving = np.cumsum(driving) - driving / 2
        rows = np.array([[self._lagged(driving, lag)] for lag in self._lags])
        return self._best(rows, [ProcessModel(0, (Lag(lag),), integrators) for lag in self._lags])

    def likeliest(self) -> StartingPoint:
        """Of one lag, with or without an integrator."""
        return max(self.first_order(), self.first_order(1), key=lambda start: start.explained)

    def with_zero(self) -> StartingPoint:
        """Two equal lags and any zero, which covers overshoot and inverse response."""
        once = [self._lagged(self._command, lag) for lag in self._lags]
        rows = [[row, self._lagged(row, lag)] for row, lag in zip(once, self._lags, strict=True)]
        models = [ProcessModel(0, (Lag(2 * lag, 1.05),), 0, (1.0, 1.0)) for lag in self._lags]
        return self._best(np.array(rows), models)

    def resonant(self) -> StartingPoint:
        periods = np.geomspace(self._step / 2, self._lags[-2], 2 * _LAGS).tolist()
        lags = [Lag(2 * _LIGHT_DAMPING * period, _LIGHT_DAMPING) for period in periods]
        rows = []
        for lag in lags:
            pole = np.exp(lag.poles[0] * self._step)
            rows.append([lfilter([1, 1], [1, -2 * pole.real, abs(pole) ** 2], self._command)])
        return self._best(np.array(rows), [ProcessModel(0, (lag,)) for lag in lags])

    def explained_backwards(self) -> float:
        """The most that is explained if the measurement leads the command."""
        products = fft.irfft(self._spectrum.conj() * fft.rfft(self._command, self._size))
        sizes = (self._command @ self._command) * (self._measured @ self._measured)
        return float(np.max(products[self._delays[1:]] ** 2) / max(sizes, 1e-300))

    def _lagged(self, values: Array, lag: float) -> Array:
        kept = np.exp(-self._step / lag)
        return lfilter([1 - kept], [1, -kept], values)

    def _best(self, rows: Array, models: list[ProcessModel]) -> StartingPoint:
        """`rows` are (models, regressors, grid), without dead time."""
        spectra = fft.rfft(rows, self._size).conj() * self._spectrum
        products = fft.irfft(spectra, self._size)[..., self._delays].transpose(0, 2, 1)
        sums = np.cumsum(rows[:, :, None] * rows[:, None], axis=-1)
        grams = sums[..., rows.shape[-1] - 1 - self._delays].transpose(0, 3, 1, 2)
        grams = grams + (1e-9 * grams + 1e-200) * np.eye(rows.shape[1])
        shares = np.sum(np.linalg.solve(grams, products[..., None])[..., 0] * products, axis=-1)
        shares /= max(self._measured @ self._measured, 1e-300)
        explained, best = shares.max(axis=0), shares.argmax(axis=0)

        def model(at: int) -> ProcessModel:
            found = models[best[at]]
            delay = (int(self._delays[at]) + 0.25) * self._step
            return ProcessModel(delay, found.lags, found.integrators, found.numerator)

        top, other = earliest_peak(explained)
        alias = None if other is None else model(other).time_span
        return StartingPoint(model(top), float(explained[top]), alias)
