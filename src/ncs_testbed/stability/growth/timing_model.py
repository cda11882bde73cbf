"""The timing as a Markov process, stepped for many runs at once."""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.controller import Memory
from ncs_testbed.simulation.actuators import EXPIRES
from ncs_testbed.simulation.loop import Loop
from ncs_testbed.stability.growth.outcomes import Outcomes
from ncs_testbed.stability.growth.recorded_steps import RecordedSteps
from ncs_testbed.timing.pipeline import CycleTimes, Pipeline, cycles_late, earliest_start
from ncs_testbed.timing.stages import ACTUATOR_DELAYS, INTERVAL, LOSSES, SAME_INSTANT, Timing

# Named arrays with the runs along their last axis.
Columns: TypeAlias = dict[str, Array]

CHAINS, _QUEUE = "chains", "queue"
# For how many cycles in a row a filter's uncertainty has grown; see `outages`.
OUTAGE = "outage"
_LOSS = "actuation_message_loss"
# Outages of different lengths get modes of their own before anything else does.
_OUTAGE_WEIGHT = 10
_MOST_SETTLING = 4000
_LONGEST_REMEMBERED = 40
# Up to so many combinations, each actuator's silence is counted; past that, only the longest.
_MOST_SILENCES = 64


def take(columns: Columns, chosen: Array) -> Columns:
    """The runs with these numbers."""
    return {key: part.take(chosen, axis=-1) for key, part in columns.items()}


def joined(parts: list[Columns]) -> Columns:
    """All their runs, side by side."""
    return {key: np.concatenate([part[key] for part in parts], axis=-1) for key in parts[0]}


@dataclass(frozen=True, eq=False)
class Cycles:
    """One cycle of many runs, as `Loop.step` takes it."""

    memory: Memory
    times: CycleTimes

    def take(self, chosen: Array) -> "Cycles":
        return Cycles(take(self.memory, chosen), CycleTimes(**take(vars(self.times), chosen)))

    @staticmethod
    def joined(parts: list["Cycles"]) -> "Cycles":
        times = joined([vars(part.times) for part in parts])
        return Cycles(joined([part.memory for part in parts]), CycleTimes(**times))


