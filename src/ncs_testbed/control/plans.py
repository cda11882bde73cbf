"""Commands that carry a plan: what the controller, the actuators and the simulator agree on.

Command k has a value for each of the cycles k … k + horizon − 1. An actuator acts in two ways:

- on an *arrival*, it applies the new command's value for the instant at hand;
- when a later cycle is due and no newer command has come, it *fills* in the plan's next value.
"""

from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.files.stored import stored
from ncs_testbed.timing.stages import SAME_INSTANT

ARRIVAL, FILL = 0, 1


@stored("Schedule")
@dataclass(frozen=True, eq=False)
class Schedule:
    """Cycle k is due at k·period + `due`."""

    horizon: int
    period: float
    due: Array  # (m,)
    outside: tuple[int, ...] = ()  # actuators that ignore plans

    @property
    def follows(self) -> Array:
        return ~np.isin(np.arange(self.due.size), self.outside)

    def instants(self, first: int = 1) -> Array:
        """(cycles, m, 1): when those from `first` to the horizon are due; inf if `outside`."""
        cycles = np.arange(first, self.horizon)[:, None]
        return np.asarray(np.where(self.follows, self.due, np.inf) + cycles * self.period)[
            ..., None
        ]


@dataclass(frozen=True, eq=False)
class Reports:
    """What actuators applied in the last cycles, as (ARRIVAL and FILL, history, m, runs).

    `time` is inf, and the value has no meaning, unless the report came since the last step.
    """

    time: Array
    values: Array


def entry_at_hand(instants: Array, now: Array | float) -> Array:
    """Which of a plan's values is the one for `now`, given when all but the first are due."""
    return np.asarray((instants < now - SAME_INSTANT).sum(axis=0))


def value_at_hand(plan: Array, instants: Array, now: Array) -> Array:
    """(m, runs), from a plan (horizon, m, runs)."""
    return np.asarray(np.take_along_axis(plan, entry_at_hand(instants, now)[None], axis=0)[0])


def in_order(held: Array, values: Array, times: Array) -> tuple[Array, Array]:
    """Actuations (count, m, runs) by time, behind the held value, for `held_and_switches`."""
    order = np.argsort(times, axis=0, kind="stable")
    ordered = np.concatenate([held[None], np.take_along_axis(values, order, axis=0)])
    return ordered, np.take_along_axis(times, order, axis=0)


def last_applied(held: Array, values: Array, times: Array) -> Array:
    """The value in force after those of the actuations whose time is not inf."""
    ordered, times = in_order(held, values, times)
    return np.asarray(np.take_along_axis(ordered, (times < np.inf).sum(axis=0)[None], axis=0)[0])
