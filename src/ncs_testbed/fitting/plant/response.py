"""The exact response of a process model to held commands, at uneven times.

The transfer function is split into partial fractions. Each pole's share is a first-order
recursion over the command's changes, so nothing is resampled and a dead time is any real number.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.linalg import get_lapack_funcs

from ncs_testbed.arrays import Array
from ncs_testbed.fitting.plant.process_model import ProcessModel
from ncs_testbed.recording.signals.samples import Signal


class HeldCommand:
    """Each value holds until the next, or moves on at its slope. The first has held forever."""

    def __init__(self, command: Signal, slopes: Array | None = None) -> None:
        self.name, self.times, self.values = command.name, command.times, command.values
        if slopes is None:
            changes = np.append(True, np.diff(command.values) != 0)
            self.times, self.values = command.times[changes], command.values[changes]
        self._slopes = slopes
        self._steps = np.diff(self.times)
        self._jumps = np.append(0.0, np.diff(self.values))
        if slopes is not None:
            self._jumps[1:] -= slopes[:-1] * self._steps
        self._decayed_jumps = lru_cache(8)(self._sum_jumps)
        self._integrals = lru_cache(2)(self._integrate)

    def at(self, times: Array) -> Array:
        return self._polynomial(0, *self._locate(times))

    def integral(self, times: Array) -> Array:
        """Since the first command."""
        level = self.values[0] * (times - self.times[0])
        return np.asarray(self._polynomial(1, *self._locate(times)) + level)

    def with_values(self, values: Array) -> "HeldCommand":
        return HeldCommand(Signal(self.name, self.times, values))

    def responses(self, model: ProcessModel, times: Array) -> Array:
        """One row for each coefficient of the numerator, highest power first: the response of
        s^power / denominator to the command's departure from its first value. Limits are ignored.
        """
        latest, since = self._locate(times - model.dead_time)
        powers = np.arange(model.zero_count, -1, -1) - model.integrators
        rows = np.zeros((powers.size, times.size))
        for pole, residue in partial_fractions(model):
            unsettled = self._decayed_jumps(pole)[latest] * decay(pole, since)
            rows += np.outer(residue * pole ** (powers - 1.0), unsettled).real
        # What is left once the modes have died away: the series of 1 / lags in s, 1 − a·s + b·s² …
        lags = [0.0, 0.0, *model.denominator[: model.order + 1]]
        a = lags[-2]
        series = [1.0, -a, a * a - lags[-3], -(a**3) + 2 * a * lags[-3] - lags[-4]]
        for depth in range(-(self._slopes is not None), model.integrators + 1):
            term = self._polynomial(depth, latest, since) - (self.values[0] if depth == 0 else 0)
            for row, power in zip(rows, powers.tolist(), strict=True):
                if -power - depth >= 0:
                    row += series[-power - depth] * term
        return rows

    def _locate(self, times: Array) -> tuple[Array, Array]:
        """The latest change before each time, and how long ago it was."""
        latest = np.maximum(np.searchsorted(self.times, times, side="right") - 1, 0)
        return latest, np.maximum(times - self.times[latest], 0)

    def _polynomial(self, depth: int, latest: Array, since: Array) -> Array:
        """The slope (depth −1), the value (0), or an integral of the value less the first."""
        total = np.zeros(()) if self._slopes is None else self._slopes[latest]
        for level in range(depth + 1):
            start = self._integrals(level) if level else self.values - self.values[0] * (depth > 0)
            total = start[latest] + total * since / (depth + 1 - level)
        return total

    def _integrate(self, depth: int) -> Array:
        """The first or second integral at each change."""
        steps, values = self._steps, self.values[:-1] - self.values[0]
        slopes = 0.0 if self._slopes is None else self._slopes[:-1]
        if depth == 1:
            gained = steps * (values + slopes * steps / 2)
        else:
            gained = steps * (self._integrals(1)[:-1] + steps * (values / 2 + slopes * steps / 6))
        return np.append(0.0, np.cumsum(gained))

    def _sum_jumps(self, pole: complex) -> Array:
        """z[k] = e^(pole·step)·z[k − 1] + jump[k], solved as a bidiagonal system."""
        jumps = self._jumps
        if self._slopes is not None:
            jumps = jumps + np.diff(self._slopes, prepend=0.0) / pole
        bands = np.ones((2, self.times.size), type(pole), order="F")
        bands[1, :-1] = -decay(pole, self._steps)
        solve = get_lapack_funcs("tbtrs", (bands,))
        return np.asarray(solve(bands, jumps[:, None], uplo="L", diag="U")[0][:, 0])


def limited(command: HeldCommand, model: ProcessModel) -> HeldCommand:
    """What drives the model's linear part, after its limits."""
    limits = model.limits
    if not limits.present:
        return command
    command = command.with_values(limits.static(command.values))
    if limits.rate is None:
        return command
    return _rate_limited(command, limits.rate, model.lags[0].time if limits.servo else 0.0)


def _rate_limited(command: HeldCommand, rate: float, lag: float) -> HeldCommand:
    """The w for which lag·x' + x = w gives x' = clip((u − x) / lag, ±rate): it ramps, rate·lag
    ahead of x, until it meets the command."""
    knots: list[float] = []
    state, lead = float(command.values[0]), rate * lag
    times = command.times.tolist()
    for time, end, value in zip(
        times, [*times[1:], math.inf], command.values.tolist(), strict=True
    ):
        if (excess := abs(value - state) - lead) > 0:
            sign = 1.0 if value > state else -1.0
            knots += (time, state + sign * lead, sign * rate)
            if time + excess / rate >= end:
                state += sign * rate * (end - time)
                continue
            time, state = time + excess / rate, value - sign * lead
        knots += (time, value, 0.0)
        state = value + (state - value) * math.exp((time - end) / lag) if lag else value
    starts, values, slopes = np.array(knots).reshape(-1, 3).T.copy()
    return HeldCommand(Signal(command.name, starts, values), slopes)


def free_responses(model: ProcessModel, since: Array) -> Array:
    """One row a pole: what an unknown initial state can add, `since` seconds after the start."""
    powers = np.arange(model.order)
    rows = np.zeros((model.order, since.size))
    for pole, residue in partial_fractions(model):
        alive = np.searchsorted(since, -30 / pole.real)
        weights = residue * (pole * model.total_lag) ** powers
        rows[:, :alive] += np.outer(weights, np.exp(pole * since[:alive])).real
    return rows


def partial_fractions(model: ProcessModel) -> list[tuple[complex, complex]]:
    """Poles and residues of 1 / lags. One pole stands for a conjugate pair, with twice its
    residue, so the real part of a sum over them is the whole sum."""
    poles, fractions = model.poles, []
    for at, pole in enumerate(poles):
        if pole.imag >= 0:
            others = math.prod(1 - pole / other for i, other in enumerate(poles) if i != at)
            residue = -pole / others
            fractions.append((pole, 2 * residue) if pole.imag else (pole.real, residue.real))
    return fractions


def decay(pole: complex, seconds: Array) -> Array:
    """e^(pole·t) for t ≥ 0. It stops at e⁻⁶⁰, since numbers near underflow are slow."""
    return np.asarray(np.exp(pole * np.minimum(seconds, -60 / pole.real)))
