"""A measured series as a chain: its states are the contexts, and its steps are measured rows."""

from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.timing.contexts import Contexts
from ncs_testbed.timing.distributions import Series
from ncs_testbed.timing.stages import LOSSES, Timing

_MOST_STEPS = 96
# What a step counts for that was never seen, but that the recording cannot rule out.
_UNSEEN = 1e-4


@dataclass(frozen=True, eq=False)
class RecordedSteps:
    """Step k was taken `count[k]` times, to the rows `members[first[k]:first[k + 1]]`.

    `varied` says that these rows differ, and `severity` is their mean in `Contexts.severity`.
    """

    source: Array
    target: Array
    count: Array
    first: Array
    members: Array
    varied: Array
    severity: Array

    @property
    def chance(self) -> Array:
        return np.asarray(self.count / np.bincount(self.source, self.count)[self.source])

    def rows(self, step: Array, levels: Array) -> Array:
        sizes = np.diff(self.first)[step]
        place = np.minimum((levels * sizes).astype(int), sizes - 1)
        return np.asarray(self.members[self.first[step] + place])


def recorded_steps(timing: Timing, contexts: Contexts) -> RecordedSteps:
    group, severity = contexts.group, contexts.severity
    groups = int(group.max()) + 1
    every = _kinds(timing, list(timing.stages))
    lateness = np.floor(np.log2(1 + 8 * np.maximum(severity, 0))).astype(int)
    # Rows of one step are averaged, so rare ones get steps of their own as far as there is room.
    for kind in (every, _kinds(timing, list(LOSSES)) * 64 + lateness, lateness, 0 * lateness):
        codes = (kind * groups + np.roll(group, 1)) * groups + group
        codes, step, count = np.unique(codes, return_inverse=True, return_counts=True)
        if codes.size <= min(_MOST_STEPS, max(group.size / 4, 8)):
            break
    source, target = codes // groups % groups, codes % groups
    members = np.split(np.lexsort((severity, step)), np.cumsum(count)[:-1])
    count = count.astype(float)
    # Trouble that always ended at once may last longer the next time.
    for brief in np.setdiff1d(group[contexts.troubled], source[source == target]):
        rows = np.flatnonzero(group == brief)
        members.append(rows[np.argsort(severity[rows], kind="stable")])
        source, target = np.append(source, brief), np.append(target, brief)
        count = np.append(count, _UNSEEN)
    return RecordedSteps(
        source,
        target,
        count,
        np.cumsum([0, *map(len, members)]),
        np.concatenate(members),
        np.array([np.ptp(every[rows]) > 0 for rows in members]),
        np.array([severity[rows].mean() for rows in members]),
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
