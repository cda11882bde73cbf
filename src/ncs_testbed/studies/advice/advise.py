"""A few sentences on what a verdict leaves to do. Each claim in them is a verdict itself."""

import math

from ncs_testbed.experiment.setup import Setup
from ncs_testbed.stability.changed_losses import loss_rate
from ncs_testbed.stability.explanation import duration, rounded_down
from ncs_testbed.stability.margin import search
from ncs_testbed.stability.verdict import Stability
from ncs_testbed.studies.advice.causes import cause_of
from ncs_testbed.studies.advice.cures import cures, with_stage_scaled, without_each_stage
from ncs_testbed.studies.advice.findings import Advice, OutOfTimeError, Rebuild, Trials

# Processor time. A trial that is under way is finished.
SECONDS = 20.0


def advise(
    setup: Setup, stability: Stability, rebuild: Rebuild, measured: bool, seconds: float = SECONDS
) -> Advice:
    """`measured` says that the timing comes from a recording."""
    advice, trials = Advice([], []), Trials(setup, stability, seconds)
    try:
        if stability.verdict == "stable":
            _on_stable(advice, trials)
        elif math.isnan(stability.rho):
            advice.sentences.append("Record again, for longer and with every node running.")
        elif stability.verdict == "inconclusive" and (
            missing := _what_is_missing(setup, stability)
        ):
            advice.sentences += missing
        else:
            _on_not_stable(advice, trials, rebuild, measured)
    except OutOfTimeError:
        advice.complete = False
        advice.sentences.append(
            f"The search for advice ended after {seconds:g} s; `ncs margin`, `ncs compare` and "
            "`ncs sweep` take it further."
        )
    return advice


def _on_stable(advice: Advice, trials: Trials) -> None:
    setup, stability = trials.setup, trials.stability
    delay = search(setup, "added_delay", stability, trials.check_time)
    advice.added_delay = delay.edge.value if delay.edge else 0.0
    more = "at least " * bool(delay.stopped) + duration(rounded_down(advice.added_delay, 3))
    advice.sentences.append(f"It bears {more} more delay on the way to the actuators.")

    if stage := next(iter(without_each_stage(trials)), None):
        without = trials.verdict(with_stage_scaled(setup, stage, 0))
        if without.interval[1] < stability.interval[0]:
            advice.costliest_stage = stage
            advice.sentences.append(
                f"The stage that costs most is {stage}: without it, ρ is {without.rho:.4g}."
            )
        else:
            advice.sentences.append("No one stage sets how fast errors decay.")

    loss = search(setup, "loss", stability, trials.check_time)
    advice.highest_loss, now = loss.edge.value if loss.edge else 0.0, loss_rate(setup.timing)
    rate = f"{rounded_down(100 * advice.highest_loss, 3):g}%"
    where = f"where the worst link now loses {100 * now:.3g}%" if now else "at random on every link"
    advice.sentences.insert(1, f"Or it bears a loss of {rate}, {where}.")


def _what_is_missing(setup: Setup, stability: Stability) -> list[str]:
    timing, sentences = setup.timing, []
    if timing.unmeasured:
        flags = " ".join(f"--set timing.{stage}=TIME" for stage in timing.unmeasured)
        sentences.append(
            f"State the delay that the recording does not show, with `{flags}`; or name the "
            "signals under `recording.signals`, so that the bag can show it."
        )
    if not timing.clocks_known:
        sentences.append("Synchronise the hosts' clocks, and record again.")
    if timing.withheld:
        sentences.append("Mend what the verdict names as left out, or record again without it.")
    if stability.too_short or stability.deciding_event:
        seconds = max(10 * timing.series_length, 1000) * setup.period
        sentences.append(
            f"Record for longer, such as {duration(seconds)}, or state the network's worst in "
            "the experiment and run `ncs stability` on that."
        )
    return sentences


def _on_not_stable(advice: Advice, trials: Trials, rebuild: Rebuild, measured: bool) -> None:
    if trials.stability.verdict == "unstable":
        advice.cause, sentence = cause_of(trials)
    elif trials.setup.timing.series_length:
        sentence = "Record for longer to narrow the interval, or move the loop away from the edge."
    else:
        sentence = "Treat the loop as unstable, and move it away from the edge."
    advice.sentences.append(sentence)
    if missing := _what_is_missing(trials.setup, trials.stability):
        advice.sentences += ["No change can be shown stable on what is known so far.", *missing]
        return
    for change in cures(trials, rebuild, measured):
        advice.changes.append(change)
        advice.sentences.append(change.sentence)
    if not advice.changes:
        advice.sentences.append(
            "No lower gain, compensator, period or shorter stage was found that makes it stable "
            "by itself."
        )
