"""How much more delay, how long a period and how much loss a loop is shown to bear."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any, Literal, TypeAlias

from ncs_testbed.experiment.setup import Setup
from ncs_testbed.experiment.user_code import missing_code
from ncs_testbed.parallel import Progress, run_jobs
from ncs_testbed.stability.changed_delays import (
    DELAY_STAGES,
    mean_end_to_end,
    on_timing,
    with_added,
    with_scaled,
)
from ncs_testbed.stability.changed_losses import loss_rate, with_loss_rate
from ncs_testbed.stability.changed_period import at_period
from ncs_testbed.stability.edge import EdgeSearch
from ncs_testbed.stability.verdict import Stability, check_stability, verdict_of, worst_point
from ncs_testbed.timing.distributions import moments
from ncs_testbed.timing.stages import Timing

Way: TypeAlias = Literal["factor", "added_delay", "period", "loss"]

# A step of the searches, as a share of the period; and as a loss rate.
STEP, _LOSS_STEP = 0.25, 0.1
_HIGHEST_LOSS = 0.99
# As factors on the period.
_SHORTEST_PERIOD, _LONGEST_PERIOD = 0.25, 10


@dataclass(frozen=True)
class MarginTrial:
    """`value` is the factor, the seconds added, the period or the loss rate. `end_to_end` is the
    mean delay there."""

    value: float
    end_to_end: float | None
    verdict: str
    rho: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class MarginSearch:
    """`edge` is the last trial that is shown stable, and `unstable` the next shown unstable.

    `stopped` says why the search ended while the loop was still stable. `caveat` says why the
    edge is not shown to be the first crossing, or why there is none.
    """

    trials: tuple[MarginTrial, ...]
    edge: MarginTrial | None
    stopped: str | None = None
    caveat: str | None = None

    @property
    def unstable(self) -> MarginTrial | None:
        beyond = (trial for trial in self.trials if not self.edge or trial.value > self.edge.value)
        return next((trial for trial in beyond if trial.verdict == "unstable"), None)

    def as_data(self) -> dict[str, Any]:
        return {
            "stable_up_to": self.edge.value if self.edge else None,
            "unstable_from": self.unstable.value if self.unstable else None,
            "end_to_end": self.edge.end_to_end if self.edge else None,
            "stopped": self.stopped,
            "caveat": self.caveat,
            "trials": [asdict(trial) for trial in self.trials],
        }


@dataclass(frozen=True, eq=False)
class Margin:
    """A loop without delays has no search by factor. One that is not shown stable has none by
    added delay, and its other edges, if any, lie below the present values."""

    setup: Setup
    stability: Stability
    end_to_end: float | None
    searches: dict[Way, MarginSearch]
    # Values inside the margins at which the loop with its limits and nonlinearities did not settle.
    real_loop_fails: dict[Way, float] = field(default_factory=dict)

    def edge(self, way: Way) -> MarginTrial | None:
        return self.searches[way].edge if way in self.searches else None

    def value(self, way: Way) -> float | None:
        return edge.value if (edge := self.edge(way)) else None

    def as_data(self) -> dict[str, Any]:
        return {
            "compensator": self.setup.controller.compensator.kind,
            "stability": self.stability.as_data(),
            "end_to_end": self.end_to_end,
            "factor": self.value("factor"),
            "added_delay": self.value("added_delay"),
            "longest_period": self.value("period"),
            "highest_loss": self.value("loss"),
            "real_loop_fails": self.real_loop_fails,
            "searches": {way: search.as_data() for way, search in self.searches.items()},
        }


def delay_margin(
    setup: Setup,
    *,
    workers: int | None = None,
    progress: Progress | None = None,
    ways: Sequence[Way] = ("factor", "added_delay", "period", "loss"),
) -> Margin:
    """The verdict, and a search in each of these `ways`, spread over so many `workers`."""
    report = progress or (lambda _share: None)
    stability = check_stability(setup, eigenvalues=False, progress=lambda share: report(share / 10))
    stable = stability.verdict == "stable"
    applies = {
        "factor": any(map(setup.timing.longest, DELAY_STAGES)),
        "added_delay": stable,
        "period": not missing_code(setup),  # It needs a new design.
        "loss": stable or loss_rate(setup.timing) > 0,
    }
    # No change of the network makes up for what is not known about it.
    known = not (stability.too_short or setup.timing.leaves_doubt)
    wanted = [way for way in ways if known and applies[way]]
    # Loss takes longest, so it starts first.
    jobs = {way: partial(_search_or_reason, setup, way, stability) for way in reversed(wanted)}
    found = run_jobs(jobs, workers, lambda share: report(0.1 + 0.9 * share))
    searches = {way: found[way] for way in wanted}
    return Margin(setup, stability, mean_end_to_end(setup.timing), searches)


def _search_or_reason(
    setup: Setup, way: Way, present: Stability, progress: Progress
) -> MarginSearch:
    """A search that breaks down costs its own line, and not the others."""
    try:
        return search(setup, way, present, progress)
    except Exception as error:
        return MarginSearch((), None, caveat=f"It failed ({type(error).__name__}: {error}).")


def search(
    setup: Setup, way: Way, present: Stability, progress: Progress = lambda _share: None
) -> MarginSearch:
    """Outwards from a stable loop, and else inwards to the first value that is shown stable."""
    parameter = parameter_of(setup, way)
    edges = EdgeSearch(
        parameter.loop, parameter.start, present.growth, worst_point(setup, present), progress
    )
    if present.verdict == "stable":
        found = edges.outwards(parameter.step, parameter.highest)
    else:
        found = edges.inwards(min(parameter.step, parameter.start / 4), parameter.lowest)
    trials = {
        value: MarginTrial(
            value,
            mean_end_to_end(tried.setup.timing, 20_000 if value == found.stable else 2000),
            verdict_of(tried.growth),
            tried.growth.rho,
            (tried.growth.low, tried.growth.high),
        )
        for value, tried in found.tried.items()
    }
    edge = None if found.stable is None else trials[found.stable]
    return MarginSearch(tuple(trials.values()), edge, found.stopped, found.caveat)


@dataclass(frozen=True)
class Parameter:
    loop: Callable[[float], Setup]
    start: float
    step: float
    lowest: float = 0.0
    highest: float = float("inf")


def parameter_of(setup: Setup, way: Way) -> Parameter:
    timing, period = setup.timing, setup.period
    if way == "period":
        ends = (_SHORTEST_PERIOD * period, _LONGEST_PERIOD * period)
        return Parameter(partial(at_period, setup), period, STEP * period, *ends)
    changes: dict[Way, Callable[[Timing, float], Timing]] = {
        "factor": with_scaled,
        "added_delay": with_added,
        "loss": with_loss_rate,
    }

    def loop(value: float) -> Setup:
        return on_timing(setup, changes[way](timing, value))

    if way == "loss":
        return Parameter(loop, loss_rate(timing), _LOSS_STEP, 0.0, _HIGHEST_LOSS)
    if way == "added_delay":
        return Parameter(loop, 0.0, STEP * period)
    mean = sum(max(moments([entry])[0] for entry in timing.stages[stage]) for stage in DELAY_STAGES)
    # Rare long delays can decide the verdict while they hardly move the mean.
    return Parameter(
        loop, 1.0, STEP * period / max(mean, sum(map(timing.longest, DELAY_STAGES)) / 4)
    )
