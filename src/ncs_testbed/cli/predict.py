"""`ncs predict`: give a controller the measurement as it will be."""

from typing import Annotated

import typer

from ncs_testbed.cli.groups import flattened
from ncs_testbed.cli.output import JsonOption, say
from ncs_testbed.cli.ros_options import Duration, RosOptions, option
from ncs_testbed.errors import InputError

_PLAIN, _ANY, _TF = "Without a file: Odometry or JointState", "With an experiment", "For Nav2"


@flattened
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
        str | None, option("--measurement", "TOPIC", "What the robot publishes.")
    ] = None,
    command: Annotated[
        str | None, option("--command", "TOPIC", "What the controller publishes. Only read.")
    ] = None,
    to: Annotated[
        str | None, option("--to", "TOPIC", "The prediction. Remap the controller to it.")
    ] = None,
    command_timeout: Annotated[
        str | None, option("--command-timeout", "TIME", "The robot stops after such a silence.")
    ] = None,
    command_type: Annotated[
        str | None, option("--command-type", "TYPE", "If it has several. Default: the robot's.")
    ] = None,
    max_age: Annotated[
        str | None, option("--max-age", "TIME", "Doubt stamps that are older. Default: 250ms.")
    ] = None,
    duration: Duration = None,
    as_json: JsonOption = False,
    dead_time: Annotated[
        str | None, option("--dead-time", "TIME", "From `ncs identify`: 450ms.", _PLAIN)
    ] = None,
    lag: Annotated[str | None, option("--lag", "TIME", "Likewise: 100ms.", _PLAIN)] = None,
    gain: Annotated[
        str | None, option("--gain", "NUMBER", "Speed over command. Default: 1.", _PLAIN)
    ] = None,
    wheelbase: Annotated[
        str | None, option("--wheelbase", "METRES", "For AckermannDrive commands.", _PLAIN)
    ] = None,
    interface: Annotated[
        str | None, option("--interface", "KIND", "Joints' velocity or position.", _PLAIN)
    ] = None,
    joints: Annotated[
        str | None, option("--joints", "A,B", "The order in a Float64MultiArray.", _PLAIN)
    ] = None,
    tf: Annotated[
        bool, typer.Option("--tf", help="Publish the pose on /tf too.", rich_help_panel=_TF)
    ] = False,
    tf_frame: Annotated[
        str | None, option("--tf-frame", "NAME", "Default: as in base_link_predicted.", _TF)
    ] = None,
    compensator: Annotated[
        str | None, option("--compensator", "TYPE", "Default: its own, else timestamp.", _ANY)
    ] = None,
    settings: Annotated[
        list[str] | None, option("--set", "KEY=VALUE", "Change any key. Repeatable.", _ANY)
    ] = None,
    *,
    ros: RosOptions,
) -> None:
    """Publish a ROS 2 measurement as it will be when the next command takes effect."""
    from ncs_testbed.files.json_out import result_json
    from ncs_testbed.ros.deployment.discovery import require_ros
    from ncs_testbed.ros.predict.settings import read_settings

    given = {"measurement": measurement, "command": command, "to": to, "duration": duration}
    given |= {"dead_time": dead_time, "lag": lag, "gain": gain}
    given |= {"experiment": experiment, "compensator": compensator}
    given |= {"command_timeout": command_timeout, "command_type": command_type, "max_age": max_age}
    given |= {"wheelbase": wheelbase, "interface": interface, "joints": joints}
    given |= {"tf": "true" if tf else None, "tf_frame": tf_frame}
    options = {key: text for key, text in given.items() if text is not None}
    # Where it can be, a mistake is named before ROS starts.
    if not ros.arguments and not read_settings(options).experiment and settings:
        raise InputError("--set: needs an experiment")
    require_ros()
    from ncs_testbed.ros.predict.node import run_predictor

    counts, status = run_predictor(options, settings or (), ros.arguments, say, ros.as_ros_node)
    say(counts.summary())
    if as_json:
        print(result_json(status))
