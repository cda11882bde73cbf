"""A few sentences on what a verdict leaves to do. Each claim in them is a verdict itself."""

import math
from collections.abc import Iterable

from ncs_testbed.experiment.setup import Setup
from ncs_testbed.parallel import one_thread
from ncs_testbed.stability.changed_losses import loss_rate
from ncs_testbed.stability.explanation import duration, rounded_down
from ncs_testbed.stability.margin import MarginSearch, search
from ncs_testbed.stability.verdict import Stability
from ncs_testbed.studies.advice.causes import cause_of
from ncs_testbed.studies.advice.cures import calmest_first, cure_from
from ncs_testbed.studies.advice.findings import Advice, rho_text
from ncs_testbed.studies.advice.ladders import FOR_OVERLOAD, LADDERS
from ncs_testbed.studies.advice.trials import Rebuild, Trials, decay_rate
from ncs_testbed.time_limit import OutOfTime, time_limit

# Of processor time.
SECONDS = 20.0
# A stage is worth naming if errors would decay this much faster without it.
_WORTH_NAMING = 1.1


def advise(
    setup: Setup, stability: Stability, rebuild: Rebuild, measured: bool, seconds: float = SECONDS
) -> Advice:
    """`measured` says that the timing comes from a recording. What was found within `seconds`
    is kept."""
    advice, trials = Advice([], []), Trials(setup, stability, rebuild, measured)
    try:
        with one_thread(), time_limit(seconds):
            if stability.verdict == "stable":
                _on_stable(advice, trials)
            elif (usage := setup.timing.channel) and usage.overload:
                advice.cause = "overload"
                _add_cures(advice, trials, FOR_OVERLOAD)
            elif math.isnan(stability.rho):
                advice.sentences.append("Record again, for longer and with every node running.")
            elif stability.verdict == "inconclusive" and (
                missing := _what_is_missing(setup, stability)
            ):
                advice.sentences += missing
            else:
                _on_not_stable(advice, trials)
    except OutOfTime:
        advice.complete = False
        advice.sentences.append(
            f"The search for advice ended after {seconds:g} s of processor time; `ncs margin`, "
            "`ncs compare` and `ncs sweep` take it further."
        )
    return advice


def _on_stable(advice: Advice, trials: Trials) -> None:
    with advice.searching_for("the delay that it bears"):
        _add_delay_margin(advice, trials)
    with advice.searching_for("the loss that it bears"):
        _add_loss_margin(advice, trials)
    with advice.searching_for("the stage that costs most"):
        _add_costliest_stage(advice, trials)


def _add_delay_margin(advice: Advice, trials: Trials) -> None:
    delay = search(trials.setup, "added_delay", trials.stability)
    advice.added_delay = delay.edge.value if delay.edge else 0.0
    more = "at least " * bool(delay.stopped) + duration(rounded_down(advice.added_delay, 3))
    advice.sentences.append(
        f"It bears {more} more delay on the way to the actuators."
        if advice.added_delay
        else "It is not shown to bear any more delay."
    )
    _add_caveat(advice, delay)


def _add_loss_margin(advice: Advice, trials: Trials) -> None:
    loss, now = search(trials.setup, "loss", trials.stability), loss_rate(trials.setup.timing)
    advice.highest_loss = loss.edge.value if loss.edge else 0.0
    percent = rounded_down(100 * advice.highest_loss, 3)
    where = f"where the worst link now loses {100 * now:.3g}%" if now else "at random on every link"
    opening = "Or it" if advice.added_delay else "It"
    advice.sentences.append(
        f"{opening} bears a loss of {percent:g}%, {where}."
        if percent > float(f"{100 * now:.3g}")
        else "It is not shown to bear any more loss."
    )
    _add_caveat(advice, loss)


def _add_caveat(advice: Advice, margin: MarginSearch) -> None:
    if margin.caveat:
        advice.sentences[-1] += f" A note on this search: {margin.caveat}"


def _add_costliest_stage(advice: Advice, trials: Trials) -> None:
    stage, period, now = trials.costliest_stage()[0], trials.setup.period, trials.stability
    if stage is None:
        return
    without = trials.verdict(trials.with_stage_scaled(stage, 0))
    faster = decay_rate(without.rho, period) > _WORTH_NAMING * decay_rate(now.rho, period)
    before, after = rho_text(now.rho), rho_text(without.rho)
    if faster and without.interval[1] < now.interval[0] and after != before:
        advice.costliest_stage = stage
        advice.sentences.append(
            f"The stage that costs most is {stage}: without it, ρ falls from {before} to {after}."
        )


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
            f"Simulate the channel for longer: `--set channel.simulated={seconds:.0f}s`."
            if timing.channel
            else f"Record for longer, such as {duration(seconds)}, or state the network's worst in "
            "the experiment and run `ncs stability` on that."
        )
    return sentences


def _on_not_stable(advice: Advice, trials: Trials) -> None:
    if trials.stability.verdict == "unstable":
        with advice.searching_for("the cause"):
            advice.cause, sentence, advice.dead_time = cause_of(trials)
            advice.sentences.append(sentence)
    elif (usage := trials.setup.timing.channel) and not usage.pattern:
        advice.sentences.append("Raise `channel.simulated` to narrow the interval.")
    elif trials.setup.timing.series_length and not usage:
        advice.sentences.append(
            "Record for longer to narrow the interval, or move the loop away from the edge."
        )
    else:
        advice.sentences.append("Treat the loop as unstable, and move it away from the edge.")
    if missing := _what_is_missing(trials.setup, trials.stability):
        advice.sentences += ["No change can be shown stable on what is known so far.", *missing]
    else:
        _add_cures(advice, trials)


def _add_cures(advice: Advice, trials: Trials, kinds: Iterable[str] = LADDERS) -> None:
    try:
        for kind in kinds:
            with advice.searching_for(f"a better {kind}"):
                if change := cure_from(trials, kind, LADDERS[kind](trials)):
                    advice.changes.append(change)
    finally:
        advice.changes = calmest_first(advice.changes)
        advice.sentences += [change.sentence for change in advice.changes]
    if not advice.changes and advice.complete:
        advice.sentences.append(
            "No priority, bit rate, period or number of copies was found that does by itself."
            if kinds is FOR_OVERLOAD
            else "No lower gain, compensator, period or shorter stage was found that makes it "
            "stable by itself."
        )
    if advice.complete and kinds is not FOR_OVERLOAD and _tuning_may_help(advice):
        advice.sentences.append(
            "`ncs tune`, with the same experiment and timing, searches the gains together for the "
            "least cost that keeps a margin."
        )


def _tuning_may_help(advice: Advice) -> bool:
    """Where the gain is a cure, or nothing is."""
    return not advice.changes or any(change.kind == "gain" for change in advice.changes)
