"""The actuators' side of the loop's step: what is on its way to the plant, and when it acts.

`rows` (count, m, runs) is their part of the loop's state, and begins with the input that is held.
Times count from the cycle's start, and include the plant's dead time. Actuators that time out
remember when the input in force `EXPIRES`, which is 0 once it has.
"""

from typing import NamedTuple

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.controller import Memory
from ncs_testbed.control.plans import Reports, Schedule, in_order, last_applied, value_at_hand
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.model.timeout import Timeout, with_timeouts
from ncs_testbed.timing.pipeline import CycleTimes, cycles_within
from ncs_testbed.timing.stages import SAME_INSTANT

EXPIRES = "expires"


class ActuatorUpdate(NamedTuple):
    """With a cycle's command: `inputs` are for `held_and_switches`, the rest for the next cycle."""

    inputs: tuple[Array, Array]
    rows: Array
    memory: Memory


def actuators_of(setup: Setup, pending: int, linear: bool) -> "HoldingActuators | PlanActuators":
    """A command can be on its way for `pending` cycles. A `linear` step leaves out the constant
    that a timeout applies, as it leaves out the disturbances."""
    schedule, timeout = setup.controller.schedule, setup.timeout
    if timeout and linear:
        timeout = Timeout(timeout.seconds, np.zeros(setup.timing.actuators))
    if schedule:
        return PlanActuators(setup, pending, schedule, timeout)
    if timeout:
        return ExpiringActuators(setup, pending, timeout)
    return HoldingActuators(setup, pending)


class HoldingActuators:
    """Each holds its newest command. The rows are [held; the last `pending` commands]."""

    def __init__(self, setup: Setup, pending: int) -> None:
        self.rows = 1 + pending
        self._inputs, self._dead_time = setup.timing.actuators, setup.plant.dead_time

    def start(self, runs: int) -> Memory:
        return {"apply": np.zeros((self.rows - 1, self._inputs, runs))}

    def inputs(self, rows: Array, memory: Memory) -> tuple[Array, Array]:
        return rows, memory["apply"]

    def reports(self, rows: Array, memory: Memory, start: Array) -> None:
        return None

    def take(
        self, rows: Array, memory: Memory, plan: Array, times: CycleTimes, fills: Array | None
    ) -> ActuatorUpdate:
        rows = np.concatenate([rows, plan])
        apply = np.concatenate([memory["apply"], times.apply[None] + self._dead_time])
        later = rows[1:].copy()
        later[0] = np.where(apply[0] < np.inf, rows[1], rows[0])
        return ActuatorUpdate(
            (rows, apply), later, {"apply": np.maximum(apply[1:] - times.interval, 0)}
        )


class ExpiringActuators(HoldingActuators):
    """Each holds its newest command until that times out.

    A command that came in an earlier cycle has `apply` one period back. So it differs from one
    that comes at this cycle's very start, which has all of the timeout before it.
    """

    def __init__(self, setup: Setup, pending: int, timeout: Timeout) -> None:
        super().__init__(setup, pending)
        self._timeout, self._earlier = timeout, -setup.period

    def start(self, runs: int) -> Memory:
        apply = super().start(runs)["apply"] + self._earlier
        return {"apply": apply, EXPIRES: _first_expiry(self._timeout, runs)}

    def inputs(self, rows: Array, memory: Memory) -> tuple[Array, Array]:
        expiries = self._expiries(memory["apply"], memory)
        return with_timeouts(rows, memory["apply"], expiries, self._timeout.value[:, None])

    def take(
        self, rows: Array, memory: Memory, plan: Array, times: CycleTimes, fills: Array | None
    ) -> ActuatorUpdate:
        (rows, apply), later, _ = super().take(rows, memory, plan, times, fills)
        expiries, value = self._expiries(apply, memory), self._timeout.value[:, None]
        came = apply < times.interval - SAME_INSTANT
        came[0] = apply[0] < np.inf  # It leaves the rows now.
        expires = expiries[0]
        for has_come, expiry in zip(came, expiries[1:], strict=True):
            expires = np.where(has_come, expiry, expires)
        expires = np.maximum(expires - times.interval, 0)
        later[0] = np.where(expires > 0, later[0], value)
        waiting = np.where(came[1:], self._earlier, apply[1:] - times.interval)
        inputs = with_timeouts(rows, apply, expiries, value)
        return ActuatorUpdate(inputs, later, {"apply": waiting, EXPIRES: expires})

    def _expiries(self, apply: Array, memory: Memory) -> Array:
        """Of the held command, and of each that is applied then."""
        coming = np.where(apply == self._earlier, memory[EXPIRES], apply + self._timeout.seconds)
        return np.concatenate([[memory[EXPIRES]], coming])


