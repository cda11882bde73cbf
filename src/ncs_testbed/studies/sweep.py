"""The verdict and the cost of each compensator over a grid of one or two keys."""

import hashlib
import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from ncs_testbed import __version__
from ncs_testbed.cluster import run_on_cluster
from ncs_testbed.control.compensators import COMPENSATORS
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.load import validated
from ncs_testbed.experiment.packed_traces import TracePack, using_pack
from ncs_testbed.experiment.schema import Experiment, Origin
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.experiment.string.setup import StringSetup
from ncs_testbed.parallel import Progress, run_jobs
from ncs_testbed.simulation.monte_carlo import simulate
from ncs_testbed.stability.verdict import check_stability
from ncs_testbed.studies.simulate import check_size
from ncs_testbed.studies.string import StringSimulation, cost_ratios, run_string_simulation
from ncs_testbed.studies.string_sweep import StringPoint
from ncs_testbed.studies.sweep_axes import Axis, Recorded, check_axes, parse_axes, setup_at
from ncs_testbed.studies.sweep_progress import ProgressFile
from ncs_testbed.studies.sweep_traces import pack_traces
from ncs_testbed.studies.variants import Variant, variants_of
from ncs_testbed.timing.distributions import Series
from ncs_testbed.timing.stages import Timing

EFFORT = 0.25
_ALPHA_KEYS = ("alpha", "compensator.alpha")


class Point(BaseModel, frozen=True):
    """One compensator at one point. A cost is None if a run diverged, or if it has no meaning."""

    verdict: Literal["stable", "unstable", "inconclusive", "not built"]
    rho: float | None = None
    interval: tuple[float, float] | None = None
    cost: float | None = None
    cost_ratio: float | None = None
    worst_cost_ratio: float | None = None
    diverged: int = 0
    reason: str | None = None
    string: StringPoint | None = None


@dataclass(frozen=True, eq=False)
class SweepPlan:
    """`recorded` is the measured timing, where that stands in for the experiment's.

    `traces` has, for each place, the traces that its loop reads.
    """

    setup: Setup
    origin: Origin
    axes: tuple[Axis, ...]
    variants: tuple[Variant, ...]
    runs: int
    recorded: Recorded
    traces: Mapping[tuple[int, ...], TracePack]

    @cached_property
    def fingerprint(self) -> str:
        """Changes with anything that the results depend on, the contents of traces included."""
        asked = [(axis.key, axis.values) for axis in self.axes], self.runs, __version__
        variants = [(variant.name, variant.spec.model_dump()) for variant in self.variants]
        timing = _varied_timing(self.setup)
        whole = [self.setup.experiment, asked, variants, timing.deadline, bool(self.recorded)]
        digest = hashlib.sha256(json.dumps(whole, sort_keys=True).encode())
        for entry in (entry for stage in timing.stages.values() for entry in stage):
            digest.update(entry.values.tobytes() if isinstance(entry, Series) else b"-")
        packs = {id(pack): pack for pack in self.traces.values()}
        for trace in (trace for pack in packs.values() for trace in pack.values()):
            digest.update(b"-" if isinstance(trace, str) else trace.tobytes())
        return digest.hexdigest()

    def places(self) -> Iterator[tuple[int, ...]]:
        """An index into each axis, the last running fastest."""
        return product(*(range(len(axis.values)) for axis in self.axes))


@dataclass(frozen=True, eq=False)
class Sweep:
    """`points` has a list for each compensator, in the order of `plan.places()`."""

    plan: SweepPlan
    points: dict[str, list[Point]]
    resumed: int = 0

    def as_data(self) -> dict[str, Any]:
        axes = [axis.as_data() for axis in self.plan.axes]
        grid = list(product(*(axis["values"] for axis in axes)))
        points = [
            {"compensator": name, "values": list(values), **point.model_dump()}
            for name, points in self.points.items()
            for values, point in zip(grid, points, strict=True)
        ]
        return {"axes": axes, "runs": self.plan.runs, "resumed": self.resumed, "points": points}


def plan_sweep(
    experiment: Experiment,
    setup: Setup,
    vary: Sequence[str],
    names: Sequence[str] = (),
    runs: int = 200,
    recorded: bool = False,
) -> SweepPlan:
    """`setup` is the experiment built, on measured timing if `recorded`."""
    axes = parse_axes(vary)
    check_axes(axes, experiment, _varied_timing(setup), recorded)
    check_size(setup, runs)
    # The look-up of lines cannot be sent to another process.
    origin = replace(experiment.origin, line_of=None)
    variants = tuple(variants_of(setup, names))
    timing = (setup if isinstance(setup, StringSetup) else setup.timing) if recorded else None
    traces = pack_traces(validated(setup.experiment, origin), axes, timing)
    return SweepPlan(setup, origin, axes, variants, runs, timing, traces)


