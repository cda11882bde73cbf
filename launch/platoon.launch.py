"""Run an experiment live and record it, with the processes of `ncs run`."""

from ncs_testbed.cli.launch_tool import launch_description

ARGUMENTS = {
    "experiment": "Experiment file or bundled example. Default: the paper's platoon.",
    "out": "Folder for the bag. Default: a new one in ncs_out/.",
    "duration": "Length of the run, such as 20s. Default: as in the experiment.",
    "compensator": "Type of compensator. Default: as in the experiment.",
    "seed": "For all random draws. Default: as in the experiment.",
    "set": "Changes to the experiment, as in 'period=50ms timing.computation_delay=5ms'.",
    "host": "Which of the experiment's hosts this machine is.",
    "namespace": "The run's ROS namespace. Default: as in the experiment, or ncs.",
    "watch": "true, or a port: show the run on a page for your browser. Default: false.",
    "analyze": "true: end with the verdict and the report. Default: true only with watch.",
}


def start(given, context):
    # Imported once the libraries have been checked.
    from ncs_testbed.cli.launch_run import run_actions

    return run_actions(given, context)


def generate_launch_description():
    return launch_description(ARGUMENTS, start)
