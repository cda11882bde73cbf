"""What a timing takes on trust, because the recording does not show it."""

from collections.abc import Collection

from ncs_testbed.recording.recording import Recording
from ncs_testbed.timing.stages import ACTUATOR_DELAYS, DELAYS, LOSSES, Timing

# Offset and jitter come before the sample, so they say nothing about its way to the controller.
SAMPLE_TO_CONTROLLER = ("sensing_delay", "sensing_message_delay")
COMMAND_TO_PLANT = ACTUATOR_DELAYS


def unmeasured_legs(recording: Recording, stated: Collection[str]) -> tuple[str, ...]:
    """One stage for each leg of the loop that is neither shown nor among the `stated` stages.

    A sensor's leg is shown once its sampling instant is, since a source that lacks an event
    counts the time up to it in the next stage.
    """
    shown = {
        "sensing_delay": not recording.unstamped,
        "actuation_delay": not recording.measured.isdisjoint(COMMAND_TO_PLANT),
    }
    legs = {"sensing_delay": SAMPLE_TO_CONTROLLER, "actuation_delay": COMMAND_TO_PLANT}
    return tuple(key for key, leg in legs.items() if not shown[key] and set(leg).isdisjoint(stated))


def caveats(recording: Recording, assumed: Timing) -> tuple[str, ...]:
    """Sentences on what a verdict on this recording assumes instead of measuring it."""
    sentences = []
    unseen = [stage for stage in (*DELAYS[2:], *LOSSES) if stage not in recording.measured]
    if zero := [stage for stage in unseen if not assumed.longest(stage)]:
        sentences.append(f"Not measured, and taken as zero: {', '.join(zero)}.")
    if given := [stage for stage in unseen if stage not in zero]:
        sentences.append(f"Not measured, and taken from the experiment: {', '.join(given)}.")
    if recording.clock_errors:
        sentences.append("The interval covers the error of the clock offsets.")
    outside = recording.setup.experiment.get("external", ()) if recording.setup else ()
    if replaced := [node for node in ("controller", "plant") if node in outside]:
        names = " and ".join(replaced)
        sentences.append(
            f"Your own {names} ran, but the verdict is for the {names} of the experiment file; "
            "a small replay error shows that they are the same."
        )
    return tuple(sentences)