class TimingModel:
    """A timing state is all that timing carries from one cycle to the next: the chains' state,
    the pipeline's queue and the instants that the loop remembers.

    The way to the actuators is drawn only when a command can first arrive. That has the same
    distribution, and a long delay or dead time then does not multiply the timing states.
    """

    def __init__(
        self, loop: Loop, timing: Timing, recorded: RecordedSteps | None, most_outcomes: int
    ) -> None:
        self.loop, self.period = loop, timing.period
        self._pipeline = Pipeline(timing)
        self.outcomes = Outcomes(self._pipeline.drawn, recorded, most_outcomes)
        # The cycles after which sensors with their own periods sample at the same places again.
        self.pattern = math.lcm(*(rate.cycles for rate in timing.rates))
        self._several_rates = timing.several_rates
        self.link_is_dead = any(entry.low for stage in LOSSES for entry in timing.stages[stage])
        self._memory = loop.start(1)[1]
        pending = loop.pending
        self._shortest = {
            stage: np.array([[entry.low] for entry in timing.stages[stage]])
            for stage in ACTUATOR_DELAYS
        }
        self._drawn_late = not _recorded_on_both_ways(timing)
        # Commands that carry a plan have no such row of arrivals.
        can_wait = self._drawn_late and "apply" in self._memory
        self._wait = min(_cycles_on_the_way(loop, timing), pending) if can_wait else 0
        self.filtering = bool(loop.covariances)
        lossy = any(entry.high for entry in timing.stages["sensing_message_loss"])
        too_late = cycles_late(timing) >= loop.setup.controller.compensator.window
        # Then the gains depend on how long the filter has gone without, and never repeat.
        self.filter_has_outages = self.filtering and (lossy or too_late)
        self.longest_outage = 0  # the count stops here
        # After so many cycles a timing state has all but forgotten its start.
        self.depth = 1 + pending + self._pipeline.ahead + 4 * self.filtering
        if self.filter_has_outages and recorded and recorded.order is not None:
            # The filter's gains change all through an outage that a counter holds.
            self.depth += min(int(recorded.order.max()), _LONGEST_REMEMBERED)

    def begin_with(self, covariances: Columns) -> None:
        """Have `start` give a filter these covariances."""
        self._memory |= covariances

    def start(self, to_the_last_digit: bool = False) -> Columns:
        """A timing state for each state of the chains, after many usual cycles. An exact graph
        needs a filter's gains to have settled `to_the_last_digit`."""
        outcomes = self.outcomes
        usual, middle = np.array([outcomes.usual]), np.full((outcomes.levels, 1), 0.5)
        fields = self._pipeline.fields(outcomes.draw(usual, middle))
        queue = np.repeat(fields[None], self._pipeline.ahead, axis=0)
        timing_state = {CHAINS: usual, _QUEUE: queue, **self._memory}
        if self.filter_has_outages:
            timing_state[OUTAGE] = np.zeros(1, dtype=int)
        seen: set[bytes] = set()
        for _ in range(_MOST_SETTLING if to_the_last_digit else self.depth):
            timing_state = self.step(timing_state, usual, middle)[1]
            if (key := self.keys(timing_state)[0]) in seen:
                break
            seen.add(key)
        every = take(timing_state, np.zeros(outcomes.states, dtype=int))
        return every | {CHAINS: np.arange(outcomes.states)}

    def step(
        self,
        timing_state: Columns,
        outcome: Array,
        levels: Array,
        state: Array | None = None,
        rows: Array | None = None,
    ) -> tuple[Cycles, Columns, Array]:
        """The cycle, the timing state after it, and what becomes of the loop's `state`. The rest
        is as for `Outcomes.draw`."""
        draw = self.outcomes.draw(outcome, levels, rows)
        memory = {key: timing_state[key] for key in self._memory}
        longer = np.zeros_like(draw[_LOSS])
        if self._drawn_late:
            longer[draw[_LOSS] > 0], draw[_LOSS] = np.inf, np.zeros_like(longer)
            for stage, shortest in self._shortest.items():
                longer += draw[stage] - shortest
                draw[stage] = np.broadcast_to(shortest, longer.shape)
        times, queue = self._pipeline.push(timing_state[_QUEUE], draw)
        if self._wait:
            memory["apply"] = memory["apply"].copy()
            memory["apply"][-self._wait] += longer
        else:
            times.apply[:] += longer
        state = np.zeros((self.loop.size, outcome.size)) if state is None else state
        state, after, _ = self.loop.step(state, memory, times)
        following = {CHAINS: self.outcomes.target[outcome], _QUEUE: queue, **after}
        if self.filter_has_outages:
            grown = self.uncertainty(following) > self.uncertainty(timing_state)
            following[OUTAGE] = np.minimum(timing_state[OUTAGE] + 1, self.longest_outage) * grown
        return Cycles(memory, times), following, state

    def uncertainty(self, timing_state: Columns) -> Array:
        """(runs,): the mean logarithm of the filter's variances, which no unit can outweigh."""
        variances = [np.einsum("iir->ir", timing_state[key]) for key in self.loop.covariances]
        return np.asarray(np.log(np.maximum(np.concatenate(variances), 1e-300)).mean(axis=0))

    def kinds(self, timing_state: Columns) -> Array:
        """(rows, runs): what all timing states of one mode share, which is the chains' state,
        and with several rates the phase and each sensor's chains. With a timeout, also the whole
        periods until it."""
        carried = timing_state[_QUEUE][0, self._pipeline.carried] if self._several_rates else ()
        return np.array([timing_state[CHAINS], *carried, *self._until_timeout(timing_state)], int)

    def _until_timeout(self, timing_state: Columns) -> Array:
        if not (timeout := self.loop.setup.timeout):
            return np.zeros(0)
        periods = np.ceil((timing_state[EXPIRES] - SAME_INSTANT) / self.period)
        if len(periods) * math.log(timeout.seconds / self.period + 2) > math.log(_MOST_SILENCES):
            return np.asarray(periods.min(axis=0, keepdims=True))
        return np.asarray(periods)

    def features(self, timing_state: Columns) -> Array:
        """(features, runs), such that timing states with a like future lie close together."""
        rows = []
        for key, part in timing_state.items():
            if key == "apply":
                # A command that is lost or overtaken is as good as one that comes with the next.
                known = len(part) - self._wait
                first = np.minimum.accumulate(part[:known][::-1], axis=0)[::-1]
                rows += self._of_times(np.concatenate([first, part[known:]]))
            elif key in self.loop.covariances:
                rows.append(np.log(np.maximum(np.einsum("iir->ir", part), 1e-300)) / 10)
            elif key == EXPIRES:
                rows.append(part / self.period)
            elif part.dtype.kind == "f":
                rows += self._of_times(part)
            elif key == OUTAGE:
                rows.append(_OUTAGE_WEIGHT * part)
            elif key != CHAINS:
                rows.append(part)
        runs = timing_state[CHAINS].size
        return np.concatenate([row.reshape(-1, runs) for row in rows], dtype=float)

    def keys(self, timing_state: Columns) -> list[bytes]:
        """Equal for timing states that differ by rounding alone."""
        flat = np.vstack([timing_state[CHAINS], np.round(self.features(timing_state), 9) + 0.0])
        return [column.tobytes() for column in flat.T]

    def _of_times(self, times: Array) -> list[Array]:
        never = np.isinf(times)
        return [never, np.arcsinh(np.where(never, 0, times) / self.period)]


def _recorded_on_both_ways(timing: Timing) -> bool:
    """Then a row holds delays that belong together, and they must be drawn together."""
    recorded = {
        stage.startswith("actuation")
        for stage, entries in timing.stages.items()
        for entry in entries
        if entry.rows and entry.high > entry.low
    }
    return len(recorded) == 2


def _cycles_on_the_way(loop: Loop, timing: Timing) -> int:
    """Through how many cycles, from the one that sends it, a command surely changes nothing."""
    earliest = earliest_start(timing) + timing.shortest("computation_delay")
    earliest += timing.shortest(*ACTUATOR_DELAYS) + loop.setup.plant.dead_time
    return max(int((earliest - loop.span + SAME_INSTANT) // timing.longest(INTERVAL)) + 1, 0)
