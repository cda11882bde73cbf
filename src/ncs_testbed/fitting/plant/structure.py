"""Choose the structure: which commands act, through how many poles and zeros, with which limits.

From the best simple model, the search takes the best single step as long as one is worth its
parameters by the Bayesian information criterion, and changes the response enough to matter.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from ncs_testbed.fitting.plant.candidates import Neighbours, other_integrators
from ncs_testbed.fitting.plant.comparison import advantage, is_preferred, share
from ncs_testbed.fitting.plant.estimate import (
    evidence,
    minimise,
    with_fitted_noise,
)
from ncs_testbed.fitting.plant.noise import NoiseModel, high_pass
from ncs_testbed.fitting.plant.process_model import Kind, Lag, ProcessModel
from ncs_testbed.fitting.plant.regression import (
    InitialState,
    Models,
    PlantFit,
    Regression,
)
from ncs_testbed.fitting.plant.result import STRONG
from ncs_testbed.fitting.plant.search import DelaySearch

_MOST_STEPS = 8
# A command is taken to act if it makes this share of the measurement's root mean square.
_LEAST_COUPLING = 0.01


class StructureSearch:
    """`tried` holds every fit that was made, and `path` those that were the best in their turn.

    Unless "free" is the first of `initial_states`, it is only tried as a rival: it also soaks up
    misfit, at the cost of the gain.
    """

    def __init__(
        self,
        regression: Regression,
        scales: Sequence[float],
        initial_states: Sequence[InitialState],
        kind: Kind | None,
    ) -> None:
        self.regression, self._scales, self._kind = regression, scales, kind
        self._initial_states = initial_states
        self.tried: list[PlantFit] = []
        self.path: list[PlantFit] = []
        self._seen: set[Hashable] = set()

    @property
    def best(self) -> PlantFit:
        return self.path[-1]

    def run(self, main: int) -> None:
        """`main` is the command that explains most."""
        simple = self._simple(main)
        if len(self._scales) > 1:
            # What looks like an integrator's drift may be another command's doing.
            groups = ([fit for fit in simple if fit.integrators == count] for count in range(3))
            simple = [self._with_more_commands(self._best_of(group)) for group in groups if group]
        best = minimise(self.regression, self._best_of(simple))
        best = self._refined(best, main)
        if len(self._scales) > 1:
            best = self._with_more_commands(best)
            for command in [*best.models][::-1] if len(best.models) > 1 else ():
                self._seen.clear()
                best = minimise(self.regression, self._refined(best, command), steps=5)
            best = self._without_idle_commands(best, main)
        self.path.append(best)

    def _simple(self, command: int) -> list[PlantFit]:
        regression, kind = self.regression, self._kind
        held = regression.held(command, "steady")
        search = DelaySearch(held, regression.measurement, self._scales[command])
        first, resonant = search.first_order(), search.resonant()
        second = Lag(first.model.total_lag, 1.2)
        starts = [first, replace(first, model=replace(first.model, lags=(second,)))]
        starts[1] = max(starts[1], resonant, key=lambda start: start.explained)
        starts.append(search.first_order(1))
        for start in (search.first_order(2), search.with_zero()):
            if kind or start.explained > max(each.explained for each in starts):
                starts.append(start)
        forget = high_pass(2 * self._scales[command] / regression.interval + 4)
        fits = []
        for start in starts:
            if kind in (None, start.model.kind):
                tries = [
                    regression.solve({command: start.model}, initial, forget)
                    for initial in self._states_like(self._initial_states[0])
                ]
                fit = min(tries, key=lambda each: each.cost)
                fit = minimise(regression, fit, steps=4, adapt_noise=False)
                fits.append(self._fitted(with_fitted_noise(regression, fit), command, steps=8))
        return [fit for fit in fits if fit in self.tried] or fits

    def _best_of(self, fits: Sequence[PlantFit]) -> PlantFit:
        return reduce(lambda best, fit: fit if self._replaces(fit, best) else best, fits)

    def _refined(self, best: PlantFit, command: int) -> PlantFit:
        regression = self.regression
        with_rate = strong = share(best, command) > STRONG
        for _ in range(_MOST_STEPS):
            self.path.append(best)
            screening = self.levelling(best.models[command]) if _is_coloured(best) else best.noise
            neighbours = Neighbours(regression, best, command, screening)
            models = list(neighbours.limited()) if strong else []
            if self._kind in (None, "higher_order"):
                models += neighbours.linear()
            if not self._kind and len(best.models) == 1:
                models += other_integrators(best.models[command], regression.span)
            trials = self._tried(best, command, models)
            if with_rate:
                rated = self._tried(best, command, neighbours.rate_limited())
                with_rate = any(evidence(regression, fit, best) > 0 for fit in rated)
                trials += rated
            for initial in self._initial_states:
                if (signature := _signature(best.models, initial)) not in self._seen:
                    self._seen.add(signature)
                    start = regression.solve(best.models, initial, best.noise)
                    trials.append(self._fitted(start, command, best))
            better = [fit for fit in trials if fit in self.tried and self._replaces(fit, best)]
            if not better:
                break
            best = max(better, key=lambda fit: advantage(regression, fit, self.path[-1]))
        return best

    def _tried(
        self, best: PlantFit, command: int, models: Iterable[ProcessModel]
    ) -> list[PlantFit]:
        fits = []
        for model in models:
            changed = {**best.models, command: model}
            allowed = not self._kind or model.kind == best.models[command].kind
            if allowed and _signature(changed, best.initial) not in self._seen:
                start = self.regression.solve(changed, best.initial, best.noise)
                fits.append(self._fitted(start, command, best))
        return fits

    def _fitted(
        self, start: PlantFit, command: int, best: PlantFit | None = None, steps: int = 20
    ) -> PlantFit:
        """A fit that is no match for the `best` after a few steps is not finished."""
        regression = self.regression
        self._seen.add(_signature(start.models, start.initial))
        if best:
            start = self._first_steps(start, command, best)
        if (
            not best
            or evidence(regression, start, best) > 2
            or advantage(regression, start, best) > -4
        ):
            start = minimise(regression, start, [command], steps)
        if all(_is_resolved(model, regression.interval) for model in start.models.values()):
            self.tried.append(start)
        return start

    def _first_steps(self, start: PlantFit, command: int, best: PlantFit) -> PlantFit:
        """A strong noise model has learnt the best fit's misfit, and hides what would mend it. So
        the free run gets a try too."""
        regression = self.regression
        fit = minimise(regression, start, [command], steps=4, adapt_noise=False)
        if not _is_coloured(best):
            return fit
        levelling = self.levelling(best.models[command])
        free_run = regression.solve(start.models, start.initial, levelling)
        free_run = minimise(regression, free_run, [command], steps=6, adapt_noise=False)
        free_run = with_fitted_noise(regression, free_run)
        return max(fit, free_run, key=lambda each: evidence(regression, each, best))

    def stretch(self, model: ProcessModel) -> float:
        """The seconds over which an integrator's free run counts, since it drifts."""
        return max(10 * model.time_span, 6 * min(self._scales), 20 * self.regression.interval)

    def levelling(self, model: ProcessModel) -> NoiseModel:
        """The noise model of an output-error fit: white, but for an integrator's drift."""
        return high_pass(self.stretch(model) / 4 / self.regression.interval, model.integrators)

    def _replaces(self, fit: PlantFit, best: PlantFit) -> bool:
        only_a_rival = fit.initial == "free" and self._initial_states[0] != "free"
        return not only_a_rival and is_preferred(self.regression, fit, best)

    def _with_more_commands(self, best: PlantFit) -> PlantFit:
        """Adds the command that explains most of what is left, for as long as one does."""
        regression = self.regression
        while idle := [index for index in range(len(self._scales)) if index not in best.models]:
            main, model = next(iter(best.models.items()))
            if model.total_lag > regression.span / 3:
                # It may be as slow only for want of the other command.
                model = replace(model, lags=(Lag(regression.span / 4),), numerator=(1.0,))
            known = {**best.models, main: model}
            guesses = [
                {**known, index: guess}
                for index in idle
                for guess in self._guesses(best, index, model)
            ]
            noises = [best.noise, self.levelling(model)] if _is_coloured(best) else [best.noise]
            states = self._states_like(best.initial)
            fits = [self._best_guess(guesses, state, noise) for state in states for noise in noises]
            fits += [minimise(regression, fit, steps=6) for fit in fits]
            fits = [
                fit
                for fit in fits
                if fit.free_run_variance < 4 * min(each.free_run_variance for each in fits)
            ]
            fit = max(fits, key=lambda each: evidence(regression, each, best))
            if not self._needs(fit, [*fit.models][-1], best):
                break
            best = fit
        return best

    def _best_guess(
        self, guesses: Sequence[Models], initial: InitialState, noise: NoiseModel
    ) -> PlantFit:
        regression = self.regression
        starts = (regression.solve(each, initial, noise) for each in guesses)
        fit = minimise(regression, min(starts, key=lambda each: each.cost), adapt_noise=False)
        return with_fitted_noise(regression, fit)

    def _states_like(self, initial: InitialState) -> list[InitialState]:
        """Those with as many parameters."""
        return [each for each in self._initial_states if (each == "free") == (initial == "free")]

    def _guesses(self, best: PlantFit, command: int, main: ProcessModel) -> list[ProcessModel]:
        """For a further command: what suits the errors best, and two like the main command's."""
        left = replace(self.regression.measurement, values=best.disturbance)
        search = DelaySearch(
            self.regression.held(command, best.initial), left, self._scales[command]
        )
        lags = Lag(main.total_lag), Lag(2 * main.total_lag, 1.2)
        alike = (ProcessModel(main.dead_time, (lag,), main.integrators) for lag in lags)
        return [search.first_order(main.integrators).model, *alike]

    def _without_idle_commands(self, best: PlantFit, main: int) -> PlantFit:
        """A command may have stood in for another's dynamics, before those were found."""
        for index in [each for each in best.models if each != main]:
            others = {each: model for each, model in best.models.items() if each != index}
            fit = self.regression.solve(others, best.initial, best.noise)
            fit = minimise(self.regression, fit, steps=4)
            if not self._needs(best, index, fit):
                best = fit
        return best

    def _needs(self, fit: PlantFit, command: int, without: PlantFit) -> bool:
        """A slow coupling passes for a disturbance in the prediction errors, but shows in the
        free run."""
        if share(fit, command) < _LEAST_COUPLING:
            return False
        runs_better = (
            3 * fit.free_run_variance < without.free_run_variance
            and evidence(self.regression, fit, without) > 0
        )
        return runs_better or advantage(self.regression, fit, without) > 0


def _signature(models: Models, initial: InitialState) -> Hashable:
    def of_one(model: ProcessModel) -> Hashable:
        limits = model.limits
        size = model.integrators, model.order, model.zero_count
        # The same numbers of poles and zeros can be a slow tail, a fast lag or an inverse response.
        where = round(np.log(model.total_lag)), round(8 * model.dead_time / model.time_span)
        return size, where, *limits.present, limits.cutoff and limits.dead_band, limits.servo

    return initial, *((index, of_one(model)) for index, model in models.items())


def _is_resolved(model: ProcessModel, interval: float) -> bool:
    """A zero that only a very fast pole balances makes a spike between two samples, of any size."""
    seen = sum(abs(pole) * interval < 3 for pole in model.poles)
    return model.zero_count <= seen + model.integrators


def _is_coloured(fit: PlantFit) -> bool:
    """Whether the noise model foresees most of the free run's error."""
    return bool(fit.disturbance.var() * fit.errors.size > 2 * fit.cost)
