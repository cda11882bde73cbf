"""How far one thing can be changed before a loop is first no longer shown stable."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.stability.bands import TriedLoop, peaks_between, rings_between
from ncs_testbed.stability.growth.estimate import Growth
from ncs_testbed.stability.growth.offsets import Offsets, drawn_offsets
from ncs_testbed.stability.growth.rate import Effort
from ncs_testbed.stability.worst_case import configured_growth, contexts_in, worst_growth
from ncs_testbed.timing.stages import Timing

# Stability can come back further out, so the search walks there in steps. A step is the given
# one, or this share of the way gone if that is more.
_LONG_STEP = 0.2
_MOST_STEPS = 60
# Trials between the steps, where a band could hide: of quick loops, and of the others.
_MOST_QUICK_FILLS, _MOST_SLOW_FILLS = 500, 100
# A trial of a large loop counts once for so many of its states.
_STATES_A_FILL = 12
# The edge is narrowed to this share of a step, or until the intervals cannot tell more.
_FINEST = 1 / 256
_MOST_NARROWINGS = 12
_MOST_ATTEMPTS = 5
# What a verdict without refining calls stable, the verdict itself does too.
_QUICK, _FULL = Effort(0.125, refine=False), Effort(refine=False)

_FAR_ENOUGH = "It ends where no more is worth trying."
_TOO_MANY_FILLS = "It ends where it would take too many trials to rule out a narrow unstable band."
_OFFSETS_KEPT = (
    "The plant has a lightly damped mode, and the offsets were searched only at the start and at "
    "the edge, so an unstable band at other offsets may come before it."
)


class TrialError(Exception):
    """The computation of one trial broke down."""


@dataclass(frozen=True)
class Edge:
    """`stable` is the last value shown stable, in an unbroken row of the values `tried`.

    `stopped` says why the search ended while the loop was still stable. `caveat` is a sentence
    on why `stable` may not be the first crossing, unless the search simply reached its limit.
    """

    stable: float | None
    tried: dict[float, TriedLoop]
    stopped: str | None = None
    caveat: str | None = None


class _Bracket(NamedTuple):
    """The crossing lies between these values. There is no `other` if the search `stopped`."""

    stable: float
    other: float | None
    stopped: str | None = None


class EdgeSearch:
    """`changed` gives the loop at a value, or raises InputError where there is none. At `start`
    it has this `growth` and worst `offsets`.

    Quick trials mostly keep the worst offsets found so far. The edge is confirmed by a full one.
    """

    def __init__(
        self,
        changed: Callable[[float], Setup],
        start: float,
        growth: Growth,
        offsets: Offsets,
        progress: Callable[[float], None] = lambda _: None,
    ) -> None:
        self._changed, self._start, self._progress = changed, start, progress
        first = TriedLoop(start, changed(start), growth)
        self._tried, self._offsets = {start: first}, offsets
        self._ranges = _ranges(first.setup.timing)
        self._last_full = growth
        self._caveat: str | None = None
        # With a lightly damped mode, the worst offset moves. One is cheap enough to search anew.
        ringing = bool(first.endangered().any())
        self._always_search = ringing and len(offsets) == 1
        self._keeps_offsets_blindly = ringing and len(offsets) > 1
        slow = self._always_search or growth.averaging_error or first.setup.timing.series_length
        self._fills_left = _MOST_SLOW_FILLS if slow else _MOST_QUICK_FILLS

    def outwards(self, step: float, last: float = math.inf) -> Edge:
        """From a stable start upwards, to `last` at most."""
        bracket = self._walk(step, last)
        edge = self._confirmed(self._start, bracket, step)
        # Narrowing can jump over a band, as a step can.
        while earlier := self._fill(self._start, edge, step):
            bracket, edge = earlier, self._confirmed(self._start, earlier, step)
            if earlier.stopped:
                break
        self._find_unstable_near(edge, step)
        stopped = bracket.stopped if edge == bracket.stable else None
        caveat = self._caveat or (_OFFSETS_KEPT if self._keeps_offsets_blindly else None)
        return Edge(edge, self._findings(edge), stopped, caveat)

    def inwards(self, step: float, last: float = 0.0) -> Edge:
        """From a start that is not stable down to the first value that is."""
        above, edge = self._start, None
        for gone in _steps(step):
            value = max(self._start - gone, last)
            try:
                if self._seems_stable(value) and self._trial(value, _FULL).high < 1:
                    edge = self._confirmed(value, _Bracket(value, above), step)
            except (InputError, TrialError):
                break
            if edge is not None or value == last:
                break
            above = value
        return Edge(edge, self._findings(edge), caveat=self._caveat)

    def _walk(self, step: float, last: float) -> _Bracket:
        behind = stable = self._start
        for gone in _steps(step):
            value = min(self._start + gone, last)
            try:
                holds = self._seems_stable(value)
            except (InputError, TrialError) as error:
                return _Bracket(stable, None, str(error))
            # The new trial can show that the step before it passed a peak.
            if earlier := self._fill(behind, value, step):
                return earlier
            if not holds:
                return _Bracket(self._below(value), value)
            behind, stable = stable, value
            if value == last:
                break
        return _Bracket(stable, None, _FAR_ENOUGH)

    def _fill(self, low: float, high: float, step: float) -> _Bracket | None:
        """Halve the steps from `low` to `high` until no band can hide in them. None if all the
        new trials are stable."""
        while low < high:
            trials = [self._tried[value] for value in sorted(self._tried)]
            at = trials.index(self._tried[low])
            following = trials[at + 1].value
            suspect = rings_between(*trials[at : at + 2]) or (
                following - low > _FINEST * step
                and self._expected(following) < 1
                and peaks_between(trials, at)
            )
            if not suspect or following - low < _FINEST**2 * step:
                low = following
                continue
            if self._fills_left <= 0:
                self._caveat = _TOO_MANY_FILLS
                return _Bracket(low, None, _TOO_MANY_FILLS)
            self._fills_left -= max(len(trials[at].growth.poles) // _STATES_A_FILL, 1)
            middle = (low + following) / 2
            try:
                if not self._seems_stable(middle):
                    return self._fill(low, middle, step) or _Bracket(self._below(middle), middle)
            except (InputError, TrialError) as error:
                return _Bracket(low, None, str(error))
        return None

    def _below(self, value: float) -> float:
        return max(at for at in self._tried if at < value)

    def _seems_stable(self, value: float) -> bool:
        self._trial(value, _QUICK)
        return self._expected(value) < 1

    def _expected(self, value: float) -> float:
        """The upper bound that a full trial is expected to find."""
        growth, full = self._tried[value].growth, self._last_full
        coarseness = max(growth.averaging_error - full.averaging_error, 0)
        return growth.high - coarseness + (0 if growth.unsearched else full.unsearched)

    def _confirmed(self, known: float, bracket: _Bracket, step: float) -> float:
        """`known` has passed the full test. Where a later value fails it, that finds worse offsets
        or shows a trial to have been lucky, and the edge lies further back."""
        stable, other, _ = bracket
        failures = 0
        with suppress(InputError, TrialError):
            for attempt in range(_MOST_ATTEMPTS):
                value = stable if other is None else self._narrowed(stable, other, step)
                value -= (value - known) * (4.0 ** (failures - 4.5) if failures > 1 else 0)
                if value == known:
                    break
                growth = self._trial(value, _FULL)
                if growth.high < 1:
                    known = stable = value
                    if attempt or 1 - growth.high < growth.averaging_error or not growth.scatter:
                        break
                    continue
                # An offset at which a sample just misses the start is right for one value only.
                self._always_search |= bool(self._tried[value].setup.timing.polled)
                other, failures = value, failures + 1
                earlier = sorted((at for at in self._tried if known < at < other), reverse=True)
                stable = next(filter(self._seems_stable, earlier), known)
        return known

    def _narrowed(self, stable: float, other: float, step: float) -> float:
        """Where the upper bound crosses 1, by interpolation. Each trial aims a little to one
        side, so that both ends close in."""
        for narrowing in range(_MOST_NARROWINGS):
            if other - stable <= _FINEST * step:
                break
            below = self._expected(stable)
            rise = max(self._expected(other), 1) - below
            if rise < 6 * max(self._tried[at].growth.averaging_error for at in (stable, other)):
                # The trials' scatter hides anything finer.
                room = max(1 - 0.4 * self._last_full.averaging_error - below, 0)
                return stable + room / rise * (other - stable) if room else stable
            share = (1 - below) / rise if rise else 0.5
            share = share + (0.03 if share < 0.5 else -0.03) if narrowing % 3 < 2 else 0.5
            value = stable + min(max(share, 0.05), 0.95) * (other - stable)
            stable, other = (value, other) if self._seems_stable(value) else (stable, value)
        return stable

    def _find_unstable_near(self, edge: float, step: float) -> None:
        """Walk on to a value that is shown unstable, if none is known yet."""
        value, caveat = max(self._tried), self._caveat
        with suppress(InputError, TrialError):
            for share in (0.25, 0.5, 1, 2):
                beyond = (found.growth for at, found in self._tried.items() if at > edge)
                if value == edge or any(growth.low > 1 for growth in beyond):
                    break
                self._trial(value + share * max(step, _LONG_STEP * (value - self._start)), _QUICK)
        # What fails out there takes nothing from the margin.
        self._caveat = caveat

    def _findings(self, edge: float | None) -> dict[float, TriedLoop]:
        """The trials in order. One inside the edge that was too coarse to tell is no finding."""
        return {
            value: trial
            for value, trial in sorted(self._tried.items())
            if edge is None or value >= edge or trial.growth.high < 1
        }

    def _trial(self, value: float, effort: Effort) -> Growth:
        try:
            setup = self._changed(value)
            growth = self._growth(setup, effort)
        except InputError:
            raise
        except Exception as error:
            # A breakdown at one value must not cost what the search has shown so far.
            self._caveat = f"It ends where a trial failed ({type(error).__name__}: {error})."
            raise TrialError(self._caveat) from error
        self._tried[value] = TriedLoop(value, setup, growth)
        if effort is _FULL:
            self._last_full = growth
        # How many trials it will take is not known.
        self._progress(1 - 0.85 ** len(self._tried))
        return growth

    def _growth(self, setup: Setup, effort: Effort) -> Growth:
        # Offsets whose range changes, as a timer's does with the period, keep their place in it.
        ranges, kept = _ranges(setup.timing), None
        if effort is _QUICK and not self._always_search and len(ranges) == len(self._ranges):
            kept = tuple(map(_carried_over, self._offsets, self._ranges, ranges))
        growth, self._offsets = worst_growth(setup, contexts_in(setup.timing), effort, kept)
        self._ranges = ranges
        if growth.high < 1 and setup.timing.as_configured:
            other = configured_growth(setup, effort, self._offsets)
            return replace(growth, high=other.high) if other.high >= 1 else growth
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
