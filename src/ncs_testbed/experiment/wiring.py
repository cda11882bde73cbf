"""Join a controller of python-control to the plant by the names of their signals."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.build import plant_and_sensors
from ncs_testbed.experiment.build_plant import build_plant
from ncs_testbed.experiment.schema import Experiment

_AFFIX = "e|err|error|meas|measured|u|cmd|command"
_AFFIXES = re.compile(rf"^({_AFFIX})_|_({_AFFIX})$")
_ELEMENT = re.compile(r"(.*)\[(\d+)\]")


def wiring_changes(experiment: Experiment, plant_system: Any) -> dict[str, Any]:
    """`controller.measures` and `controller.drives`, as far as the controller's names say them.

    `plant_system` may have names such as q[0], which the experiment does not keep.
    """
    ports = experiment.origin.controller_ports
    if experiment.plant is None or not (ports.inputs or ports.outputs):
        return {}
    plant, sensors = plant_and_sensors(experiment)
    model = build_plant("model", experiment.model, False) if experiment.model else plant
    if (len(model.outputs), len(model.inputs)) != (len(plant.outputs), len(plant.inputs)):
        return {}  # The design refuses this.

    changes: dict[str, Any] = {}
    if ports.inputs:
        names = [plant.outputs, *[plant.states] * plant.outputs_are_states]
        names.append(getattr(plant_system, "output_labels", ()))
        measured = sorted(output for sensor in sensors.values() for output in sensor)
        usual = measured if len(measured) == len(ports.inputs) else range(len(plant.outputs))
        found = _places("input", ports.inputs, names, usual)
        changes["controller.measures"] = found and [model.outputs[at] for at in found]
    if len(ports.outputs) > 1:
        names = [plant.inputs, getattr(plant_system, "input_labels", ())]
        found = _places("output", ports.outputs, names, range(len(plant.inputs)))
        changes["controller.drives"] = found and [model.inputs[at] for at in found]
    return changes


def check_model_order(experiment: Experiment) -> None:
    """The model's signals stand for the plant's by position, so one name needs one place."""
    for kind in ("inputs", "outputs"):
        in_plant, in_model = (
            getattr(block, kind, None) or [] for block in (experiment.plant, experiment.model)
        )
        if in_plant != in_model and sorted(in_plant) == sorted(in_model):
            raise InputError(f"model.{kind}: must be in the plant's order: {', '.join(in_plant)}")


def _places(
    side: str, labels: Sequence[str], spellings: Sequence[Sequence[str]], usual: Sequence[int]
) -> list[int] | None:
    """Which of the plant's signals each label means, or None to go by position, as `usual`.

    `spellings` has each way in which the plant names those signals.
    """
    names = spellings[0]
    spellings = [spelling for spelling in spellings if len(spelling) == len(names)]
    found = [_place(label, spellings) for label in labels]
    places = [place for place in found if place is not None]
    if not places and (elements := _elements(labels)):
        if elements == list(range(len(labels))):
            return None
        places = [place for place in elements if place < len(names)]
    if len(set(places)) == len(labels):
        return places
    if len(usual) != len(labels) or len(names) == 1:
        return None  # There is no choice, or the design refuses the sizes.

    key = "controller.measures" if side == "input" else "controller.drives"
    wires = ", ".join(f"{label} to {names[at]}" for label, at in zip(labels, usual, strict=True))
    finding = (
        f"controller: the names of its {side}s ({', '.join(labels)}) are not all among the "
        f"plant's ({', '.join(names)})"
    )
    remedy = f"name them as the plant does, or give `{key}`"
    if any(place not in (None, at) for place, at in zip(found, usual, strict=True)):
        raise InputError(f"{finding}, and their order would join {wires}; {remedy}")
    if len(labels) > 1:
        warnings.warn(f"{finding}, so their order joins {wires}; {remedy}", stacklevel=5)
    return None


def _place(label: str, spellings: Sequence[Sequence[str]]) -> int | None:
    """`angle`, or else `Angle`, `e_angle` or `angle_error`, means the plant's `angle`."""
    for names in spellings:
        if label in names:
            return names.index(label)
    for word in (label.lower(), _AFFIXES.sub("", label.lower())):
        for names in spellings:
            if len(same := [at for at, name in enumerate(names) if name.lower() == word]) == 1:
                return same[0]
    return None


def _elements(labels: Sequence[str]) -> list[int] | None:
    """The indices of labels such as e[1], e[0], if all are elements of one vector."""
    matches = [match for label in labels if (match := _ELEMENT.fullmatch(label))]
    if len(matches) < len(labels) or len({match[1] for match in matches}) > 1:
        return None
    return [int(match[2]) for match in matches]
