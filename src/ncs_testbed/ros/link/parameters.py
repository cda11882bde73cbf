"""The link's settings as the parameters of its node."""

import json
from collections.abc import Mapping
from typing import Any

from rcl_interfaces.msg import SetParametersResult

from ncs_testbed.ros.link.settings import LinkSettings, LinkSpec, read_settings

_PARAMETERS_OF_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides")


def settle_parameters(node: Any, options: Mapping[str, str]) -> LinkSettings:
    """Return the settings, and make the node's parameters show them and refuse changes."""
    parameters = {
        name: parameter.value
        for name, parameter in node.get_parameters_by_prefix("").items()
        if name.partition(".")[0] not in _PARAMETERS_OF_ROS
    }
    settings = read_settings(options, parameters)
    for name in parameters:
        node.undeclare_parameter(name)
    node.declare_parameters("", list(_shown(settings.spec).items()), ignore_override=True)
    refusal = SetParametersResult(successful=False, reason="restart the link to change it")
    node.add_on_set_parameters_callback(lambda _: refusal)
    return settings


def _shown(spec: LinkSpec) -> dict[str, object]:
    """Values that the link reads back as the same settings."""
    values = spec.model_dump(mode="json", exclude_none=True)
    return {
        key: json.dumps(value) if isinstance(value, dict) else value
        for key, value in values.items()
    }
