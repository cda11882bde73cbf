"""The models that lie one step from a fitted one: a pole, a zero or a limit more or less."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.fitting.plant.estimate import Coordinates, dispersion
from ncs_testbed.fitting.plant.noise import NoiseModel
from ncs_testbed.fitting.plant.process_model import CommandLimits, Lag, ProcessModel, two_lags
from ncs_testbed.fitting.plant.regression import PlantFit, Regression, least_squares, orthogonal
from ncs_testbed.fitting.plant.response import HeldCommand

MOST_POLES = 5
# A score test must give this χ² for its candidate to be worth a fit.
_PROMISING = 6.0
_LEVELS = 12


class Neighbours:
    """Of the model from one command. Where a new parameter could lie anywhere, a score test over a
    grid finds its start: what its regressors explain of the errors, beyond the present ones.
    Limits and inverse responses are tried out, under the noise model `screening`."""

    def __init__(
        self, regression: Regression, fit: PlantFit, command: int, screening: NoiseModel
    ) -> None:
        self._regression, self._fit, self._command = regression, fit, command
        self._model, self._screening = fit.models[command], screening
        self._held = regression.held(command, fit.initial)
        self._driving = regression.driving(command, self._model, fit.initial)
        space = Coordinates(regression, fit, [command])
        slopes = space.sensitivities(fit, np.zeros(space.low.size))
        self.regressors = np.vstack([slopes, fit.rows])
        self._present = np.vstack([fit.noise.whiten(slopes), fit.whitened])
        self._errors = orthogonal(fit.errors, self._present)

    def linear(self) -> Iterator[ProcessModel]:
        model, regression = self._model, self._regression
        room = model.order + model.integrators - model.zero_count - 1
        if room:
            yield _with_zeros(model, 1)
        if model.zero_count:
            yield _with_zeros(model, -1)
        if model.order < MOST_POLES:
            fastest = 1 / max(map(abs, model.poles))
            short = max(min(fastest / 3, model.dead_time / 2), fastest / 10)
            yield replace(_with_lag(model, Lag(short)), dead_time=max(model.dead_time - short, 0))
            span = max(model.time_span, 3 * regression.interval)
            fast = np.geomspace(2 * regression.interval, span, 4).tolist()
            yield from self._added_mode([Lag(time) for time in fast])
            # A model of coloured noise hides a slow tail from the score test.
            slow = np.minimum(span * np.array([1.5, 3, 6, 12]), regression.span / 4).tolist()
            yield from self._added_mode([Lag(time) for time in slow], bool(self._fit.noise.terms))
        if model.order < MOST_POLES and not model.zero_count:
            yield from self._inverse_response()
        if model.order + 1 < MOST_POLES:
            yield from self._added_mode(self._resonances())
        if model.order > 1:
            yield _without_pole(model)

    def limited(self) -> Iterator[ProcessModel]:
        model, values = self._model, self._held.values
        limits, levels = model.limits, np.linspace(0, 1, _LEVELS + 2)[1:-1]
        for name in limits.present:
            flag = {"dead_band": {"cutoff": False}, "rate": {"servo": False}}.get(name, {})
            yield replace(model, limits=replace(limits, **{name: None}, **flag))  # type: ignore[arg-type]
        sizes = values.min() + levels * np.ptp(values)
        # With a few steps, a limit would fit whatever went wrong in one of them.
        distinct = np.unique(values)
        if distinct.size < 5 or values.size < 8:
            return
        if limits.high is None:
            highs = sizes[(sizes > max(sizes[3], 0)) & (sizes < distinct[-2])]
            yield from self._static([replace(limits, high=size) for size in highs.tolist()])
        if limits.low is None:
            lows = sizes[(sizes < min(sizes[-4], 0)) & (sizes > distinct[1])]
            yield from self._static([replace(limits, low=size) for size in lows.tolist()])
        if limits.low is None and limits.high is None:
            both = [size for size in min(distinct[-2], -distinct[1]) * levels[2:] if size > 0]
            yield from self._static(
                [replace(limits, low=-size, high=size) for size in map(float, both)]
            )
        if limits.dead_band is None:
            bands = np.abs(values).max() * 0.6 * levels**1.5
            bands = bands[bands > np.abs(values).min()].tolist()
            yield from self._static([replace(limits, dead_band=band) for band in bands])
        if limits.dead_band is None or limits.cutoff:
            yield from self._static(
                [replace(limits, dead_band=band, cutoff=True) for band in self._cutoffs()]
            )

    def rate_limited(self) -> Iterator[ProcessModel]:
        """Lags have stood in for the limit so far, so shorter and fewer are tried with it."""
        model, regression = self._model, self._regression
        time = max(model.total_lag, regression.interval)
        lagged = self._driving.responses(ProcessModel(0, (Lag(time),)), regression.times)[0]
        ahead = self._driving.at(regression.times) - self._driving.values[0] - lagged
        steepest = float(np.abs(ahead).max() / time)
        if model.limits.rate is not None or not steepest:
            return

        def trial(point: tuple[float, float], servo: bool, alone: bool = True) -> ProcessModel:
            share, slower = point
            limits = replace(model.limits, rate=steepest * slower, servo=servo)
            if alone:
                return replace(model, lags=(Lag(time * share),), numerator=(1.0,), limits=limits)
            lags = tuple(replace(lag, time=lag.time * share) for lag in model.lags)
            return replace(model, lags=lags, limits=limits)

        grid = (0.05, 0.25), (0.05, 0.4), (0.3, 0.3), (0.3, 0.5), (0.7, 0.7)
        yield min((trial(point, False) for point in grid), key=self._cost)
        yield min((trial(point, True) for point in grid[2:]), key=self._cost)
        if model.order > 1 or model.zero_count:
            yield min(
                (trial(point, False, False) for point in (*grid[3:], (0.9, 2))), key=self._cost
            )

    def score(self, rows: Array) -> tuple[float, Array]:
        """The χ² of these further regressors, and their coefficients."""
        new = orthogonal(self._fit.noise.whiten(rows), self._present)
        coefficients = least_squares(new, self._errors)
        explained = coefficients @ new
        spread = dispersion(self._regression, explained, self._errors - explained)
        return float(explained @ explained / self._fit.cost * explained.size / spread), coefficients

    def response(self, values: Array) -> Array:
        """Of the linear part, to these values in place of the commands'."""
        return self._response(self._held.with_values(values))

    def _response(self, command: HeldCommand) -> Array:
        rows = command.responses(self._model, self._regression.times)
        return np.asarray(np.array(self._model.numerator) @ rows)

    def _added_mode(self, lags: Sequence[Lag], always: bool = False) -> Iterator[ProcessModel]:
        """A mode with its zeros, such as a slow tail or a flexible link."""
        model, scores = self._model, []
        for lag in lags:
            mode = ProcessModel(model.dead_time, (lag,), 0, (1.0,) * len(lag.poles))
            scores.append(self.score(self._driving.responses(mode, self._regression.times))[0])
        order = len(lags[0].poles)
        if always or max(scores) > _PROMISING * order:
            yield _with_zeros(_with_lag(model, lags[int(np.argmax(scores))]), order)

    def _inverse_response(self) -> Iterator[ProcessModel]:
        """A dead time may have stood in for a first move the wrong way."""
        model = self._model
        longest = min(model.dead_time, 2 * model.total_lag)
        trials = [
            replace(
                _with_zeros(_with_lag(model, Lag(time / 3)), 1), dead_time=model.dead_time - time
            )
            for time in (longest * 0.7 ** np.arange(6)).tolist()
            if time > 2 * self._regression.interval
        ]
        return self._if_better(trials)

    def _cost(self, trial: ProcessModel) -> float:
        models = {**self._fit.models, self._command: trial}
        return self._regression.solve(models, self._fit.initial, self._screening).cost

    def _resonances(self) -> list[Lag]:
        """Around the frequency at which the errors go best with the command."""
        times, interval = self._regression.times, self._regression.interval
        changes = np.diff(self._driving.at(times - self._model.dead_time))
        changes, errors = np.fft.rfft(changes), np.fft.rfft(self._errors[1:])
        edges = np.unique(np.geomspace(4, errors.size - 1, 30).astype(int))
        shared = np.abs(np.add.reduceat(errors * changes.conj(), edges)) ** 2
        shared /= np.add.reduceat(np.abs(changes) ** 2, edges) + 1e-300
        frequency = 2 * np.pi * float(edges[np.argmax(shared)]) / (times.size * interval)
        return [Lag(0.3 / (frequency * share), 0.15) for share in (0.95, 1.1, 1.25)]

    def _cutoffs(self) -> list[float]:
        """Between the commands' sizes; near the present one, if there is one."""
        sizes = np.unique(np.abs(self._held.values))
        between = (sizes[1:] + sizes[:-1]) / 2
        band, step = self._model.limits.dead_band, sizes[-1] / 16
        near = np.abs(between - band) < step if band else between < 8 * step
        between = between[near & (between != band)]
        places = np.linspace(0, between.size - 1, min(between.size, 8)).round().astype(int)
        return [float(each) for each in between[places]]

    def _static(self, trials: Sequence[CommandLimits]) -> Iterator[ProcessModel]:
        return self._if_better([replace(self._model, limits=limits) for limits in trials])

    def _if_better(self, trials: Sequence[ProcessModel]) -> Iterator[ProcessModel]:
        """The best of them, if it beats the present model even before it is fitted."""
        costs = [self._cost(trial) for trial in (self._model, *trials)]
        enough = 0.02 if self._screening is not self._fit.noise else _PROMISING / self._errors.size
        if min(costs) < (1 - enough) * costs[0]:
            yield trials[int(np.argmin(costs)) - 1]


