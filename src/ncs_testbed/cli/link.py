"""`ncs link`: delay and lose the messages of any topic."""

from dataclasses import asdict
from typing import Annotated

import typer

from ncs_testbed.cli.groups import flattened
from ncs_testbed.cli.output import JsonOption, say
from ncs_testbed.cli.ros_options import Duration, RosOptions, option
from ncs_testbed.errors import InputError


@flattened
def link(
    source: Annotated[str, typer.Argument(metavar="IN", help="The topic to read.")] = "in",
    target: Annotated[str, typer.Argument(metavar="OUT", help="The topic to write.")] = "out",
    more: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[IN OUT]...", help="Further topics, which share the --rate or --channel."
        ),
    ] = None,
    delay: Annotated[
        str | None,
        option("--delay", "MODEL", "As in an experiment: 20ms, or '{type: uniform, max: 50ms}'."),
    ] = None,
    loss: Annotated[
        str | None, option("--loss", "MODEL", "A probability, or '{type: gilbert_elliott, …}'.")
    ] = None,
    rate: Annotated[
        str | None, option("--rate", "RATE", "Bits a second, as in 2Mbit/s. Default: no limit.")
    ] = None,
    backlog: Annotated[
        str | None,
        option("--backlog", "TIME", "Drop what would wait longer for the --rate. Default: 1s."),
    ] = None,
    channel: Annotated[
        str | None,
        option("--channel", "BLOCK", "A shared bus or radio: '{type: wifi, bitrate: 54Mbit/s}'."),
    ] = None,
    delay_mode: Annotated[
        str | None,
        option("--delay-mode", "MODE", "total (default): from publication. added: from arrival."),
    ] = None,
    keep_order: Annotated[
        bool, typer.Option("--keep-order", help="Let no message overtake another.")
    ] = False,
    seed: Annotated[str | None, option("--seed", "N", "For all random draws. Default: 0.")] = None,
    message_type: Annotated[
        str | None, option("--type", "TYPE", "As in std_msgs/msg/String. Default: discovered.")
    ] = None,
    period: Annotated[
        str | None, option("--period", "TIME", "The topic's period, to follow a trace's times.")
    ] = None,
    queue: Annotated[
        str | None, option("--queue", "N", "The most messages held at once. Default: 10000.")
    ] = None,
    duration: Duration = None,
    as_json: JsonOption = False,
    *,
    ros: RosOptions,
) -> None:
    """Pass a ROS 2 topic of any type through a model of delay and loss."""
    from ncs_testbed.files.json_out import result_json
    from ncs_testbed.ros.deployment.discovery import require_ros
    from ncs_testbed.ros.link.settings import read_settings

    names = [source, target, *(more or ())]
    if len(names) % 2:
        raise InputError(f"{names[-1][:80]}: has no OUT; topics come in pairs, IN OUT")
    given = {"delay": delay, "loss": loss, "delay_mode": delay_mode, "seed": seed}
    given |= {"type": message_type, "period": period, "queue": queue, "duration": duration}
    given |= {"rate": rate, "backlog": backlog, "channel": channel}
    given["keep_order"] = "true" if keep_order else None
    options = {key: text for key, text in given.items() if text is not None}
    if not ros.arguments:
        read_settings(options)  # so that a mistake is named before ROS starts
    require_ros()
    from ncs_testbed.ros.link.line import LinkCounts
    from ncs_testbed.ros.link.node import run_link

    topics = list(zip(names[::2], names[1::2], strict=True))
    counts = run_link(topics, options, ros.arguments, say, ends_with_parent=ros.as_ros_node)
    for name, each in counts.items():
        say(f"{name}: {each.summary()}" if len(counts) > 1 else each.summary())
    if as_json:
        by_topic = {name: asdict(each) for name, each in counts.items()}
        print(result_json({**asdict(LinkCounts.total(counts.values())), "topics": by_topic}))
