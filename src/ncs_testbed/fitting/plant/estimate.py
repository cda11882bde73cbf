"""Fit one kind of model by its prediction errors, and bound its response time.

    y = gain·response(u) + offset + start-up transient + v
    (1 − a₁q⁻¹)(1 − a₂q⁻¹)·v = (1 − c·q⁻¹)·e

The fit makes Σe² least. In closed loop a disturbance v comes back in the commands, which biases a
fit that takes v as white; with a model of v, only the part that no controller foresaw is left.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter
from scipy.special import stdtrit

from ncs_testbed.arrays import Array
from ncs_testbed.fitting.plant.response import HeldCommand, Shape, decay
from ncs_testbed.recording.signals.samples import Signal

# The parameters: response time in samples, the lag's share of it, log damping, and a₁, a₂, c.
_TIME, _SHARE, _DAMPING, _NOISE = 0, 1, 2, [3, 4, 5]
_LOW = np.array([1e-3, 1e-3, np.log(0.05), -0.9, -0.9, -0.9])
_HIGH = np.array([np.inf, 1.0, np.log(20), 1.0, 1.0, 0.995])
_NOISE_STARTS = ((0.0, 0.0, 0.0), (0.9, 0.0, 0.0), (0.98, 0.0, 0.85), (0.99, 0.8, 0.8))
_BLOCKS = 20
_CONFIDENCE = 0.95


@dataclass(frozen=True, eq=False)
class Estimate:
    """`errors` are the e of every sample, `modelled` is y without v, and `forced` its part that
    is due to the commands."""

    shape: Shape
    gain: float
    modelled: Array
    forced: Array
    errors: Array
    parameters: Array


class Fitter:
    """Only the samples in `fitted`, by default all, count towards the fit."""

    def __init__(
        self, start: Shape, command: HeldCommand, measurement: Signal, fitted: Array | None = None
    ) -> None:
        self._start, self._command, self._measurement = start, command, measurement
        self._unit = measurement.interval
        self._weights = np.ones(measurement.times.size) if fitted is None else fitted * 1.0
        # The filter of v needs two samples to start.
        self._weights[:2] = 0
        self._spread = float(measurement.values.std()) or 1.0
        self._values = (measurement.values - measurement.values.mean()) / self._spread
        self._high = np.append(np.ptp(measurement.times) / self._unit, _HIGH[1:])
        self._free = [_TIME, _SHARE, *[_DAMPING] * (start.kind == "second_order"), *_NOISE]
        self._remembered: tuple[Shape, Array] | None = None

    def fit(self, earlier: Estimate | None = None) -> Estimate:
        """From the start, or from an earlier fit of the same kind."""
        if earlier:
            return self._estimate(self._minimise(earlier.parameters, self._free))
        start = self._start
        own = [start.response_time / self._unit, start.lag / start.response_time]
        tries = [np.array([*own, np.log(start.damping), *noise]) for noise in _NOISE_STARTS]
        # A rough shape leaves smooth errors, which a model of v would take for a disturbance.
        shaping = [index for index in self._free if index not in _NOISE]
        shaped = self._minimise(tries[0], shaping)
        tries += [np.append(shaped[:3], noise) for noise in _NOISE_STARTS]
        return self._estimate(self._minimise(min(tries, key=self._cost), self._free))

    def intervals(self, best: Estimate) -> tuple[tuple[float, float], tuple[float, float]]:
        """At 95%, for the response time and for the gain.

        The variance is the larger of the usual one and of one from sums over blocks of samples,
        which holds whatever the errors' correlation within a block. The response time's interval
        is then widened until the cost has risen as it should, since it may be flat on one side.
        """
        slopes, errors = self._slopes(best), best.errors * self._weights
        variance = errors @ errors / max(self._weights.sum() - len(slopes), 1)
        blocks = int(np.clip(errors.size // 8, 4, _BLOCKS))
        quantile = float(stdtrit(blocks - 1, (1 + _CONFIDENCE) / 2))
        widths: list[float] = []
        rises: list[float] = []
        for row in (0, len(self._free)):
            others = np.delete(slopes, row, axis=0)
            own = slopes[row] - _coefficients(others, slopes[row]) @ others
            size = max(own @ own, 1e-300)
            sums = np.array([block.sum() for block in np.array_split(own * errors, blocks)])
            in_blocks = float(sums @ sums / size) * blocks / (blocks - 1)
            rises.append(quantile**2 * max(float(variance), in_blocks))
            widths.append(min(np.sqrt(rises[-1]) / np.sqrt(size), 1e100))
        low, high = (self._bound(best, side * widths[0], rises[0]) for side in (-1, 1))
        reach = widths[1] * self._spread
        return (low * self._unit, high * self._unit), (best.gain - reach, best.gain + reach)

    def _bound(self, best: Estimate, step: float, rise: float) -> float:
        centre, least = best.parameters[_TIME], self._cost(best.parameters)
        step = np.sign(step) * np.clip(abs(step), 1e-3 * centre, 0.1 * centre + 0.25)
        trial = best.parameters.copy()
        for _ in range(10):
            trial[_TIME] = np.clip(centre + step, _LOW[_TIME], self._high[_TIME])
            if trial[_TIME] != centre + step:
                break
            trial = self._minimise(trial, self._free[1:], rise / max(least, 1e-300) / 30)
            risen = self._cost(trial) - least
            step *= np.clip(np.sqrt(rise / max(risen, 1e-300)), 1, 2)
            if risen > 0.6 * rise:
                break
        return float(np.clip(centre + step, 0, self._high[_TIME]))

    def _minimise(self, parameters: Array, free: list[int], tolerance: float = 0.0) -> Array:
        def with_values(values: Array) -> Array:
            changed = parameters.copy()
            changed[free] = values + parameters[free] - 1
            return changed

        # Shifted to start at 1, from which the solver takes its first step size.
        low, high = _LOW[free], self._high[free]
        parameters = np.clip(parameters, _LOW, self._high)
        found = least_squares(
            lambda values: self._errors(with_values(values))[0] * self._weights,
            np.ones(len(free)),
            bounds=(low - parameters[free] + 1, high - parameters[free] + 1),
            x_scale=np.array([0.2 * parameters[_TIME] + 0.2, 0.2, 0.5, 0.2, 0.2, 0.2])[free],
            diff_step=1e-6,
            ftol=np.clip(tolerance, 0.02 / self._weights.sum(), 0.01),
            gtol=1e-14,
            max_nfev=30,
        )
        return with_values(found.x)

    def _cost(self, parameters: Array) -> float:
        return float(self._errors(parameters)[0] ** 2 @ self._weights)

    def _shape(self, parameters: Array) -> Shape:
        time, share, damping = parameters[:3].tolist()
        time, share = time * self._unit, min(share, 1.0)
        return Shape(self._start.kind, time * (1 - share), time * share, float(np.exp(damping)))

    def _rows(self, shape: Shape) -> Array:
        """The response, what else enters y linearly, and last y itself."""
        if self._remembered and self._remembered[0] == shape:
            return self._remembered[1]
        times = self._measurement.times
        since = times - times[0]
        rows = [self._command.response(shape, times), np.ones(times.size)]
        rows += [since / since[-1]] if shape.kind == "integrating" else []
        for at, pole in enumerate(shape.poles):
            transient = decay(pole, since)
            rows.append(transient.imag if at and isinstance(pole, complex) else transient.real)
        self._remembered = shape, np.array([*rows, self._values])
        return self._remembered[1]

    def _whitened(self, parameters: Array) -> Array:
        first, second, zero = parameters[_NOISE]
        rows = self._rows(self._shape(parameters))
        # Each row starts from rest, or its level would ring through the filter.
        rows = np.vstack([rows[:1] - rows[0, 0], rows[1:-1], rows[-1:] - rows[-1, 0]])
        return np.asarray(lfilter([1, -first - second, first * second], [1, -zero], rows))

    def _errors(self, parameters: Array) -> tuple[Array, Array]:
        """e, and the best linear coefficients for these parameters."""
        rows = self._whitened(parameters)
        linear = _coefficients(rows[:-1] * self._weights, rows[-1])
        return rows[-1] - linear @ rows[:-1], linear

    def _estimate(self, parameters: Array) -> Estimate:
        errors, linear = self._errors(parameters)
        shape = self._shape(parameters)
        rows, gain = self._rows(shape), linear[0]
        rest = _coefficients(rows[1:-1], rows[-1] - gain * rows[0]) @ rows[1:-1]
        modelled = (gain * rows[0] + rest) * self._spread + self._measurement.values.mean()
        gain = float(gain * self._spread)
        return Estimate(shape, gain, modelled, gain * rows[0], errors, parameters)

    def _slopes(self, best: Estimate) -> Array:
        """How e moves with each free parameter, and then with each linear coefficient."""
        factors = np.append(-self._errors(best.parameters)[1], 1)
        slopes = []
        for index in self._free:
            moved = best.parameters.copy()
            moved[index] -= 1e-5
            slopes.append((best.errors - factors @ self._whitened(moved)) / 1e-5)
        return np.asarray(np.vstack([slopes, self._whitened(best.parameters)[:-1]]) * self._weights)


def _coefficients(rows: Array, target: Array) -> Array:
    """Least squares for target ≈ coefficients @ rows, where rows may vanish or coincide."""
    gram = rows @ rows.T
    sizes = np.sqrt(np.diag(gram))
    sizes = np.where(sizes > 1e-12, sizes, np.inf)
    scaled = gram / np.outer(sizes, sizes) + 1e-11 * np.eye(len(rows))
    return np.asarray(np.linalg.solve(scaled, rows @ target / sizes) / sizes)
