"""The verdict and the cost of each compensator over a grid of one or two keys."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ncs_testbed import __version__
from ncs_testbed.cluster import run_on_cluster
from ncs_testbed.control.compensators import COMPENSATORS
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.load import validated
from ncs_testbed.experiment.packed_traces import TracePack, using_pack
from ncs_testbed.experiment.schema import Origin
from ncs_testbed.experiment.system import System
from ncs_testbed.parallel import Progress, run_jobs
from ncs_testbed.studies.interface import Studies, studies_of
from ncs_testbed.studies.simulate import check_size
from ncs_testbed.studies.sweep_axes import SweepAxis, check_axes, parse_axes
from ncs_testbed.studies.sweep_point import Point
from ncs_testbed.studies.sweep_progress import ProgressFile
from ncs_testbed.studies.sweep_traces import pack_traces
from ncs_testbed.studies.variants import Variant
from ncs_testbed.timing.distributions import Series

_ALPHA_KEYS = ("alpha", "compensator.alpha")
_CONTROLLER_KEYS = ("controller", "parameters", "model")


@dataclass(frozen=True, eq=False)
class SweepPlan:
    """`recorded` is the system on measured timing, where that stands in for the experiment's.

    `traces` has, for each place, the traces that its loop reads.
    """

    setup: System
    origin: Origin
    axes: tuple[SweepAxis, ...]
    variants: tuple[Variant, ...]
    runs: int
    recorded: System | None
    traces: Mapping[tuple[int, ...], TracePack]

    @cached_property
    def fingerprint(self) -> str:
        """Changes with anything that the results depend on, the contents of traces included."""
        asked = [(axis.key, axis.values) for axis in self.axes], self.runs, __version__
        variants = [(variant.name, variant.spec.model_dump()) for variant in self.variants]
        timing = self.setup.network
        whole = [self.setup.experiment, asked, variants, timing.deadline, bool(self.recorded)]
        digest = hashlib.sha256(json.dumps(whole, sort_keys=True).encode())
        for entry in timing.entries:
            digest.update(entry.values.tobytes() if isinstance(entry, Series) else b"-")
        packs = {id(pack): pack for pack in self.traces.values()}
        for trace in (trace for pack in packs.values() for trace in pack.values()):
            digest.update(b"-" if isinstance(trace, str) else trace.tobytes())
        return digest.hexdigest()

    @property
    def varies_controller(self) -> bool:
        """Then each point has an ideal loop of its own, and J / J_ideal compares nothing."""
        return any(axis.key.startswith(_CONTROLLER_KEYS) for axis in self.axes)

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
        rank = "cost" if self.plan.varies_controller else "cost_ratio"
        stable = [each for each in points if each["verdict"] == "stable" and each[rank]]
        return {
            "axes": axes,
            "runs": self.plan.runs,
            "resumed": self.resumed,
            "points": points,
            "ranked_by": rank,
            "best": min(stable, key=lambda each: each[rank], default=None),
        }


def plan_sweep(
    studies: Studies[Any], vary: Sequence[str], names: Sequence[str] = (), runs: int = 200
) -> SweepPlan:
    system, axes = studies.system, parse_axes(vary)
    recorded = system if studies.recording else None
    check_axes(axes, studies.experiment, system.network, recorded is not None)
    check_size(system.loops[0], runs)
    # The look-up of lines cannot be sent to another process.
    origin = replace(studies.experiment.origin, line_of=None)
    variants = tuple(studies.variants(names))
    traces = pack_traces(validated(system.experiment, origin), axes, recorded)
    return SweepPlan(system, origin, axes, variants, runs, recorded, traces)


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
    kept = ProgressFile(progress_file, plan.fingerprint, jobs) if progress_file else None
    if kept and kept.note:
        tell(kept.note)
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
    recorded: System | None,
    traces: TracePack,
    runs: int,
    progress: Progress,
) -> Point:
    origin = Origin(source[0], Path(source[1]))
    try:
        with using_pack(traces):
            studies = studies_of(validated(data, origin))
            system = studies.at_point(point, recorded)
        return studies.sweep_point(system, runs, progress)
    except InputError as error:
        return Point(verdict="not built", reason=str(error).removeprefix(f"{origin.label}: "))
