"""The risk on a measured timing, with what so short a recording cannot know.

The series become the chain that the verdict uses. Its chances are estimates, so the risk is found
three times: with the measured chances, and with the mildest and the worst that could well have
made the recording.
"""

import math
from dataclasses import replace

from ncs_testbed.experiment.setup import Setup
from ncs_testbed.model.limits import Limits
from ncs_testbed.parallel import Progress
from ncs_testbed.risk.biased_timing import RecordedChain
from ncs_testbed.risk.estimate import Risk, RiskEffort, estimate_risk
from ncs_testbed.stability.explanation import duration
from ncs_testbed.stability.growth.periodic import repeating_pattern
from ncs_testbed.stability.growth.recorded_steps import recorded_steps
from ncs_testbed.stability.growth.sampling_error import furthest_chances
from ncs_testbed.timing.contexts import contexts_of
from ncs_testbed.timing.distributions import bernoulli_loss
from ncs_testbed.timing.pipeline import Pipeline
from ncs_testbed.timing.stages import LOSS_OF, Timing


def risk_on_recording(
    setup: Setup, limits: Limits, rho: float | None, effort: RiskEffort, progress: Progress
) -> Risk:
    """The risk on new series like the measured one. Its interval also covers how little a finite
    recording says of the chance of bad cycles."""
    drawn = Pipeline(setup.timing).drawn
    contexts = contexts_of(drawn)
    steps = recorded_steps(drawn, contexts)
    frequencies, unseen = steps.frequencies, _with_unseen_losses(setup.timing, contexts.cycles)

    def risk_with(part: int, side: int, timing: Timing) -> Risk:
        chance = frequencies.chance
        if side:
            chance = furthest_chances(
                frequencies, side * frequencies.severity, 0 * frequencies.table
            )
        chain = RecordedChain(steps, chance[steps.entries].prod(axis=0))
        each = replace(effort, share=effort.share / 2, tell_story=effort.tell_story and not side)
        return estimate_risk(
            replace(setup, timing=timing),
            limits,
            rho,
            each,
            lambda share: progress((part + share) / 3),
            chain,
        )

    measured = risk_with(0, 0, setup.timing)
    if repeating_pattern(setup.timing):
        return measured  # a fixed schedule is known in full
    worst = risk_with(1, 1, unseen)
    mildest = risk_with(2, -1, setup.timing) if measured.interval[0] else measured
    each = (measured, worst, mildest)
    low, high = min(risk.interval[0] for risk in each), max(risk.interval[1] for risk in each)
    notes = [
        *measured.notes,
        f"The interval allows for what {contexts.cycles:,} cycles cannot show of how often trouble "
        "begins and how long it lasts. It takes no delay to be longer than those seen, and the "
        "network to stay as it was.",
    ]
    if measured.interval[1] <= effort.allowed < high:
        # The doubt in ln(risk) shrinks as the square root of the length.
        doubt, room = (math.log(end / measured.interval[1]) for end in (high, effort.allowed))
        factor = min(max(2 * (doubt / max(room, 1e-3)) ** 2, 3), 1e4)
        how = "Simulate the channel" if setup.timing.channel else "Record"
        seconds = float(f"{factor * contexts.cycles * setup.period:.1g}")
        notes.append(f"{how} for about {duration(seconds)} to settle it, if the figures hold.")
    return replace(measured, interval=(low, high), notes=tuple(notes))


def _with_unseen_losses(timing: Timing, cycles: int) -> Timing:
    """A measured link that lost none of N messages may lose 3 in N (95% confidence)."""
    rare = bernoulli_loss(min(3 / cycles, 0.5))
    losses = {
        loss: tuple(
            rare if delay.rows and not lost.high else lost
            for delay, lost in zip(timing.stages[stage], timing.stages[loss], strict=True)
        )
        for stage, loss in LOSS_OF.items()
    }
    return timing.with_stages(losses)
