"""What the commands find out about a vehicle string: its verdict, with runs beside it."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.experiment.requirements import RequireSpec
from ncs_testbed.experiment.schema import Experiment
from ncs_testbed.experiment.string.setup import HOLDING, StringSetup
from ncs_testbed.files.quantities import parse_time
from ncs_testbed.fitting.measured_string import experiment_on_recording, string_on_recording
from ncs_testbed.parallel import Progress
from ncs_testbed.recording.recording import Recording
from ncs_testbed.recording.string_recording import StringRecording
from ncs_testbed.risk.estimate import Risk
from ncs_testbed.simulation.string.replay import recorded_ticks, string_replay_error
from ncs_testbed.simulation.string.runs import (
    ABSURD_ACCELERATION,
    MAX_RUNS,
    StringRuns,
    figures_of,
    is_random,
    simulate_string,
)
from ncs_testbed.stability.margin import Margin, delay_margin
from ncs_testbed.stability.string.margin import LinkMargin, link_margin
from ncs_testbed.stability.string.verdict import StringStability, check_string, loop_to_judge
from ncs_testbed.stability.verdict import Verdict
from ncs_testbed.studies.requirement import share_interval
from ncs_testbed.timing.statistics import statistics

# For a risk, at an effort of 1: runs × vehicles × cycles.
_USUAL_VEHICLE_CYCLES = 10**8
# Beside a verdict: so many runs, of a long scenario's first cycles.
RUNS_BESIDE, _LONGEST_BESIDE = 100, 100_000


@dataclass(frozen=True, eq=False)
class StringStudy:
    """As with any loop, `verdict` and `rho` are those of a vehicle's own; see `string`."""

    setup: StringSetup
    string: StringStability
    runs: StringRuns

    @property
    def verdict(self) -> Verdict:
        return self.string.vehicle_loop.verdict

    @property
    def rho(self) -> float:
        return self.string.vehicle_loop.rho

    def channel_data(self) -> dict[str, Any] | None:
        usage = self.setup.network.channel
        return usage.as_data() if usage else None

    def string_data(self) -> dict[str, Any]:
        spread = {"duration": self.runs.duration, **self.runs.as_data()}
        return {**self.string.as_data(), "monte_carlo": spread}

    def as_data(self) -> dict[str, Any]:
        return {
            **self.string.vehicle_loop.as_data(),
            "compensator": self.setup.compensator,
            "string": self.string_data(),
            "channel": self.channel_data(),
            "notes": notes_on(self.setup, self.runs),
        }


def study_string(setup: StringSetup, progress: Progress | None = None) -> StringStudy:
    shown = replace(setup, cycles=min(setup.cycles, _LONGEST_BESIDE))
    return StringStudy(setup, check_string(setup), simulate_string(shown, RUNS_BESIDE, progress))


@dataclass(frozen=True, eq=False)
class StringSimulation:
    """The cost is the sum of the squared spacing errors. `ideal` has a link with no delay or loss
    and a beacon in every period."""

    study: StringStudy
    ideal: StringRuns

    def as_data(self) -> dict[str, Any]:
        study, ideal = self.study, float(self.ideal.costs[0])
        ratios = cost_ratios(study.runs, self.ideal)
        ranks = {"min": 0, "p50": 0.5, "p99": 0.99, "max": 1}
        ranked = {key: float(np.quantile(ratios, at, method="higher")) for key, at in ranks.items()}
        return {
            "compensator": study.setup.compensator,
            "runs": study.runs.count,
            "cycles": study.setup.cycles,
            "cost_ideal": ideal,
            "cost": float(study.runs.costs.mean()),
            "cost_ratio": {"mean": float(ratios.mean()), **ranked},
            "diverged": int(study.runs.diverged.sum()),
            "stability": study.string.vehicle_loop.as_data(),
            "string": study.string_data(),
            "channel": study.channel_data(),
            "notes": notes_on(study.setup, study.runs),
        }


def run_string_simulation(
    setup: StringSetup, runs: int, progress: Progress | None = None
) -> StringSimulation:
    simulated = simulate_string(setup, runs, progress)
    study = StringStudy(setup, check_string(setup), simulated)
    return StringSimulation(study, simulate_string(setup.ideal(), 1))


