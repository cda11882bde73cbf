"""Hold a loop against its requirements."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.requirements import RequireSpec
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.experiment.system import System
from ncs_testbed.model.limits import Limits
from ncs_testbed.parallel import Progress, one_thread
from ncs_testbed.recording.recording import Recording
from ncs_testbed.risk.estimate import Risk, RiskEffort, estimate_risk
from ncs_testbed.risk.failing_run import FailingRun, failing_run
from ncs_testbed.risk.on_recording import risk_on_recording
from ncs_testbed.simulation.monte_carlo import simulate
from ncs_testbed.simulation.platoon_metrics import simulated_platoon_metrics
from ncs_testbed.stability.explanation import duration
from ncs_testbed.stability.margin import search
from ncs_testbed.stability.verdict import Stability, check_stability
from ncs_testbed.studies.requirement import BY_STABILITY, Requirement, Standing, at_most, overall
from ncs_testbed.studies.response_requirements import RUNS, response_requirements


@dataclass(frozen=True, eq=False)
class Check:
    """`verdict` is `met` only if every one of the `requirements` is."""

    system: System = field(repr=False)
    requirements: tuple[Requirement, ...]
    stability: Stability | None = None
    risk: Risk | None = None
    limits: Limits | None = None
    failing: FailingRun | None = field(default=None, repr=False)

    @property
    def verdict(self) -> Standing:
        return overall(self.requirements)

    def as_data(self) -> dict[str, Any]:
        failing, usage = self.failing, self.system.network.channel
        story = failing and {"cause": failing.cause, "time": failing.cycle * self.system.period}
        return {
            "verdict": self.verdict,
            "requirements": [asdict(each) for each in self.requirements],
            "risk": self.risk and self.risk.as_data(),
            "failing_run": story,
            "stability": self.stability and self.stability.as_data(),
            "channel": usage and usage.as_data(),
        }


def check_loop(
    setup: Setup, require: RequireSpec, effort: RiskEffort, progress: Progress = lambda _: None
) -> Check:
    """A mistake in `require` is raised as KeyMistake."""
    stability = None
    try:
        stability = check_stability(setup, paper_test=False)
        standing = BY_STABILITY[stability.verdict]
        found = [Requirement("stability", standing, stability.explanation, 1.0, stability.rho)]
    except InputError as error:
        found = [Requirement("stability", "inconclusive", f"There is no verdict: {error}.")]
    progress(0.05)
    with one_thread():
        if require.added_delay is not None:
            found.append(delay_requirement(setup, stability, require.added_delay))
        found += response_requirements(setup, require)
        if require.string_stable:
            found.append(_string_stability(setup))
        limits = require.limits_of(setup.plant, setup.platoon_gap)
        if limits is None or (effort.stop_early and overall(found) != "met"):
            return Check(setup, tuple(found), stability)
        rho = stability.interval[1] if stability and stability.interval[1] < 1 else None
        find = risk_on_recording if setup.timing.series_length else estimate_risk
        effort = replace(effort, allowed=require.allowed_risk)
        risk = find(setup, limits, rho, effort, lambda share: progress(0.05 + 0.9 * share))
        failing = failing_run(setup, limits, risk.story) if risk.story else None
    found.append(risk_requirement(risk, require, setup.cycles * setup.period))
    return Check(setup, tuple(found), stability, risk, limits, failing)


def risk_requirement(risk: Risk, require: RequireSpec, seconds: float) -> Requirement:
    low, high = risk.interval
    size = (
        f"{risk.estimate:.2g} ({low:.2g} to {high:.2g})" if risk.estimate else f"below {high:.2g}"
    )
    size = size if low < high else f"{low:g}"
    sentences = [
        f"The risk of breaking a limit in {duration(seconds)} is {size}; "
        f"{require.allowed_risk:g} is allowed{', by default' * (require.risk is None)}.",
        *risk.notes,
    ]
    verdict = at_most(risk.interval, require.allowed_risk)
    return Requirement("risk", verdict, " ".join(sentences), require.allowed_risk, risk.estimate)


def delay_requirement(setup: Setup, stability: Stability | None, wanted: float) -> Requirement:
    """The margin is that of `ncs margin`: the first crossing."""
    asked = f"{duration(wanted)} is required"
    if stability is None or stability.verdict != "stable":
        standing: Standing = (
            "broken" if stability and stability.verdict == "unstable" else "inconclusive"
        )
        return Requirement(
            "added_delay", standing, f"It is not shown stable as it is; {asked}.", wanted
        )
    found = search(setup, "added_delay", stability)
    margin, unstable = found.edge.value if found.edge else 0.0, found.unstable
    standing = "broken" if unstable and unstable.value <= wanted else "inconclusive"
    text = f"It bears {duration(margin)} more delay; {asked}. {found.caveat or ''}".strip()
    return Requirement("added_delay", "met" if margin >= wanted else standing, text, wanted, margin)


def _string_stability(setup: Setup) -> Requirement:
    metrics = simulated_platoon_metrics(simulate(setup, RUNS))
    assert metrics
    if metrics.string_stable is None:
        reason = "It takes three vehicles and a scenario that disturbs them to tell."
        return Requirement("string_stable", "inconclusive", reason)
    text = (
        f"In this scenario, a gap's RMS error is at most {metrics.largest_growth:.4g} times that "
        "of the gap ahead."
    )
    standing: Standing = "met" if metrics.string_stable else "broken"
    return Requirement("string_stable", standing, text, 1.0, metrics.largest_growth)


def recorded_requirements(
    check: Check, recording: Recording, paths: dict[str, str]
) -> Iterator[Requirement]:
    """The run's own signals against the limits. `paths` are, by output, those of someone else's
    bag."""
    limits, plant = check.limits, check.system.loops[0].plant
    if limits is None:
        return
    for bound, output in enumerate(limits.output.tolist()):
        name, words = plant.outputs[output], limits.in_words(bound, plant.outputs)
        times: Array = np.zeros(0)
        values: Array = times
        if recording.setup and recording.signals and name in recording.setup.plant.outputs:
            ran, states = recording.setup.plant, recording.signals.states
            with np.errstate(all="ignore"), suppress(InputError):
                values = ran.output(states.T)[ran.outputs.index(name)]
            times = np.arange(values.size) * recording.period
        elif recording.read_measured and name in paths:
            ((times, values),) = recording.read_measured([paths[name]])
        seen, key = ~np.isnan(values), f"limits.{name}.{'max' if limits.sign[bound] > 0 else 'min'}"
        if not seen.any():
            # A log of delays holds no signals, and is still a fair test of the network.
            if recording.setup or recording.read_measured:
                yield Requirement(
                    key,
                    "inconclusive",
                    f"The recording does not show {name}; name it under `recording.signals`.",
                )
            continue
        sign, value = limits.sign[bound], float(limits.value[bound])
        extreme = float(sign * np.max(sign * values[seen]))
        broken = sign * (values[seen] - value) > 0
        if broken.any():
            when = times[seen][broken][0] - times[0]
            text = f"The recorded run had {words} at {when:.4g} s, and reached {extreme:.4g}."
        else:
            text = f"The recorded run reached {extreme:.4g}, and never had {words}."
        yield Requirement(key, "broken" if broken.any() else "met", text, value, extreme)
