"""Where a loop comes to rest. Delays do not move that point, so it is found without the network."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.controller import PrimaryController
from ncs_testbed.errors import InputError
from ncs_testbed.model.dynamics import OperatingPoint
from ncs_testbed.model.newton import is_root, newton
from ncs_testbed.model.plant import Plant

_SETTLING_CYCLES = 300
_RANDOM_STARTS = 8
# In a trim, outputs give way to being at rest, and those whose reference is 0 to the others.
_SET_OUTPUT, _ZERO_OUTPUT = 1e-3, 1e-6


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A loop at rest, with no disturbance. `error` is r − y as the primary controller sees it."""

    reference: Array
    point: OperatingPoint
    controller_state: Array
    error: Array


@np.errstate(all="ignore")
def equilibrium(
    plant: Plant,
    primary: PrimaryController,
    reference: Array,
    period: float,
    estimate: Callable[[Array, Array], Array] | None = None,
) -> Equilibrium:
    """The one whose outputs are nearest to `reference` (outputs,), of those that Newton's method
    finds from a few starts. The limits are left out. Raises InputError if it finds none.

    `estimate` gives the outputs that a compensator settles at, for constant y and u.
    """
    parts, wanted = np.cumsum([len(plant.states), len(plant.inputs)]), reference[:, None]

    def error_at(x: Array, u: Array) -> Array:
        return np.asarray(wanted - (estimate(plant.output(x), u) if estimate else plant.output(x)))

    def residual(points: Array) -> Array:
        x, u, state = np.split(points, parts)
        commands, following = primary.step(state, error_at(x, u), False, wanted)
        return np.vstack([period * plant.drift(x, u), commands - u, following - state])

    def solved(start: Array) -> Iterator[Equilibrium]:
        if is_root(residual, root := newton(residual, start)):
            x, u, state = np.split(root, parts)
            point = OperatingPoint(x, u, plant.output(x))
            yield Equilibrium(reference, point, state, error_at(x[:, None], u[:, None])[:, 0])

    def distance(found: Equilibrium) -> tuple[bool, float]:
        beyond = (found.point.inputs < plant.input_min) | (found.point.inputs > plant.input_max)
        return bool(beyond.any()), round(float(np.linalg.norm(found.point.outputs - reference)), 9)

    found: list[Equilibrium] = []
    for start in _likely_starts(plant, reference):
        found += solved(np.concatenate([start, primary.initial]))
        if found and distance(found[-1]) == (False, 0):
            break
    if not found or all(distance(each)[0] for each in found):
        found += solved(_settled(plant, primary, wanted, period))
        for start in _random_starts(plant, primary.initial.size):
            found += solved(start)
    if not found:
        raise InputError(
            f"plant: the loop has no equilibrium that could be found for the reference "
            f"{listed(plant.outputs, reference)}, so it cannot be linearised. Every state must be "
            "able to rest there, off any jump; write one that keeps moving as its distance from "
            "where it should be, or leave it out of `outputs`"
        )
    return min(found, key=distance)


@np.errstate(all="ignore")
def trim(plant: Plant, reference: Array, period: float) -> OperatingPoint:
    """The plant alone at rest, with its outputs as near to `reference` as they can be."""
    count = len(plant.states)

    def drift(points: Array) -> Array:
        return period * plant.drift(points[:count], points[count:])

    def residual(points: Array) -> Array:
        return np.vstack([drift(points), plant.output(points[:count]) - reference[:, None]])

    def rank(point: OperatingPoint) -> tuple[bool, float]:
        beyond = (point.inputs < plant.input_min) | (point.inputs > plant.input_max)
        miss = float(np.linalg.norm(wishes * (point.outputs - reference)) / _ZERO_OUTPUT)
        return bool(beyond.any()), round(miss, 6)

    wishes = np.where(reference, _SET_OUTPUT, _ZERO_OUTPUT)
    weights, found = np.concatenate([np.ones(count), wishes]), []
    for start in (*_likely_starts(plant, reference), *_random_starts(plant, 0)):
        if is_root(drift, root := newton(drift, newton(residual, start, weights))):
            found.append(OperatingPoint(root[:count], root[count:], plant.output(root[:count])))
            if rank(found[-1]) == (False, 0):
                break
    if not found:
        raise InputError(
            f"plant: it has no equilibrium that could be found near the reference "
            f"{listed(plant.outputs, reference)}, so there is no linear model to design on"
        )
    return min(found, key=rank)


def listed(names: Sequence[str], values: Array) -> str:
    return ", ".join(
        f"{name} = {value:.4g}" for name, value in zip(names, values + 0.0, strict=True)
    )


def _likely_starts(plant: Plant, reference: Array) -> Iterator[Array]:
    """[x; u]: states whose outputs are the reference, then 0 and the initial state."""
    states, inputs = (0 * plant.initial_state, plant.initial_state), np.zeros(len(plant.inputs))
    for state in states:
        fitted = newton(lambda x: plant.output(x) - reference[:, None], state)
        yield np.concatenate([fitted, inputs])
    yield from (np.concatenate([state, inputs]) for state in states)


def _random_starts(plant: Plant, extra: int) -> Array:
    """Around the initial state. The first are positive, as flows, currents and speeds are."""
    centre = np.pad(plant.initial_state, (0, len(plant.inputs) + extra))
    spread = np.random.default_rng(0).standard_normal((_RANDOM_STARTS, centre.size))
    spread[: _RANDOM_STARTS // 2] = np.abs(spread[: _RANDOM_STARTS // 2])
    return np.asarray(centre + spread * np.where(centre, np.abs(centre) / 2, 1))


def _settled(plant: Plant, primary: PrimaryController, reference: Array, period: float) -> Array:
    """[x; u; s] after some time without a network. Newton's method is lost where a limit makes the
    equations flat, while a stable loop finds its own way."""
    dynamics, pushes = plant.dynamics(period), np.zeros((len(plant.disturbances), 1))
    x, state, u = plant.start[:, None], primary.initial[:, None], np.zeros((len(plant.inputs), 1))
    with suppress(InputError):
        for _ in range(_SETTLING_CYCLES):
            u, state = primary.step(state, reference - dynamics.output(x), True, reference)
            if not np.abs(u).max() < 1e9:
                break
            x = dynamics.advance(np.vstack([x, u, pushes]), np.array([period]))
    return np.vstack([x[: len(plant.states)], u, state])[:, 0]