def _varied_timing(setup: Setup) -> Timing:
    return setup.v2v if isinstance(setup, StringSetup) and setup.v2v else setup.timing


def run_sweep(
    plan: SweepPlan,
    progress_file: Path | None = None,
    *,
    workers: int | None = None,
    progress: Progress | None = None,
    scheduler: str | None = None,
    tell: Callable[[str], None] = lambda _: None,
) -> Sweep:
    """Points in `progress_file` are not computed again, and new ones are added to it.

    With the address of a Dask `scheduler`, its workers stand in for local ones.
    """
    kept = ProgressFile(progress_file, plan.fingerprint) if progress_file else None
    jobs: dict[str, partial[Point]] = {}
    wanted: dict[str, list[str]] = {variant.name: [] for variant in plan.variants}
    # A path of this system may not unpickle on another.
    origin = plan.origin.label, str(plan.origin.folder)
    for variant in plan.variants:
        data = {**plan.setup.experiment, "compensator": variant.spec.model_dump(mode="json")}
        for place in plan.places():
            point = {axis.key: axis.values[at] for axis, at in zip(plan.axes, place, strict=True)}
            if "alpha" not in COMPENSATORS[variant.spec.type].model_fields:
                point = {key: value for key, value in point.items() if key not in _ALPHA_KEYS}
            job = json.dumps([variant.name, point])
            loop = data, origin, point, plan.recorded, plan.traces[place]
            jobs[job] = partial(_evaluate, *loop, plan.runs)
            wanted[variant.name].append(job)
    done: dict[str, Point] = {}
    for job in jobs if kept else ():
        with suppress(ValidationError):
            done[job] = Point.model_validate(kept and kept.done.get(job))
    resumed = len(done)

    def keep(job: str, point: Point) -> None:
        done[job] = point
        if kept:
            kept.add(job, point.model_dump())

    left = {job: work for job, work in jobs.items() if job not in done}
    if scheduler is None:
        run_jobs(left, workers, progress, keep)
    else:
        run_on_cluster(scheduler, left, keep, progress, tell)
    if all(point.verdict == "not built" for point in done.values()):
        raise InputError(f"--vary: no point can be built; {done[next(iter(jobs))].reason}")
    return Sweep(plan, {name: [done[job] for job in row] for name, row in wanted.items()}, resumed)


def _evaluate(
    data: dict[str, Any],
    source: tuple[str, str],
    point: dict[str, Any],
    recorded: Recorded,
    traces: TracePack,
    runs: int,
    progress: Progress,
) -> Point:
    origin = Origin(source[0], Path(source[1]))
    try:
        with using_pack(traces):
            setup = setup_at(validated(data, origin), point, recorded)
        if isinstance(setup, StringSetup):
            return _string_point(run_string_simulation(setup, runs, progress))
        check_size(setup, runs)
        stability = check_stability(setup, effort=EFFORT, paper_test=False, progress=progress)
        simulation = simulate(setup, runs)
    except InputError as error:
        return Point(verdict="not built", reason=str(error).removeprefix(f"{origin.label}: "))
    ratios = simulation.cost_ratios
    return Point(
        verdict=stability.verdict,
        rho=stability.rho,
        interval=stability.interval,
        cost=_finite(simulation.runs.costs.mean()),
        cost_ratio=_finite(ratios.mean()),
        worst_cost_ratio=_finite(ratios.max()),
        diverged=simulation.diverged,
    )


def _string_point(simulation: StringSimulation) -> Point:
    string, runs = simulation.study.string, simulation.study.runs
    ratios = cost_ratios(runs, simulation.ideal)
    figures = {**string.as_data(), **runs.as_data()}
    figures["worst_growth"] = _finite(figures["worst_growth"])
    return Point(
        verdict=string.own.verdict,
        rho=string.own.rho,
        interval=string.own.interval,
        cost=_finite(runs.costs.mean()),
        cost_ratio=_finite(ratios.mean()),
        worst_cost_ratio=_finite(ratios.max()),
        diverged=int(runs.diverged.sum()),
        string=StringPoint.model_validate(figures),
    )


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
