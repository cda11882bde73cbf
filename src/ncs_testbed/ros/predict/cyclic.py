"""Any compensator as a predictor, through the step that the simulator runs.

Each measurement begins a cycle, at its stamp. The commands that follow it, until the next one
arrives, count as that cycle's command.
"""

import math

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.controller import Observation
from ncs_testbed.ros.predict.command_log import CommandLog
from ncs_testbed.ros.predict.design import PredictorDesign
from ncs_testbed.ros.predict.predictor import CannotPredict, Sample

# A fresh start runs this many cycles, so it is also what follows a longer gap.
_SETTLING_CYCLES = 40


class CyclicPredictor:
    def __init__(self, design: PredictorDesign, log: CommandLog, refusal: str | None) -> None:
        """A `refusal` says why the design does not suit the measurements."""
        self._design, self._log, self._refusal = design, log, refusal
        self._begun = self._started = -math.inf

    def prepare(self) -> None:
        pass

    def lead(self, sample: Sample, since: float) -> Array:
        if self._refusal:
            raise CannotPredict(self._refusal)
        period, before = self._design.period, self._begun
        if sample.time - before < _SETTLING_CYCLES * period:
            # Missing measurements leave cycles without one.
            count = max(math.ceil((sample.time - before) / period - 0.5), 1)
            for cycle in range(1, count):
                time = before + (sample.time - before) * cycle / count
                self._cycle(time, min(time + self._started - self._begun, sample.now), None)
        else:
            self._settle(sample)
        return (self._cycle(sample.time, sample.now, sample.values) - sample.values)[None]

    def _settle(self, sample: Sample) -> None:
        """Start as if the plant had stood at this measurement, under the logged commands."""
        compensator, period = self._design.compensator, self._design.period
        self._state, self._memory = compensator.initial[:, None], compensator.start(1)
        self._sent = np.full(compensator.history, -np.inf)
        count = compensator.history + _SETTLING_CYCLES
        self._begun = sample.time - (count + 1) * period
        self._started = sample.now - (count + 1) * period
        for back in range(count, 0, -1):
            self._cycle(sample.time - back * period, sample.now - back * period, sample.values)

    def _cycle(self, begun: float, started: float, values: Array | None) -> Array:
        """Close the previous cycle with its command, and take in this one's measurement."""
        design, compensator = self._design, self._design.compensator
        sent, command = self._command_until(started)
        self._state = compensator.commit(self._state, command[:, None])
        self._sent = np.append(self._sent, sent)[1:]
        shape = (compensator.window, len(design.model.C), 1)
        measured, arrived = np.zeros(shape), np.zeros(shape, dtype=bool)
        if values is not None:
            measured[0, design.measured, 0], arrived[0, design.measured] = values, True
        times = (np.array([started - begun]), np.array([begun - self._begun]))
        zeros = np.zeros(shape)
        seen = Observation(measured, arrived, zeros, self._sent[:, None] - begun, *times, zeros[0])
        with np.errstate(all="ignore"):
            estimate, self._state, self._memory = compensator.estimate(
                self._state, self._memory, seen
            )
        self._begun, self._started = begun, started
        return np.asarray(estimate[design.measured, 0])

    def _command_until(self, end: float) -> tuple[float, Array]:
        """When the cycle's first command was sent, and the mean command from then on."""
        log = self._log
        # A command with the very time of a measurement is the answer to it.
        first, last = log.index(self._started - 1e-5) + 1, log.index(end - 1e-5)
        if last <= first:
            return (log.times[last] if last == first else self._started), log.inputs[last]
        times = log.times[first : last + 1]
        mean = np.diff([*times, end]) @ np.array(log.inputs[first : last + 1]) / (end - times[0])
        return times[0], mean
