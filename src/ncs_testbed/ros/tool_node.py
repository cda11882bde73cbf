"""The node of a tool that joins someone's running system, with the shell's ROS settings."""

import os
import re
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rclpy.node import Node

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.deployment import DeploymentKeys
from ncs_testbed.files.text import regular_file_size
from ncs_testbed.ros.deployment.discovery import domain_id
from ncs_testbed.ros.event_loop import destroy_nodes, ros_context
from ncs_testbed.ros.lifeline import Lifeline

_ENCLAVE = re.compile(r"/|(/[A-Za-z_]\w*)+", re.ASCII)
_EXPECTED = {
    "-r": "expected FROM:=TO with valid ROS names",
    "-p": "expected NAME:=VALUE; put a model in two pairs of quotes, as in delay:=\"'{…}'\"",
    "--params-file": "not a ROS parameter file; write a model with nested lists as one quoted text",
}


@contextmanager
def tool_node(
    name: str, ros_arguments: Sequence[tuple[str, str]], ends_with_parent: bool
) -> Iterator[tuple[Any, Callable[[], bool]]]:
    """Start ROS, and yield the node and a function that says whether it was told to stop."""
    domain_id(DeploymentKeys())  # rcl would answer a bad ROS_DOMAIN_ID with a traceback
    # A discovery server tells a plain client only of the topics that the client already has.
    os.environ["ROS_SUPER_CLIENT"] = "TRUE"
    under_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    lifeline = Lifeline()
    if under_nohup:
        signal.signal(signal.SIGHUP, signal.SIG_IGN)

    def told_to_stop() -> bool:
        return bool(lifeline.signal_name) or (ends_with_parent and lifeline.orphaned)

    # An enclave belongs to the process's context, and not to its node.
    enclave = [word for pair in ros_arguments if pair[0] == "--enclave" for word in pair]
    if enclave and not _ENCLAVE.fullmatch(enclave[-1]):
        raise InputError(f"--enclave {enclave[-1][:80]}: expected a name such as /robot/base")
    ros_arguments = [pair for pair in ros_arguments if pair[0] != "--enclave"]
    with ros_context(enclave):
        # Several may run at once, and ROS wants their names to differ.
        node = _make_node(name if ros_arguments else f"{name}_{os.getpid()}", ros_arguments)
        try:
            yield node, told_to_stop
        finally:
            destroy_nodes([node])


def _make_node(name: str, ros_arguments: Sequence[tuple[str, str]]) -> Any:
    """Each argument is a flag and its value."""
    for flag, value in ros_arguments:
        if flag == "--params-file":
            regular_file_size(Path(value))
    try:
        return _node(name, ros_arguments)
    except (RuntimeError, ValueError):
        # rcl's own message names neither the argument nor the cause reliably.
        for flag, value in ros_arguments:
            try:
                _node(name, [(flag, value)]).destroy_node()
            except (RuntimeError, ValueError):
                raise InputError(f"{flag} {value[:80]}: {_EXPECTED[flag]}") from None
        raise


def _node(name: str, ros_arguments: Sequence[tuple[str, str]]) -> Any:
    return Node(
        name,
        cli_args=["--ros-args", *(word for pair in ros_arguments for word in pair)],
        enable_rosout=False,
        automatically_declare_parameters_from_overrides=True,
    )
