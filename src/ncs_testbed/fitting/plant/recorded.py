"""A model from a recording's named signals, with what its clocks and messages mean for it."""

import shlex
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ncs_testbed.errors import InputError
from ncs_testbed.fitting.plant import excitation
from ncs_testbed.fitting.plant.identify import identify
from ncs_testbed.fitting.plant.process_model import Kind
from ncs_testbed.fitting.plant.response import HeldCommand
from ncs_testbed.fitting.plant.result import Identified, IdentifiedOutput
from ncs_testbed.recording.signals.samples import LoopSignals, Signal

# Seconds. An age beyond this may as well be a clock that is behind.
_OLD = 0.1
# `ncs predict` leaves a measurement unchanged unless its age lies between these.
_PREDICTED_AGES = (-1.0, 2.0)
_TWIST_OF = {
    "angular.z": ("pose.pose.orientation.yaw", "twist.twist.angular.z"),
    "linear.x": ("twist.twist.linear.x",),
}


def identify_recorded(read: Callable[[bool], LoopSignals], kind: Kind | None) -> Identified:
    """`read` gives the signals, with measurements at their stamps or (False) as received.

    Stamps that are behind by more than the dead time put the answer before its command. Then
    only the receive times give a model.
    """
    signals, by_stamps = read(True), None
    old = [each for each in signals.measurements if (each.age or 0) > _OLD]
    try:
        by_stamps = _identified(signals, kind)
    except InputError:
        if not old:
            raise
    if by_stamps and not (old and any(map(_answers_at_once, by_stamps.outputs))):
        return replace(by_stamps, notes=(*by_stamps.notes, *_age_notes(by_stamps)))
    with suppress(InputError):
        received = _identified(read(False), kind)
        if not by_stamps or _is_clearly_better(received, by_stamps):
            return _behind(received, signals)
    by_stamps = by_stamps or _identified(signals, kind)
    return replace(by_stamps, notes=(*by_stamps.notes, *_age_notes(by_stamps)))


def _identified(signals: LoopSignals, kind: Kind | None) -> Identified:
    found = _joint_by_joint(signals, kind) or identify(signals, kind)
    outputs = [
        replace(each, warnings=(*signals.doubts.get(each.measurement.name, ()), *each.warnings))
        for each in found.outputs
    ]
    return replace(found, outputs=(*outputs,))


def _joint_by_joint(signals: LoopSignals, kind: Kind | None) -> Identified | None:
    """Where the commands of `[*]` move as one, only the names say which drives which."""
    moving = {each.name: each for each in signals.commands if not excitation.hardly_changes(each)}
    drivers = [signals.namesakes.get(each.name) for each in signals.measurements]
    if (
        len(moving) < 2
        or not moving.keys() >= set(drivers)
        or not _move_together([*moving.values()])
    ):
        return None
    parts = [
        identify(replace(signals, commands=(moving[str(name)],), measurements=(each,)), kind)
        for name, each in zip(drivers, signals.measurements, strict=True)
    ]
    warning = (
        "The commands move together, so their effects cannot be told apart. Each measurement was "
        "fitted to the command of its name, and any coupling is hidden in that. Move one input at "
        "a time, or give each its own random steps."
    )
    outputs = [replace(o, warnings=(*o.warnings, warning)) for part in parts for o in part.outputs]
    notes = dict.fromkeys(note for part in parts for note in part.notes)
    commands = [each for name, each in moving.items() if name in drivers]
    return Identified(signals.source, (*commands,), (*outputs,), (*notes,))


def _move_together(commands: list[Signal]) -> bool:
    """Whether a mix of the others gives one of them, to 1% of its variance."""
    times = np.linspace(0, max(each.times[-1] for each in commands), 5000)
    values = np.array([HeldCommand(each).at(times) for each in commands])
    if not values.std(axis=1).all():
        return False
    inverse = np.linalg.inv(np.corrcoef(values) + 1e-9 * np.eye(len(values)))
    return bool(np.diag(inverse).max() > 100)


def _answers_at_once(output: IdentifiedOutput) -> bool:
    return output.main.model.dead_time < output.interval / 2 or bool(output.warnings)


