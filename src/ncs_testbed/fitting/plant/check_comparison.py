"""A model's response against a measurement, in stretches, and the verdict on it.

For each input the response is shifted and scaled to fit best: y ≈ Σ gain·response(t − extra).
A right model needs no extra delay and a gain of 1, and leaves nothing that the commands explain.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import stdtrit

from ncs_testbed.arrays import Array
from ncs_testbed.fitting.plant import excitation
from ncs_testbed.fitting.plant.noise import NoiseModel, fit_noise
from ncs_testbed.fitting.plant.search import delays_up_to, earliest_peak
from ncs_testbed.fitting.plant.simulated_stretches import SimulatedStretches
from ncs_testbed.fitting.plant.stretches import Stretches
from ncs_testbed.recording.signals.samples import Signal

Verdict: TypeAlias = Literal["confirmed", "contradicted", "inconclusive"]

# Shares of the movement, noise aside, that a model explains: for any figure, and to be confirmed.
_LEAST_FIT, _GOOD_FIT = 0.5, 0.8
# Below this share, disturbances are large enough to make a right model look wrong.
_DISTURBED_FIT = 0.9
# The χ² that the best of all delays and gains may gain by chance.
_CHANCE = 20.0
# A model may be off by these shares of a sample or of its own delay, and of its gain.
_OF_A_SAMPLE, _OF_THE_DELAY, _OF_THE_GAIN = 0.3, 0.1, 0.15
# An input with less than this share of an output's movement is not judged by that output.
_LEAST_SHARE = 0.02
# Another form is better if it removes this share of the error, and this share of the movement.
OF_THE_ERROR, _OF_THE_MOVEMENT = 0.3, 0.005


@dataclass(frozen=True)
class InputEffect:
    """From one input to one output. `gain` is the recorded plant's over the model's."""

    input: int
    verdict: Verdict
    extra_delay: float
    interval: tuple[float, float]
    gain: float
    gain_interval: tuple[float, float]


@dataclass(frozen=True, eq=False)
class OutputCheck:
    """`curves` holds the model's values at the times of `measurement`, as given and as fitted.

    `free_run_fit` is what a linear plant that settles explains as given, in a few long stretches.
    """

    measurement: Signal
    verdict: Verdict
    explanation: str
    fit: float | None = None
    effects: tuple[InputEffect, ...] = ()
    curves: dict[str, Array] = field(default_factory=dict)
    free_run_fit: float | None = None
    notes: tuple[str, ...] = ()


class _Whitened:
    """Stretches with what their own past predicts of the errors taken out.

    No delay goes below `earliest`, where the fit would find the controller in place of the plant.
    """

    def __init__(
        self,
        stretches: "Stretches | SimulatedStretches | _Whitened",
        noise: NoiseModel,
        earliest: float,
    ) -> None:
        self._stretches, self._noise = stretches, noise
        self.scale: float = stretches.scale
        self.earliest: float = max(stretches.earliest, earliest)
        self.latest: float = stretches.latest
        self.places: Array = stretches.places
        self.measured: Array = noise.whiten(stretches.measured)[:, 3:]

    def response(self, command: int, extra: float) -> Array:
        response = self._stretches.response(command, max(extra, self.earliest))
        return self._noise.whiten(response)[:, 3:]


class Comparison:
    def __init__(
        self,
        stretches: "Stretches | SimulatedStretches | _Whitened",
        commands: Sequence[Signal],
        measurement: Signal,
        delays: Sequence[float],
    ) -> None:
        self._stretches, self._commands = stretches, commands
        self._measurement, self._delays = measurement, delays
        measured = stretches.measured
        given = [stretches.response(at, 0.0) for at in range(len(commands))]
        self._given: Array = np.sum(given, axis=0)
        largest = max(map(energy, given))
        self._acting = [
            at for at, each in enumerate(given) if energy(each) > _LEAST_SHARE * largest
        ]
        self._target = measured - sum(
            each for at, each in enumerate(given) if at not in self._acting
        )
        self._extras = dict.fromkeys(self._acting, 0.0)
        self._gains = dict.fromkeys(self._acting, 1.0)
        self._fitted = self._given

    @property
    def extras(self) -> Array:
        """Each input's extra delay, once `judged`."""
        return np.array([self._extras.get(at, 0.0) for at in range(len(self._commands))])

    def judged(self) -> OutputCheck:
        name, measured = self._measurement.name, self._stretches.measured
        driven = " and ".join(self._commands[at].name for at in self._acting) or "the commands"
        if self._acting:
            self._fit()
        errors = measured - self._fitted
        # White noise of variance σ² has second differences of variance 6σ².
        noise = min(energy(np.diff(each, 2)) for each in (errors, measured)) / 6
        movement = energy(measured) - noise
        if not self._acting or max(movement, energy(self._given)) <= 2 * noise:
            cause = f"{name} moves too little above its noise to test the model. Record larger "
            return self._result("inconclusive", f"{cause}steps of {driven}.")
        fit = float(np.clip(1 - (energy(errors) - noise) / max(movement, 1e-300), 0, 1))
        effects = self._effects()
        faults = [fault for effect in effects for fault in self._faults(effect)]
        looks_wrong = faults or fit < _LEAST_FIT or self._has_another_form()
        if looks_wrong and fit < _DISTURBED_FIT and self._predicts_well():
            cause = f"{driven} explains only {fit:.0%} of how {name} moves. Disturbances may make "
            cause += "the rest, since the model predicts as well as any; record larger steps."
            return self._result("inconclusive", cause, fit)
        if fit < _LEAST_FIT or movement <= noise:
            cause = (
                f"With any delay and gain, the model explains at most {fit:.0%} of how {name} "
                f"moves under {driven}. Check the plant and the signals; or, if disturbances "
                "moved the loop more than its commands did, record larger steps."
            )
            return self._result("contradicted", cause, fit)
        if faults:
            return self._result("contradicted", f"{name} {' and '.join(faults)}.", fit, effects)
        if looks_wrong:
            cause = f"{name} answers {driven} with another shape than the model's, as when dead "
            cause += "time is taken for lag. `ncs identify` fits the shape."
            return self._result("contradicted", cause, fit, effects)
        if fit < _GOOD_FIT or all(effect.verdict != "confirmed" for effect in effects):
            cause = f"The model explains {fit:.0%} of how {name} moves, but the recording does not "
            cause += f"fix its delay and gain. Record more and larger steps of {driven}."
            return self._result("inconclusive", cause, fit, effects)
        cause = f"The model explains {fit:.1%} of how {name} moves under {driven}, noise aside."
        return self._result("confirmed", cause, fit, effects)

    def _predicts_well(self) -> bool:
        """Whether the prediction errors show no fault of the model.

        A controller answers disturbances with commands, which biases every other fit.
        """
        errors = self._stretches.measured - self._given
        noise = fit_noise(errors.ravel(), 1e-3 * errors.var())
        whitened = _Whitened(self._stretches, noise, -min(self._delays))
        other = Comparison(whitened, self._commands, self._measurement, self._delays)
        if not other._acting:
            return False
        other._fit()
        given, fitted = (energy(whitened.measured - each) for each in (other._given, other._fitted))
        if given - fitted < _CHANCE * len(other._acting) * fitted / whitened.measured.size:
            return not other._has_another_form()
        faultless = all(effect.verdict != "contradicted" for effect in other._effects())
        return faultless and not other._has_another_form()

    def _fit(self) -> None:
        """First one delay for all inputs; then each on its own, with the others held."""
        stretches, acting = self._stretches, self._acting
        self._extras = dict.fromkeys(acting, self._best_delay(acting, self._target))
        for at in [None, *(acting * 3 if len(acting) > 1 else [])]:
            if at is not None:
                others = (self._gains[i] * self._response(i) for i in acting if i != at)
                self._extras[at] = self._best_delay([at], self._target - sum(others))
            responses = np.array([self._response(each) for each in acting])
            gains = np.linalg.lstsq(
                responses.reshape(len(acting), -1).T, self._target.ravel(), None
            )
            self._gains = dict(zip(acting, gains[0].tolist(), strict=True))
            self._fitted = stretches.measured - self._target + np.tensordot(gains[0], responses, 1)

    def _response(self, at: int, shift: float = 0.0) -> Array:
        return self._stretches.response(at, self._extras[at] + shift)

    def _best_delay(self, inputs: Sequence[int], target: Array) -> float:
        stretches, step = self._stretches, self._measurement.interval / 2

        def explained(extra: float) -> float:
            response = np.sum([stretches.response(at, extra) for at in inputs], axis=0)
            shared = float(np.vdot(response, target))
            share = shared**2 / max(energy(response) * energy(target), 1e-300)
            # An oscillation also fits with the wrong sign and half a period of delay.
            return share if shared > 0 else 0.9 * share

        step = max(step, stretches.scale / 8)
        tried = np.append(
            -delays_up_to(-stretches.earliest, step)[:0:-1], delays_up_to(stretches.latest, step)
        ).clip(stretches.earliest, stretches.latest)
        top = earliest_peak(np.array([explained(extra) for extra in tried]))[0]
        bounds = tried[max(top - 1, 0)], tried[min(top + 1, tried.size - 1)]
        options = {"xatol": self._measurement.interval / 200}
        return float(minimize_scalar(lambda at: -explained(at), bounds=bounds, options=options).x)

    def _effects(self) -> list[InputEffect]:
        """The 95% intervals take the stretches as independent, and nothing within them."""
        interval, count = self._measurement.interval, len(self._target)
        nudge = interval / 4
        slopes = [self._response(at) for at in self._acting]
        slopes += [
            self._gains[at] * (self._response(at, nudge) - self._response(at, -nudge)) / (2 * nudge)
            for at in self._acting
        ]
        sizes = np.sqrt([max(energy(each), 1e-300) for each in slopes])
        rows, errors = (
            np.array(slopes) / sizes[:, None, None],
            self._stretches.measured - self._fitted,
        )
        inverse = np.linalg.inv(np.einsum("isk,jsk->ij", rows, rows) + 1e-12 * np.eye(len(rows)))
        influence = inverse @ np.einsum("isk,sk->is", rows, errors)
        variance = np.maximum(
            (influence**2).sum(axis=1) * count / (count - 1), np.diag(inverse) * errors.var()
        )
        reaches = (stdtrit(count - 1, 0.975) * np.sqrt(variance) / sizes).reshape(2, -1)
        effects = []
        for at, (of_gain, of_delay) in zip(self._acting, reaches.T.tolist(), strict=True):
            extra, gain = self._extras[at], self._gains[at]
            missed = excitation.shift_by_missed_commands(self._commands[at])
            delays = extra - of_delay, extra + of_delay + missed
            sharp = of_delay <= max(interval, 0.25 * self._delays[at]) and of_gain <= 0.25
            verdict: Verdict = "confirmed" if sharp else "inconclusive"
            effect = InputEffect(at, verdict, extra, delays, gain, (gain - of_gain, gain + of_gain))
            effects.append(
                replace(effect, verdict="contradicted") if self._faults(effect) else effect
            )
        return effects

    def _faults(self, effect: InputEffect) -> list[str]:
        command, faults = self._commands[effect.input].name, []
        allowed = max(
            _OF_A_SAMPLE * self._measurement.interval, _OF_THE_DELAY * self._delays[effect.input]
        )
        if effect.interval[0] > allowed or effect.interval[1] < -allowed:
            when = "later" if effect.extra_delay > 0 else "sooner"
            faults.append(
                f"follows {command} {abs(effect.extra_delay) * 1e3:,.0f} ms {when} than modelled"
            )
        if effect.gain_interval[0] > 1 + _OF_THE_GAIN or effect.gain_interval[1] < 1 - _OF_THE_GAIN:
            faults.append(f"answers {command} with {effect.gain:.3g} times the model's gain")
        return faults

    def _has_another_form(self) -> bool:
        """Whether a mix of shifted responses, fitted to half the stretches, suits the rest."""
        reach = max(self._stretches.scale, 4 * self._measurement.interval)
        shifts = reach * np.array([-1, -0.5, -0.25, -0.1, 0, 0.1, 0.25, 0.5, 1])
        rows = np.array([self._response(at, shift) for at in self._acting for shift in shifts])
        errors = self._stretches.measured - self._fitted
        left = left_by(rows, errors)
        least = max(OF_THE_ERROR * energy(errors), _OF_THE_MOVEMENT * energy(self._target))
        return energy(errors) - left > least

    def _result(
        self,
        verdict: Verdict,
        explanation: str,
        fit: float | None = None,
        effects: Sequence[InputEffect] = (),
    ) -> OutputCheck:
        used, first = np.unique(self._stretches.places, return_index=True)
        shown = excitation.part(self._measurement, used)
        free = shown.values - self._stretches.measured.ravel()[first]
        curves = {"model": free + self._given.ravel()[first]}
        if verdict != "confirmed" and effects:
            curves["with the delay and gain that fit"] = free + self._fitted.ravel()[first]
        return OutputCheck(shown, verdict, explanation, fit, tuple(effects), curves)


def energy(values: Array) -> float:
    return float(np.vdot(values, values))


def left_by(rows: Array, errors: Array) -> float:
    """The energy of the errors under a mix of `rows` that was fitted to the other stretches."""
    left = 0.0
    for half in (0, 1):
        fitted = rows[:, half::2].reshape(len(rows), -1)
        mix = np.linalg.lstsq(fitted.T, errors[half::2].ravel(), 1e-4)[0]
        left += energy((errors - np.tensordot(mix, rows, 1))[1 - half :: 2])
    return left
