"""How far one thing can be changed before a loop is no longer shown stable."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.stability.growth.estimate import Growth
from ncs_testbed.stability.growth.offsets import Point, drawn_offsets
from ncs_testbed.stability.growth.rate import Effort
from ncs_testbed.stability.worst_case import configured_growth, contexts_in, worst_growth
from ncs_testbed.timing.stages import Timing

# Stability can come back further out, so the search walks there in steps. A step is the given
# one, or this share of the way gone if that is more.
_LONG_STEP = 0.2
_MOST_STEPS = 60
# The edge is narrowed to this share of a step, or until the intervals cannot tell more.
_FINEST = 1 / 256
_MOST_NARROWINGS = 12
_MOST_ATTEMPTS = 5
# What a verdict without refining calls stable, the verdict itself does too.
_QUICK, _FULL = Effort(0.125, refine=False), Effort(refine=False)


@dataclass(frozen=True)
class Edge:
    """`stable` is the last value shown stable, in an unbroken row of the values tried.
    `stopped` says why the search ended while the loop was still stable."""

    stable: float | None
    tried: dict[float, Growth]
    timings: dict[float, Timing]
    stopped: str | None = None


class EdgeSearch:
    """`changed` gives the loop at a value. At `start` it has this `growth` and worst `offsets`.

    Quick trials keep the worst offsets found so far. The edge is confirmed by a full one.
    """

    def __init__(
        self,
        changed: Callable[[float], Setup],
        start: float,
        growth: Growth,
        offsets: Point,
        progress: Callable[[float], None] = lambda _: None,
    ) -> None:
        self._changed, self._start, self._progress = changed, start, progress
        self._tried, self._timings = {start: growth}, {start: changed(start).timing}
        self._offsets, self._ranges = offsets, _ranges(self._timings[start])
        self._full_error = growth.averaging_error

    def outwards(self, step: float, last: float = math.inf) -> Edge:
        """From a stable start upwards, to `last` at most."""
        stable, other, stopped = self._start, None, "It ends where no more is worth trying."
        try:
            for gone in _steps(step):
                value = min(self._start + gone, last)
                if not self._seems_stable(value):
                    other = value
                    break
                stable = value
                if value == last:
                    break
        except InputError as error:
            stopped = str(error)
        edge = self._confirmed(self._start, stable, other, step)
        ran_out = other is None and edge == stable
        return Edge(edge, self._tried, self._timings, stopped if ran_out else None)

    def inwards(self, step: float, last: float = 0.0) -> Edge:
        """From a start that is not stable down to the first value that is."""
        above, edge = self._start, None
        for gone in _steps(step):
            value = max(self._start - gone, last)
            try:
                if self._seems_stable(value) and self._trial(value, _FULL).high < 1:
                    edge = self._confirmed(value, value, above, step)
            except InputError:
                break
            if edge is not None or value == last:
                break
            above = value
        return Edge(edge, self._tried, self._timings)

    def _seems_stable(self, value: float) -> bool:
        self._trial(value, _QUICK)
        return self._expected(value) < 1

    def _expected(self, value: float) -> float:
        """The upper bound that a full trial is expected to find."""
        growth = self._tried[value]
        return growth.high - max(growth.averaging_error - self._full_error, 0)

    def _confirmed(self, known: float, stable: float, other: float | None, step: float) -> float:
        """`known` has passed the full test. Where a later value fails it, that finds worse offsets
        or shows a trial to have been lucky, and the edge lies further back."""
        failures = 0
        for attempt in range(_MOST_ATTEMPTS):
            value = stable if other is None else self._narrowed(stable, other, step)
            value -= (value - known) * (4.0 ** (failures - 4.5) if failures > 1 else 0)
            if value == known:
                break
            growth = self._trial(value, _FULL)
            if growth.high < 1:
                known = stable = value
                if attempt or 1 - growth.high < growth.averaging_error or growth.exact:
                    break
            else:
                other, failures = value, failures + 1
                earlier = sorted((at for at in self._tried if known < at < other), reverse=True)
                stable = next(filter(self._seems_stable, earlier), known)
        self._find_unstable_near(known, step)
        # A quick trial that was too coarse to tell is no finding.
        for value in [at for at, growth in self._tried.items() if at < known and growth.high >= 1]:
            del self._tried[value]
        return known

    def _narrowed(self, stable: float, other: float, step: float) -> float:
        """Where the upper bound crosses 1, by interpolation. Each trial aims a little to one
        side, so that both ends close in."""
        for narrowing in range(_MOST_NARROWINGS):
            if other - stable <= _FINEST * step:
                break
            below = self._expected(stable)
            rise = max(self._expected(other), 1) - below
            if rise < 6 * max(self._tried[at].averaging_error for at in (stable, other)):
                # The trials' own scatter hides anything finer.
                return stable + max(1 - 0.4 * self._full_error - below, 0) / rise * (other - stable)
            share = (1 - below) / rise
            share = share + (0.03 if share < 0.5 else -0.03) if narrowing % 3 < 2 else 0.5
            value = stable + min(max(share, 0.05), 0.95) * (other - stable)
            stable, other = (value, other) if self._seems_stable(value) else (stable, value)
        return stable

    def _find_unstable_near(self, edge: float, step: float) -> None:
        """Walk on to a value that is shown unstable, if none is known yet."""
        value = max(self._tried)
        for share in (0.25, 0.5, 1, 2):
            if value == edge or any(
                at > edge and found.low > 1 for at, found in self._tried.items()
            ):
                return
            try:
                self._trial(value + share * max(step, _LONG_STEP * (value - self._start)), _QUICK)
            except InputError:
                return

    def _trial(self, value: float, effort: Effort) -> Growth:
        search = effort is _FULL
        setup = self._changed(value)
        # Offsets whose range changes, as a timer's does with the period, keep their place in it.
        ranges, kept = _ranges(setup.timing), None
        if not search and len(ranges) == len(self._ranges):
            kept = tuple(map(_carried_over, self._offsets, self._ranges, ranges))
        growth, offsets = worst_growth(setup, contexts_in(setup.timing), effort, kept)
        if growth.high < 1 and setup.timing.as_configured:
            other = configured_growth(setup, effort, offsets)
            growth = replace(growth, high=other.high) if other.high >= 1 else growth
        self._offsets, self._ranges = offsets, ranges
        self._tried[value], self._timings[value] = growth, setup.timing
        if search:
            self._full_error = growth.averaging_error
        # How many trials it will take is not known.
        self._progress(1 - 0.85 ** len(self._tried))
        return growth


def _steps(step: float) -> Iterator[float]:
    gone = 0.0
    for _ in range(_MOST_STEPS):
        gone += max(step, _LONG_STEP * gone)
        yield gone


def _ranges(timing: Timing) -> list[tuple[float, float]]:
    return [(entry.low, entry.high) for entry in drawn_offsets(timing).values()]


def _carried_over(value: float, old: tuple[float, float], new: tuple[float, float]) -> float:
    return (
        value if old == new else new[0] + (value - old[0]) / (old[1] - old[0]) * (new[1] - new[0])
    )
