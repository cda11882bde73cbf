"""Give a controller the measurement as it will be: `ncs predict` as a node."""

from ncs_testbed.cli.launch_tool import NODE_ARGUMENTS, command_node, is_true, launch_description

OPTIONS = {
    "measurement": "The topic that the robot publishes.",
    "command": "The topic that the controller publishes. It is only read.",
    "to": "The topic of the prediction. Remap the controller to it.",
    "dead_time": "For Odometry, with a unit: 450ms.",
    "lag": "For Odometry, with a unit: 100ms.",
    "gain": "For Odometry: speed over command. Default: 1.",
    "compensator": "With an experiment. Default: its own, else timestamp.",
    "duration": "Stop after this long. Default: at Ctrl-C.",
}
ARGUMENTS = {
    **OPTIONS,
    "experiment": "A file with recording.signals, for any message type.",
    "use_sim_time": "true: follow /clock.",
    **NODE_ARGUMENTS,
}


def start(given, context):
    words = [given["experiment"]] if "experiment" in given else []
    words += [f"--{name.replace('_', '-')}={given[name]}" for name in OPTIONS if name in given]
    if is_true("use_sim_time", given.get("use_sim_time", "false")):
        words.append("--param=use_sim_time:=true")
    return [command_node("predict", words, given)]


def generate_launch_description():
    return launch_description(ARGUMENTS, start)
