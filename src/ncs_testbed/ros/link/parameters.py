"""The link's settings as the parameters of its node."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult

from ncs_testbed.errors import InputError
from ncs_testbed.ros.link.settings import LinkSettings, LinkSpec, read_settings
from ncs_testbed.ros.tool_node import own_parameters

_FIXED = ("type", "duration")


def settle_parameters(node: Any, options: Mapping[str, str]) -> LinkSettings:
    """Return the settings, and make the node's parameters show them."""
    parameters = own_parameters(node.get_parameters_by_prefix("").values())
    settings = read_settings(options, parameters)
    for name in parameters:
        node.undeclare_parameter(name)
    # A loss is a number or a model's text, so a parameter may change its type.
    declared = [
        (name, value, ParameterDescriptor(dynamic_typing=True))
        for name, value in _shown(settings.spec).items()
    ]
    node.declare_parameters("", declared, ignore_override=True)
    return settings


def follow_parameters(
    node: Any, apply: Callable[[LinkSettings], None], say: Callable[[str], None]
) -> None:
    """Check each change, as by `ros2 param set`, and apply it or refuse it with its cause."""

    def on_change(parameters: Sequence[Any]) -> Any:
        current, changes = (
            own_parameters(node.get_parameters_by_prefix("").values()),
            own_parameters(parameters),
        )
        try:
            for name in changes.keys() & _FIXED:
                if changes[name] != current.get(name):
                    raise InputError(f"parameter {name}: restart the link to change it")
            apply(read_settings({}, current | changes))
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        for name, value in changes.items():
            say(f"Set {name} to {value}.")
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(on_change)


def _shown(spec: LinkSpec) -> dict[str, object]:
    """Values that the link reads back as the same settings."""
    values = spec.model_dump(mode="json", exclude_none=True)
    return {
        key: json.dumps(value) if isinstance(value, dict) else value
        for key, value in values.items()
    }
