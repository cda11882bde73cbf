"""The one worst stretch of a recording, which may decide its verdict alone."""

from dataclasses import dataclass

import numpy as np

from ncs_testbed.timing.contexts import trouble_of
from ncs_testbed.timing.distributions import series_among
from ncs_testbed.timing.stages import LOSSES, Timing

# Troubled rows with fewer calm ones than this between them are one event.
_CALM_BETWEEN = 5
# The worst event stands alone if it is this much worse than the next.
_STANDS_OUT = 1.5


@dataclass(frozen=True)
class Event:
    rows: range
    description: str


def outstanding_event(timing: Timing) -> Event | None:
    """The stretch of trouble whose summed severity is clearly the highest, if there is one."""
    severity, troubled = trouble_of(timing)
    rows = np.flatnonzero(troubled)
    events = np.split(rows, np.flatnonzero(np.diff(rows) > _CALM_BETWEEN) + 1)
    sizes = [float(severity[event].sum()) for event in events]
    second, first = sorted([0.0, *sizes])[-2:]
    if first <= _STANDS_OUT * second:
        return None
    worst = events[sizes.index(first)]
    event = range(worst[0], worst[-1] + 1)
    if len(event) > troubled.size / 2:
        return None
    return Event(event, _described(timing, event))


def without(timing: Timing, event: Event) -> Timing:
    """The timing with the event's rows cut out of every series."""
    length = timing.series_length
    return timing.with_rows(lambda values: np.delete(np.resize(values, length), event.rows))


def _described(timing: Timing, rows: range) -> str:
    parts = []
    for stage, entries in timing.stages.items():
        every = [entry.values for entry in series_among(entries)]
        within = [values[np.array(rows) % values.size] for values in every]
        if within and stage in LOSSES and (lost := int(np.max(np.sum(within, axis=1)))):
            parts.append(f"{lost:,} lost in {stage}")
        elif within and stage not in LOSSES:
            longest = float(np.max(within))
            if longest > max(map(np.median, every)) + timing.period / 5:
                parts.append(f"{stage} up to {longest:.3g} s")
    return (
        f"the stall that begins at cycle {rows.start:,} ({rows.start * timing.period:.4g} s in) "
        f"and lasts {len(rows) * timing.period:.3g} s ({'; '.join(parts) or 'several stages late'})"
    )
