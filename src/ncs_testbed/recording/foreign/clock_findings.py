"""Sentences on the faults of a bag's clocks, for `ncs topics` and for the analysis of a loop."""

from collections.abc import Iterable

from ncs_testbed.recording.foreign.topic_times import ClockStep

_MOST_LISTED = 3
_UNDONE = "The step was taken out of the times."


def untimed_sentence(count: int) -> str:
    return (
        f"The first {count:,} message(s) were recorded at time 0, as under simulated time before "
        "the first /clock. They are counted, but left out of the times."
    )


def steps_sentence(steps: Iterable[ClockStep]) -> str:
    sentences = list(map(_sentence, steps))
    more = len(sentences) - _MOST_LISTED
    return " ".join([*sentences[:_MOST_LISTED], *[f"There are {more:,} more steps."] * (more > 0)])


def _sentence(step: ClockStep) -> str:
    size, when = f"{abs(step.size):,.3f} s", f"{step.after:,.1f} s into the recording"
    if step.reading == "delay":
        return (
            f"The age {'rises' if step.size > 0 else 'falls'} by {size} for good, {when}. This "
            "counts as delay, but a step of a clock would look the same."
        )
    clock = "The recorder's clock" if step.of_recorder else "The stamps' clock"
    # Ages grow when the stamps' clock is set back.
    way = "forward" if (step.size > 0) == step.of_recorder else "back"
    if step.reading == "doubtful":
        return (
            f"{clock} seems to have been set {way} by {size}, {when}; a lasting change of the "
            f"delay would look the same. {_UNDONE}"
        )
    paused = " (or the recording was paused)" if step.of_recorder and way == "forward" else ""
    return f"{clock} was set {way} by {size}{paused}, {when}. {_UNDONE}"
