"""The systems of python-control and SciPy as blocks of an experiment.

They are known by their attributes, so that neither library has to be imported.
"""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.callables import (
    is_nlsys,
    nlsys_controller_block,
    nlsys_plant_block,
    parameters_of,
    with_references,
)
from ncs_testbed.experiment.load import changed, validated, with_files_found
from ncs_testbed.experiment.schema import ControllerPorts, Experiment, Origin
from ncs_testbed.experiment.wiring import check_model_order, wiring_changes

# A change under one of these keys can move a signal's name.
_WIRED = ("plant", "model", "controller", "sensors")


def load_with_systems(source: dict[str, Any] | Experiment, changes: dict[str, Any]) -> Experiment:
    """The experiment with `changes`. A system may stand for `plant`, `model` or `controller`."""
    if isinstance(source, Experiment):
        given, ports = changes, source.origin.controller_ports
        controller = given.get("controller", source.controller and source.controller.model_dump())
        changes = with_files_found(changes, source.origin.folder)
        source = source.model_copy(update={"parameters": _parameters(source.parameters, given)})
        experiment = changed(source, _with_blocks(changes, controller))
    else:
        given, ports = source | changes, ControllerPorts()
        file, changes = (_with_blocks(keys, given.get("controller")) for keys in (source, changes))
        if parameters := _parameters(file.get("parameters"), given):
            file["parameters"] = parameters
        experiment = validated(file, Origin(folder=Path.cwd(), trusted=True), changes)
    experiment._origin = replace(experiment.origin, controller_ports=_ports(ports, given))
    _check_period(experiment)
    if any(is_system(given.get(key)) for key in ("plant", "model")):
        check_model_order(experiment)
    if any(key in given for key in _WIRED) and (
        wires := wiring_changes(experiment, given.get("plant"))
    ):
        experiment = changed(experiment, wires)
    return experiment


def is_system(value: Any) -> bool:
    forms = ("ABCD", ("num", "den"), ("zeros", "poles", "gain"))
    return is_nlsys(value) or any(all(hasattr(value, name) for name in form) for form in forms)


def _parameters(stated: Any, given: Mapping[str, Any]) -> Any:
    """The experiment's `parameters`, after the `params` of each nlsys among the keys `given`.
    One that two systems set differently stays theirs."""
    found = [parameters_of(given.get(key)) for key in ("plant", "model", "controller")]
    shared = {
        name: value
        for each in found
        for name, value in each.items()
        if all(other.get(name, value) == value for other in found)
    }
    return shared | (stated or {}) if shared and isinstance(stated, dict | None) else stated


def _with_blocks(keys: dict[str, Any], controller: Any) -> dict[str, Any]:
    keys = dict(keys)
    for key in ("plant", "model"):
        if is_system(keys.get(key)):
            keys[key] = _plant_block(key, keys[key], controller)
    if is_system(keys.get("controller")):
        keys["controller"] = _controller_block(keys["controller"])
    return {key: with_references(key, value) for key, value in keys.items()}


def _plant_block(key: str, system: Any, controller: Any) -> dict[str, Any]:
    """`controller` is the block that will act on it, if that is known."""
    if getattr(system, "dt", None):
        cause = "needs a continuous-time system, since delays fall between samples"
        raise InputError(f"{key}: {cause}")
    if is_nlsys(system):
        shows_states = _feeds_back_states(controller, system.nstates)
        if shows_states and system.outfcn:
            message = "the output function is ignored, since this controller acts on the states"
            warnings.warn(message, stacklevel=5)
        return nlsys_plant_block(system, shows_states)
    block, names = _block(key, system), ["input", "output"]
    if block["type"] == "state_space":
        C, D = np.array(block.pop("C")), np.array(block.pop("D"))
        states = len(block["A"])
        are_states = np.array_equal(C, np.eye(states))
        names = ["input", "output", "state"]
        if _feeds_back_states(controller, states) and (D.any() or not are_states):
            message = (
                "C and D are ignored, since this controller acts on the states: `sensors` says "
                "which are measured. To keep C, give the plant as a block with A, B and C"
            )
            warnings.warn(message, stacklevel=5)
            are_states, names = True, ["input", "state"]
        elif D.any():
            cause = "must be 0: a plant whose output jumps with its input is not supported"
            raise InputError(f"{key}.D: {cause}")
        block |= {} if are_states else {"C": C.tolist()}
    for kind in names:
        labels = getattr(system, f"{kind}_labels", None)
        # python-control's own numbering, x[0] …, would not work in a dotted key.
        if labels and not any("[" in label for label in labels):
            block[f"{kind}s"] = list(labels)
    return block


def _controller_block(system: Any) -> dict[str, Any]:
    if is_nlsys(system):
        return nlsys_controller_block(system)
    # A static gain has only D.
    block = {key: part for key, part in _block("controller", system).items() if np.size(part)}
    return block | ({"discrete": True} if getattr(system, "dt", None) else {})


def _ports(ports: ControllerPorts, given: Mapping[str, Any]) -> ControllerPorts:
    """What still holds of `ports` after the keys `given`. A key overrules a name."""
    if "controller" in given:
        system = given["controller"]
        dt = getattr(system, "dt", None)
        ports = ControllerPorts(
            None if dt is True else dt,
            _chosen_labels(system, "input_labels", "u"),
            _chosen_labels(system, "output_labels", "y"),
        )
    if "controller.measures" in given:
        ports = replace(ports, inputs=())
    if "controller.drives" in given:
        ports = replace(ports, outputs=())
    return ports


def _chosen_labels(system: Any, attribute: str, stem: str) -> tuple[str, ...]:
    """Nothing, if the signals have only python-control's numbering."""
    labels = tuple(getattr(system, attribute, ()))
    return () if all(label == f"{stem}[{at}]" for at, label in enumerate(labels)) else labels


def _check_period(experiment: Experiment) -> None:
    step, period = experiment.origin.controller_ports.dt, experiment.period
    if step and not (period and math.isclose(step, period, rel_tol=1e-9)):
        found = f"is {period:g} s" if period else "is missing"
        raise InputError(f"period: {found}, but the discrete controller has dt = {step:g} s")


def _block(key: str, system: Any) -> dict[str, Any]:
    if hasattr(system, "A"):
        matrices = {name: np.asarray(getattr(system, name)).tolist() for name in "ABCD"}
        return {"type": "state_space", **matrices}
    system = system if hasattr(system, "num") else system.to_tf()
    if hasattr(system, "ninputs"):
        single, parts = system.issiso(), (system.num[0][0], system.den[0][0])
    else:
        single, parts = np.ndim(system.num) == 1, (system.num, system.den)
    if not single:
        cause = "a transfer function must have one input and one output; give a state space"
        raise InputError(f"{key}: {cause}")
    above, below = (np.asarray(part).tolist() for part in parts)
    return {"type": "transfer_function", "numerator": above, "denominator": below}


def _feeds_back_states(controller: Any, states: int) -> bool:
    if not isinstance(controller, Mapping):
        return False
    try:
        width = len(controller["K"][0])
    except (LookupError, TypeError):
        width = 0
    kind = controller.get("type")
    return kind == "lqr" or (kind == "gain" and width == states)
