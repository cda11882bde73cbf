"""Hold the stamps and the stated model against the signals, and correct what they contradict."""

import math
from collections.abc import Callable, Sequence
from itertools import takewhile
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.ros.predict.causes import cause_of_delay
from ncs_testbed.ros.predict.command_log import CommandLog
from ncs_testbed.ros.predict.predictor import Form, Sample
from ncs_testbed.ros.predict.signal_fit import SignalWindow
from ncs_testbed.ros.predict.stamps import Timeline

# The window of measurements and the longest delay that is tried, in the loop's time scales.
WINDOW, LONGEST_DELAY = 7, 3
_FEWEST_SAMPLES, _MOST_SAMPLES, _DELAYS, _LIMITS, _STOPS = 14, 60, 100, 16, 24
# An unstable model's response is followed until it has grown by e to this power.
_MOST_GROWTH = 16
# An explanation leaves at most this share of the motion's energy.
_UNEXPLAINED = 0.1
# It replaces the model in use if that has this many times its misfit, plus a share of the energy.
_BETTER, _MARGIN = 3.0, 0.01
# The share of an earlier motion that is its tail, and what a review keeps of that memory.
_TAIL, _ENERGY_KEPT = 0.05, 0.98
# Only this share of a motion that confirmed the model can show a longer delay.
_OVERRULING = 0.25
# Delays and gains that differ by less than this share agree.
_AGREEMENT = 0.12
# So do delays that differ by half a period, or by a whole one of up to so many seconds.
_SLIGHT_DELAY = 0.02
# Seconds. A robot that stood sooner in a pause was hardly stopped by a watchdog.
_SHORTEST_TIMEOUT = 0.15

Change: TypeAlias = Literal["stop", "model"] | None


class Explanation(NamedTuple):
    """`delay` runs from a command to the sampling time. The rest is by the axes that moved."""

    delay: float
    gains: dict[int, float]
    misfits: dict[int, float]


