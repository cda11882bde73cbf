"""What the launch files share. It imports no library, so that it can name those that are absent."""

import sys
from collections.abc import Callable, Mapping
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction

from launch import LaunchDescription
from ncs_testbed.errors import InputError, RunError
from ncs_testbed.ros.doctor.software import require_libraries

NODE_ARGUMENTS = {
    "name": "The node's name. Default: the command's.",
    "namespace": "The node's namespace.",
}


def launch_description(
    arguments: Mapping[str, str], start: Callable[[dict[str, str], Any], list[Any]]
) -> Any:
    """`start` gets the arguments that were given and launch's context, and returns actions."""

    def on_launch(context: Any) -> list[Any]:
        require_libraries()
        values = {name: context.launch_configurations[name] for name in arguments}
        return start({name: text for name, text in values.items() if text}, context)

    declared = [
        DeclareLaunchArgument(name, default_value="", description=text)
        for name, text in arguments.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=on_launch)])


def is_true(name: str, text: str) -> bool:
    if text.lower() not in ("true", "false", "1", "0"):
        raise InputError(f"{name}:={text[:60]}: expected true or false")
    return text.lower() in ("true", "1")


def command_node(command: str, words: list[str], given: Mapping[str, str]) -> Any:
    """`ncs COMMAND WORDS…` as a node, which follows a pushed namespace and remappings."""
    from launch_ros.actions import Node

    def on_exit(event: Any, context: Any) -> None:
        if event.returncode and not context.is_shutdown:
            # Launch then stops the other processes, and exits with status 1.
            raise RunError(f"ncs {command} ended with status {event.returncode}; see above")

    return Node(
        executable=sys.executable,
        arguments=["-m", "ncs_testbed", command, *words],
        exec_name=command,
        name=given.get("name", command),
        namespace=given.get("namespace"),
        output="screen",
        on_exit=on_exit,
    )
