"""Compensators side by side. They share the seed, so each meets the same timings and noise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from ncs_testbed.control.compensators import COMPENSATORS
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.parallel import Progress, run_jobs
from ncs_testbed.simulation.monte_carlo import Simulation
from ncs_testbed.stability.verdict import Stability
from ncs_testbed.studies.design import Design, describe_design
from ncs_testbed.studies.simulate import Study, check_size, run_study
from ncs_testbed.studies.variants import Variant, stated_spec, variants_of


@dataclass(frozen=True, eq=False)
class Compared:
    variant: Variant
    simulation: Simulation
    stability: Stability

    @property
    def study(self) -> Study:
        return Study(self.simulation, self.stability)

    def as_data(self) -> dict[str, Any]:
        published = self.variant.published
        return {**self.study.as_data(), "published": published.model_dump() if published else None}


@dataclass(frozen=True, eq=False)
class Comparison:
    """`design` is that of the `featured` entry. `left_out` gives the reason for each name."""

    setup: Setup
    entries: tuple[Compared, ...]
    featured: Compared
    design: Design | None
    left_out: dict[str, str]

    def as_data(self) -> dict[str, Any]:
        simulation = self.featured.simulation
        return {
            "runs": simulation.runs.costs.size,
            "cycles": self.setup.cycles,
            "cost_ideal": simulation.cost_ideal,
            "compensators": {entry.variant.name: entry.as_data() for entry in self.entries},
            "left_out": self.left_out,
            "design": self.design.as_data() if self.design else None,
        }


def compare_compensators(
    setup: Setup,
    runs: int = 5000,
    names: Sequence[str] = (),
    *,
    pole_sweep: bool = True,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Simulate and test each variant; see `variants_of` for `names`."""
    check_size(setup, runs)
    variants = variants_of(setup, names)
    featured = _featured(setup, variants)
    jobs: dict[str | None, Callable[[Progress], Compared | Design | str]] = {}
    # The slowest go first, so that no core is left idle at the end.
    for variant in sorted(variants, key=lambda each: not COMPENSATORS[each.spec.type].slow_to_run):
        jobs[variant.name] = partial(_try_variant, setup, variant, runs)
    if pole_sweep:
        jobs[None] = partial(_try_design, setup, featured)
    results = run_jobs(jobs, workers, progress)
    ordered = {variant.name: results[variant.name] for variant in variants}
    entries = {name: entry for name, entry in ordered.items() if isinstance(entry, Compared)}
    left_out = {name: reason for name, reason in ordered.items() if isinstance(reason, str)}
    if not entries:
        name, reason = next(iter(left_out.items()))
        raise InputError(f"{setup.name}: no compensator can be compared; {name}: {reason}")
    design = results.get(None)
    return Comparison(
        setup,
        tuple(entries.values()),
        entries.get(featured.name, next(reversed(entries.values()))),
        design if isinstance(design, Design) else None,
        left_out,
    )


def _featured(setup: Setup, variants: Sequence[Variant]) -> Variant:
    """The variant nearest to the experiment's own compensator."""
    stated = stated_spec(setup)
    return max(
        variants, key=lambda variant: (variant.spec == stated, variant.spec.type == stated.type)
    )


def _try_variant(setup: Setup, variant: Variant, runs: int, progress: Progress) -> Compared | str:
    try:
        study = run_study(variant.designed_for(setup), runs, verdict=True, progress=progress)
    except InputError as error:
        return str(error)
    assert study.stability is not None
    return Compared(variant, study.simulation, study.stability)


def _try_design(setup: Setup, variant: Variant, progress: Progress) -> Design | str:
    try:
        return describe_design(variant.designed_for(setup), progress)
    except InputError as error:
        return str(error)
