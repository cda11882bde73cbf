"""A verdict in words."""

import math
from collections.abc import Mapping, Sequence

from ncs_testbed.stability.growth.estimate import Growth
from ncs_testbed.timing.contexts import Contexts
from ncs_testbed.timing.distributions import Markov, Series
from ncs_testbed.timing.stages import CONTROLLER_OFFSET, Timing

FEWEST_CYCLES = 50
FEWEST_INDEPENDENT_CYCLES = 10

UNKNOWN_CLOCK = (
    "A clock's offset is unknown, so the delays may be longer than measured by any amount; "
    "synchronise the clocks and record again."
)
OPEN_LOOP_MODE = "The slowest mode is one of the plant's that lies in no feedback loop."
MERGED_CHAINS = (
    "The controller waits for the other parts' sensors, whose chains were merged into a smaller "
    "one; the interval has an estimate of that error."
)
LINEAR_ONLY = "The verdict is for the linear loop: it leaves out the input limits."


def duration(seconds: float) -> str:
    """Three digits, in ms or s."""
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:,.3g} s"


def on_a_timeout(seconds: float) -> str:
    return (
        f"It includes the actuators' timeout of {duration(seconds)}. Wherever the loop needs "
        "another input than `on_timeout`, it cannot rest: each timeout pushes it off."
    )


def rounded_down(value: float, digits: int) -> float:
    """So that a margin, as printed, is still inside the true one."""
    unit = 10.0 ** (math.floor(math.log10(value)) - digits + 1) if value else 1.0
    return math.floor(value / unit + 1e-9) * unit


def on_growth(growth: Growth, period: float, recorded: bool) -> str:
    """How fast the mean square halves or doubles, or why the interval holds 1."""
    if growth.decided:
        change = abs(growth.rho - 1)
        amount = f"{100 * change:.2g}%" if change < 0.995 else f"a factor of {growth.rho:.3g}"
        if growth.rho < 1e-6:
            return "Any error is gone after a few cycles."
        doubling = duration(period * math.log(2) / abs(math.log(growth.rho)))
        if growth.high < 1:
            return (
                f"The mean square of any error shrinks by {amount} a cycle in the long run, "
                f"and halves in {doubling}."
            )
        return (
            f"The mean square of an error grows by {'at least ' * growth.too_large}{amount} a "
            f"cycle in the long run, and doubles in {doubling}."
        )
    if growth.too_large:
        why = (
            "Its chains have too many joint states to bound ρ from above, and ρ here is only a "
            "lower bound. Fewer chains, or `shared: true` on them, would settle it."
        )
    elif growth.high - growth.unsearched < 1:
        why = (
            "It is stable at all the offsets that were tried, but too narrowly to vouch for the "
            "others. Narrower ranges or fixed offsets would settle it."
        )
    elif recorded:
        why = "The measured timing is too short to tell this close to the edge; record for longer."
    else:
        why = "It is at the edge of stability, or closer to it than the bounds can resolve."
    return f"The interval holds 1, so the loop is not shown to be stable. {why}"


def on_a_short_recording(contexts: Contexts) -> str:
    return (
        f"The measured timing is too short to show stability: {contexts.cycles:,} cycles, worth "
        f"{contexts.effective:.0f} independent ones, where {FEWEST_CYCLES} and "
        f"{FEWEST_INDEPENDENT_CYCLES} are the least."
    )


def on_unmeasured(stages: tuple[str, ...], margin: float | None) -> str:
    legs = " and ".join(
        "from sample to controller" if stage.startswith("sensing") else "from command to plant"
        for stage in stages
    )
    keys = " and ".join(f"timing.{stage}" for stage in stages)
    bears = "" if margin is None else f" The loop bears {duration(margin)} there."
    return (
        f"The delay {legs} is neither in the recording nor in the experiment.{bears} "
        f"State {keys} to settle it; 0 ms will do if there is none."
    )


def on_offsets(offsets: Mapping[str, float]) -> str:
    listed = ", ".join(
        f"{'the timer' if name == CONTROLLER_OFFSET else name} {_instant(at)}"
        for name, at in offsets.items()
    )
    return f"This is for the worst offsets found: {listed}."


def _instant(seconds: float) -> str:
    """An offset beside a swap of two events says on which side it lies."""
    shown = float(f"{seconds * 1e3:.4g}")
    hair = seconds * 1e3 - shown
    side = "just after " if hair > 0 else "just before "
    return f"{side * bool(1e-9 < abs(hair) < 3e-5 * shown)}{shown:g} ms"


def on_the_search(trials: int, complete: bool) -> str:
    if complete:
        return f"The offsets were searched in {trials} trials, which is not a proof for all others."
    return (
        f"The offsets have too many unlucky combinations to try all. {trials} were tried, and the "
        "interval has only an estimate for the others."
    )


def on_parts(count: int, worst_inputs: Sequence[str]) -> list[str]:
    if count == 1:
        return []
    return [
        f"The loop falls apart into {count} that do not feed back on each other, and this is for "
        f"the worst, that of {', '.join(worst_inputs)}."
    ]


def on_cut_tails(timing: Timing) -> list[str]:
    """Where the distributions that have no `max` were cut off."""
    ends = {
        stage: duration(entry.high)
        for stage, entries in timing.stages.items()
        for entry in entries
        if entry.cut_tail
    }
    if not ends:
        return []
    listed = ", ".join(f"{stage} at {end}" for stage, end in ends.items())
    return [f"With no `max` stated, tails end where they are all but empty: {listed}."]


def on_the_papers_test(rho: float, rho_iid: float, timing: Timing, offsets: bool) -> list[str]:
    """A sentence only if that test and the verdict lie on different sides of 1."""
    if (rho_iid < 1) == (rho < 1):
        return []
    if offsets:
        ignored = "offsets stay fixed for a whole run"
    elif any(isinstance(entry, Markov | Series) for entry in timing.entries):
        ignored = "each cycle's timing depends on the last"
    else:
        ignored = "neighbouring cycles share their instants"
    says = "stable" if rho_iid < 1 else "unstable"
    return [
        f"The paper's test says {says} ({rho_iid:.3f}), but it takes the cycles as independent, "
        f"while here {ignored}."
    ]
