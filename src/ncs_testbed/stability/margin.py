"""How far the delays can grow, with the design held fixed, while the loop is shown stable."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, Literal, TypeAlias

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.parallel import Progress, run_jobs
from ncs_testbed.stability.changed_delays import (
    DELAY_STAGES,
    mean_end_to_end,
    on_timing,
    with_added,
    with_scaled,
)
from ncs_testbed.stability.verdict import Stability, check_stability
from ncs_testbed.timing.pipeline import pooled_stages
from ncs_testbed.timing.stages import Timing

Growth: TypeAlias = Literal["factor", "added_delay"]

# Stability can come back at a longer delay, so the search walks out in steps before it bisects.
# A step is this share of the period, or of the way gone if that is more.
STEP, _LONG_STEP = 0.25, 0.15
# Halving further would only resolve the noise of a sampled test.
_HALVINGS = {"exact": 8, "sampled": 4, "resampled": 4}
_SEARCH_EFFORT = 0.25
_STEPS_WHILE_INCONCLUSIVE = 2


@dataclass(frozen=True)
class Trial:
    """`value` is the factor, or the seconds added. `end_to_end` is the mean delay there."""

    value: float
    end_to_end: float | None
    verdict: str
    rho: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class Search:
    """`edge` is the last trial that is shown stable, and `unstable` the next shown unstable.

    `stopped` says why the search ended while the loop was still stable.
    """

    trials: tuple[Trial, ...]
    edge: Trial | None
    stopped: str | None = None

    @property
    def unstable(self) -> Trial | None:
        beyond = (trial for trial in self.trials if not self.edge or trial.value > self.edge.value)
        return next((trial for trial in beyond if trial.verdict == "unstable"), None)

    def as_data(self) -> dict[str, Any]:
        return {
            "stable_up_to": self.edge.value if self.edge else None,
            "unstable_from": self.unstable.value if self.unstable else None,
            "end_to_end": self.edge.end_to_end if self.edge else None,
            "stopped": self.stopped,
            "trials": [asdict(trial) for trial in self.trials],
        }


@dataclass(frozen=True, eq=False)
class Margin:
    """A loop without delays has no search by factor. One that is not shown stable has none by
    added delay, and its factor, if any, is below 1."""

    setup: Setup
    stability: Stability
    end_to_end: float | None
    searches: dict[Growth, Search]

    def edge(self, growth: Growth) -> Trial | None:
        return self.searches[growth].edge if growth in self.searches else None

    def as_data(self) -> dict[str, Any]:
        factor, added = self.edge("factor"), self.edge("added_delay")
        return {
            "compensator": self.setup.controller.compensator.kind,
            "stability": self.stability.as_data(),
            "end_to_end": self.end_to_end,
            "factor": factor.value if factor else None,
            "added_delay": added.value if added else None,
            "searches": {growth: search.as_data() for growth, search in self.searches.items()},
        }


def delay_margin(
    setup: Setup, *, workers: int | None = None, progress: Progress | None = None
) -> Margin:
    report = progress or (lambda _share: None)
    stability = check_stability(setup, progress=lambda share: report(share / 10))
    end_to_end = mean_end_to_end(setup.timing)
    growths: list[Growth] = ["factor"] if any(map(setup.timing.longest, DELAY_STAGES)) else []
    if stability.verdict == "stable":
        growths.append("added_delay")
    jobs = {growth: partial(_search, setup, growth, stability) for growth in growths}
    searches = run_jobs(jobs, workers, lambda share: report(0.1 + 0.9 * share))
    return Margin(setup, stability, end_to_end, searches)


class _Trials:
    """The trials of one search so far, by value."""

    def __init__(
        self, setup: Setup, growth: Growth, present: Stability, progress: Progress
    ) -> None:
        self._setup, self._change = setup, with_scaled if growth == "factor" else with_added
        self._progress = progress
        self._halvings = _HALVINGS[present.method]
        self.start = 1.0 if growth == "factor" else 0.0
        self.by_value = {self.start: _trial(self.start, setup.timing, present)}

    def verdict(self, value: float, effort: float = _SEARCH_EFFORT) -> str:
        timing = self._change(self._setup.timing, value)
        stability = check_stability(on_timing(self._setup, timing), effort=effort, paper_test=False)
        self.by_value[value] = _trial(value, timing, stability)
        # How many trials it will take is not known.
        self._progress(1 - 0.85 ** len(self.by_value))
        return stability.verdict

    def narrow(self, stable: float, other: float) -> None:
        """Bisect the end of 'stable', then the beginning of 'unstable'."""
        for _ in range(self._halvings):
            middle = (stable + other) / 2
            stable, other = (
                (middle, other) if self.verdict(middle) == "stable" else (stable, middle)
            )
        beyond = self.with_verdict("unstable", stable)
        if beyond and beyond[0] > other:
            unstable = beyond[0]
            other = max(value for value in self.by_value if value < unstable)
            for _ in range(self._halvings // 2):
                middle = (other + unstable) / 2
                shown = self.verdict(middle) == "unstable"
                other, unstable = (other, middle) if shown else (middle, unstable)

    def with_verdict(self, verdict: str, first: float) -> list[float]:
        trials = self.by_value.items()
        return sorted(at for at, trial in trials if at >= first and trial.verdict == verdict)

    def result(self, first: float | None, stopped: str | None = None) -> Search:
        """The edge ends the unbroken row of stable trials from `first` on. Picking the last of
        many trials favours a lucky one, so it must also pass a test of full effort."""
        row = []
        for value in sorted(at for at in self.by_value if first is not None and at >= first):
            if self.by_value[value].verdict != "stable":
                break
            row.append(value)
        back = 1
        while row and row[-1] != self.start and self.verdict(row[-1], effort=1.0) != "stable":
            # The last trials lie close together and would fail alike, so retreat ever further.
            row = row[:-back] or row[:-1][:1]
            back *= 2
        edge = row[-1] if row else None
        trials = tuple(trial for _, trial in sorted(self.by_value.items()))
        return Search(trials, None if edge is None else self.by_value[edge], stopped)


def _trial(value: float, timing: Timing, stability: Stability) -> Trial:
    return Trial(
        value, mean_end_to_end(timing), stability.verdict, stability.rho, stability.interval
    )


def _search(setup: Setup, growth: Growth, present: Stability, progress: Progress) -> Search:
    trials, step = _Trials(setup, growth, present, progress), STEP * setup.period
    if growth == "factor":
        stages = pooled_stages(setup.timing, 20_000)
        mean = sum(float(stages[stage].mean(axis=0).max()) for stage in DELAY_STAGES)
        longest = sum(setup.timing.longest(stage) for stage in DELAY_STAGES)
        # Rare long delays can decide the verdict while they hardly move the mean.
        step /= max(mean, longest / 4)
    return _grow(trials, step) if present.verdict == "stable" else _shrink(trials, step)


def _outwards(start: float, step: float) -> Iterator[float]:
    gone = 0.0
    while True:
        gone += max(step, _LONG_STEP * gone)
        yield start + gone


def _grow(trials: _Trials, step: float) -> Search:
    stable, stopped = trials.start, None
    doubtful: list[float] = []
    try:
        for value in _outwards(trials.start, step):
            verdict = trials.verdict(value)
            if verdict == "stable" and not doubtful:
                stable = value
                continue
            doubtful.append(value)
            if verdict == "unstable" or len(doubtful) > _STEPS_WHILE_INCONCLUSIVE:
                break
    except InputError as error:
        stopped = None if doubtful else str(error)
    if doubtful:
        trials.narrow(stable, doubtful[0])
    return trials.result(trials.start, stopped)


def _shrink(trials: _Trials, step: float) -> Search:
    """Walk down from the present delays to the first factor that is shown stable."""
    above = trials.start
    for gone in _outwards(0.0, min(step, 0.25)):
        factor = max(trials.start - gone, 0.0)
        if trials.verdict(factor) == "stable":
            trials.narrow(factor, above)
            return trials.result(factor)
        if not factor:
            break
        above = factor
    return trials.result(None)
