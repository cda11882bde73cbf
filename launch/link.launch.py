"""Pass a topic through a model of delay and loss: `ncs link` as a node."""

from ncs_testbed.cli.launch_tool import NODE_ARGUMENTS, command_node, is_true, launch_description
from ncs_testbed.errors import InputError

OPTIONS = {
    "delay": "As in an experiment: 20ms, or '{type: uniform, max: 50ms}'.",
    "loss": "A probability, or '{type: gilbert_elliott, ...}'.",
    "rate": "Bits a second, as in 2Mbit/s. Default: no limit.",
    "backlog": "Drop what would wait longer for the rate. Default: 1s.",
    "channel": "A shared bus or radio, as in '{type: wifi, bitrate: 54Mbit/s}'.",
    "delay_mode": "total (default): from publication. added: from arrival.",
    "seed": "For all random draws. Default: 0.",
    "type": "As in std_msgs/msg/String. Default: discovered.",
    "period": "The topic's period, to follow a trace's times.",
    "queue": "The most messages held at once. Default: 10000.",
}
ARGUMENTS = {
    "input": "The topic to read, or several with spaces between. Default: in.",
    "output": "The topic to write, one for each input. Default: out.",
    **OPTIONS,
    "keep_order": "true: let no message overtake another.",
    **NODE_ARGUMENTS,
}


def start(given, context):
    inputs, outputs = given.get("input", "in").split(), given.get("output", "out").split()
    if len(inputs) != len(outputs):
        raise InputError(f"output: names {len(outputs)} topics, but input names {len(inputs)}")
    words = [topic for pair in zip(inputs, outputs, strict=True) for topic in pair]
    words += [f"--{name.replace('_', '-')}={given[name]}" for name in OPTIONS if name in given]
    if is_true("keep_order", given.get("keep_order", "false")):
        words.append("--keep-order")
    return [command_node("link", words, given)]


def generate_launch_description():
    return launch_description(ARGUMENTS, start)
