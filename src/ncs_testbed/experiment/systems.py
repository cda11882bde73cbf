"""The systems of python-control and SciPy as blocks of an experiment.

They are known by their attributes, so that neither library has to be imported.
"""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ncs_testbed.errors import InputError


def is_system(value: Any) -> bool:
    forms = ("ABCD", ("num", "den"), ("zeros", "poles", "gain"))
    return any(all(hasattr(value, name) for name in form) for form in forms)


def plant_block(key: str, system: Any, controller: Any) -> dict[str, Any]:
    """`controller` is the block that will act on it, if that is known."""
    if getattr(system, "dt", None):
        cause = "needs a continuous-time system, since delays fall between samples"
        raise InputError(f"{key}: {cause}")
    block, names = _block(key, system), ["input", "output"]
    if block["type"] == "state_space":
        C, D = np.array(block.pop("C")), np.array(block.pop("D"))
        states = len(block["A"])
        are_states = np.array_equal(C, np.eye(states))
        if _feeds_back_states(controller, states) and (D.any() or not are_states):
            message = (
                "C and D are ignored, since this controller acts on the states: `sensors` says "
                "which are measured. To keep C, give the plant as a block with A, B and C"
            )
            warnings.warn(message, stacklevel=4)
            are_states = True
        elif D.any():
            cause = "must be 0: a plant whose output jumps with its input is not supported"
            raise InputError(f"{key}.D: {cause}")
        block |= {} if are_states else {"C": C.tolist()}
        names = ["input", "state"] if are_states else [*names, "state"]
    for kind in names:
        labels = getattr(system, f"{kind}_labels", None)
        # python-control's own numbering, x[0] …, would not work in a dotted key.
        if labels and not any("[" in label for label in labels):
            block[f"{kind}s"] = list(labels)
    return block


def controller_block(system: Any) -> dict[str, Any]:
    # A static gain has only D.
    block = {key: part for key, part in _block("controller", system).items() if np.size(part)}
    return block | ({"discrete": True} if getattr(system, "dt", None) else {})


def check_period(controller: Any, period: float | None) -> None:
    step = getattr(controller, "dt", None)
    if step and step is not True and not (period and math.isclose(step, period, rel_tol=1e-9)):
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
