"""A predictor under its own check: it is corrected, or given up, without a jump of the output."""

import math
from collections import deque
from collections.abc import Callable
from itertools import islice

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.ros.predict.command_log import CommandLog
from ncs_testbed.ros.predict.diagnosis import LONGEST_DELAY, WINDOW, Diagnosis
from ncs_testbed.ros.predict.predictor import (
    LARGEST,
    Axis,
    CannotPredict,
    Command,
    Form,
    Predictor,
    Sample,
    SensorReading,
)
from ncs_testbed.ros.predict.self_check import Score, SelfCheck
from ncs_testbed.ros.predict.stamps import Timeline

# In the loop's time scales: between two reviews, the span of the self-check, and a change's fade.
_REVIEW, _CHECKED, _FADE = 1 / 3, 5, 1.5
# A robot that has stopped must not be shown moving on for long.
_FADE_AT_STOP = 0.4
# Seconds between two reviews at least, since one can take some milliseconds.
_SHORTEST_REVIEW = 0.05
# Ratios of the prediction's error to that of no prediction. From the first on, a cause is sought.
_SUSPECT, _WORSE, _BETTER = 0.15, 1.1, 0.6
# An error of half the motion is the least that can keep up an oscillation.
_POOR = 0.5
_MOST_CORRECTIONS = 3
# After a return from raw measurements, at most this many times the earlier error is borne.
_MOST_TOLERATED = 3
_UNFIT = "the model does not fit, or something pushes or blocks the robot"
# So many measurements bring a new predictor up to date.
_REPLAYED = 40
# Seconds of commands that are kept for measurements that come late.
_OLDEST = 5.0