class PlanActuators:
    """Each follows its newest plan, and reports what it applies; see `control.plans`.

    The rows are [held; arrivals of the last cycles; their fills; the fills to come]. The memory has
    the `effect` of each, and when its `report` arrives. Both are inf once they no longer matter.
    A timeout counts from the last arrival or fill.
    """

    def __init__(
        self, setup: Setup, pending: int, schedule: Schedule, timeout: Timeout | None
    ) -> None:
        self._timeout = timeout
        self._dead_time, self._due = setup.plant.dead_time, schedule.instants()
        self._history = setup.controller.compensator.history
        last_fill = cycles_within(setup.timing, schedule.due.max() + self._dead_time)
        self._kept = max(pending, last_fill, self._history)
        self.rows = 2 * self._kept + schedule.horizon

    def start(self, runs: int) -> Memory:
        inputs = self._due.shape[1]
        return {
            "effect": np.full((self.rows - 1, inputs, runs), np.inf),
            "report": np.full((2, self._history, inputs, runs), np.inf),
            **({EXPIRES: _first_expiry(self._timeout, runs)} if self._timeout else {}),
        }

    def inputs(self, rows: Array, memory: Memory) -> tuple[Array, Array]:
        return self._in_order(rows[0], rows[1:], _still_to_act(memory["effect"]), memory)

    def reports(self, rows: Array, memory: Memory, start: Array) -> Reports:
        """Those that have arrived by `start`."""
        applied = self._recent(memory["effect"]) - self._dead_time
        arrived = memory["report"] <= start + SAME_INSTANT
        return Reports(np.where(arrived, applied, np.inf), self._recent(rows[1:]))

    def take(
        self, rows: Array, memory: Memory, plan: Array, times: CycleTimes, fills: Array | None
    ) -> ActuatorUpdate:
        """`fills` has the times of the next cycles' fills, where a recording knows them."""
        kept, ready, never = self._kept, times.apply + self._dead_time, np.inf + times.apply[None]
        due = (self._due if fills is None else fills) + self._dead_time
        on_arrival = value_at_hand(plan, self._due, times.apply)
        effects = memory["effect"]
        # Once this command is in force, older ones are discarded and their plans end.
        arrivals = np.where(effects[:kept] > ready + SAME_INSTANT, np.inf, effects[:kept])
        filled = np.where(effects[kept:] >= ready - SAME_INSTANT, np.inf, effects[kept:])
        effects = np.concatenate([arrivals, [ready], filled, never])
        values = np.concatenate([rows[1 : 1 + kept], [on_arrival], rows[1 + kept :], 0 * plan[:1]])
        coming, in_time = slice(-len(due), None), (ready <= due + SAME_INSTANT) & (due < np.inf)
        effects[coming] = np.where(in_time, due, effects[coming])
        values[coming] = np.where(in_time, plan[1:], values[coming])

        newest, oldest = [kept, 2 * kept + 1], [0, kept + 1]
        waiting = _still_to_act(effects)
        waiting[kept] = ready
        acted = waiting <= times.interval
        acted[oldest] = True
        instants = np.where(acted, waiting, np.inf)
        held = last_applied(rows[0], values, instants)
        sent = effects[newest] - self._dead_time
        after = self._carry(memory, np.delete(effects, oldest, axis=0), sent, times)
        if timeout := self._timeout:
            expires = last_applied(memory[EXPIRES], instants + timeout.seconds, instants)
            after[EXPIRES] = np.maximum(expires - times.interval, 0)
            held = np.where(after[EXPIRES] > 0, held, timeout.value[:, None])
        later = np.concatenate([[held], np.delete(values, oldest, axis=0)])
        return ActuatorUpdate(self._in_order(rows[0], values, waiting, memory), later, after)

    def _in_order(
        self, held: Array, values: Array, times: Array, memory: Memory
    ) -> tuple[Array, Array]:
        commands, apply = in_order(held, values, times)
        if not (timeout := self._timeout):
            return commands, apply
        expiries = np.concatenate([[memory[EXPIRES]], apply + timeout.seconds])
        return with_timeouts(commands, apply, expiries, timeout.value[:, None])

    def _carry(self, memory: Memory, effects: Array, sent: Array, times: CycleTimes) -> Memory:
        """`sent` (2, m, runs) is when this cycle's two reports leave."""
        new = sent + times.report.reshape(-1, *sent.shape[1:])
        unread = np.where(memory["report"] > times.start + SAME_INSTANT, memory["report"], np.inf)
        report = np.concatenate([unread[:, 1:], new[:, None]], axis=1)
        report[self._recent(effects) == np.inf] = np.inf
        effects = effects - times.interval
        matters = effects > 0
        self._recent(matters)[...] |= report < np.inf
        return {"effect": np.where(matters, effects, np.inf), "report": report - times.interval}

    def _recent(self, rows: Array) -> Array:
        """A view of the arrivals and fills that the controller still takes reports of."""
        return rows[: 2 * self._kept].reshape(2, self._kept, *rows.shape[1:])[:, -self._history :]


def _first_expiry(timeout: Timeout, runs: int) -> Array:
    """The inputs are 0 until the first command, which for most is as if they had timed out."""
    return np.repeat(np.where(timeout.value == 0, 0, np.inf)[:, None], runs, axis=1)


def _still_to_act(effects: Array) -> Array:
    return np.where(effects > 0, effects, np.inf)
