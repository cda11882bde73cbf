"""The exact response of a low-order model to held commands, at uneven times."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy.linalg import get_lapack_funcs

from ncs_testbed.arrays import Array
from ncs_testbed.recording.signals.samples import Signal

Kind: TypeAlias = Literal["first_order", "integrating", "second_order"]
KINDS: tuple[Kind, ...] = ("first_order", "integrating", "second_order")


@dataclass(frozen=True)
class Shape:
    """A model with a gain of 1, e^(−s·dead_time) / D(s), where D is

    first_order:   lag·s + 1
    integrating:   s·(lag·s + 1)
    second_order:  (lag / (2·damping))²·s² + lag·s + 1

    In each, dead_time + lag is the mean time by which the response follows a command.
    """

    kind: Kind
    dead_time: float
    lag: float
    damping: float = 1.0

    @property
    def response_time(self) -> float:
        return self.dead_time + self.lag

    @property
    def denominator(self) -> list[float]:
        if self.kind == "second_order":
            return [(self.lag / (2 * self.damping)) ** 2, self.lag, 1.0]
        return [self.lag, 1.0, 0.0] if self.kind == "integrating" else [self.lag, 1.0]

    @property
    def poles(self) -> tuple[complex, ...]:
        """Without the integrator's. A double pole is split a little, to keep one formula."""
        if self.kind != "second_order":
            return (-1 / self.lag,)
        spread = self.damping**2 - 1
        root = (spread if abs(spread) > 1e-9 else 1e-9) ** 0.5
        frequency = 2 * self.damping / self.lag
        return -frequency * (self.damping + root), -frequency / (self.damping + root)


class HeldCommand:
    """Each value holds until the next. The first has held forever."""

    def __init__(self, command: Signal) -> None:
        changes = np.append(True, np.diff(command.values) != 0)
        self.times, self.values = command.times[changes], command.values[changes]
        self._steps = np.diff(self.times)
        self._jumps = np.append(0.0, np.diff(self.values))
        self._areas = np.append(0.0, np.cumsum(self.values[:-1] * self._steps))

    def at(self, times: Array) -> Array:
        return np.asarray(self.values[self._latest(times)])

    def integral(self, times: Array) -> Array:
        latest = self._latest(times)
        return np.asarray(self._areas[latest] + self.values[latest] * (times - self.times[latest]))

    def response(self, shape: Shape, times: Array) -> Array:
        times = times - shape.dead_time
        latest = self._latest(times)
        since = times - self.times[latest]
        held, poles = self.values[latest], shape.poles

        def unsettled(pole: complex) -> Array:
            """Σ jump·e^(pole·(t − its time)) over the jumps so far."""
            return np.asarray(self._decayed_jumps(pole)[latest] * decay(pole, since))

        if shape.kind == "second_order":
            fast, slow = poles
            first = unsettled(fast)
            second = first.conj() if isinstance(fast, complex) else unsettled(slow)
            return np.asarray(held - ((slow * first - fast * second) / (slow - fast)).real)
        lagged = held - unsettled(poles[0])
        if shape.kind == "integrating":
            return np.asarray(self._areas[latest] + held * since - shape.lag * lagged)
        return np.asarray(lagged)

    def _latest(self, times: Array) -> Array:
        return np.asarray(np.maximum(np.searchsorted(self.times, times, side="right") - 1, 0))

    def _decayed_jumps(self, pole: complex) -> Array:
        """z[k] = e^(pole·step)·z[k − 1] + jump[k], solved as a bidiagonal system."""
        bands = np.ones((2, self.times.size), type(pole), order="F")
        bands[1, :-1] = -decay(pole, self._steps)
        solve = get_lapack_funcs("tbtrs", (bands,))
        return np.asarray(solve(bands, self._jumps[:, None], uplo="L", diag="U")[0][:, 0])


def decay(pole: complex, seconds: Array) -> Array:
    """e^(pole·t) for t ≥ 0. It stops at e⁻⁶⁰, since numbers near underflow are slow."""
    return np.asarray(np.exp(pole * seconds.clip(0, -60 / pole.real)))