class SupervisedPredictor:
    """`predict` is all that a message waits for; call `review` once it has been passed on."""

    def __init__(
        self, form: Form, first: SensorReading, warn: Callable[[str, str], None], simulated: bool
    ) -> None:
        """`first` is the reading that will come first. `warn` takes a cause and a text."""
        self.form, self._warn = form, warn
        self.faults: dict[str, str] = {}
        self.timeline = Timeline(self._report, simulated)
        self.diagnosis = Diagnosis(form, self.timeline, self._report)
        self.raw_axes: set[str] = set()
        self._samples: deque[Sample] = deque()
        self._log: CommandLog | None = None
        self._predictor: Predictor | None = None
        self._epoch, self._reviewed, self._reviews = 1, -math.inf, 0
        self._corrections, self._next_review = 0, -math.inf
        # By axis: the errors at which it was given up, and the error that is borne since.
        self._failures: dict[str, list[float]] = {}
        self._tolerated: dict[str, float] = {}
        self._reading, self._check = first, SelfCheck(first.values.size)
        self._drift, self._trusted = np.zeros(first.values.size), np.ones(first.values.size)
        # Of the newest sample: the model's lead, and the one that was published.
        self._lead: Array | None = None
        self._published = self._fading = np.zeros(1)
        self._fade_start, self._fade_end = -2.0, -1.0

    @property
    def mode(self) -> str:
        if self._log is None:
            return "waiting"
        if self.raw_axes:
            return "raw"
        stated = self.form.stated
        as_stated = (self._log.gain == stated.gain).all() and np.isinf(self._log.limit).all()
        same_delay = self.diagnosis.dead_time == stated.dead_time
        return "predicting" if as_stated and same_delay else "corrected"

    def scores(self) -> dict[str, Score]:
        resolution, axes = self.form.resolution, self.form.axes if self._log else ()
        return {axis.name: self._check.score(axis.outputs, resolution) for axis in axes}

    def command(self, command: Command, time: float) -> None:
        if not command.keys() & set(self.form.inputs):
            return
        if self._log is None:
            earlier = self.form.earlier_input(self._reading)
            self._log = CommandLog(earlier, time - 1e-3, self.form.stated.gain)
            self._log.revised = True
        self._expire(time)
        held = zip(self.form.inputs, self._log.commands[-1].tolist(), strict=True)
        self._log.add(time, np.array([command.get(name, value) for name, value in held]))
        if len(self._log.times) % 256 == 0:
            self._log.forget(time - self._kept_seconds())
        self._catch_up()

    def restate(self) -> None:
        """The form's stated model has changed, so what was held against the old one is void."""
        self.diagnosis = Diagnosis(self.form, self.timeline, self._report)
        self.faults = {cause: text for cause, text in self.faults.items() if "stamp" in cause}
        self.raw_axes.clear()
        self._failures.clear()
        self._tolerated.clear()
        self._trusted[:], self._drift[:] = 1, 0
        self._check.restart()
        if self._log:
            count = self._log.gain.size
            self._log.rescale(np.full(count, self.form.stated.gain), np.full(count, np.inf))
            self._catch_up()

    def predict(self, data: bytes, reading: SensorReading, arrived: float, now: float) -> bytes:
        """Raises Overtaken, or CannotPredict where the measurement is to pass unchanged."""
        time = self.timeline.sample_time(reading.stamp, arrived, data, self.form.stated)
        values = self._samples[-1].values if self._samples else self._reading.values
        values = values + self.form.change(self._reading.values, reading.values)
        sample, self._reading = Sample(time, now, values, reading.rates), reading
        is_new_epoch, self._epoch = self._epoch != self.timeline.epoch, self.timeline.epoch
        if is_new_epoch:
            self._samples.clear()
            self._next_review = -math.inf
            self.restate()
        self._samples.append(sample)
        if not self._predictor:
            raise CannotPredict(f"no command has come yet for {', '.join(self.form.inputs)}")
        self._expire(now)
        had_lead, failure = self._lead is not None, "the prediction was given up"
        try:
            self._lead = self._lead_of(self._predictor, sample)
        except CannotPredict as error:
            self._lead, failure = None, str(error)
        if is_new_epoch or (had_lead != (self._lead is not None) and len(self._samples) > 1):
            self._fade_from_published()
        self._published = lead = self._output_lead(now)
        if now >= self._fade_end and (self._lead is None or not self._trusted.any()):
            raise CannotPredict(failure)
        try:
            return self.form.write(data, reading, lead)
        except OverflowError:
            raise CannotPredict("the prediction does not fit its field") from None

    def review(self) -> None:
        """Check the newest measurement against its prediction, and at times the whole model."""
        if not self._samples:
            return
        sample = self._samples[-1]
        if self._lead is not None:
            instant = max(sample.now + self.diagnosis.dead_time, sample.time + 1e-6)
            self._check.add(sample, instant, self._lead[0], self._drift)
        # By the samples' times, so that a node that has fallen behind does not review more often.
        if sample.time >= self._next_review:
            interval = max(_REVIEW * self.diagnosis.time_scale, _SHORTEST_REVIEW)
            self._next_review = sample.time + interval
            self._review_model(sample.now)
        self._catch_up()

    def _review_model(self, now: float) -> None:
        elapsed, self._reviewed, self._reviews = now - self._reviewed, now, self._reviews + 1
        is_regular = self.timeline.update_period()
        replace = is_regular and self.form.follow_period(self.timeline.period)
        while self._samples[0].now < now - self._kept_seconds():
            self._samples.popleft()
        if not (log := self._log):
            return
        log.revised |= replace
        span = _CHECKED * self.diagnosis.time_scale
        self._check.update(span, elapsed)
        is_suspect = any(score.exceeds(_SUSPECT) for score in self.scores().values())
        # While all is well, two reviews in a row now and then keep the shown delay fresh.
        is_due = math.isnan(self.diagnosis.delay_shown) or self._reviews % 16 < 2
        if change := self.diagnosis.review(self._samples, log, is_suspect or is_due):
            self._drift, self._corrections = 0 * self._drift, self._corrections + 1
            self._catch_up(_FADE_AT_STOP if change == "stop" else _FADE)
            # Corrections that never end must not put off the verdict.
            if self._corrections <= _MOST_CORRECTIONS:
                self._check.restart()
                return
        if self._check.covers(0.8 * span):
            self._corrections = 0
            drift, trusted = self._drift, self._trusted.copy()
            self._drift = self._check.drift()
            for axis in self.form.axes:
                self._judge(axis)
            changed = np.abs(drift - self._drift).max() > self.form.resolution / 10
            if changed or (trusted != self._trusted).any():
                self._fade_from_published()

    def _judge(self, axis: Axis) -> None:
        """Give an axis up if it does worse than no prediction, and resume once it would do well."""
        earlier, later = self._check.halves(axis.outputs, self.form.resolution)
        cause, failures = f"prediction of {axis.name}", self._failures.setdefault(axis.name, [])
        uncorrected = "delay" in self.faults and not self.form.follows_delay
        worst = _POOR if uncorrected else _WORSE
        text = (
            f"the prediction of {axis.name} amplifies noise, to {later.error:.2g}. It stays in "
            "use; a larger noise.measurement in the experiment makes it smoother"
        )
        self._report(f"noise of {axis.name}", text if earlier.noisy and later.noisy else None)
        tolerated = self._tolerated.get(axis.name, 0.0)
        is_worse = earlier.exceeds(worst) and later.exceeds(worst)
        if axis.name in self.raw_axes:
            if later.is_within(worst * _BETTER / min(len(failures), 3)):
                self.raw_axes.remove(axis.name)
                self._trusted[axis.outputs] = 1
                self._report(cause, None)
                # A loop that needs the predictor oscillates without it, which is the greater harm.
                self._tolerated[axis.name] = min(later.raw_error, _MOST_TOLERATED * failures[-1])
        elif later.error < tolerated:
            text = (
                f"{axis.name} is predicted worse than with no prediction (off by {later.error:.2g} "
                f"against {later.raw_error:.2g}): {_UNFIT}. The prediction stays in use, since the "
                "robot moved more on raw measurements"
            )
            self._report(cause, text if is_worse else None)
        elif is_worse:
            self.raw_axes.add(axis.name)
            self._trusted[axis.outputs] = 0
            failures.append(later.error)
            shown = self.diagnosis.delay_shown
            why = _UNFIT
            why += (
                "" if math.isnan(shown) else f"; the signals last showed a delay of {shown:.3g} s"
            )
            self._report(
                cause,
                f"{axis.name} is predicted {'little better' if uncorrected else 'worse'} than with "
                f"no prediction (off by {later.error:.2g} against {later.raw_error:.2g}): "
                f"{'the delay is not as designed' if uncorrected else why}. It fades to the raw "
                "measurement until the prediction would do better",
            )

    def _catch_up(self, fade: float = _FADE) -> None:
        if self._log and self._log.revised:
            self._log.revised = False
            self._predictor, self._lead = self.form.predictor(self._log), None
            for sample in list(islice(reversed(self._samples), _REPLAYED))[::-1]:
                try:
                    self._lead = self._lead_of(self._predictor, sample)
                except CannotPredict:
                    self._lead = None
            self._fade_from_published(fade)
        if self._predictor:
            self._predictor.prepare()

    def _lead_of(self, predictor: Predictor, sample: Sample) -> Array:
        if sample.now - sample.time > _OLDEST:
            raise CannotPredict(f"it is more than {_OLDEST:g} s old")
        lead = predictor.lead(sample, min(sample.time - self.diagnosis.dead_time, sample.now))
        if not np.abs(lead).max() < LARGEST:
            assert self._log
            self._log.revised = True
            raise CannotPredict("the prediction does not fit its field")
        return lead

    def _output_lead(self, now: float) -> Array:
        lead = np.zeros(np.shape(self._published)) if self._lead is None else self._lead.copy()
        if self._lead is not None:
            lead[0] += self._drift
            lead *= self._trusted
        if now < self._fade_end:
            lead += self._fading * ((self._fade_end - now) / (self._fade_end - self._fade_start))
        return lead

    def _fade_from_published(self, fade: float = _FADE) -> None:
        """Let the output go on from where it is, and lose its distance to the new course."""
        if not self._samples:
            return
        now, self._fade_end = self._samples[-1].now, -math.inf
        self._fading = self._published - self._output_lead(now)
        if self._fading.any():
            self._fade_start, self._fade_end = now, now + fade * self.diagnosis.time_scale

    def _expire(self, now: float) -> None:
        timeout = self.form.stated.command_timeout or self.diagnosis.timeout_shown
        if self._log and timeout and (idle := self.form.idle_input()) is not None:
            self._log.expire(now, timeout, idle)

    def _kept_seconds(self) -> float:
        scale = self.diagnosis.time_scale
        return (WINDOW + LONGEST_DELAY + 2) * scale + 3 * self.diagnosis.doubted_age + _OLDEST

    def _report(self, cause: str, text: str | None) -> None:
        if text is None:
            self.faults.pop(cause, None)
        else:
            self.faults[cause] = text
            self._warn(cause, text)
