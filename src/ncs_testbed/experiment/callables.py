"""Plain callables and python-control's `nlsys` as blocks of the type `python`."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from ncs_testbed.errors import InputError
from ncs_testbed.files.expressions import NAME
from ncs_testbed.files.user_code import admit_callable
from ncs_testbed.model.plant import numbered

_FUNCTION_KEYS = ("function", "output_function")


def is_nlsys(value: Any) -> bool:
    return hasattr(value, "updfcn") and not hasattr(value, "A")


def with_references(key: str, value: Any) -> Any:
    """The value of a dotted key, with a reference in place of each function."""
    block, _, inner = key.partition(".")
    if block not in ("plant", "model", "controller"):
        return value
    if inner:
        return _admitted(value) if inner in _FUNCTION_KEYS and callable(value) else value
    if hasattr(value, "omega"):
        raise InputError(
            f"{block}: a frequency response is no model; fit a transfer function to it"
        )
    value = {"function": value} if callable(value) else value
    if isinstance(value, dict) and any(callable(value.get(name)) for name in _FUNCTION_KEYS):
        keys = {name: with_references(f"{key}.{name}", item) for name, item in value.items()}
        return {"type": "python", **keys}
    return value


def parameters_of(system: Any) -> dict[str, float]:
    """Those of an `nlsys` that an experiment's `parameters` can hold."""
    return {
        name: float(value)
        for name, value in (system.params if is_nlsys(system) else {}).items()
        if isinstance(value, Real) and not isinstance(value, bool)
        if NAME.fullmatch(str(name)) and np.isfinite(float(value))
    }


def nlsys_plant_block(system: Any, shows_states: bool) -> dict[str, Any]:
    """With `shows_states`, its output function is left out."""
    if not (system.nstates and system.ninputs):
        raise InputError("plant: give the nlsys its `states` and `inputs`")
    states = _names(system.state_labels, "x")
    block = {
        "type": "python",
        "function": _admitted(_with_default_parameters(system, system.updfcn), system.updfcn),
        "states": states,
        "inputs": _names(system.input_labels, "u"),
    }
    if shows_states or (system.outfcn is None and _names(system.output_labels, "x") == states):
        return block
    outputs = _names(system.output_labels, "y")
    if system.outfcn is None and (not outputs or outputs == list(numbered("y", len(outputs)))):
        return block
    if not outputs:
        raise InputError("plant: give the nlsys its `outputs`")
    function = _with_default_parameters(system, system.outfcn or _states_as_outputs)
    return block | {"outputs": outputs, "output_function": _admitted(function, system.outfcn)}


def nlsys_controller_block(system: Any) -> dict[str, Any]:
    """Like a linear system, it takes the errors r − y."""
    count = system.nstates or 0
    if count and not system.dt:
        raise InputError("controller: an nlsys with states must be discrete; give it `dt`")
    update = _with_default_parameters(system, system.updfcn)
    output = _with_default_parameters(system, system.outfcn or _states_as_outputs)

    def law(y: Any, r: Any, state: Any, parameters: Any, t: float = 0.0) -> tuple[Any, Any]:
        commands = output(t, state.copy(), r - y, parameters)
        return commands, update(t, state, r - y, parameters) if count else state

    _check_timeless(law, system.ninputs or 1, count)
    block = {"type": "python", "function": _admitted(law, system.outfcn)}
    return block | ({"states": _names(system.state_labels, "s")} if count else {})


def _check_timeless(law: Callable[..., Any], inputs: int, states: int) -> None:
    y, state = np.split(np.random.default_rng(0).random(inputs + states), [inputs])
    try:
        results = [
            np.concatenate([np.ravel(part) for part in law(y, 0 * y, state.copy(), {}, t)])
            for t in (0.0, *np.geomspace(1e-3, 1e5, 50))
        ]
    except Exception:
        return  # The design tells the line.
    if not all(np.array_equal(results[0], each, equal_nan=True) for each in results):
        raise InputError("controller: its results depend on t, which a controller is not given")


def _states_as_outputs(t: Any, x: Any, u: Any, parameters: Any) -> Any:
    return x


def _with_default_parameters(system: Any, function: Callable[..., Any]) -> Callable[..., Any]:
    defaults, numbers = dict(system.params), parameters_of(system)

    def call(t: Any, x: Any, u: Any, parameters: Mapping[str, float]) -> Any:
        # One that the experiment has not changed keeps its type, such as int.
        changed = {name: value for name, value in parameters.items() if numbers.get(name) != value}
        return function(t, x, u, defaults | changed)

    return call


def _admitted(function: Callable[..., Any], named_as: object = None) -> str:
    return admit_callable(function, getattr(named_as or function, "__name__", ""))


def _names(labels: list[str], stem: str) -> list[str]:
    """python-control's own numbering, x[0] …, would not work in a dotted key."""
    return list(numbered(stem, len(labels)) if any("[" in each for each in labels) else labels)
