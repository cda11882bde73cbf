"""Run an experiment live and record it: the processes of `ncs run`, without the analysis."""

import shlex
from pathlib import Path

from launch.actions import DeclareLaunchArgument, ExecuteProcess, LogInfo, OpaqueFunction

from launch import LaunchDescription
from ncs_testbed.cli.output import output_folder
from ncs_testbed.errors import RunError
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.experiment.load import load_experiment
from ncs_testbed.ros.deployment.plan import make_plan
from ncs_testbed.ros.deployment.supervisor import describe_exit

ARGUMENTS = {
    "experiment": "Experiment file or bundled example. Default: the paper's platoon.",
    "out": "Folder for the bag. Default: a new one in ncs_out/.",
    "duration": "Length of the run, such as 20s. Default: as in the experiment.",
    "compensator": "Type of compensator. Default: as in the experiment.",
    "host": "Which of the experiment's hosts this machine is.",
}


def start(context):
    given = {name: context.launch_configurations[name] or None for name in ARGUMENTS}
    experiment = load_experiment(given["experiment"], (), given["compensator"], given["duration"])
    out = given["out"] and Path(given["out"]).expanduser()
    plan = make_plan(build_setup(experiment), given["host"], lambda: output_folder(out, "run"))
    running = {process.name for process in plan.processes}

    def on_exit(event, context):
        name = event.action.process_description.final_name.rpartition("-")[0]
        running.discard(name)
        if event.returncode and not context.is_shutdown and not plan.did_its_work(name):
            # Launch then stops the other processes, and exits with status 1.
            raise RunError(describe_exit(name, event.returncode))
        if running:
            return None
        plan.resources.close()
        if plan.bag and plan.bag.exists():
            return [LogInfo(msg=f"To analyse the run: ncs analyze {shlex.quote(str(plan.bag))}")]
        return None

    return [
        ExecuteProcess(
            cmd=list(process.command),
            name=process.name,
            env=plan.environment,
            output="screen",
            on_exit=on_exit,
        )
        for process in plan.processes
    ]


def generate_launch_description():
    declared = [
        DeclareLaunchArgument(name, default_value="", description=text)
        for name, text in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])
