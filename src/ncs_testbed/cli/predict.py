"""`ncs predict`: give a controller the measurement as it will be."""

from dataclasses import asdict
from typing import Annotated, Any

import typer

from ncs_testbed.cli.output import JsonOption, say
from ncs_testbed.errors import InputError


def _option(name: str, metavar: str, text: str, panel: str | None = None) -> Any:
    return typer.Option(
        *name.split(), metavar=metavar, help=text, show_default=False, rich_help_panel=panel
    )


_PLANAR, _ANY, _ROS = "Odometry with Twist or TwistStamped", "With an experiment", "ROS arguments"


def predict(
    experiment: Annotated[
        str | None,
        typer.Argument(
            metavar="[EXP]",
            help="An experiment with `recording.signals`, for any message type.",
            show_default=False,
        ),
    ] = None,
    measurement: Annotated[
        str | None, _option("--measurement", "TOPIC", "What the robot publishes.")
    ] = None,
    command: Annotated[
        str | None, _option("--command", "TOPIC", "What the controller publishes. Only read.")
    ] = None,
    to: Annotated[
        str | None, _option("--to", "TOPIC", "The prediction. Remap the controller to it.")
    ] = None,
    duration: Annotated[
        str | None, _option("--duration", "TIME", "Stop after this long. Default: at Ctrl-C.")
    ] = None,
    as_json: JsonOption = False,
    dead_time: Annotated[
        str | None, _option("--dead-time", "TIME", "From `ncs identify`: 450ms.", _PLANAR)
    ] = None,
    lag: Annotated[str | None, _option("--lag", "TIME", "Likewise: 100ms.", _PLANAR)] = None,
    gain: Annotated[
        str | None, _option("--gain", "NUMBER", "Speed over command. Default: 1.", _PLANAR)
    ] = None,
    compensator: Annotated[
        str | None, _option("--compensator", "TYPE", "Default: its own, else timestamp.", _ANY)
    ] = None,
    settings: Annotated[
        list[str] | None, _option("--set", "KEY=VALUE", "Change any key. Repeatable.", _ANY)
    ] = None,
    as_ros_node: Annotated[bool, typer.Option("--ros-args", hidden=True)] = False,
    parameters: Annotated[
        list[str] | None, _option("--param -p", "NAME:=VALUE", "An option, or use_sim_time.", _ROS)
    ] = None,
    parameter_files: Annotated[
        list[str] | None, _option("--params-file", "FILE", "Parameters from a file.", _ROS)
    ] = None,
    remappings: Annotated[
        list[str] | None, _option("--remap -r", "FROM:=TO", "Rename a topic or the node.", _ROS)
    ] = None,
    log_levels: Annotated[list[str] | None, typer.Option("--log-level", hidden=True)] = None,
) -> None:
    """Publish a ROS 2 measurement as it will be when the next command takes effect."""
    from ncs_testbed.files.json_out import result_json
    from ncs_testbed.ros.deployment.discovery import require_ros
    from ncs_testbed.ros.predict.settings import read_settings

    given = {"measurement": measurement, "command": command, "to": to, "duration": duration}
    given |= {"dead_time": dead_time, "lag": lag, "gain": gain}
    given |= {"experiment": experiment, "compensator": compensator}
    options = {key: text for key, text in given.items() if text is not None}
    # Later ones win, so a single parameter overrides a file. The node writes no ROS log.
    by_flag = {"--params-file": parameter_files, "-p": parameters, "-r": remappings}
    ros_arguments = [(flag, value) for flag, values in by_flag.items() for value in values or ()]
    # Where it can be, a mistake is named before ROS starts.
    if not ros_arguments and not read_settings(options).experiment and settings:
        raise InputError("--set: needs an experiment")
    require_ros()
    from ncs_testbed.ros.predict.node import run_predictor

    counts = run_predictor(options, settings or (), ros_arguments, say, as_ros_node)
    say(counts.summary())
    if as_json:
        print(result_json(asdict(counts)))