def _is_clearly_better(received: Identified, by_stamps: Identified) -> bool:
    """Whether it fits better, and the stamps' model has another sum of response time and age."""
    for one, other in zip(received.outputs, by_stamps.outputs, strict=True):
        time = one.main.model.response_time
        apart = abs(other.main.model.response_time + (other.measurement.age or 0) - time)
        if 1 - one.fit < 0.7 * (1 - other.fit) and (apart > 0.05 * time or other.warnings):
            return True
    return False


def _behind(found: Identified, stamped: LoopSignals) -> Identified:
    ages = {each.name: each.recorded_age for each in stamped.measurements}
    outputs = [
        replace(
            each, measurement=replace(each.measurement, recorded_age=ages[each.measurement.name])
        )
        for each in found.outputs
    ]
    notes = [
        f"The stamps of {each.measurement.name} are {age:.3g} s old or behind. By them it would "
        "answer before it is commanded, so the receive times were taken. Only the sum of the "
        f"machine's delay and the true age is known: {each.main.model.response_time:.3g} s. "
        "`ncs analyze` would count the stamps' part twice."
        for each in outputs
        if (age := each.measurement.recorded_age or 0) > _OLD
    ]
    kept = [note for note in found.notes if "no usable stamps" not in note]
    return replace(found, outputs=(*outputs,), notes=(*kept, *notes))


def _age_notes(found: Identified) -> Iterator[str]:
    for output in found.outputs:
        age, time = output.measurement.age or 0, output.main.model.response_time
        if age > _OLD:
            yield (
                f"The stamps of {output.measurement.name} are {age:.3g} s old or behind, and the "
                f"bag cannot tell which. Only the sum of that and the response time of {time:.3g} "
                f"s is known: {age + time:.3g} s. The written experiment holds both."
            )


def predict_advice(found: Identified, experiment: Path | None) -> tuple[str | None, str | None]:
    """The `ncs predict` command for this bag, if there is one, and a sentence on its stamps.

    The node makes up for the age that a stamp shows, so its dead time must not hold that again.
    """
    output = found.outputs[0]
    measurement, command, model = output.measurement, output.main.command, output.main.model
    topics = {each.topic for each in found.commands}
    if (
        not (measurement.topic or "").startswith("/")
        or len(topics) > 1
        or measurement.topic in topics
    ):
        return None, None
    shown = measurement.recorded_age or 0.0
    if not _PREDICTED_AGES[0] < shown < _PREDICTED_AGES[1]:
        return None, (
            f"The stamps of {measurement.name} are {abs(shown):,.1f} s from the recorder's clock, "
            "and `ncs predict` leaves such measurements unchanged. Run it on the stamps' clock "
            "(use_sim_time), or synchronise the clocks, and record again."
        )
    # The part of the age that is in the model, because the stamps were not used as they are.
    twice = max(shown, 0) - (measurement.age or 0) if shown > _OLD else 0.0
    if twice > model.response_time:
        return None, (
            f"`ncs predict` would take the {shown:.3g} s of these stamps for an age, and predict "
            "too far. Synchronise the clocks first, and record again."
        )
    words = ["--to", f"{measurement.topic}_ahead"]
    if _is_odometry(output) and len(found.outputs) == len(found.commands) == 1:
        dead_time = max(min(model.dead_time, model.response_time) - twice, 0)
        lag = max(model.response_time - twice - dead_time, 0)
        words = ["--measurement", str(measurement.topic), "--command", str(command.topic), *words]
        words += ["--dead-time", f"{dead_time * 1e3:.0f}ms", "--lag", f"{lag * 1e3:.0f}ms"]
        words += ["--gain", f"{model.gain:.3g}"]
    elif experiment and not twice:
        words = [str(experiment), *words]
    else:
        return None, None
    line = shlex.join(["ncs", "predict", *words])
    if shown <= _OLD:
        return line, None
    return line, (
        f"`{line}` is right for these stamps, on the recorder's computer. It makes up for their "
        f"{shown:.3g} s itself, so do not add that. If you set a clock right, identify again."
    )


def _is_odometry(output: IdentifiedOutput) -> bool:
    """Whether it is a speed or a heading, and moves as the node's own model of odometry does."""
    command, model = output.main.command.name, output.main.model
    answers = next((ends for end, ends in _TWIST_OF.items() if command.endswith(f".{end}")), ())
    path = output.measurement.name.partition(".")[2]
    return path in answers and model.integrators == path.startswith("pose") and model.gain > 0