@dataclass(frozen=True, eq=False)
class StringComparison:
    """By the compensator's type. All see the same beacons lost."""

    entries: dict[str, StringSimulation]

    def as_data(self) -> dict[str, Any]:
        each = {name: entry.as_data() for name, entry in self.entries.items()}
        first = next(iter(each.values()))
        return {
            **{key: first[key] for key in ("runs", "cycles", "cost_ideal")},
            "compensators": each,
        }


def compare_on_string(
    setup: StringSetup, runs: int, kinds: Sequence[str], progress: Progress | None = None
) -> StringComparison:
    entries = {}
    for done, kind in enumerate(kinds):

        def report(share: float, done: int = done) -> None:
            if progress:
                progress((done + share) / len(kinds))

        stated = setup.experiment.get("v2v", {}).get("horizon")
        variant = (
            setup.holding()
            if kind == HOLDING
            else setup.extrapolating(stated and parse_time(stated))
        )
        entries[kind] = run_string_simulation(variant, runs, report)
    return StringComparison(entries)


def gap_risk(setup: StringSetup, require: RequireSpec, effort: float, progress: Progress) -> Risk:
    """The chance that some gap falls below the least, from plain runs. N of those show nothing
    below 4 / N."""
    affordable = effort * _USUAL_VEHICLE_CYCLES / (setup.cycles * len(setup.vehicles))
    count = int(np.clip(min(6 / require.allowed_risk, affordable), 200, MAX_RUNS))
    runs = simulate_string(setup, count, progress)
    failed = int((~(runs.least_gaps.min(axis=0) >= (require.least_gap or 0))).sum())
    note = f"The smallest gap in {runs.count:,} plain run(s) was {runs.least_gaps.min():.4g} m."
    interval = share_interval(failed, runs.count) if is_random(setup) else (failed, failed)
    if setup.network.series_length:
        interval = (interval[0], 1.0)
        note += " Measured links are only played as they were, which bounds no risk."
    return Risk(failed / runs.count, interval, (note,))


def cost_ratios(runs: StringRuns, ideal: StringRuns) -> Array:
    """NaN if nothing moves the string."""
    return np.asarray(runs.costs / (ideal.costs[0] if ideal.disturbed else math.nan))


@dataclass(frozen=True, eq=False)
class StringMargin:
    """`vehicle_loop` is the margin of the follower whose loop bears the least added delay."""

    setup: StringSetup
    string: StringStability
    link: LinkMargin
    vehicle_loop: Margin

    def as_data(self) -> dict[str, Any]:
        return {
            **self.vehicle_loop.as_data(),
            "compensator": self.setup.compensator,
            "string": {**self.string.as_data(), **self.link.as_data()},
        }


def string_margin(setup: StringSetup, progress: Progress | None = None) -> StringMargin:
    string, followers, margins = check_string(setup), setup.unlike_followers(), []
    for done, at in enumerate(followers, start=1):
        margins.append(delay_margin(loop_to_judge(setup, at), workers=1, ways=("added_delay",)))
        if progress:
            progress(done / (len(followers) + 1))
    vehicle_loop = min(margins, key=lambda margin: margin.value("added_delay") or 0)
    return StringMargin(setup, string, link_margin(setup, string), vehicle_loop)


