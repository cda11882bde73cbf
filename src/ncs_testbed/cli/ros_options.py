"""What the commands that are nodes share: options as text, and the arguments of any ROS 2 node."""

from dataclasses import dataclass
from typing import Annotated, Any

import typer


def option(names: str, metavar: str, text: str, panel: str | None = None) -> Any:
    """It stays text, since a ROS parameter can give the same value and both are read alike."""
    return typer.Option(
        *names.split(), metavar=metavar, help=text, show_default=False, rich_help_panel=panel
    )


_PANEL = "ROS arguments"
_LOG_SWITCHES = [
    f"--{switch}-{log}-logs"
    for switch in ("enable", "disable")
    for log in ("stdout", "rosout", "external-lib")
]

Duration = Annotated[
    str | None, option("--duration", "TIME", "Stop after this long. Default: at Ctrl-C.")
]


@dataclass(frozen=True)
class RosOptions:
    as_ros_node: Annotated[bool, typer.Option("--ros-args", hidden=True)] = False
    parameters: Annotated[
        list[str] | None,
        option("--param -p", "NAME:=VALUE", "An option, or use_sim_time.", _PANEL),
    ] = None
    parameter_files: Annotated[
        list[str] | None, option("--params-file", "FILE", "Parameters from a file.", _PANEL)
    ] = None
    remappings: Annotated[
        list[str] | None,
        option("--remap -r", "FROM:=TO", "Rename a topic or the node.", _PANEL),
    ] = None
    enclave: Annotated[
        str | None, option("--enclave -e", "NAME", "The security enclave.", _PANEL)
    ] = None
    # These nodes write no ROS log, so its arguments are taken and change nothing.
    log_settings: Annotated[
        list[str] | None,
        typer.Option("--log-level", "--log-config-file", "--log-file-name", hidden=True),
    ] = None
    log_switches: Annotated[bool, typer.Option(*_LOG_SWITCHES, hidden=True)] = False

    @property
    def arguments(self) -> list[tuple[str, str]]:
        """Each flag with its value. Later ones win, so a single parameter overrides a file."""
        by_flag = {
            "--params-file": self.parameter_files,
            "-p": self.parameters,
            "-r": self.remappings,
            "--enclave": None if self.enclave is None else [self.enclave],
        }
        return [(flag, value) for flag, values in by_flag.items() for value in values or ()]