def other_integrators(model: ProcessModel, span: float) -> Iterator[ProcessModel]:
    """An integrator as a slow lag, and a lag too slow to see settle as an integrator."""
    if model.integrators and model.order < MOST_POLES:
        yield replace(model, integrators=model.integrators - 1, lags=(*model.lags, Lag(span / 4)))
    *others, slowest = sorted(model.lags, key=lambda lag: lag.time)
    if model.response_time > span / 2 and model.integrators < 2 and not model.limits.servo:
        others += [Lag(1 / abs(slowest.poles[0]))] if slowest.damping else []
        if others:
            yield replace(model, integrators=model.integrators + 1, lags=(*others,))


def _with_zeros(model: ProcessModel, more: int) -> ProcessModel:
    return replace(model, numerator=(1.0,) * (len(model.numerator) + more))


def _with_lag(model: ProcessModel, new: Lag) -> ProcessModel:
    """Two real lags become one second-order factor, so that they are free to oscillate."""
    *others, last = model.lags
    if last.damping is None and not (model.limits.servo and not others):
        added = (new, last) if new.damping else (two_lags(last.time, new.time),)
        return replace(model, lags=(*others, *added))
    return replace(model, lags=(*model.lags, new))


def _without_pole(model: ProcessModel) -> ProcessModel:
    """Less a real pole and the zero that nearly cancels it. Or else less the fastest pole, whose
    time goes to the dead time."""
    poles, zeros = model.poles, np.roots(model.numerator)
    distances = [np.abs(zeros / pole - 1).min(initial=9) + 9 * bool(pole.imag) for pole in poles]
    cancels = min(distances) < 0.3
    gone = int(np.argmin(distances) if cancels else np.argmax(np.abs(poles)))
    lags, first = [], 0
    for lag in model.lags:
        if not 0 <= gone - first < len(lag.poles):
            lags.append(lag)
        elif lag.damping:
            lags.append(Lag(min(-1 / lag.poles[1 - gone + first].real, lag.time)))
        first += len(lag.poles)
    if len(single := [lag for lag in lags if not lag.damping]) == 2 and not model.limits.servo:
        lags = [*(lag for lag in lags if lag.damping), two_lags(single[0].time, single[1].time)]
    lags.sort(key=lambda lag: bool(lag.damping) == model.limits.servo)
    simpler = replace(model, lags=tuple(lags))
    if cancels or model.zero_count == model.order + model.integrators - 1:
        return _with_zeros(simpler, -1)
    return replace(simpler, dead_time=model.time_span - simpler.total_lag)
