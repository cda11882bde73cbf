"""What a verdict on a measured series assumes, and how it stands to the series as played."""

from ncs_testbed.stability.growth.as_played import Played
from ncs_testbed.stability.growth.estimate import Growth
from ncs_testbed.stability.growth.recorded_steps import RecordedSteps
from ncs_testbed.stability.growth.safety_terms import SafetyTerms


def notes_on(
    recorded: RecordedSteps,
    growth: Growth,
    terms: SafetyTerms,
    played: Played | None,
    period: float,
) -> tuple[str, ...]:
    """Sentences for the verdict's explanation."""
    counter, longest = recorded.contexts.counter, recorded.longest_trouble
    notes = [counter.assumption] if counter else []
    if recorded.counter_left_out:
        notes.append(
            "The measured timing has a beat or bursts of bounded length, but the loop has too many "
            "states to follow them, so ρ may be far off."
        )
    if longest:
        notes.append(
            f"{'Any other' if counter else 'A'} burst of lost or late messages is taken to end by "
            "chance, so the verdict allows for longer ones than the longest measured "
            f"({longest:,} cycle{'s' * (longest > 1)}, {longest * period:.3g} s)."
        )
    if played is None:
        return (*notes, "The loop is too large to be checked on the measured timing as played.")
    part = f"first {played.rows:,} cycles of the " * (played.rows < recorded.contexts.group.size)
    lead = f"Played in order, the {part}measured timing gives ρ = {played.rho:.4g}"
    if terms.misfit:
        notes.append(
            f"{lead}, and timing drawn from its model gives {played.drawn:.4g}. So it has a "
            "pattern that the model lacks, and the interval is wider for that."
        )
    elif played.rho > 1 > growth.low:
        notes.append(f"{lead}, so errors grow on it.")
    if played.rho < 1 <= growth.rho:
        why = (
            "It is unstable only if bursts can be longer or closer together than was measured."
            if terms.unseen_bursts and growth.low <= 1
            else "The mean square also counts rare runs, in which its worst stretches last longer "
            "or come closer together."
        )
        notes.append(why if terms.misfit else f"{lead}, so errors die out on it. {why}")
    return tuple(notes)
