"""From a message counter's values to each row's place in its measurement.

A counter may start anywhere, skip the messages that were lost, repeat or reorder a few, wrap at
any width, and restart for the next measurement.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from statistics import median, median_low
from typing import Literal

from ncs_testbed.files.clock_times import CellError

# A gap of more than this, and of more than all the rows, may as well be a jump of the counter.
DOUBTFUL_GAP = 1000
# A gap at a wrap is believed up to this many times the longest gap elsewhere.
_LIKE_OTHER_GAPS = 4
_LONGEST_REORDERING = 1000


@dataclass
class Numbering:
    """For each row: its measurement, and its place there, or None if it repeats an earlier row.

    `restarts` has the first row of each further measurement. `guessed` are those of them at
    which nothing but the counter rules out a wrap.
    """

    places: list[int | None] = field(default_factory=list)
    restarts: list[int] = field(default_factory=list)
    guessed: list[int] = field(default_factory=list)
    wraps: int = 0
    size: int = 0


@dataclass(frozen=True)
class _Range:
    """`certain`: the counter is seen to fill it, or the user says so."""

    low: int
    size: int
    certain: bool


def number_rows(
    values: Sequence[int],
    times: Sequence[float] | None = None,
    breaks: Sequence[bool] | None = None,
    wrap: int | Literal[False] | None = None,
    longest_gap: int | None = None,
) -> Numbering:
    """`times` (when each was sent) and `breaks` (a header stands above it) settle what they can.

    `wrap` is the count of values that the counter has. A gap of more than `longest_gap` starts
    another measurement. Raise CellError where the rows can be read in two ways.
    """
    return _Walk(values, times, breaks or [False] * len(values), wrap, longest_gap).run()


class _Walk:
    def __init__(
        self,
        values: Sequence[int],
        times: Sequence[float] | None,
        breaks: Sequence[bool],
        wrap: int | Literal[False] | None,
        longest_gap: int | None,
    ) -> None:
        self.values, self.breaks, self.wrap, self.longest_gap = values, breaks, wrap, longest_gap
        self.range = _range_of(values, wrap)
        self.window = min(self.range.size // 4, _LONGEST_REORDERING)
        steps = [after - before for before, after in pairwise(values)]
        gaps = (step - 1 for step, broken in zip(steps, breaks[1:], strict=True) if not broken)
        self.usual_gap = _LIKE_OTHER_GAPS * max([0, *(g for g in gaps if g < self.range.size / 2)])
        self.interval = _interval(times, steps) if times else 0.0
        self.times = times if self.interval > 0 else None
        self.range, self.repeats = self._timed_range(steps), steps.count(0)
        self.result = Numbering([0], size=self.range.size)
        # The row with the highest place so far, and what this measurement has had.
        self.top, self.place, self.seen, self.wrapped = 0, 0, {0}, False

    def run(self) -> Numbering:
        for row in range(1, len(self.values)):
            step = self.values[row] - self.values[self.top]
            if step == 1 and not self._hidden_laps(row, step):
                self._advance(row, 1)
            elif back := self._behind(row, step):
                self._fill(self.place - back)
            elif step == 0 and self._is_duplicate(row):
                self._fill(self.place)
            elif ahead := (self._forward(row, step) if step > 0 else self._around(row, step)):
                self._advance(row, ahead)
            else:
                self._restart(row)
        return self.result

    def _advance(self, row: int, ahead: int) -> None:
        if ahead != self.values[row] - self.values[self.top]:
            self.wrapped, self.result.wraps = True, self.result.wraps + 1
        self.top, self.place = row, self.place + ahead
        self._fill(self.place)

    def _fill(self, place: int) -> None:
        self.result.places.append(None if place in self.seen else place)
        self.seen.add(place)

    def _restart(self, row: int) -> None:
        # If the counter is known to start lower, the first messages were lost.
        lost = self.values[row] - min(self.values[0], self.values[row])
        self.place = lost if self.values[0] in (0, 1) and lost <= self.usual_gap else 0
        self.top, self.seen, self.wrapped = row, set(), False
        self.result.restarts.append(row)
        self._fill(self.place)

    def _elapsed(self, row: int) -> float | None:
        """The time since the top row, in messages."""
        if self.times is None:
            return None
        elapsed = (self.times[row] - self.times[self.top]) / self.interval
        return elapsed if elapsed == elapsed else None

    def _times_fit(self, row: int, ahead: int) -> bool | None:
        elapsed = self._elapsed(row)
        return None if elapsed is None else abs(elapsed - ahead) <= 0.75 + 0.03 * abs(ahead)

    def _hidden_laps(self, row: int, ahead: int) -> int:
        """The messages in whole laps of the counter that an outage took, which only times show."""
        elapsed = self._elapsed(row) if self.range.certain and not self.breaks[row] else None
        if elapsed is None or self.wrap is False:
            return 0
        hidden = max(round((elapsed - ahead) / self.range.size), 0) * self.range.size
        # After many laps, any pause would fit.
        close = abs(elapsed - ahead - hidden) <= max(self.range.size / 16, 0.5)
        return hidden if close and hidden <= max(len(self.values), self.range.size) else 0

    def _behind(self, row: int, step: int) -> int:
        """By how much this row is behind, if it is a late or repeated message; else 0."""
        size, top = self.range.size, self.values[self.top]
        back = -step % size
        if self.breaks[row] or not back or (step > 0 and not self.wrapped):
            return 0
        if self._times_fit(row, size - back) or self._hidden_laps(row, size - back):
            return 0
        near = self.values[row + 1 : row + 1 + min(back, _LONGEST_REORDERING)]
        # After a late row the counter goes on where it was; after a jump, from the new value.
        resumes = (at for at, value in enumerate(near) if 0 < (value - top) % size <= self.window)
        others = next(resumes, len(near))
        if back > self.window:
            far_from_wrap = size - back > self.window and step < 0 and size >= 64
            return back if far_from_wrap and near and not others else 0
        known = sum(self.place - (top - value) % size in self.seen for value in near[:others])
        if 2 * known > others and (others == len(near) or 2 * others >= back > 3):
            return 0
        if self.place - back not in self.seen and self.place - back >= -self.usual_gap - 2:
            return back
        return back if 2 * others < back and size > 8 else 0

    def _is_duplicate(self, row: int) -> bool:
        """Whether a row with the number of the one before is the same message again."""
        if self.breaks[row] or self._hidden_laps(row, 0):
            return False
        # A measurement may end on the number with which the next one starts.
        at_start = self.values[row] == self.range.low and self.place > 0
        elapsed = self._elapsed(row)
        return not at_start or (self.repeats > 1 if elapsed is None else abs(elapsed) < 0.75)

    def _timed_range(self, steps: Sequence[int]) -> _Range:
        """The counter's highest values may all have been lost, as the times at its wraps show."""
        size, times = self.range.size, self.times or ()
        laps = [
            (after - before) / self.interval - step
            for (before, after), step in zip(pairwise(times), steps, strict=False)
            if step < -size / 2
        ]
        fitting = [round(lap) for lap in laps if abs(lap - size) < 3.3]
        timed = median_low(fitting) if fitting and not self.wrap else size
        is_better = timed >= max(self.values) - min(self.values) + 1 and timed != size
        return replace(self.range, size=timed) if is_better and self._steady(steps) else self.range

    def _steady(self, steps: Sequence[int]) -> bool:
        """Whether the times are even enough to count single messages."""
        pairs = zip(pairwise(self.times or ()), steps, strict=False)
        errors = [abs((b - a) / self.interval - 1) for (a, b), step in pairs if step == 1]
        return sum(error < 0.3 for error in errors) > 0.97 * len(errors)

    def _forward(self, row: int, step: int) -> int:
        """How far on the row is; 0 if it starts another measurement."""
        if self.longest_gap is not None:
            return 0 if step - 1 > self.longest_gap else step + self._hidden_laps(row, step)
        if hidden := self._hidden_laps(row, step):
            return step + hidden
        elapsed = self._elapsed(row)
        if step - 1 <= max(DOUBTFUL_GAP, len(self.values)) or self._times_fit(row, step):
            restarted = self.breaks[row] and step - 1 > self.usual_gap
            return 0 if restarted and not self._times_fit(row, step) else step
        if self.breaks[row] or (elapsed is not None and elapsed < step / 2):
            return 0
        raise CellError(
            row,
            f"the counter jumps by {step:,}, which may be an outage or the start of another "
            "measurement; give `longest_gap`, the most messages that can be lost in a row",
        )

    def _around(self, row: int, step: int) -> int:
        """How far on the row is, if the counter has wrapped; 0 if it has restarted."""
        low, size, certain = self.range.low, self.range.size, self.range.certain
        ahead, value = step + size, self.values[row]
        lost = ahead - 1
        if self.wrap is False or (self.longest_gap is not None and lost > self.longest_gap):
            return 0
        if self._times_fit(row, ahead) or self._hidden_laps(row, ahead):
            return ahead + self._hidden_laps(row, ahead)
        elapsed = self._elapsed(row)
        if (
            self.breaks[row]
            or not step
            or (elapsed is not None and not ahead / 2 < elapsed < 2 * ahead + 2)
        ):
            return 0
        if self.wrap or not lost:
            return ahead
        at_start = value in (low, 1)
        if lost <= self.usual_gap:
            if not at_start or (certain and lost <= self.usual_gap / _LIKE_OTHER_GAPS):
                return ahead
        elif lost <= size / 8:
            if not at_start:
                return ahead
            if not certain:
                self.result.guessed.append(row)
                return 0
        elif value - low <= self.usual_gap + 1 and not (certain and size <= 32):
            self.result.guessed += [row] if certain else []
            return 0
        raise CellError(
            row,
            f"the counter goes from {self.values[self.top]} to {value}: it has restarted, or "
            f"wrapped with {lost:,} messages lost; give `counter_wrap: false` or "
            f"`counter_wrap: {size}`",
        )


