"""A measured series as a Markov chain, whose steps play measured rows.

Its state is the context of the last row, and the state of a counter if the series has one. A step
makes two independent choices: the counter's move, and then a set of like rows, from among those
that followed this context into the counter's new regime.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from ncs_testbed.arrays import Array
from ncs_testbed.timing.bursts import runs_of
from ncs_testbed.timing.contexts import Contexts
from ncs_testbed.timing.counters import UNSEEN, CycleCounter, Frequencies
from ncs_testbed.timing.distributions import Series
from ncs_testbed.timing.stages import LOSSES, Timing

_MOST_ROW_SETS = 96
# A counter's states times the sets of rows that can follow each.
_MOST_COUNTED_STEPS = 1500


@dataclass(frozen=True, eq=False)
class RowSets:
    """Set k has the rows `members[first[k]:first[k + 1]]`, mildest first, which lead to the context
    `group[k]`. `varied` says that they differ. The table that it belongs to in `frequencies` is for
    the context before and the regime, `condition[table]` = context · regimes + regime."""

    first: Array
    members: Array
    group: Array
    varied: Array
    frequencies: Frequencies
    condition: Array


@dataclass(frozen=True, eq=False)
class RecordedSteps:
    """Step k leads from `source[k]` to `target[k]`. Its chance is the product of the two
    `entries[:, k]` of the `frequencies`, of which the first is also its set of rows.

    With a counter, `order` is the counter's for each state, and `as_seen` for each step.
    `counter_left_out` says that the series has one, but the loop cannot afford it.
    """

    source: Array
    target: Array
    entries: Array
    frequencies: Frequencies
    row_sets: RowSets
    contexts: Contexts
    order: Array | None
    as_seen: Array | None
    counter_left_out: bool = False

    @cached_property
    def chance(self) -> Array:
        return np.asarray(self.frequencies.chance[self.entries].prod(axis=0))

    @property
    def overstated(self) -> bool:
        """The chain lacks an order that the series is known to keep."""
        counter = self.contexts.counter
        return self.counter_left_out or bool(counter and counter.shortened)

    @property
    def troubled(self) -> Array:
        """For each step, whether its rows are."""
        sets = self.row_sets
        return np.asarray(self.contexts.troubled[sets.members[sets.first[self.entries[0]]]])

    @property
    def longest_trouble(self) -> int:
        """The most troubled rows in a row."""
        return int(runs_of(self.contexts.troubled)[1].max(initial=0))

    def rows(self, step: Array, levels: Array) -> Array:
        """A row for each step: the quantile of its set at a level from 0 to 1."""
        sets, chosen = self.row_sets, self.entries[0, step]
        sizes = np.diff(sets.first)[chosen]
        place = np.minimum((levels * sizes).astype(int), sizes - 1)
        return np.asarray(sets.members[sets.first[chosen] + place])


def recorded_steps(timing: Timing, contexts: Contexts) -> RecordedSteps:
    """The chain of the timing's measured series, with the frequencies that they show."""
    group, groups = contexts.group, int(contexts.group.max()) + 1
    counter = contexts.counter or CycleCounter.ring(0 * group, 1, 0)
    regime = np.zeros(1, dtype=int) if contexts.regime is None else contexts.regime
    regimes = int(regime.max()) + 1
    sets = _row_sets(timing, contexts, regime[counter.state], counter.states)

    # A context that never led into a regime does so like the one that did most often.
    totals = np.zeros((groups, regimes))
    totals.flat[sets.condition] = np.bincount(sets.frequencies.table, sets.frequencies.count)
    like = np.where(totals >= 1, np.arange(groups)[:, None], totals.argmax(axis=0))
    table = np.searchsorted(sets.condition, like * regimes + np.arange(regimes))

    # Every move from every context, with each set of rows of its table.
    move, before = np.divmod(np.arange(counter.source.size * groups), groups)
    tables = table[before, regime[counter.target[move]]]
    pair, row_set = np.nonzero(tables[:, None] == sets.frequencies.table)
    source = counter.source[move[pair]] * groups + before[pair]
    target = counter.target[move[pair]] * groups + sets.group[row_set]
    entries = np.array([row_set, sets.group.size + counter.entry[move[pair]]])

    # Only the states that can follow a measured one are kept.
    links = sparse.csr_matrix(
        (np.ones(pair.size), (source, target)), (counter.states * groups,) * 2
    )
    middle = group.size // 2
    start = counter.state[middle] * groups + group[middle]
    states = np.sort(breadth_first_order(links, start, return_predecessors=False))
    kept = np.flatnonzero(np.isin(source, states))
    return RecordedSteps(
        np.searchsorted(states, source[kept]),
        np.searchsorted(states, target[kept]),
        entries[:, kept],
        sets.frequencies.beside(counter.frequencies),
        sets,
        contexts,
        counter.order[states // groups] if contexts.counter else None,
        None if counter.as_seen is None else counter.as_seen[move[pair[kept]]],
    )


def _row_sets(timing: Timing, contexts: Contexts, regime: Array, counted: int) -> RowSets:
    """`regime` is each row's, and `counted` the number of the counter's states."""
    group, severity = contexts.group, contexts.severity
    groups, regimes = int(group.max()) + 1, int(regime.max()) + 1
    condition = np.roll(group, 1) * regimes + regime
    every = _kinds(timing, list(timing.stages))
    lateness = np.floor(np.log2(1 + 8 * np.maximum(severity, 0))).astype(int)
    most = min(_MOST_ROW_SETS, max(group.size / 4, 8)) + 3 * (regimes - 1)
    # Rows of one set are averaged, so rare ones get sets of their own as far as there is room.
    for kind in (every, _kinds(timing, list(LOSSES)) * 64 + lateness, lateness, 0 * lateness):
        codes = (kind * groups * regimes + condition) * groups + group
        codes, row_set, count = np.unique(codes, return_inverse=True, return_counts=True)
        in_regime = np.bincount(codes // groups % regimes, minlength=regimes)
        if codes.size <= most and counted * in_regime[regime].mean() <= _MOST_COUNTED_STEPS:
            break
    members = np.split(np.lexsort((severity, row_set)), np.cumsum(count)[:-1])
    conditions, leads_to = codes // groups % (groups * regimes), codes % groups
    count = count.astype(float)
    # Trouble that always ended at once may last longer the next time.
    lasting = leads_to[conditions // regimes == leads_to]
    for brief in np.setdiff1d(group[contexts.troubled], lasting):
        for place in np.unique(regime[group == brief]):
            if brief * regimes + place in conditions:
                rows = np.flatnonzero((group == brief) & (regime == place))
                members.append(rows[np.argsort(severity[rows], kind="stable")])
                conditions = np.append(conditions, brief * regimes + place)
                leads_to, count = np.append(leads_to, brief), np.append(count, UNSEEN)
    condition, table = np.unique(conditions, return_inverse=True)
    return RowSets(
        np.cumsum([0, *map(len, members)]),
        np.concatenate(members),
        leads_to,
        np.array([np.ptp(every[rows]) > 0 for rows in members]),
        Frequencies(table, count, np.array([severity[rows].mean() for rows in members])),
        condition,
    )


def _kinds(timing: Timing, stages: list[str]) -> Array:
    """A number for each row, the same for rows that agree in these stages to a nanosecond."""
    kind = np.zeros(timing.series_length, dtype=int)
    for entry in (entry for stage in stages for entry in timing.stages[stage]):
        if isinstance(entry, Series) and entry.high > entry.low:
            values = np.resize(np.round(entry.values, 9), kind.size)
            value_number = np.unique(values, return_inverse=True)[1]
            kind = np.unique(kind * (value_number.max() + 1) + value_number, return_inverse=True)[1]
    return kind
