"""What runs of a string show: the growth of acceleration, the gaps, collisions and standstills."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.string.setup import DELAY, LOSS, StringSetup
from ncs_testbed.model.vehicle import ACCELERATION, POSITION, SPEED
from ncs_testbed.parallel import one_thread
from ncs_testbed.simulation.string.chain import Tick, random_transit, ticks

# Runs × vehicles × cycles, which is about an hour of work.
MAX_VEHICLE_CYCLES = 10**10
MAX_RUNS = 100_000
# Runs × vehicles in one batch: enough to hide Python's overhead, and few enough for the cache.
_COLUMNS = 5000
_OF_ALL_RUNS = ("times", "motion", "duration")
_KEPT_RUNS, _KEPT_TICKS = 20, 3000
# m/s². Below this a vehicle has not been disturbed, and a ratio would compare rounding errors.
_STILL = 1e-6
ABSURD_ACCELERATION = 1000.0


@dataclass(frozen=True, eq=False)
class StringRuns:
    """Figures of every run, judged at the ticks. Row i of a gap is the one behind vehicle i."""

    rms: Array  # (vehicles, runs) of the acceleration
    peak: Array  # (vehicles, runs) of the acceleration
    least_gaps: Array  # (gaps, runs)
    squared_errors: Array  # (gaps, runs): the sum of the spacing error's squares
    collided_at: Array  # (gaps, runs): when the gap first closed; inf if never
    stopped_at: Array  # (vehicles, runs): when it would first have reversed; inf if never
    times: Array  # (ticks,) of `motion`, which for a long run holds only some of the ticks
    motion: Array  # (ticks, 3, vehicles, kept): the states of the first few runs
    duration: float

    @property
    def count(self) -> int:
        return int(self.rms.shape[1])

    @property
    def disturbed(self) -> bool:
        return bool(self.rms.max() > _STILL)

    @property
    def costs(self) -> Array:
        return np.asarray(self.squared_errors.sum(axis=0))

    @property
    def growth(self) -> Array:
        """(gaps, runs): each follower's RMS acceleration over its predecessor's; NaN if still."""
        return np.asarray(self.rms[1:] / np.where(self.rms[:-1] > _STILL, self.rms[:-1], np.nan))

    @property
    def collided(self) -> Array:
        return np.asarray(np.isfinite(self.collided_at).any(axis=0))

    @property
    def diverged(self) -> Array:
        return np.asarray((self.peak >= ABSURD_ACCELERATION).any(axis=0))

    def as_data(self) -> dict[str, Any]:
        growth, least = np.fmax.reduce(self.growth, axis=0), self.least_gaps.min(axis=0)
        first_collision = float(self.collided_at.min())
        return {
            "runs": self.count,
            "worst_growth": float(np.fmax.reduce(growth)),
            "median_growth": float(np.median(growth)),
            "least_gap": float(least.min()),
            "median_least_gap": float(np.median(least)),
            "collision_share": float(self.collided.mean()),
            "first_collision": first_collision if math.isfinite(first_collision) else None,
            "standstill_share": float(np.isfinite(self.stopped_at).any(axis=0).mean()),
            "diverged": int(self.diverged.sum()),
        }


def is_random(setup: StringSetup) -> bool:
    entries = (*setup.v2v.stages[DELAY], *setup.v2v.stages[LOSS]) if setup.v2v else ()
    return any(entry.high > entry.low for entry in entries)


def check_runs(setup: StringSetup, runs: int) -> None:
    most = max(min(MAX_VEHICLE_CYCLES // (setup.cycles * len(setup.vehicles)), MAX_RUNS), 1)
    if not 1 <= runs <= most:
        raise InputError(
            f"--runs: must be from 1 to {most:,} for {setup.cycles:,} cycles of "
            f"{len(setup.vehicles)} vehicles, not {runs:,}"
        )


def simulate_string(
    setup: StringSetup, runs: int = 1000, progress: Callable[[float], None] | None = None
) -> StringRuns:
    """Where the link leaves nothing to chance, there is one run."""
    check_runs(setup, runs)
    runs = runs if is_random(setup) else 1
    size, batches = max(_COLUMNS // len(setup.vehicles), 1), []
    usual = setup.mean_latencies
    latencies = np.broadcast_to(usual, (setup.cycles, usual.size)) if usual.any() else None
    with one_thread():
        for first in range(0, runs, size):
            count = min(size, runs - first)

            def report(share: float, first: int = first, count: int = count) -> None:
                if progress:
                    progress((first + share * count) / runs)

            each = ticks(setup, count, random_transit(setup, count, first // size), latencies)
            batches.append(figures_of(setup, each, 0 if first else _KEPT_RUNS, report))
    joined = [key.name for key in fields(StringRuns) if key.name not in _OF_ALL_RUNS]
    parts: dict[str, Any] = {
        key: np.concatenate([getattr(batch, key) for batch in batches], axis=1) for key in joined
    }
    return replace(batches[0], **parts)


def figures_of(
    setup: StringSetup,
    each: Iterable[Tick],
    kept: int = 1,
    report: Callable[[float], None] = lambda _: None,
) -> StringRuns:
    """A tick that is NaN throughout is unknown, and is passed over."""
    followers, stride = setup.vehicles[1:], setup.cycles // _KEPT_TICKS + 1
    time_gaps = np.array([[vehicle.time_gap] for vehicle in followers])
    standstill_gaps = np.array([[vehicle.standstill_gap] for vehicle in followers])
    times, motion, seen = [], [], 0
    for cycle, tick in enumerate(each):
        position, speed, acceleration = (
            tick.states[row] for row in (POSITION, SPEED, ACCELERATION)
        )
        gaps, now = position[:-1] - position[1:], cycle * setup.period
        if cycle == 0:
            squares, peak = np.zeros((2, *speed.shape))
            least, collided_at = np.full((2, *gaps.shape), np.inf)
            errors, stopped_at = np.zeros(gaps.shape), np.full(speed.shape, np.inf)
        if cycle % stride == 0:
            times.append(now)
            motion.append(tick.states[..., :kept].copy())
            report(cycle / setup.cycles)
        if np.isnan(speed[0, 0]):
            continue
        seen += 1
        squares += acceleration**2
        errors += (gaps - standstill_gaps - time_gaps * speed[1:]) ** 2
        np.maximum(peak, np.abs(acceleration), out=peak)
        np.minimum(least, gaps, out=least)
        np.minimum(collided_at, now, out=collided_at, where=gaps < 0)
        np.minimum(stopped_at, now, out=stopped_at, where=tick.held)
    rms = np.sqrt(squares / max(seen, 1))
    figures = (rms, peak, least, errors, collided_at, stopped_at)
    return StringRuns(*figures, np.array(times), np.array(motion), setup.cycles * setup.period)
