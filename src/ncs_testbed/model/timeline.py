"""One plant's motion between stamped actuations, from event to event."""

import bisect
import math

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.model.plant import Plant
from ncs_testbed.model.scenario import ExogenousInputs
from ncs_testbed.model.timeout import Timeout

# A diverging plant stops here, so that its messages stay finite.
LARGEST_STATE = 1e100


class PlantTimeline:
    """Times are seconds from the start of cycle 0. Events and queries may come in any order."""

    def __init__(
        self, plant: Plant, exogenous: ExogenousInputs, timeout: Timeout | None = None
    ) -> None:
        self._timeout = timeout
        # With a timeout: when each actuator's commands took effect, in order.
        self._effects: list[list[float]] = [[] for _ in plant.inputs]
        self._plant = plant
        self._exogenous = exogenous
        self._dynamics, self._count = plant.dynamics(), len(plant.start)
        # Known points of the motion, as times and [x, u, w]; the first is never dropped.
        self._times = [0.0]
        self._points = [np.pad(plant.start, (0, len(plant.inputs) + len(plant.disturbances)))]
        # Changes of u and w, as (time, index into a point, value), in order of time.
        self._changes: list[tuple[float, int, float]] = []
        self._scheduled_cycles = 0

    def actuate(self, time: float, actuator: int, value: float) -> None:
        """Hold `value` from one dead time after `time` on; from the oldest instant remembered,
        if that is later."""
        plant = self._plant
        time = max(time + plant.dead_time, self._times[0])
        value = min(max(value, plant.input_min[actuator]), plant.input_max[actuator])
        if self._timeout:
            self._restart_timeout(self._timeout, time, actuator)
        self._change(time, self._count + actuator, value)

    def state_at(self, time: float) -> Array:
        """The state, given the actuations known so far."""
        time = max(time, self._times[0])
        self._schedule_disturbances(time)
        known = bisect.bisect_right(self._times, time) - 1
        now, point = self._times[known], self._points[known].copy()
        first = bisect.bisect_left(self._changes, now, key=_time)
        last = bisect.bisect_left(self._changes, time, key=_time)
        for instant, index, value in self._changes[first:last]:
            self._advance(point, now, instant)
            point[index], now = value, instant
        self._advance(point, now, time)
        if time > self._times[known]:
            self._times.insert(known + 1, time)
            self._points.insert(known + 1, point)
        return point[: len(self._plant.states)].copy()

    def place(self, time: float, state: Array) -> None:
        """Put the plant in this state at `time`, and forget its motion before that."""
        self.state_at(time)
        self.forget_before(time)
        del self._times[1:], self._points[1:]
        self._points[0][: len(state)] = state

    def forget_before(self, time: float) -> None:
        """Free what is no longer needed to answer queries from `time` on."""
        known = max(bisect.bisect_right(self._times, time) - 1, 0)
        del self._times[:known], self._points[:known]
        del self._changes[: bisect.bisect_left(self._changes, self._times[0], key=_time)]
        for effects in self._effects:
            del effects[: max(bisect.bisect_left(effects, self._times[0]) - 1, 0)]

    def _restart_timeout(self, timeout: Timeout, time: float, actuator: int) -> None:
        """A command's expiry is among the changes as long as no other is known to come first."""
        effects, given_up = (
            self._effects[actuator],
            (self._count + actuator, timeout.value[actuator]),
        )
        place = bisect.bisect_right(effects, time)
        following = effects[place] if place < len(effects) else math.inf
        if place and time <= (expiry := effects[place - 1] + timeout.seconds) < following:
            self._changes.remove((expiry, *given_up))
        if time + timeout.seconds < following:
            self._change(time + timeout.seconds, *given_up)
        effects.insert(place, time)

    def _change(self, time: float, index: int, value: float) -> None:
        bisect.insort_right(self._changes, (time, index, value), key=_time)
        outdated = bisect.bisect_right(self._times, time)
        del self._times[outdated:], self._points[outdated:]

    def _schedule_disturbances(self, until: float) -> None:
        period = self._exogenous.period
        first = self._count + len(self._plant.inputs)
        while self._scheduled_cycles <= math.floor(until / period):
            cycle = self._scheduled_cycles
            for offset, values in zip(*self._exogenous.disturbance(cycle), strict=True):
                time = max(cycle * period + offset, self._times[0])
                for channel, value in enumerate(values[:, 0]):
                    self._change(time, first + channel, value)
            self._scheduled_cycles += 1

    def _advance(self, point: Array, now: float, until: float) -> None:
        """In place."""
        if until == now or (self._plant.nonlinear and np.abs(point).max() >= LARGEST_STATE):
            return
        with np.errstate(over="ignore", invalid="ignore"):
            moved = self._dynamics.advance(point[:, None], np.array([until - now]), time=now)
        if not np.abs(moved).max() <= LARGEST_STATE:
            moved = np.nan_to_num(moved, nan=LARGEST_STATE).clip(-LARGEST_STATE, LARGEST_STATE)
        point[: self._count] = moved[:, 0]


def _time(change: tuple[float, int, float]) -> float:
    return change[0]
