"""The timestamp-aware compensator with commands that carry a plan, and actuators that report."""

from dataclasses import dataclass, field

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.compensators.timestamp.filter import FilterMemory, Motion, TimestampFilter
from ncs_testbed.control.controller import Law, Memory, Observation
from ncs_testbed.control.linearity import linear_step
from ncs_testbed.control.plans import ARRIVAL, FILL, Schedule, in_order, last_applied, value_at_hand
from ncs_testbed.files.stored import stored
from ncs_testbed.timing.stages import SAME_INSTANT


@stored("Planner")
@linear_step
@dataclass(frozen=True, eq=False)
class Planner(TimestampFilter):
    """In the state, the filter's commands give way to the actuations as it believes them:
    [held; arrivals of the last `history` cycles; their fills; the fills to come].

    Each is what its actuator reported, or else what it is expected to apply. One is
    *silent*, and taken not to have happened, if a sample from `patience` after its expected instant
    has arrived and its report has not.
    """

    schedule: Schedule = field(kw_only=True)
    dead_time: float = field(kw_only=True)
    patience: Array = field(kw_only=True)  # (m,); inf where silence tells nothing

    def start(self, runs: int) -> Memory:
        """The filter's memory, and for each actuation (ARRIVAL and FILL, history, m, runs) its
        `reported` instant, inf until the report comes, and whether it is `silent`."""
        reported = np.full((2, self.history, self.delivery.size, runs), np.inf)
        return {**super().start(runs), "reported": reported, "silent": reported < 0}

    def plan(
        self, state: Array, memory: Memory, seen: Observation, law: Law
    ) -> tuple[Array, Array, Memory]:
        """The plan (horizon, m, runs), the next state and the next memory."""
        runs, history, reported = state.shape[1], self.history, memory["reported"] - seen.elapsed
        rows = state[self.estimated :].reshape(-1, self.delivery.size, runs)
        held, coming = rows[0], rows[1 + 2 * history :]
        applied = rows[1 : 1 + 2 * history].reshape(reported.shape)
        if seen.reports:
            new = seen.reports.time < np.inf
            reported = np.where(new, seen.reports.time + self.dead_time, reported)
            applied = np.where(new, seen.reports.values, applied)

        due = self.schedule.instants(-history) + self.dead_time
        before = FilterMemory.of(memory)
        expected = self._expected_effects(before, seen)
        newest = np.where(seen.arrived, seen.sample, -np.inf).max(axis=(0, 1))
        overdue = newest + self.dead_time - self.patience[:, None]
        silent = memory["silent"] | np.array([expected < overdue, due[:history] < overdue])
        silent &= reported == np.inf
        effects = _believed(reported, silent, expected, due[:history])
        times = np.concatenate([*effects, np.broadcast_to(due[history:-1], coming.shape)])
        inputs = in_order(held, np.concatenate([*applied, coming]), times)
        mean, after, motion = self._update(state, before, seen, *inputs)

        arrival = seen.start + self.computation + self.downstream[:, None]
        plan = self._look_ahead(
            self._state_after(motion), mean[: self._disturbances], arrival.min(axis=0), law
        )

        # Should this command be lost, the older plan goes on, and then its last value stays.
        delivery, ahead = self.delivery[:, None], due[history + 1 :]
        otherwise = np.where(self.schedule.follows[:, None], coming[0], applied[ARRIVAL, -1])
        arriving = delivery * value_at_hand(plan, ahead, arrival) + (1 - delivery) * otherwise
        chance = delivery * (arrival <= ahead + SAME_INSTANT)
        fills = chance * plan[1:] + (1 - chance) * np.concatenate([coming[1:], coming[-1:]])

        held = last_applied(held, applied[:, 0], effects[:, 0])
        arrivals = np.concatenate([applied[ARRIVAL, 1:], [arriving]])
        rows = np.concatenate([[held], arrivals, applied[FILL, 1:], coming[:1], fills])
        later, unknown = after._asdict(), np.full_like(reported[:, :1], np.inf)
        later["reported"] = np.concatenate([reported[:, 1:], unknown], axis=1)
        later["silent"] = np.concatenate([silent[:, 1:], unknown < 0], axis=1)
        return plan, np.concatenate([mean, rows.reshape(-1, runs)]), later

    def _look_ahead(self, x: Array, d: Array, now: Array, law: Law) -> Array:
        """(horizon, m, runs): close the loop on the model, from the state `x` at `now`."""
        schedule = self.schedule
        plan = [law(self._outputs_of(x))]
        for ahead in range(1, schedule.horizon):
            then = np.maximum(schedule.due.min() + self.dead_time + ahead * schedule.period, now)
            x = self._state_after(Motion(then - now, np.concatenate([x, plan[-1], d]), []))
            plan.append(law(self._outputs_of(x)))
            now = then
        return np.array(plan)


def _believed(reported: Array, silent: Array, expected: Array, due: Array) -> Array:
    """When each earlier cycle's arrival and fill took effect, or will; inf if they do not."""
    known = reported < np.inf
    # A fill shows that its command did not come when it was expected.
    missing = silent[ARRIVAL] | (known[FILL] & (expected <= due + SAME_INSTANT))
    arrival = np.where(known[ARRIVAL], reported[ARRIVAL], np.where(missing, np.inf, expected))
    needed = (arrival > due + SAME_INSTANT) & ~silent[FILL]
    return np.array([arrival, np.where(known[FILL], reported[FILL], np.where(needed, due, np.inf))])
