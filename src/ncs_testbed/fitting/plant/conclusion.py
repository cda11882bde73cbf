"""From all the fits that were tried to one answer, with intervals that cover its rivals."""

from dataclasses import replace
from functools import cache
from operator import attrgetter

import numpy as np
from scipy.special import expit, ndtri

from ncs_testbed.arrays import Array
from ncs_testbed.fitting.plant import residuals
from ncs_testbed.fitting.plant.comparison import advantage, has_tail, share
from ncs_testbed.fitting.plant.estimate import evidence, minimise, parameter_count
from ncs_testbed.fitting.plant.process_model import Kind, Lag, ProcessModel
from ncs_testbed.fitting.plant.regression import PlantFit, Regression, orthogonal
from ncs_testbed.fitting.plant.result import IdentifiedChannel, Method
from ncs_testbed.fitting.plant.structure import StructureSearch
from ncs_testbed.fitting.plant.uncertainty import Figure, Jackknife

# The output-error fit is taken if its held-out error is below this share of the other's. Less will
# do where the model is known to be faulty, or the recording too short to tell. Under feedback it
# must be far better, since it then also fits the controller's answer to disturbances.
_BETTER_FREE_RUN, _IF_SUSPECT, _UNDER_FEEDBACK = 0.85, 0.97, 0.6
# The chance beyond each end of an interval.
_TAIL = 0.025
# Noise hides faults of shape that are about as large as itself, so a fit's own interval is widened.
_HIDDEN_SHAPE = 1.25
# A recording of fewer response times than this is short.
_SHORT = 15
_TIME, _GAIN = attrgetter("response_time"), attrgetter("gain")


