"""Bounds on the spectral radius ρ of a map L that keeps matrices positive.

For a level t, take any symmetric Y with t·Y − L(Y) ≻ 0. Then ρ < t if Y ≻ 0, and ρ ≥ t if Y is not
positive semidefinite. Arnoldi's iteration only proposes a Y. Each bound rests on Cholesky
factorisations of what L really makes of it, so a poor iteration widens the bounds and no more.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.stability.growth.moments import MomentMap
from ncs_testbed.stability.growth.resolvent import Resolvent
from ncs_testbed.time_limit import check_time

SHARPEST = 1e-7
_MOST_VECTORS = 64
_CHECK_EVERY = 8
# A crowded spectrum, as at a short period, is pulled apart by a power of L.
_HIGHEST_POWER = 1024
_SLOW, _SLACK_IF_SLOW = 3e6, 0.02
_MOST_ATTEMPTS = 8
_FLATTEST = 1e-6
_MOST_NANOSECONDS = 8e9
# Bounds this close to ρ, as a share of |log ρ|, are not worth a higher power.
_GOOD_ENOUGH = 1e-3
# A loop with so many states, so few modes and so slow a mean is taken to hold a long delay line.
_MANY_STATES, _FEW_MODES, _SLOW_MEAN = 120, 8, 0.9
_MOST_LEVELS = 24


class PositiveMap(Protocol):
    """A linear map on symmetric matrices of this `shape`, as `MomentMap` is."""

    shape: tuple[int, int, int]
    pattern: int
    nanoseconds: float

    def in_frame(self, frame: Array) -> "PositiveMap": ...

    def __call__(self, moments: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Radius:
    """`leading` is positive definite, and all but the eigenvector of ρ. The bounds came from this
    `power` of L, in this `frame`."""

    rho: float
    low: float
    high: float
    leading: Array
    frame: Array
    power: int = 1


def bounded_radius(
    moments: PositiveMap, slack: float = 0.0, like: Radius | None = None, upper_only: bool = False
) -> Radius:
    """`slack` is how far the bounds may lie from ρ, as a share of |log ρ|. It begins with the power
    and the frame that served a map `like` this one."""
    start = np.broadcast_to(np.eye(moments.shape[1]), moments.shape)
    frame = start[0] if like is None else like.frame
    best = Radius(like.rho if like else 1.0, 0.0, math.inf, start, frame)
    if slack and moments.nanoseconds > _SLOW:
        slack = max(slack, _SLACK_IF_SLOW)
    large_and_plain = moments.shape[1] >= _MANY_STATES and moments.shape[0] <= _FEW_MODES
    if isinstance(moments, MomentMap) and large_and_plain and moments.pattern == 1:
        resolvent = Resolvent(moments)
        if resolvent.mean_rho > _SLOW_MEAN:
            guess = like.rho if like else resolvent.mean_rho
            best = _by_bisection(moments, resolvent, guess, slack) or best
            if best.low:
                return best
    power = like.power if like else moments.pattern
    most = min(
        _HIGHEST_POWER * moments.pattern, _MOST_NANOSECONDS / (_MOST_VECTORS * moments.nanoseconds)
    )
    for _ in range(_MOST_ATTEMPTS):
        scale, before = max(min(best.rho, best.high), 1e-3), best.high
        with np.errstate(over="ignore", invalid="ignore"):
            found = _by_power(moments.in_frame(frame), start, power, scale, slack, upper_only)
        if found:
            rho, low, high, leading = found
            low, high = max(low, best.low), min(high, best.high)
            if low > high:
                # Rounding moves a repeated pole by its cube root or more, and that shows here.
                return replace(best, rho=high, low=2 * high - low, high=low)
            if high - low <= best.high - best.low:
                best = Radius(
                    min(max(rho, low), high), low, high, frame @ leading @ frame.T, frame, power
                )
            frame = frame @ _root(leading.mean(axis=0))
        width = best.high - best.rho if upper_only else best.high - best.low
        if width <= 3 * _wanted(best.rho, max(slack, _GOOD_ENOUGH)) * max(best.rho, 1):
            break
        # A near miss, or a bound far above 1 that still falls, may only need the new frame.
        nearly = before == math.inf and best.high - best.rho < _wanted(best.rho, 0.3)
        if best.low or not (nearly or 1.2 < best.high < 0.9 * before):
            power *= 4
            if power > most:
                break
    return best


def _by_bisection(
    moments: MomentMap, resolvent: Resolvent, guess: float, slack: float
) -> Radius | None:
    """Levels move away from the guess until ρ lies between two, and then close in."""
    identity = np.eye(moments.shape[1])
    low, high, leading = 0.0, math.inf, None
    step = _wanted(guess, max(slack, _GOOD_ENOUGH))
    level = guess + step
    for _ in range(_MOST_LEVELS):
        proof = resolvent.solve(level)
        if proof is None or not _is_proof(proof, level, moments(proof)):
            break
        if _definite(proof):
            high, leading = level, proof / np.abs(proof).max()
        elif _has_negative_diagonal(proof):
            low = level
        else:
            break
        if high - low <= 2.5 * _wanted(level, max(slack, _GOOD_ENOUGH)):
            break
        step *= 2
        level = low + step if high == math.inf else max(high - step, (low + high) / 2)
    if leading is None:
        return None
    return Radius(guess if low < guess < high else (low + high) / 2, low, high, leading, identity)


def _is_proof(proof: Array, level: float, image: Array) -> bool:
    """Whether level·Y − L(Y) ≻ 0. It is a small difference of large numbers, so rounding is
    taken off."""
    rounding = 1e-15 * level * np.abs(proof).max(axis=(1, 2), keepdims=True)
    return _definite(level * proof - image - rounding * np.eye(proof.shape[1]))


def _has_negative_diagonal(proof: Array) -> bool:
    return bool(np.diagonal(proof, axis1=1, axis2=2).min() < 0)


def _root(leading: Array) -> Array:
    """A square root that is safe to invert."""
    sizes, directions = np.linalg.eigh(leading / np.trace(leading) * len(leading))
    return np.asarray(directions * np.sqrt(np.maximum(sizes, _FLATTEST)))


def _wanted(rho: float, slack: float) -> float:
    return max(SHARPEST, slack * min(abs(math.log(max(rho, 1e-300))), 1))


def _by_power(
    moments: PositiveMap, start: Array, power: int, scale: float, slack: float, upper_only: bool
) -> tuple[float, float, float, Array] | None:
    """ρ, its bounds and the leading matrices, from (L / scale)^power."""

    def apply(matrices: Array) -> Array:
        for _ in range(power):
            check_time()
            matrices = moments(matrices) / scale
        return matrices

    for space, last in _krylov_spaces(apply, start):
        largest = np.linalg.eigvals(space.projected).real.max()
        rho = scale * max(float(largest), 0) ** (1 / power)
        # The sharpest bounds first. At the end of the iteration, whichever can be shown.
        gaps = _wanted(rho, slack) * max(rho, 0.01) * 4.0 ** np.arange(16 if last else 1)
        above = (
            (level, proof)
            for level in rho + gaps
            if (proof := space.proof((level / scale) ** power)) is not None and _definite(proof)
        )
        below = (
            level
            for level in rho - gaps[gaps < rho]
            if (proof := space.proof((level / scale) ** power)) is not None
            and _has_negative_diagonal(proof)
        )
        high, leading = next(above, (math.inf, start))
        low = next(below, 0.0) if last or high < math.inf else 0.0
        if last or low or (upper_only and high < math.inf):
            if high < math.inf:
                leading = _for_one_cycle(moments, leading, high, power)
            return rho, float(low), float(high), leading
    return None


@dataclass(frozen=True, eq=False)
class _KrylovSpace:
    """`basis` is orthonormal and begins with the identity. `spill` is what leaves the space."""

    apply: Callable[[Array], Array]
    basis: Array
    projected: Array
    spill: float
    start: Array

    def proof(self, level: float) -> Array | None:
        """A Y with level·Y − L(Y) ≻ 0, if the space has one: it aims at the identity."""
        count = len(self.projected)
        wanted = np.eye(count)[0] * np.linalg.norm(self.start)
        try:
            weights = np.linalg.solve(level * np.eye(count) - self.projected, wanted)
        except np.linalg.LinAlgError:
            return None
        if not abs(self.spill * weights[-1]) < 1:
            return None
        proof = (weights @ self.basis).reshape(self.start.shape)
        proof = (proof + proof.swapaxes(1, 2)) / 2
        return proof if _is_proof(proof, level, self.apply(proof)) else None


def _krylov_spaces(
    apply: Callable[[Array], Array], start: Array
) -> Iterator[tuple[_KrylovSpace, bool]]:
    """Arnoldi's iteration: ever larger spaces, each with whether it is the last."""
    basis = np.empty((_MOST_VECTORS + 1, start.size))
    projected = np.zeros((_MOST_VECTORS + 1, _MOST_VECTORS))
    basis[0] = start.ravel() / np.linalg.norm(start)
    for count in range(1, _MOST_VECTORS + 1):
        known, vector = basis[:count], apply(basis[count - 1].reshape(start.shape)).ravel()
        length = np.linalg.norm(vector)
        if not np.isfinite(length):
            return
        for _ in range(2):  # once is not enough in floating point
            shares = known @ vector
            vector -= shares @ known
            projected[:count, count - 1] += shares
        spill = projected[count, count - 1] = float(np.linalg.norm(vector))
        last = count == _MOST_VECTORS or bool(spill <= 1e-14 * length)
        if last or count % _CHECK_EVERY == 0:
            yield _KrylovSpace(apply, known, projected[:count, :count], spill, start), last
        if last:
            return
        basis[count] = vector / spill


def _for_one_cycle(moments: PositiveMap, proof: Array, level: float, power: int) -> Array:
    """Turn a proof for a power of L into one for L, as Σ (L / level)^k Y."""
    total = proof
    for _ in range(power - 1):
        check_time()
        total = proof + moments(total) / level
    return np.asarray(total / np.abs(total).max())


def _definite(matrices: Array) -> bool:
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrices)).all())
    except np.linalg.LinAlgError:
        return False