def _interval(times: Sequence[float], steps: Sequence[int]) -> float:
    pairs = zip(pairwise(times), steps, strict=True)
    each = [(after - before) / step for (before, after), step in pairs if step > 0]
    return median([interval for interval in each if interval == interval] or [0.0])


def _range_of(values: Sequence[int], wrap: int | Literal[False] | None) -> _Range:
    """The values that the counter can take, as far as the rows show them."""
    least, most = min(values), max(values)
    if wrap:
        if most - least >= wrap:
            cause = f"the counter runs from {least} to {most}, which is more than `counter_wrap`"
            raise CellError(values.index(most), cause)
        return _Range(0, wrap, True)
    if least < 0:
        half = 1 << max(-least - 1, most).bit_length()
        return _Range(-half, 2 * half, least == -half or most == half - 1)
    drops = [(a, b) for a, b in pairwise(values) if a - b > (most - least) / 2]
    starts = [after for _, after in drops]
    from_one = least >= 1 and (values[0] == 1 or starts.count(1) > 1 or _is_round(most))
    # Running from 1 to 63, a counter may have lost its 0 or 64 each time, if it loses at all.
    skips = any(after - before > 1 for before, after in pairwise(values))
    if from_one and _is_round(most + 1) and skips and len(drops) < 4:
        return _Range(1, most + 1, bool(drops))
    low = int(from_one)
    if sum(before == most for before, _ in drops) > 1 or _is_round(most + 1) or _is_round(most):
        return _Range(low, most + 1 - low, bool(drops) and (from_one or not _is_round(most)))
    top = min(1 << most.bit_length(), 10 ** len(str(most)))
    return _Range(low, top if skips else top - low, False)


def _is_round(number: int) -> bool:
    return number.bit_count() == 1 or str(number).rstrip("0") == "1"
