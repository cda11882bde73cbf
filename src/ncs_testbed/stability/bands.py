"""Whether an unstable band could lie between two neighbouring trials of a margin's search.

The rules look only at the two loops and their growth, so they hold whatever is being changed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.simulation.linear_loop import linearise
from ncs_testbed.stability.growth.estimate import Growth
from ncs_testbed.stability.ringing import lightly_damped, ringing_poles
from ncs_testbed.timing.stages import ACTUATOR_DELAYS, SENSOR_DELAYS

# By how much a step may turn the phase with which the feedback meets a lightly damped mode.
_LARGEST_TURN = math.pi / 4
# Such a mode counts if so many times the feedback's shift of its pole would reach the unit circle:
# at any phase; and where it meets another pole, which doubles the shift.
_SHIFT_SAFETY, _MEETING_SAFETY = 10, 3
# A closed-loop pole rings for long enough to matter from this radius on.
_SLOW = 0.9


@dataclass(frozen=True, eq=False)
class TriedLoop:
    """The loop at one value of a search, and its growth."""

    value: float
    setup: Setup
    growth: Growth

    @cached_property
    def modes(self) -> Array:
        """The plant's lightly damped poles in s, from the lowest frequency up."""
        setup = self.setup
        loops = [loop.setup for loop in linearise(setup)] if setup.plant.nonlinear else [setup]
        poles = np.concatenate(list(map(ringing_poles, loops)))
        return np.asarray(poles[np.argsort(poles.imag)])

    @cached_property
    def shifts(self) -> Array:
        """For each of the `modes`, how far the feedback moves its pole in z."""
        if not self.growth.poles:
            return np.ones(self.modes.size)
        open_loop = np.exp(self.modes * self.setup.period)
        return np.asarray(np.abs(np.subtract.outer(open_loop, self.growth.poles)).min(axis=1))

    def endangered(self, safety: float = _SHIFT_SAFETY) -> Array:
        """Which of the `modes` this many times their shift would make unstable."""
        return np.asarray(np.exp(self.modes.real * self.setup.period) + safety * self.shifts >= 1)

    @cached_property
    def delay(self) -> float:
        """The longest time from a sample to its effect, without the wait for a timer."""
        timing = self.setup.timing
        legs = (SENSOR_DELAYS, ("computation_delay",), ACTUATOR_DELAYS)
        return sum(timing.longest(*leg) for leg in legs) + self.setup.plant.dead_time

    @cached_property
    def age(self) -> float:
        """The longest time from a sample to the end of its effect."""
        timing = self.setup.timing
        polled = max(map(timing.sensor_period, timing.polled), default=0.0)
        return self.delay + timing.period + polled


def rings_between(low: TriedLoop, high: TriedLoop) -> bool:
    """Whether the step is too long for a lightly damped mode of the plant or of the loop."""
    poles = np.array([pole for pole in low.growth.poles if abs(pole) > _SLOW], dtype=complex)
    fastest = lightly_damped(np.log(poles) / low.setup.period).imag.max(initial=0)
    if fastest * abs(high.delay - low.delay) > _LARGEST_TURN:
        return True
    if low.modes.size != high.modes.size:
        return bool(low.endangered().any() or high.endangered().any())
    angles = np.array([each.modes.imag * each.setup.period for each in (low, high)])
    # A hold hides a mode that swings a whole number of times in a period, but only just there.
    hidden = ((angles > math.pi) & (np.abs(np.sin(angles / 2)) < 0.3)).all(axis=0)
    counts = low.endangered() | high.endangered() | (hidden & (angles[0] != angles[1]))
    turns = np.abs(high.modes.imag * high.age - low.modes.imag * low.age)
    return bool((turns[counts] > _LARGEST_TURN).any()) or _poles_meet(low, high, angles)


def _poles_meet(low: TriedLoop, high: TriedLoop, angles: Array) -> bool:
    """Sampling folds a mode onto its own conjugate where ωT = kπ, and onto other modes elsewhere.
    Within a few shifts of such a place the poles part radially, and nothing outside shows it."""
    counts = low.endangered(_MEETING_SAFETY) | high.endangered(_MEETING_SAFETY)
    shifts = np.maximum(low.shifts, high.shifts)[counts, None]
    apart = angles[:, counts, None] + np.hstack([angles, -angles])[:, None, :]
    least, most = apart.min(axis=0), apart.max(axis=0)
    near = np.floor((most + 4 * shifts) / math.tau) >= np.ceil((least - 4 * shifts) / math.tau)
    return bool((near & (most - least > shifts)).any())


def peaks_between(trials: Sequence[TriedLoop], at: int) -> bool:
    """Whether ρ, or the square of any pole behind it, may peak above 1 between the trials `at`
    and `at` + 1: it turns round near here, and its slope on one side would take it that high."""
    low, high = trials[at : at + 2]
    width = high.value - low.value
    before = _neighbour(trials[:at][::-1], low, width)
    after = _neighbour(trials[at + 2 :], high, width)
    four = (before or low, low, high, after or high)
    poles = min(len(each.growth.poles) for each in four)
    first, left, right, last = (
        np.array([each.growth.rho, *np.abs(each.growth.poles[:poles]) ** 2]) for each in four
    )
    # Where a neighbour is missing, the curve may rise into the interval from that side.
    rises, falls = (left > first) | (before is None), (right > last) | (after is None)
    turns = (rises & (right < left)) | (falls & (right > left)) | (rises & falls)
    peak = np.maximum(left, right)
    for end, trial, outer, neighbour in ((left, low, first, before), (right, high, last, after)):
        if neighbour:
            peak = np.maximum(
                peak, end + (end - outer) * width / abs(trial.value - neighbour.value)
            )
    noise = max(each.growth.averaging_error for each in (low, high))
    return bool((turns & (peak >= 1) & (peak > np.maximum(left, right) + noise)).any())


def _neighbour(outwards: Sequence[TriedLoop], end: TriedLoop, width: float) -> TriedLoop | None:
    """The nearest that is far enough away for a slope that is not all noise."""
    return next((each for each in outwards if abs(each.value - end.value) > width / 4), None)
