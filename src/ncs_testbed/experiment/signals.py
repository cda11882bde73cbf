"""The experiment's `recording.signals`: which signal is each input and output of the plant."""

import re
from dataclasses import dataclass

from ncs_testbed.experiment.build import plant_and_sensors
from ncs_testbed.experiment.mistakes import located
from ncs_testbed.experiment.schema import Experiment
from ncs_testbed.experiment.topics import RecordingSpec
from ncs_testbed.files.fields import KeyMistake, nearest

_KEY = "recording.signals"


@dataclass(frozen=True)
class NamedSignals:
    """By the plant's names, in its order: every input, and one output or more."""

    inputs: dict[str, str]
    outputs: dict[str, str]


def named_signals(experiment: Experiment) -> NamedSignals:
    plant, given = plant_and_sensors(experiment)[0], experiment.recording.signals
    with located(experiment.origin):
        known = (*plant.inputs, *plant.outputs)
        for name in given:
            if name not in known:
                cause = f"the plant has no such input or output; {nearest(name, known)}"
                raise KeyMistake(f"{_KEY}.{name}", cause)
            if known.count(name) > 1:
                raise KeyMistake(f"{_KEY}.{name}", "is both an input and an output; rename one")
        if missing := [name for name in plant.inputs if name not in given]:
            example = f"{missing[0]}: /cmd_vel.angular.z"
            raise KeyMistake(_KEY, f"lacks the input {', '.join(missing)}, as in '{example}'")
        outputs = {name: given[name] for name in plant.outputs if name in given}
        if not outputs:
            example = f"{plant.outputs[0]}: /odom.pose.pose.orientation.yaw"
            raise KeyMistake(_KEY, f"names no output, as in '{example}'")
    return NamedSignals({name: given[name] for name in plant.inputs}, outputs)


def split_signal(signal: str) -> tuple[str, str]:
    """The topic, which has no dot, and the field path."""
    topic, _, path = re.split(r"(\.|$)", signal.strip(), maxsplit=1)
    return topic, path


def wants_model_check(experiment: Experiment) -> bool:
    """Outputs alone may be named for the sake of `noise: recorded`."""
    signals = experiment.recording.signals
    if not signals or experiment.plant is None:
        return False
    inputs_named = signals.keys() & set(plant_and_sensors(experiment)[0].inputs)
    return bool(inputs_named) or getattr(experiment.compensator, "noise", None) != "recorded"


def recording_spec(experiment: Experiment) -> RecordingSpec:
    """The `recording:` block, with the signals' topics where it names none."""
    spec = experiment.recording
    if not wants_model_check(experiment):
        return spec
    named = named_signals(experiment)
    topics = {
        key: getattr(spec, key) or tuple(dict.fromkeys(split_signal(each)[0] for each in signals))
        for key, signals in (
            ("sensor_topics", named.outputs.values()),
            ("command_topics", named.inputs.values()),
        )
    }
    return spec.model_copy(update=topics)