class Diagnosis:
    """`dead_time` is the one in use. The gains and limits in use are the log's."""

    def __init__(
        self, form: Form, timeline: Timeline, report: Callable[[str, str | None], None]
    ) -> None:
        """`report` takes a cause and its text, or None once it no longer holds."""
        self._form, self._timeline, self._report = form, timeline, report
        self.dead_time = form.stated.dead_time
        # From a command to the arrival of the measurement that shows it.
        self.delay_shown = math.nan
        # That of the last pause, which is expected of the next until that shows otherwise.
        self.timeout_shown: float | None = None
        self._proposed: Explanation | None = None
        self._proposed_limits: dict[int, float] = {}
        self._confirmed_energy = 0.0
        self._began_at_rest: bool | None = None
        self._largest_energy: dict[str, float] = {}

    @property
    def delay_stated(self) -> float:
        return self._form.stated.dead_time + self.stamp_age

    @property
    def stamp_age(self) -> float:
        return self._timeline.age + self._timeline.shift

    @property
    def time_scale(self) -> float:
        """About how long the robot takes to answer a command."""
        delay = max(self.dead_time, self._form.stated.dead_time) + self._timeline.age
        return max(delay + self._form.stated.lag, 8 * self._timeline.period, 1e-3)

    @property
    def doubted_age(self) -> float:
        """The part of the stamps' age that may yet prove real."""
        is_open = math.isnan(self.delay_shown) and 0 < self._timeline.shift < 4
        return self._timeline.shift if is_open else 0.0

    def review(self, samples: Sequence[Sample], log: CommandLog, whole: bool) -> Change:
        """Return what was corrected, if anything. Unless `whole`, look only at pauses."""
        now = samples[-1].now
        since = now - (WINDOW + 1) * self.time_scale
        pause = None if self._form.stated.command_timeout else log.last_pause(since, now)
        if not (whole or pause):
            return None
        delays, windows = self._windows(samples, log)
        if pause and self._find_stop(list(windows.values()), log, *pause):
            self._proposed = None
            return "stop"
        if not whole:
            return None
        for window in windows.values():
            before = _ENERGY_KEPT * self._largest_energy.get(window.axis.name, 0.0)
            self._largest_energy[window.axis.name] = max(before, window.energy)
        earlier, found = self._proposed, self._explain(windows, delays)
        self._proposed = found
        if self._find_limits(windows, log, found):
            return "model"
        # The first moments of a motion fit many models, so one review alone decides nothing.
        if not (found and earlier and self._agree(found.delay, earlier.delay)):
            return None
        return "model" if self._adopt(found, windows, log) else None

    def _windows(
        self, samples: Sequence[Sample], log: CommandLog
    ) -> tuple[Array, dict[int, SignalWindow]]:
        """The delays to try, and a window for each axis that was commanded."""
        axes, scale = self._form.axes, self.time_scale
        longest = LONGEST_DELAY * scale + self.doubted_age
        span = WINDOW * scale + 2 * self.doubted_age
        if growth := max(axis.response.growth_rate for axis in axes):
            longest = min(longest, _MOST_GROWTH / growth / 3)
            span = min(span, _MOST_GROWTH / growth - longest)
        delays = np.linspace(-self._timeline.age, longest, _DELAYS)
        start = max(samples[-1].time - span, self._explicable_from(samples, log))
        recent = list(takewhile(lambda sample: sample.time > start, reversed(samples)))
        recent = recent[:: len(recent) // _MOST_SAMPLES + 1][::-1]
        if len(recent) < _FEWEST_SAMPLES or longest < self.dead_time:
            return delays, {}
        times = np.array([sample.time for sample in recent])
        values = np.array([sample.values for sample in recent])
        commanded = np.any(log.commands[log.index(times[0] - longest) :], axis=0)
        return delays, {
            number: SignalWindow(axis, log, times, values[:, axis.outputs], delays)
            for number, axis in enumerate(axes)
            if commanded[axis.inputs].any()
        }

    def _explicable_from(self, samples: Sequence[Sample], log: CommandLog) -> float:
        """A robot that moved before the first command could act was obeying unheard ones."""
        too_soon = log.began + max(self._form.stated.dead_time / 2, self._timeline.period)
        if self._began_at_rest is None and samples[-1].time > too_soon:
            early = [sample.values for sample in samples if sample.time <= too_soon]
            moved = np.ptp(early, axis=0).max() if len(early) > 1 else math.inf
            self._began_at_rest = bool(moved < 2 * self._form.resolution)
        return -math.inf if self._began_at_rest else log.began + 1.5 * self.time_scale

    def _has_moved(self, window: SignalWindow) -> bool:
        """The tail of a large motion says little, since any small effect can shape it."""
        tail = _TAIL**2 * self._largest_energy[window.axis.name]
        return window.energy > max(self._form.resolution**2, tail)

    def _explain(self, windows: dict[int, SignalWindow], delays: Array) -> Explanation | None:
        """None unless one delay explains the motion, and clearly better than its neighbours."""
        gain = self._form.stated.gain
        moved = {number: each for number, each in windows.items() if self._has_moved(each)}
        curves = {
            n: each.misfits_by_delay(delays, gain)[0] / each.energy for n, each in moved.items()
        }
        curves = {number: curve for number, curve in curves.items() if curve.min() < _UNEXPLAINED}
        if not curves:
            return None
        curve = np.mean(list(curves.values()), axis=0)
        # A steady oscillation fits again one period later. The shortest delay is the safest.
        good = np.append(curve < 1.5 * curve.min() + _MARGIN / 2, False)
        first = int(good.argmax())
        end = first + int(good[first:].argmin())
        if end == len(delays) or delays[end] - delays[first] > 0.6 * self.time_scale:
            return None
        best = first + int(curve[first:end].argmin())
        fine = np.linspace(delays[max(best - 1, 0)], delays[best + 1], 17)
        fits = {number: moved[number].misfits_by_delay(fine, gain) for number in curves}
        best = int(np.argmin(sum(fit[0] / moved[number].energy for number, fit in fits.items())))
        gains = {number: float(fit[1][best]) for number, fit in fits.items()}
        return Explanation(float(fine[best]), gains, {n: fit[0][best] for n, fit in fits.items()})

    def _adopt(self, found: Explanation, windows: dict[int, SignalWindow], log: CommandLog) -> bool:
        stated, gains = self._form.stated, log.gain.copy()
        contradicted = [
            number
            for number, misfit in found.misfits.items()
            if _is_better(misfit, windows[number].misfit(self.dead_time), windows[number].energy)
        ]
        energy = sum(windows[number].energy for number in found.misfits)
        if not contradicted:
            if not self._agree(found.delay, self.dead_time):
                return False
            self._confirmed_energy = max(self._confirmed_energy, energy)
        elif found.delay > self.dead_time and energy < _OVERRULING**2 * self._confirmed_energy:
            # To fight a slow push looks just like answering late.
            return False
        self.delay_shown, before = found.delay + self._timeline.age, self.dead_time
        if self._agree(found.delay, stated.dead_time):
            self.dead_time = stated.dead_time
        elif not self._agree(found.delay, self.dead_time):
            self.dead_time = found.delay
        self._report_delay()
        for number in contradicted:
            axis, factor = windows[number].axis, found.gains[number]
            if abs(math.log(factor * stated.gain / gains[axis.inputs[0]])) < 2 * _AGREEMENT:
                continue
            agrees = abs(math.log(factor)) < 2 * _AGREEMENT
            gains[axis.inputs] = stated.gain * (1 if agrees else factor)
            text = (
                f"{axis.name} moves {factor:.2g} times as far as the stated gain says, or a limit "
                "holds it back. The signals' gain is used"
            )
            self._report(f"gain of {axis.name}", None if agrees else text)
        if changed := before != self.dead_time or bool((gains != log.gain).any()):
            log.rescale(gains, log.limit)
        return changed

    def _report_delay(self) -> None:
        for settled in ("old stamps", "early stamps"):
            self._report(settled, None)
        if self._agree(
            self.delay_shown - self._timeline.age, self.delay_stated - self._timeline.age
        ):
            self._report("delay", None)
            return
        course = "used" if self._form.follows_delay else "beyond this compensator's design"
        cause = cause_of_delay(self.delay_shown, self._form.stated, self.stamp_age)
        self._report("delay", f"{cause}. The signals' delay is {course}")

    def _find_limits(
        self, windows: dict[int, SignalWindow], log: CommandLog, rival: Explanation | None
    ) -> bool:
        """A robot that saturates looks like one of lower gain, until its commands get small."""
        gain, gains, limits = self._form.stated.gain, log.gain.copy(), log.limit.copy()
        earlier, self._proposed_limits = self._proposed_limits, {}
        for number, window in windows.items():
            if not self._has_moved(window):
                continue
            in_use, inputs = window.misfit(self.dead_time), window.axis.inputs
            if in_use < 2 * _MARGIN * window.energy:
                continue
            # One limit for all of an axis's inputs, as for joints that are alike.
            peak = np.abs(window.commands).max()
            levels = np.append(np.inf, peak * np.geomspace(0.9, 0.05, _LIMITS))
            misfits = window.misfits_by_limit(self.dead_time, gain, list(levels[:, None]))
            if (level := levels[misfits.argmin()]) < np.inf:
                levels = level * np.geomspace(1.1, 0.9, 7)
                misfits = window.misfits_by_limit(self.dead_time, gain, list(levels[:, None]))
            level, misfit = levels[misfits.argmin()], misfits.min()
            to_beat = 2 * rival.misfits.get(number, np.inf) if rival else np.inf
            explains = misfit < min(_UNEXPLAINED * window.energy, to_beat)
            if not (explains and _is_better(misfit, in_use, window.energy)):
                continue
            self._proposed_limits[number] = level
            if math.isclose(level, earlier.get(number, 0.0), rel_tol=2 * _AGREEMENT):
                gains[inputs], limits[inputs], name = gain, level, window.axis.name
                text = f"{name} saturates at a command of about {level:.2g}. That limit is used"
                self._report(f"limit of {name}", text if level < np.inf else None)
                self._report(f"gain of {name}", None)
        if changed := bool((gains != log.gain).any() or (limits != log.limit).any()):
            log.rescale(gains, limits)
        return changed

    def _find_stop(
        self, windows: list[SignalWindow], log: CommandLog, start: float, stop: float, end: float
    ) -> bool:
        """Some robots keep their last command through a pause, and some stop."""
        held, idle = log.commands[log.index(start)], self._form.idle_input()
        if idle is None or not windows or np.array_equal(held, idle):
            return False

        def misfits(stops: Array) -> Array:
            each = [
                w.misfits_by_stop(self.dead_time, (start, end), held, idle, stops) for w in windows
            ]
            return np.asarray(np.sum(each, axis=0))

        first = max(start, end - (WINDOW + LONGEST_DELAY + 2) * self.time_scale)
        times = np.linspace(first, end, _STOPS + 2)[1:-1]
        in_use, if_held, *if_stopped = misfits(np.append([stop, np.inf], times))
        times = times[np.argmin(if_stopped)] + (times[1] - times[0]) * np.linspace(-0.9, 0.9, 9)
        fine = misfits(times)
        best = math.inf if if_held < 2 * fine.min() else float(times[fine.argmin()])
        if (
            in_use
            < _BETTER * (if_held if best == math.inf else fine.min()) + self._form.resolution**2
        ):
            return False
        log.set_stop(start, best, idle)
        self.timeout_shown = best - start if _SHORTEST_TIMEOUT < best - start < math.inf else None
        text = (
            f"the robot stopped {best - start:.2g} s into a pause of the commands. If that is its "
            "watchdog, give --command-timeout, so that each stop is foreseen"
        )
        self._report("watchdog", text if best < math.inf else None)
        return True

    def _agree(self, delay: float, other: float) -> bool:
        period = self._timeline.period
        whole = min(delay, other) + self._timeline.age + self._form.stated.lag
        return abs(delay - other) < max(_AGREEMENT * whole, period / 2, min(period, _SLIGHT_DELAY))


def _is_better(misfit: float, in_use: float, energy: float) -> bool:
    return in_use > _BETTER * misfit + _MARGIN * energy
