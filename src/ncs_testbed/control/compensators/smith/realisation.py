"""A Smith predictor as a linear system that has none of the plant's slow poles."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.compensators.smith.delayed_model import DelayedModel
from ncs_testbed.control.compensators.smith.filter import Modes


@dataclass(frozen=True, eq=False)
class SplitModel:
    """Orthonormal bases: `slow` of the modes σ that the filter removes, `kept` of the rest."""

    model: DelayedModel
    slow: Array
    kept: Array

    def modes(self, target: Array) -> Modes:
        """What a filter must remove in order to predict target · s."""
        slow = self.slow
        return Modes(slow.T @ self.model.A @ slow, self.model.C @ slow, target @ slow)


class Realisation(NamedTuple):
    transition: Array
    drive: Array
    output: Array
    initial: Array


class _Chain(NamedTuple):
    """A filter as the chain f_q⁺ = α f_q + f_(q+1) + N_q (y − C s). Its states g = f − shift · σ
    leave no trace of the slow modes, which can then be dropped."""

    A: Array
    gains: Array
    shift: Array
    first: Array
    direct: Array


def _chain(coefficients: Array, modes: Modes, alpha: float) -> _Chain:
    (count, removed), order = modes.C.shape, len(coefficients) - 1
    X = [coefficients[0] @ modes.C - modes.E]
    for term in range(1, order):
        X.append(X[-1] @ (modes.Lambda - alpha * np.eye(removed)) + coefficients[term] @ modes.C)
    # A row of a diagonal filter needs no states past its own order.
    needed = np.abs(coefficients[:0:-1]).sum(axis=2).cumsum(axis=0)[::-1].ravel() > 0
    return _Chain(
        (alpha * np.eye(order * count) + np.eye(order * count, k=count))[np.ix_(needed, needed)],
        coefficients[1:].reshape(-1, count)[needed],
        np.concatenate([np.zeros((0, removed)), *X[:order]])[needed],
        np.eye(count, order * count)[:, needed],
        coefficients[0],
    )


def realise(
    split: SplitModel, alpha: float, coefficients: Array, one_step: Array | None
) -> Realisation:
    """The state is [kept modes and past commands; g; y; bias], as `SmithPredictor` has it.

    The next measurement is expected from this one and the commands alone, if it settles x. If it
    does not, `one_step` is a second filter that predicts it from the earlier measurements too.
    """
    model, slow, kept = split.model, split.slow, split.kept
    count, ahead = len(model.C), model.C @ model.A
    filters = [(coefficients, model.E), *([] if one_step is None else [(one_step, ahead)])]
    chains = [_chain(terms, split.modes(target), alpha) for terms, target in filters]
    sizes = [kept.shape[1], *(len(chain.A) for chain in chains), count, count]
    rest, *gs, y, bias = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    # The state holds y and the bias in the plant's own units.
    units = model.units[:, None]
    model_state = kept @ rest
    error = y / units - model.C @ model_state
    predictions = [
        units * (target @ model_state + chain.direct @ error + chain.first @ g)
        for (_, target), chain, g in zip(filters, chains, gs, strict=True)
    ]
    start = np.zeros(len(model.A))
    if one_step is None:
        behind = np.linalg.pinv(model.C[:, : model.states], rcond=1e-12)
        commands = model_state * (np.arange(len(model.A)) >= model.moving)[:, None]
        implied = commands.copy()
        implied[: model.states] = behind @ (y / units - model.C @ commands)
        expected = [units * (ahead @ implied) + bias, bias]
        start[: model.states] = behind @ model.initial_outputs
    else:
        expected = [predictions[1], 0 * bias]
        start[: model.states] = model.initial_state
        miss = model.initial_outputs - model.C @ start
        start[: model.states] += np.linalg.pinv(model.C[:, : model.states], rcond=1e-6) @ miss

    moved = model.A @ model_state
    transition = [
        chain.A @ g + chain.gains @ error - chain.shift @ slow.T @ moved
        for chain, g in zip(chains, gs, strict=True)
    ]
    # From the model's state to the first two parts of the predictor's.
    inner = np.vstack([kept.T, *(-chain.shift @ slow.T for chain in chains)])
    direct = units * (model.C @ model.B)
    return Realisation(
        np.vstack([kept.T @ moved, *transition, *expected]),
        np.vstack([inner @ model.B, direct, 0 * direct]),
        predictions[0],
        np.concatenate([inner @ start, model.units * model.initial_outputs, np.zeros(count)]),
    )
