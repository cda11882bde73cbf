"""Each prediction beside the measurement that later arrives for its instant."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.ros.predict.predictor import Sample

# Errors below this share of the largest recent motion do not count. That memory fades in seconds.
_SMALL, _MEMORY = 0.03, 60.0
# Of a fast stream, about so many predictions are followed at a time.
_MOST_WAITING = 40


class Score(NamedTuple):
    """Root mean squares: the prediction's error, and the error of the measurement unchanged.

    The error is `telling` if it is neither small nor mere noise, and `moved` says so of the motion.
    It is `noisy` if it is not small, and many times the measurement's noise.
    """

    error: float
    raw_error: float
    telling: bool
    moved: bool
    noisy: bool

    def exceeds(self, ratio: float) -> bool:
        return self.telling and self.error > ratio * self.raw_error

    def is_within(self, ratio: float) -> bool:
        return self.moved and self.error < ratio * self.raw_error


class SelfCheck:
    def __init__(self, outputs: int) -> None:
        self._waiting: deque[tuple[float, Array, Array, Array]] = deque(maxlen=100_000)
        # The instant; the motion that was measured and predicted until then; the drift's share.
        self._compared: deque[tuple[float, Array, Array, Array]] = deque(maxlen=100_000)
        self._last: Sample | None = None
        self._largest: Array = np.zeros(outputs)
        self._times: Array = np.zeros(0)
        self._rows: Array = np.zeros((0, 3, outputs))

    def restart(self) -> None:
        """Forget the predictions of a model that is no longer in use."""
        self._waiting.clear()
        self._compared.clear()
        self._times, self._rows = self._times[:0], self._rows[:0]

    def add(self, sample: Sample, instant: float, lead: Array, drift: Array) -> None:
        """Take a measurement, and its prediction for `instant`: `lead` + `drift` further on."""
        last = self._last or sample
        while self._waiting and self._waiting[0][0] <= sample.time:
            time, start, *predicted = self._waiting.popleft()
            share = (time - last.time) / (sample.time - last.time)
            # Across a gap in the measurements, nobody knows where the robot was.
            if share >= 0 and sample.time - last.time < max(instant - sample.time, 0.25):
                motion = last.values + share * (sample.values - last.values) - start
                self._compared.append((time, motion, predicted[0], predicted[1]))
        if (
            not self._waiting
            or instant - self._waiting[-1][0] > (instant - sample.time) / _MOST_WAITING
        ):
            self._waiting.append((instant, sample.values, lead, drift))
        self._last = sample

    def update(self, span: float, elapsed: float) -> None:
        """Take the comparisons of the last `span` seconds, for the other methods."""
        while self._compared and self._compared[0][0] < self._compared[-1][0] - span:
            self._compared.popleft()
        if self._compared:
            self._times = np.array([each[0] for each in self._compared])
            self._rows = np.array([each[1:] for each in self._compared])
            motion = np.sqrt(np.mean(self._rows[:, 0] ** 2, axis=0))
            self._largest = np.maximum(self._largest * math.exp(-elapsed / _MEMORY), motion)

    def covers(self, seconds: float) -> bool:
        return len(self._times) >= 8 and self._times[-1] - self._times[0] >= seconds

    def score(self, outputs: list[int], resolution: float, part: slice = slice(None)) -> Score:
        """`part` picks from the comparisons, oldest first."""
        motion, lead, drift = self._rows[part][:, :, outputs].swapaxes(0, 1)
        if len(motion) < 2:
            return Score(math.nan, math.nan, False, False, False)
        largest = math.hypot(*self._largest[outputs])
        floor = max(_SMALL * largest, resolution)
        error, lasts = _size(motion - lead - drift, floor)
        raw_error, moved = _size(motion, floor)
        # A rough error is amplified noise, which the robot smooths out, unless it is out of hand.
        is_wild = moved and error > max(2 * raw_error, largest / 2)
        is_noisy = error > max(floor, 10 * raw_error) and largest > 10 * resolution and not lasts
        return Score(error, raw_error, lasts or is_wild, moved, is_noisy)

    def halves(self, outputs: list[int], resolution: float) -> tuple[Score, Score]:
        middle = len(self._times) // 2
        earlier, later = slice(middle), slice(middle, None)
        return self.score(outputs, resolution, earlier), self.score(outputs, resolution, later)

    def drift(self) -> Array:
        """The part of the model's error that has stood throughout, as from a slope or a dead band.

        It is the smallest of four means in a row, if all have one sign; so a transient adds none.
        """
        errors = self._rows[:, 0] - self._rows[:, 1]
        means = np.array([part.mean(axis=0) for part in np.array_split(errors, 4)])
        return np.asarray(np.maximum(means.min(axis=0), 0) + np.minimum(means.max(axis=0), 0))


def _size(errors: Array, floor: float) -> tuple[float, bool]:
    """The root mean square, and whether it is above the floor and more than white noise."""
    square = float(np.vdot(errors, errors)) / len(errors)
    lasting = float(np.vdot(errors[1:], errors[:-1])) / (len(errors) - 1)
    return math.sqrt(square), lasting > max(floor**2, square / 2)
