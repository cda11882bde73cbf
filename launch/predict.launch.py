"""Give a controller the measurement as it will be: `ncs predict` as a node."""

from ncs_testbed.cli.launch_tool import NODE_ARGUMENTS, command_node, is_true, launch_description

OPTIONS = {
    "measurement": "The topic that the robot publishes.",
    "command": "The topic that the controller publishes. It is only read.",
    "to": "The topic of the prediction. Remap the controller to it.",
    "dead_time": "Without a file, with a unit: 450ms.",
    "lag": "Without a file, with a unit: 100ms.",
    "gain": "Without a file: speed over command. Default: 1.",
    "wheelbase": "For AckermannDrive commands, in metres.",
    "interface": "For JointState: velocity or position. Default: what the commands hold.",
    "joints": "The joints of a Float64MultiArray command, as in hip,knee.",
    "command_timeout": "The robot stops after such a silence of the commands: 500ms.",
    "command_type": "If the commands' topic has several types. Default: the robot's.",
    "max_age": "Older stamps are doubted until the signals confirm them. Default: 250ms.",
    "tf_frame": "The predicted frame. Default: as in base_link_predicted.",
    "compensator": "With an experiment. Default: its own, else timestamp.",
    "duration": "Stop after this long. Default: at Ctrl-C.",
}
ARGUMENTS = {
    **OPTIONS,
    "experiment": "A file with recording.signals, for any message type.",
    "set": "Changes to the experiment, as in 'period=50ms plant.dead_time=80ms'.",
    "tf": "true: publish the predicted pose on /tf too.",
    "use_sim_time": "true: follow /clock.",
    **NODE_ARGUMENTS,
}


def start(given, context):
    words = [given["experiment"]] if "experiment" in given else []
    words += [f"--{name.replace('_', '-')}={given[name]}" for name in OPTIONS if name in given]
    if "set" in given:
        from ncs_testbed.cli.launch_run import split_settings

        words += [f"--set={setting}" for setting in split_settings(given["set"])]
    if is_true("tf", given.get("tf", "false")):
        words.append("--tf")
    if is_true("use_sim_time", given.get("use_sim_time", "false")):
        words.append("--param=use_sim_time:=true")
    return [command_node("predict", words, given)]


def generate_launch_description():
    return launch_description(ARGUMENTS, start)
