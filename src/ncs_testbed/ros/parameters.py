"""A tool's settings as the parameters of its node."""

import difflib
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult

from ncs_testbed.errors import InputError

_PARAMETERS_OF_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides")


def given_parameters(
    node: Any,
    keys: Collection[str],
    ros_arguments: Sequence[tuple[str, str]],
    say: Callable[[str], None],
) -> dict[str, object]:
    """Take the parameters that the node was started with, and leave them undeclared.

    A parameter file may be shared with other nodes, so its other keys are only named. One that is
    given by `-p` and looks like a slip of one of `keys` is kept, for the settings to refuse.
    """
    given = _of_the_tool(node.get_parameters_by_prefix("").values())
    typed = {value.partition(":=")[0] for flag, value in ros_arguments if flag == "-p"}
    ignored = []
    for name in list(given):
        node.undeclare_parameter(name)
        key = name.partition(".")[0]
        near = difflib.get_close_matches(key, keys, 1, 0.75)
        if key not in keys and not (near and name in typed):
            del given[name]
            ignored.append(f"{name} (did you mean {near[0]}?)" if near else name)
    if ignored:
        say(f"Ignoring parameters that are not this node's: {', '.join(ignored)[:400]}.")
    return given


def show_parameters(node: Any, values: Mapping[str, object]) -> None:
    # A time is a text or 0, and a loss a number or a model, so a parameter may change its type.
    declared = [(*pair, ParameterDescriptor(dynamic_typing=True)) for pair in values.items()]
    node.declare_parameters("", declared, ignore_override=True)


def follow_parameters(
    node: Any,
    tool: str,
    fixed: Collection[str],
    apply: Callable[[Mapping[str, object]], None],
    say: Callable[[str], None],
) -> None:
    """At each change, as by `ros2 param set`, `apply` gets all values, and may raise InputError."""

    def on_change(parameters: Sequence[Any]) -> Any:
        current = _of_the_tool(node.get_parameters_by_prefix("").values())
        changes = _of_the_tool(parameters)
        try:
            for parameter in parameters:
                name = parameter.name
                if name in fixed and parameter.value != node.get_parameter(name).value:
                    raise InputError(f"parameter {name}: restart the {tool} to change it")
            if changes:
                apply(current | changes)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        for name, value in changes.items():
            say(f"Set {name} to {value}.")
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(on_change)


def _of_the_tool(parameters: Any) -> dict[str, object]:
    """The values of those that not every ROS node has."""
    return {
        parameter.name: parameter.value
        for parameter in parameters
        if parameter.name.partition(".")[0] not in _PARAMETERS_OF_ROS
    }
