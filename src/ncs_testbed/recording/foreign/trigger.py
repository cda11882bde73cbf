"""Tell from the times alone whether a controller runs on a timer or when a measurement arrives.

On arrival, commands follow the jitter of the measurements, so the wait from the newest measurement
to the command is steady. On a timer the commands keep their own beat, and the wait varies.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.recording.recording import Trigger

# In standard errors. Chance gets more tries at a controller that is some measurements behind.
_CLEAR, _VERY_CLEAR = 3.5, 5.0
_MOST_BEHIND = 8
_FEWEST_COMMANDS = 10
_LONGEST_TEST = 20_000
# Rates that differ by less than this share count as the same.
_SAME_RATE = 0.1
# Seconds. Stamps are rounded to nanoseconds, so a smaller difference is no evidence.
_ROUNDING = 1e-7


@dataclass(frozen=True)
class Evidence:
    """`behind` counts the newer measurements that arrive while a command is being computed."""

    trigger: Trigger
    behind: int = 0


def usual_interval(times: Array) -> float:
    """The mean of the intervals that are neither pauses nor bunched."""
    intervals = np.diff(times)
    median = float(np.median(intervals)) if intervals.size else 0.0
    usual = intervals[np.abs(intervals - median) < 0.75 * median]
    return float(usual.mean()) if usual.size else median


def find_trigger(arrivals: Sequence[Array], commands: Array) -> Evidence:
    """All times are sorted, in seconds; `arrivals` has one array a sensor."""
    first, last = max(each[0] for each in arrivals), min(each[-1] for each in arrivals)
    commands = commands[(commands >= first) & (commands <= last)][:_LONGEST_TEST]
    period = usual_interval(commands)
    if commands.size < _FEWEST_COMMANDS or not period:
        return Evidence(Trigger("arrival", False, "there are too few commands at distinct times"))
    following = Trigger("arrival", True, "its commands follow the jitter of the measurements")
    merged = [np.sort(np.concatenate(arrivals))] * (len(arrivals) > 1)
    if any(_following(each, commands, period, 0) > _CLEAR for each in (*arrivals, *merged)):
        return Evidence(following)
    alike = [each for each in arrivals if abs(usual_interval(each) / period - 1) < _SAME_RATE]
    scores = {
        behind: max((_following(each, commands, period, behind) for each in alike), default=0)
        for behind in range(1, _MOST_BEHIND + 1)
    }
    if max(scores.values()) > _VERY_CLEAR:
        return Evidence(following, max(scores, key=scores.__getitem__))
    if (np.abs(np.diff(commands) / period - 1) < 0.5).mean() < 0.7:
        return Evidence(Trigger("arrival", True, "its commands keep no steady beat"))
    reasons = [_sign_of_timer(each, commands, period) for each in alike]
    if not all(reasons):
        reason = "measurements and commands keep the same beat, with too little jitter to tell"
        return Evidence(Trigger("arrival", False, reason))
    reason = reasons[0] if reasons else "no sensor has the steady rate of its commands"
    return Evidence(Trigger("timer", True, reason))


def _following(arrivals: Array, commands: Array, period: float, behind: int) -> float:
    """How much steadier the wait is for the real commands than for those that a timer would have
    sent, a whole number of periods after the one before."""
    ticks = commands[:-1] + period * np.rint(np.diff(commands) / period).clip(1)
    real, timed = (_changes_of_wait(arrivals, each, behind) for each in (commands[1:], ticks))
    return _score(np.abs(timed) - np.abs(real))


def _sign_of_timer(arrivals: Array, commands: Array, period: float) -> str:
    """What shows that the commands do not depend on this sensor of about their rate, if any."""
    heard = np.searchsorted(arrivals, commands[[0, -1]], side="right")
    if commands.size - 1 - (heard[1] - heard[0]) >= max(3, 0.005 * commands.size):
        return "it also sends commands when no measurement has come"
    changes = _changes_of_wait(arrivals, commands, 0)
    if _score(np.abs(changes) - np.abs(_wrapped(np.diff(commands), period))) > _CLEAR:
        return "its commands keep their beat while the measurements jitter"
    slides = np.diff([np.median(part) for part in np.array_split(np.cumsum(changes), 5)])
    steady = (slides / (slides.mean() or 1) > 0.4).all()
    if steady and abs(slides.sum()) > max(0.01 * period, 2 * np.abs(changes).mean()):
        return "its commands drift against the measurements"
    return ""


def _changes_of_wait(arrivals: Array, instants: Array, behind: int) -> Array:
    """From each instant to the next, leaving out whole periods of the sensor."""
    newest = np.searchsorted(arrivals, instants + _ROUNDING) - 1 - behind
    return _wrapped(np.diff(instants - arrivals[newest.clip(0)]), usual_interval(arrivals))


def _wrapped(times: Array, period: float) -> Array:
    return np.asarray(times - period * np.rint(times / period)) if period else times


def _score(differences: Array) -> float:
    """The mean in standard errors, with the few largest cut so that no stall decides."""
    sizes = np.abs(differences)
    largest = np.sort(sizes)[-min(10, sizes.size // 4 + 1)]
    kept = np.where(sizes < _ROUNDING, 0, differences).clip(-largest, largest)
    return float(kept.sum() / np.linalg.norm(kept)) if kept.any() else 0.0
