"""The arguments that ROS 2 gives any node, for the commands that are nodes."""

from typing import Annotated, Any

import typer


def _option(names: str, metavar: str, text: str) -> Any:
    return typer.Option(*names.split(), metavar=metavar, help=text, rich_help_panel="ROS arguments")


_LOG_SWITCHES = [
    f"--{switch}-{log}-logs"
    for switch in ("enable", "disable")
    for log in ("stdout", "rosout", "external-lib")
]

AsRosNode = Annotated[bool, typer.Option("--ros-args", hidden=True)]
Parameters = Annotated[
    list[str] | None, _option("--param -p", "NAME:=VALUE", "An option, or use_sim_time.")
]
ParameterFiles = Annotated[
    list[str] | None, _option("--params-file", "FILE", "Parameters from a file.")
]
Remappings = Annotated[
    list[str] | None, _option("--remap -r", "FROM:=TO", "Rename a topic or the node.")
]
Enclave = Annotated[str | None, _option("--enclave -e", "NAME", "The security enclave.")]
# These nodes write no ROS log, so its arguments are taken and change nothing.
LogSettings = Annotated[
    list[str] | None,
    typer.Option("--log-level", "--log-config-file", "--log-file-name", hidden=True),
]
LogSwitches = Annotated[bool, typer.Option(*_LOG_SWITCHES, hidden=True)]


def ros_arguments(
    parameter_files: list[str] | None,
    parameters: list[str] | None,
    remappings: list[str] | None,
    enclave: str | None,
) -> list[tuple[str, str]]:
    """Each flag with its value. Later ones win, so a single parameter overrides a file."""
    by_flag = {"--params-file": parameter_files, "-p": parameters, "-r": remappings}
    by_flag["--enclave"] = None if enclave is None else [enclave]
    return [(flag, value) for flag, values in by_flag.items() for value in values or ()]