class Conclusion:
    """`fit` is the answer: the structure that `search` chose, fitted to `whole` by `method`.

    The search saw only `part`, so what its other fits say is carried over as differences.
    """

    def __init__(self, search: StructureSearch, whole: Regression, main: int) -> None:
        part = search.regression
        self._search, self._part, self._whole, self.main = search, part, whole, main
        self._predicting = best = search.best
        self._stretch = search.stretch(best.models[main])
        self._levelling = search.levelling(best.models[main])
        self._jackknife = cache(lambda fit: Jackknife(part, fit))
        self.misfits = {
            index: residuals.misfit(part, best, index, self._levelling) for index in best.models
        }
        self._chosen = self._by_free_run(best)
        self.method: Method = "prediction_error" if self._chosen is best else "output_error"
        self.fit = self._chosen
        if whole is not part:
            start = whole.solve(self.fit.models, self.fit.initial, self.fit.noise)
            self.fit = minimise(whole, start, steps=4, adapt_noise=self._chosen is best)
        self._precision = Jackknife(whole, self.fit, 20 if self._chosen is best else 10)
        chances = {fit: self._chance(fit) for fit in (*search.tried, best)}
        self.rivals = {fit: chance for fit, chance in chances.items() if chance > _TAIL}

    def _held_out(self, fit: PlantFit) -> float:
        return self._jackknife(fit).held_out_error(self._levelling)

    def _by_free_run(self, best: PlantFit) -> PlantFit:
        """No real plant is in the model set, and prediction errors weigh its misfit by what the
        noise model leaves. So an output-error fit may run better, perhaps with fewer parameters."""
        if not best.noise.terms:
            return best
        part, error = self._part, self._held_out(best)
        short = part.span < _SHORT * best.models[self.main].time_span
        suspect = short or any(misfit != residuals.Misfit() for misfit in self.misfits.values())
        needed = _IF_SUSPECT if suspect else _BETTER_FREE_RUN
        if residuals.has_feedback(part, best):
            needed = _UNDER_FEEDBACK
        alike = [
            fit
            for fit in dict.fromkeys(self._search.path)
            if fit.integrators == best.integrators and fit.models.keys() == best.models.keys()
        ]
        chosen, to_beat = best, needed * error
        for fit in sorted(dict.fromkeys([alike[0], *alike[-2:]]), key=parameter_count):
            start = part.solve(fit.models, best.initial, self._levelling)
            free_run = minimise(part, start, steps=10, adapt_noise=False)
            if (error := self._held_out(free_run)) < to_beat:
                chosen, to_beat = free_run, 0.9 * error
        return chosen

    def _chance(self, fit: PlantFit) -> float:
        """That this fit has the right structure, if either it or the best one has.

        Real plants have more fast poles than any model, so those count against a fit only as in
        Akaike's criterion.
        """
        best = self._predicting
        odds = advantage(self._part, fit, best)
        more = parameter_count(fit) - parameter_count(best)
        model, usual = fit.models[self.main], best.models[self.main]
        alike = model.integrators == usual.integrators
        alike &= model.limits.present.keys() == usual.limits.present.keys()
        if more > 0 and alike and not has_tail(model, usual):
            odds = max(odds, evidence(self._part, fit, best) - 2 * more)
        return float(min(expit(odds / 2), 0.5))

    def may_integrate_or_settle(self) -> bool:
        """Whether a rival differs in its integrators, and not just by a lag too long to see."""
        if self.fit.models[self.main].mostly_settles:
            return True
        for rival in self.rivals:
            fewer, more = sorted((rival, self._predicting), key=lambda fit: fit.integrators)
            brief = fewer.models[self.main].total_lag < self._part.span / 4
            if fewer.integrators < more.integrators and (brief or rival is more):
                return True
        return False

    def held_out_errors(self) -> dict[Kind, float]:
        """Of the answer, and of the best fit of each other kind."""
        best: dict[Kind, PlantFit] = {}
        for fit in self._search.tried:
            kind = fit.models[self.main].kind
            if kind not in best or advantage(self._part, fit, best[kind]) > 0:
                best[kind] = fit
        best[self._chosen.models[self.main].kind] = self._chosen
        return {kind: self._held_out(fit) for kind, fit in best.items()}

    def channel(self, index: int) -> IdentifiedChannel:
        model, misfit = self.fit.models[index], self.misfits[index]
        # No plant has exactly the model's form, so no amount of data fixes a figure exactly.
        unmodelled = 0.015 + np.sqrt(misfit.share)
        floor = unmodelled * model.time_span + self._whole.interval / 20
        late, larger = self._hidden_tail(index)
        times = self._interval(index, _TIME, floor, [])
        local = [model.gain * factor for factor in misfit.gains]
        gains = self._interval(index, _GAIN, 0.7 * unmodelled * model.gain, local)
        times = min(times[0], *late), max(times[1], *late)
        gains = min(gains[0], *larger), max(gains[1], *larger)
        if not model.zero_count:
            times = max(times[0], 0.0), times[1]
        command = self._whole.commands[index]
        return IdentifiedChannel(command, model, times, gains, share(self.fit, index))

    def _hidden_tail(self, index: int) -> tuple[list[float], list[float]]:
        """The response times and gains that one more slow mode would allow.

        No recording rules out a tail that is slow and small enough. It is taken as likely where
        there is one already, as with heat, and where the recording is only a few responses long.
        """
        whole, fit, model = self._whole, self.fit, self.fit.models[index]
        slowest = max(1 / -pole.real for pole in model.poles)
        tailed = model.zero_count and slowest > model.total_lag / 2 and model.order > 1
        tailed = tailed and 0 < model.time_span - model.response_time < model.total_lag
        likely = tailed or whole.span < _SHORT * model.time_span
        if model.integrators or not likely or slowest > whole.span / 2:
            return [model.response_time], [model.gain]
        tail = ProcessModel(
            model.dead_time, (Lag(min(3 * max(slowest, model.total_lag), whole.span)),)
        )
        row = whole.driving(index, model, fit.initial).responses(tail, whole.times)[0]
        extended = Jackknife(whole, fit, extra=row)

        def ends(figure: Figure, slope: float) -> list[float]:
            centre = figure(model) + extended.shift(index, figure, slope)
            return [centre + side * extended.reach(index, figure, slope) for side in (-0.5, 0.5)]

        return ends(_TIME, (tail.time_span - model.response_time) / model.gain), ends(_GAIN, 1.0)

    def _interval(
        self, index: int, figure: Figure, floor: float, more: list[float]
    ) -> tuple[float, float]:
        model = self.fit.models[index]
        centre = figure(model)
        reach = _HIDDEN_SHAPE * self._precision.reach(index, figure)
        if figure is _TIME and model.total_lag < self._whole.interval:
            reach = self._reach_between_samples(index, reach)
        reach = np.hypot(reach, floor)
        ends = [centre - reach, centre + reach]
        ends += [value + side * 0.7 * reach for value in more for side in (-1, 1)]
        for fit, chance in self.rivals.items():
            rival = fit.models.get(index)
            if rival and rival.integrators == model.integrators and fit is not self._chosen:
                apart = figure(rival) - figure(self._chosen.models[index])
                # Where a rival's spare parameters are loose, its own interval means nothing.
                spread = min(self._jackknife(fit).reach(index, figure), reach + abs(apart)) / 2
                beyond = max(abs(apart) + spread * ndtri(1 - _TAIL / chance), 0)
                ends.append(centre + np.sign(apart) * beyond)
        return float(min(ends)), float(max(ends))

    def _reach_between_samples(self, index: int, by_slope: float) -> float:
        """A response that is over within a sample has no slope to go by, so shifts are tried."""
        whole, fit, model = self._whole, self.fit, self.fit.models[index]

        def fits(shift: float) -> bool:
            moved = replace(model, dead_time=model.dead_time + shift * whole.interval)
            shifted = whole.solve({**fit.models, index: moved}, fit.initial, fit.noise)
            return evidence(whole, fit, shifted) < 10

        if fits(-1) or fits(1):
            return max(by_slope, whole.interval)
        flat = fits(-0.4) or fits(0.4)
        return 0.9 * whole.interval if flat else min(by_slope, 0.75 * whole.interval)

    @property
    def offset(self) -> float:
        fit, whole = self.fit, self._whole
        first = sum(
            model.gain * whole.driving(index, model, fit.initial).values[0]
            for index, model in fit.models.items()
        )
        unforced = whole.measurement.values - fit.forced()
        return float(unforced[unforced.size // 2 :].mean() - first)

    def free_run(self) -> tuple[Array, float]:
        """The model's values, and the share of the variance that the commands explain.

        An integrator drifts, so it is set level with the measurement after every few responses.
        """
        fit, whole = self.fit, self._whole
        forced = fit.forced()
        errors = fit.free_run_errors
        rows = np.array([errors, whole.values, forced + errors])
        stretch = whole.since // self._stretch if fit.integrators else 0 * whole.since
        starts = np.flatnonzero(np.diff(stretch)) + 1
        for piece, since in zip(
            np.split(rows, starts, 1), np.split(whole.since, starts), strict=True
        ):
            trends = (since - since.mean()) ** np.arange(max(fit.integrators, 1))[:, None]
            piece[:] = orthogonal(piece, trends)
        left, *spreads = np.sum(rows**2, axis=1)
        return whole.measurement.values - rows[0], float(1 - left / max(min(spreads), 1e-300))
