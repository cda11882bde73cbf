"""From the stamps of the robot's clock to sampling times on ours, and the source's period.

A stamp's age is the link's delay plus the offset between two clocks. Changes of the age from one
message to the next are believed. Its constant part is believed only if it is small.
"""

import math
import statistics
from collections import deque
from collections.abc import Callable

import numpy as np

from ncs_testbed.ros.predict.predictor import Stated, Unusable

# Seconds. A smaller lead of the stamps is not worth a word, or is a simulator's clock tick.
_SLIGHT_LEAD = 0.11
# So many rising stamps in a row that fit in no gap of the earlier ones show a clock set back.
_PROOF_OF_JUMP = 3
# Seconds for which a message that comes again and again is a duplicate, and no frozen stamp.
_DUPLICATES = 0.25
# After this many seconds of silence, or of measurements that much too old, the clock is in doubt.
_LONG = 2.0
_FEWEST_INTERVALS, _MOST_INTERVALS = 16, 64


class Overtaken(Unusable):
    """A newer measurement has already been passed on."""


class Timeline:
    """Sampling times are stamps plus a shift. `epoch` counts the breaks in them."""

    def __init__(self, warn: Callable[[str, str], None], simulated: bool) -> None:
        """`warn` takes a cause and a text."""
        self._warn, self._tick = warn, _SLIGHT_LEAD if simulated else 0.0
        self._stamps: deque[float] = deque(maxlen=_MOST_INTERVALS + 1)
        self._ages: deque[float] = deque(maxlen=25)
        self._suspects: list[float] = []
        self._newest = self._time = self._arrived = self._stamp_came = self._timely = -math.inf
        self._data = b""
        self.shift, self.epoch, self.period = 0.0, 0, 0.0

    @property
    def age(self) -> float:
        """The usual time from a sample to its arrival, as far as it is believed."""
        return statistics.median(self._ages) if self._ages else 0.0

    def sample_time(
        self, stamp: float | None, arrived: float, data: bytes, stated: Stated
    ) -> float:
        """Raises Overtaken. The times that it returns always rise."""
        if stamp is None:
            self._warn("no stamp", "measurements have no stamp, so their age is not made up for")
            self._stamps.append(arrived)
            time = arrived - stated.usual_age
        elif stamp == self._newest:
            if data == self._data and arrived - self._stamp_came < _DUPLICATES:
                raise Overtaken
            if arrived - self._stamp_came > _LONG:
                self._warn("no stamp", "the stamps stand still, so ages are not made up for")
            time = self._time + arrived - self._arrived
        else:
            self._follow_clock(stamp, arrived, stated)
            self._stamps.append(stamp)
            self._newest, self._stamp_came = stamp, arrived
            time = min(stamp + self.shift, arrived)
        self._time, self._arrived, self._data = max(time, self._time + 1e-6), arrived, data
        self._ages.append(arrived - time)
        return self._time

    def update_period(self) -> bool:
        """Return whether `period` is known well. Loss only adds multiples to the intervals."""
        intervals = np.diff(np.unique(self._stamps))
        if not intervals.size:
            return False
        # The shortest interval that is common. A source that catches up makes a few shorter ones.
        alike = (np.abs(intervals / intervals[:, None] - 1) < 0.25).mean(axis=1)
        shortest = intervals[alike >= min(0.25, alike.max())].min()
        period = np.median(intervals[(intervals >= shortest) & (intervals < 1.6 * shortest)])
        is_contradicted = not self.period or (abs(intervals / self.period - 1) < 0.25).mean() < 0.1
        if is_contradicted or abs(period / self.period - 1) < 0.25:
            self.period = float(period)
        counts = intervals / self.period
        regular = (np.abs(counts - np.maximum(counts.round(), 1)) < 0.25).mean() > 0.7
        return bool(regular and intervals.size >= _FEWEST_INTERVALS)

    def _follow_clock(self, stamp: float, arrived: float, stated: Stated) -> None:
        age, silence = arrived - stamp - self.shift, arrived - self._arrived
        is_credible = -self._tick <= arrived - stamp <= stated.max_age
        is_after_pause = min(silence, stamp - self._newest) > _LONG
        is_after_restart = is_after_pause and age > self.age + stated.max_age
        is_lastingly_old = age > stated.max_age + _LONG and arrived - self._timely > _LONG + silence
        if not self._ages:
            self._anchor(stamp, arrived, stated)
        elif stamp < self._newest:
            self._await_proof_of_jump(stamp, silence)
            self._jump(age - self.age, is_credible, "back")
        elif age < -self._tick:
            if age < -_SLIGHT_LEAD and stamp - self._newest > self.period - age:
                self._jump(age - self.age, is_credible, "ahead")
            elif is_credible or age < -_SLIGHT_LEAD:
                self._anchor(stamp, arrived, stated)
            else:
                self.shift += age
        elif is_after_restart or is_lastingly_old:
            self._anchor(stamp, arrived, stated)
        if arrived - stamp - self.shift <= stated.max_age + _LONG:
            self._timely = arrived
        self._suspects.clear()

    def _anchor(self, stamp: float, arrived: float, stated: Stated) -> None:
        age = arrived - stamp
        self.shift = 0.0 if -self._tick <= age <= stated.max_age else age - stated.usual_age
        self.epoch, self._time = self.epoch + 1, -math.inf
        self._ages.clear()
        if age > stated.max_age:
            self._warn(
                "old stamps",
                f"stamps are {age:.3g} s old on arrival: the robot's clock is behind, or the link "
                "is slow. That age is not made up for until the signals confirm it; check "
                "use_sim_time and the hosts' clocks, or raise --max-age",
            )
        elif age < -_SLIGHT_LEAD:
            self._warn(
                "early stamps",
                f"stamps lie {-age:.3g} s in the future: the robot's clock is ahead. They are "
                "taken as fresh; check use_sim_time and the hosts' clocks",
            )

    def _await_proof_of_jump(self, stamp: float, silence: float) -> None:
        earlier = np.array(self._stamps)
        gap = np.abs(earlier - stamp).min()
        fills_a_gap = gap > 0.6 * self.period and stamp > earlier.min()
        if fills_a_gap and silence < _LONG:
            self._stamps.append(stamp)
            raise Overtaken
        self._suspects = [*(each for each in self._suspects if each < stamp), stamp]
        if len(self._suspects) < _PROOF_OF_JUMP and silence < _LONG:
            raise Overtaken

    def _jump(self, step: float, is_credible: bool, way: str) -> None:
        """Carry on with the age that measurements had before."""
        self.shift += step
        if is_credible and abs(self.shift) < 1e-3:
            self.shift = 0.0
        self._stamps.clear()
        self._warn(
            "stamps jumped",
            f"the stamps jumped {abs(step):.3g} s {way}: the robot's clock was set. Measurements "
            "are taken to be as old as before",
        )
