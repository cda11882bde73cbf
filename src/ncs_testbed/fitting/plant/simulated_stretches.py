"""What `Stretches` gives of a linear plant, for a nonlinear one or one with limited rates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.fitting.plant.shooting import Shooting, command_scale, unexplained
from ncs_testbed.model.plant import Plant
from ncs_testbed.recording.signals.samples import Signal

_MOST_STEPS, _SHIFTS = 160, 14


class SimulatedStretches:
    """The plant runs with `extras` of delay, from the starts that fit best. An input's response is
    what the output would lack if that input stood still, so that a right model leaves no error
    with a gain of 1. Other delays are interpolated between simulations."""

    def __init__(
        self,
        plant: Plant,
        output: int,
        commands: Sequence[Signal],
        measurement: Signal,
        delays: Sequence[float],
        extras: Array,
    ) -> None:
        interval, span = measurement.interval, float(np.ptp(measurement.times))
        self.scale = command_scale(commands, interval)
        length = min(max(8 * self.scale, 3.0, 2 * max(delays)), span / 10)
        shooting = Shooting(plant, commands, {output: measurement}, length, _MOST_STEPS, True)
        self.places, self.times = shooting.places[0], shooting.times
        self.latest = min(max(3.0, 20 * interval, 2 * max(delays)), span / 4, shooting.bearable)
        self.earliest = -min(max(delays) + 2 * interval, shooting.bearable)
        self._tried = [
            np.concatenate(
                [
                    extra - self._shifts(extra - self.earliest, interval)[::-1],
                    [extra],
                    extra + self._shifts(self.latest - extra, interval),
                ]
            )
            for extra in extras
        ]
        run = shooting.with_best_starts(shooting.started(plant, delays + extras))
        others = []
        for at, tried in enumerate(self._tried):
            shifts = np.outer(tried - extras[at], np.eye(len(extras))[at])
            others += [
                replace(run, held=at),
                *(replace(run, delays=run.delays + s) for s in shifts),
            ]
        modelled, slopes, varied = shooting.with_slopes(run, others)
        errors = (
            shooting.errors(varied).reshape(len(extras), -1, *modelled.shape) / shooting.weights
        )
        self._responses = unexplained(slopes, errors[:, :1] - errors[:, 1:])
        left = unexplained(slopes, shooting.errors(modelled) / shooting.weights)
        self.measured: Array = left + self._responses[:, _SHIFTS].sum(axis=0)

    @staticmethod
    def _shifts(reach: float, interval: float) -> Array:
        return np.geomspace(interval / 4, max(reach, interval), _SHIFTS)

    def response(self, command: int, extra: float) -> Array:
        """To one input, with `extra` seconds of delay."""
        place = np.interp(extra, self._tried[command], np.arange(2 * _SHIFTS + 1))
        below = min(int(place), 2 * _SHIFTS - 1)
        before, after = self._responses[command, below : below + 2]
        return np.asarray(before + (place - below) * (after - before))
