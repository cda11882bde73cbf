"""How well a fit fixes its figures, and how well it does on samples that it has not seen.

Both come from leaving out one block of samples at a time (the block jackknife). The fit is linear
in its parameters near its optimum, so each of those fits is one small linear solve.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from scipy.special import stdtrit

from ncs_testbed.arrays import Array
from ncs_testbed.fitting.plant.estimate import NUDGE, Coordinates
from ncs_testbed.fitting.plant.noise import NoiseModel
from ncs_testbed.fitting.plant.process_model import ProcessModel
from ncs_testbed.fitting.plant.regression import PlantFit, Regression, orthogonal

Figure: TypeAlias = Callable[[ProcessModel], float]

# A parameter that the data leave free is still taken to lie within this many large steps.
_PRIOR = 1.5
# For the variance a block is not left out whole, since it may hold the only step.
_LEVERAGE = 0.7


class Jackknife:
    """`extra` is one more regressor, which the fit lacks."""

    def __init__(
        self, regression: Regression, fit: PlantFit, blocks: int = 20, extra: Array | None = None
    ) -> None:
        self._fit, self._space = fit, Coordinates(regression, fit)
        self._nonlinear = self._space.low.size
        responding = fit.is_response
        slopes = self._space.sensitivities(fit, np.zeros(self._nonlinear))
        self._slopes = np.vstack(
            [slopes, fit.rows[responding], *([] if extra is None else [extra])]
        )
        nuisance = np.vstack([fit.whitened[~responding], fit.noise.averages(fit.disturbance)])
        whitened = orthogonal(fit.noise.whiten(self._slopes), nuisance)
        errors, count = orthogonal(fit.errors, nuisance), fit.errors.size
        self._variance = errors @ errors / max(count - len(whitened) - len(nuisance), 1) + 1e-300
        self._sizes = np.sqrt(np.sum(whitened**2, axis=1) + 1e-200)
        self._sizes[: self._nonlinear] += np.sqrt(self._variance)
        prior = np.zeros(len(whitened))
        prior[: self._nonlinear] = self._variance / (_PRIOR * self._sizes[: self._nonlinear]) ** 2
        whitened = whitened / self._sizes[:, None]
        edges = np.linspace(0, count, int(np.clip(count // 8, 4, blocks)) + 1).astype(int)
        self._blocks = [slice(*ends) for ends in pairwise(edges)]
        grams = np.array([whitened[:, part] @ whitened[:, part].T for part in self._blocks])
        scores = np.array([whitened[:, part] @ errors[part] for part in self._blocks])
        self._gram = grams.sum(axis=0) + np.diag(prior + 1e-11)
        self._step = np.linalg.solve(self._gram, scores.sum(axis=0))
        scores -= grams @ self._step
        self._shifts, self._influences = (
            -np.linalg.solve(self._gram - share * grams, scores[..., None])[..., 0]
            for share in (1, _LEVERAGE)
        )

    def reach(self, command: int, figure: Figure, by_extra: float = 0.0) -> float:
        """Half the 95% interval of a figure of one model, given the fit's structure. `by_extra`
        is the figure's slope in the coefficient of the extra regressor."""
        gradient = self._gradient(command, figure, by_extra)
        count = len(self._blocks)
        usual = self._variance * gradient @ np.linalg.solve(self._gram, gradient)
        in_blocks = np.var(self._influences @ gradient) * (count - 1)
        return float(stdtrit(count - 1, 0.975) * np.sqrt(max(usual, in_blocks)))

    def shift(self, command: int, figure: Figure, by_extra: float) -> float:
        """How far the figure moves when the extra regressor is fitted too."""
        return float(self._step @ self._gradient(command, figure, by_extra))

    def _gradient(self, command: int, figure: Figure, by_extra: float) -> Array:
        gradient, model = np.zeros(len(self._sizes)), self._fit.models[command]
        gradient[-1] = by_extra
        for at, (moved, step) in self._nudged[command].items():
            gradient[at] = (figure(moved) - figure(model)) / step
        return np.asarray(gradient / self._sizes)

    def held_out_error(self, levelling: NoiseModel) -> float:
        """The root mean square error of each block's free run, fitted to the other blocks.

        `levelling` takes out the drift of an integrator.
        """
        fit = self._fit
        rows = levelling.whiten(np.vstack([self._slopes / self._sizes[:, None], fit.disturbance]))
        rows = orthogonal(rows, levelling.whiten(fit.rows[~fit.is_response]))
        errors = [
            rows[-1, part] - shift @ rows[:-1, part]
            for part, shift in zip(self._blocks, self._shifts, strict=True)
        ]
        return float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))

    @cached_property
    def _nudged(self) -> dict[int, dict[int, tuple[ProcessModel, float]]]:
        """For each command and each of its parameters: the model after a small step, and that."""
        nudged: dict[int, dict[int, tuple[ProcessModel, float]]] = {}
        for at, index in enumerate(self._space.owners):
            moved = self._space.models(NUDGE * np.eye(self._nonlinear)[at])[index]
            nudged.setdefault(index, {})[at] = moved, NUDGE
        at = self._nonlinear
        for index, model in self._fit.models.items():
            for power, value in enumerate(model.numerator):
                numerator, step = list(model.numerator), NUDGE * (abs(value) or 1.0)
                numerator[power] += step
                nudged[index][at] = replace(model, numerator=tuple(numerator)), step
                at += 1
        return nudged