@dataclass(frozen=True, eq=False)
class StringAnalysis:
    """`study` is on the recorded links; `live` is the run itself."""

    recording: StringRecording
    study: StringStudy
    live: StringRuns
    ideal: StringRuns
    replay_error: float

    @cached_property
    def replay_error_before_late_events(self) -> float:
        if not self.recording.late_plant_events:
            return self.replay_error
        return string_replay_error(self.recording, self.recording.exact_cycles)

    @property
    def notes(self) -> list[str]:
        given = [note for note in self.study.setup.notes if note not in self.recording.ran.notes]
        return [*self.recording.notes, *given, *notes_on(self.recording.ran, self.live)]

    def v2v(self) -> dict[str, Any] | None:
        delays, lost = self.recording.delays, self.recording.lost
        if not lost.size:
            return None

        def figures(links: slice) -> dict[str, Any]:
            return {
                "beacons": lost[:, links].size,
                "delay": asdict(statistics(delays[:, links])),
                "loss": float(lost[:, links].mean()),
            }

        each = [
            {"from": at + 1, "to": at + 2, **figures(slice(at, at + 1))}
            for at in range(lost.shape[1])
        ]
        return {**figures(slice(None)), "links": each}

    def as_data(self) -> dict[str, Any]:
        recording, string = self.recording, self.study.string_data()
        latencies = recording.latencies[recording.first_cycle :]
        whole = not recording.first_cycle
        return {
            "source": recording.source,
            "cycles": len(latencies),
            "complete_cycles": int(np.isfinite(latencies).all(axis=1).sum()),
            "period": recording.period,
            "timing": {"end_to_end": asdict(statistics(latencies[:, 1:]))},
            "v2v": self.v2v(),
            "stability": {**self.study.string.vehicle_loop.as_data(), "string": string},
            "string": {**string, "live": self.live.as_data()},
            "cost": float(self.live.costs[0]),
            "cost_ideal": float(self.ideal.costs[0]),
            "cost_ratio": float(cost_ratios(self.live, self.ideal)[0]) if whole else None,
            "replay_error": self.replay_error,
            "replay_error_before_late_events": self.replay_error_before_late_events,
            "late_plant_events": recording.late_plant_events,
            "clock_offsets": {host: asdict(each) for host, each in recording.clock_offsets.items()},
            "ignored": recording.ignored,
            "notes": self.notes,
        }


def analyze_string(
    recording: Recording, experiment: Experiment | None = None, progress: Progress | None = None
) -> StringAnalysis:
    """Judge the string that ran, or that of `experiment`, on the recorded links."""
    if experiment and experiment.plant:
        setup = experiment_on_recording(experiment, recording)
        note = (
            "The verdict is for the experiment as now given, on this run's links. The motion and "
            "the replay are those of the string that ran."
        )
        setup = replace(setup, notes=(*setup.notes, note))
    else:
        assert isinstance(recording, StringRecording)
        setup = string_on_recording(recording.ran, recording)
    assert isinstance(recording, StringRecording)
    ran = recording.ran
    return StringAnalysis(
        recording,
        study_string(setup, progress),
        figures_of(ran, recorded_ticks(recording)),
        simulate_string(ran.ideal(), 1),
        string_replay_error(recording),
    )


def notes_on(setup: StringSetup, runs: StringRuns) -> list[str]:
    """What a reader must know of some runs: how they were driven, and what befell them."""
    notes, leader, duration = list(setup.notes), setup.leader, setup.cycles * setup.period
    if leader.trace and leader.times[-1] < duration - 1e-9:
        notes.append(
            f"The speed trace ends at {leader.times[-1]:.6g} s, before the run does at "
            f"{duration:.6g} s. From there the leader keeps its last speed, "
            f"{leader.speeds[-1]:.4g} m/s."
        )
    if runs.duration < duration - 1e-9:
        notes.append(f"The runs cover the first {runs.duration:g} s; `ncs simulate` runs it all.")
    if not runs.disturbed:
        notes.append("Nothing disturbs the string in this scenario; see `scenario.leader`.")

    def earliest(times: Array) -> tuple[str, int, float]:
        count = int(np.isfinite(times).any(axis=0).sum())
        share = f" in {count:,} of {runs.count:,} runs, at the earliest" if runs.count > 1 else ""
        return share, int(times.min(axis=1).argmin()) + 1, float(times.min())

    if runs.collided.any():
        share, ahead, time = earliest(runs.collided_at)
        notes.append(
            f"Collision{share} at {time:.2f} s: vehicle {ahead + 1} runs into vehicle {ahead}. "
            "The model lets vehicles pass through each other, so what follows is not physical."
        )
    if np.isfinite(runs.stopped_at).any():
        share, vehicle, time = earliest(runs.stopped_at)
        notes.append(
            f"Negative speed{share} at {time:.2f} s: vehicle {vehicle} would have reversed. A "
            "vehicle is held at standstill until its command is positive again; the formula "
            "leaves that out."
        )
    if diverged := int(runs.diverged.sum()):
        notes.append(
            f"The motion runs away, past {ABSURD_ACCELERATION:g} m/s², in {diverged:,} of "
            f"{runs.count:,} runs."
        )
    return notes
