"""A live run as actions of ROS's launch system."""

import re
import shlex
import sys
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from launch.actions import ExecuteProcess, LogInfo

from ncs_testbed.cli.launch_tool import is_true
from ncs_testbed.cli.output import output_folder
from ncs_testbed.errors import InputError, RunError
from ncs_testbed.experiment.load import changed, load_experiment
from ncs_testbed.experiment.system import System
from ncs_testbed.report.watch.address import listen
from ncs_testbed.report.watch.watcher import Watcher
from ncs_testbed.ros.deployment.namespace import DEFAULT_NAMESPACE
from ncs_testbed.ros.deployment.plan import Plan, make_plan
from ncs_testbed.ros.deployment.supervisor import describe_exit
from ncs_testbed.studies.interface import studies_of

_CHANGES = ("compensator", "duration", "seed", "set")
_BEFORE_A_KEY = re.compile(r"[\s,;]+(?=[^\W\d][\w.\[\]]*=)")


def run_actions(given: Mapping[str, str], context: Any) -> list[Any]:
    """`given` holds the arguments of platoon.launch.py that are not empty."""
    watch = given.get("watch", "false")
    port = int(watch) if watch.isdecimal() and int(watch) > 1 else None
    watched = bool(port) or is_true("watch", watch)
    analysed = is_true("analyze", given.get("analyze", str(watched)))
    setup = _setup(given, context.launch_configurations.get("ros_namespace"))
    out = Path(given["out"]).expanduser() if "out" in given else None
    changes = tuple(f"{key}:={shlex.quote(given[key])}" for key in _CHANGES if key in given)
    with ExitStack() as stack:
        listener = stack.enter_context(listen(port)) if watched else None
        plan = make_plan(setup, given.get("host"), lambda: output_folder(out, "run"), changes)
        watcher = Watcher(plan, listener) if listener else None
    return _LaunchedRun(plan, watcher, analysed).start()


def split_settings(text: str) -> list[str]:
    """Launch keeps one value for each argument, so `set:=` holds them all: 'a=1 b={c: 2}'."""
    settings, start = [], 0
    for gap in _BEFORE_A_KEY.finditer(text):
        setting = text[start : gap.start()]
        unquoted = re.sub(r"\"[^\"]*\"|'[^']*'", "", setting)
        depth = sum(map(unquoted.count, "[{")) - sum(map(unquoted.count, "]}"))
        if "=" in setting and depth <= 0 and not re.search(r"=\s*[\"']", unquoted):
            settings.append(setting)
            start = gap.end()
    return [setting.strip() for setting in (*settings, text[start:]) if setting.strip()]


def _setup(given: Mapping[str, str], pushed_namespace: str | None) -> System:
    seed = given.get("seed")
    if seed and not seed.isdecimal():
        raise InputError(f"seed:={seed[:60]}: expected a whole number, from 0")
    load = partial(
        load_experiment,
        Path(given["experiment"]).expanduser() if "experiment" in given else None,
        compensator=given.get("compensator"),
        duration=given.get("duration"),
        seed=int(seed) if seed else None,
    )
    experiment = load(split_settings(given.get("set", "")))
    # As for any node: a relative namespace goes below the one that the including file pushed.
    namespace, above = given.get("namespace"), (pushed_namespace or "").rstrip("/")
    if above and not namespace and not experiment.network.namespace:
        namespace = DEFAULT_NAMESPACE.lstrip("/")
    if namespace:
        full_name = namespace if namespace.startswith("/") else f"{above}/{namespace}"
        experiment = changed(experiment, {"network.namespace": full_name})
    system: System = studies_of(experiment).system
    return system


class _LaunchedRun:
    def __init__(self, plan: Plan, watcher: Watcher | None, analysed: bool) -> None:
        self._plan = plan
        self._watcher = watcher
        self._analysed = analysed
        self._running = {process.name for process in plan.processes}

    def start(self) -> list[Any]:
        news = [f"warning: {warning}" for warning in self._plan.warnings]
        if self._watcher:
            news.append(f"Watch it at {self._watcher.url}")
        processes = [
            ExecuteProcess(
                cmd=list(process.command),
                name=process.name,
                env=self._plan.environment,
                output="screen",
                on_exit=partial(self._on_exit, process.name),
            )
            for process in self._plan.processes
        ]
        return [*(LogInfo(msg=text) for text in news), *processes]

    def _on_exit(self, name: str, event: Any, context: Any) -> list[Any] | None:
        self._running.discard(name)
        if event.returncode and not context.is_shutdown and not self._plan.did_its_work(name):
            self._fail(describe_exit(name, event.returncode))
        if self._running:
            return None
        self._plan.resources.close()
        bag = self._plan.bag
        if not bag or not bag.exists() or context.is_shutdown or not self._analysed:
            self._close_page("The run was stopped." if context.is_shutdown else "The run is over.")
            if bag and bag.exists():
                return [LogInfo(msg=f"To analyse the run: ncs analyze {shlex.quote(str(bag))}")]
            return None
        if self._watcher:
            self._watcher.await_report(bag.parent / "report.html")
        analyze = ("analyze", f"--out={bag.parent}", "--", str(bag))
        return [
            ExecuteProcess(
                cmd=[sys.executable, "-m", "ncs_testbed", *analyze],
                name="analyze",
                output="screen",
                on_exit=self._on_analysed,
            )
        ]

    def _on_analysed(self, event: Any, context: Any) -> None:
        if event.returncode and not context.is_shutdown:
            self._fail(describe_exit("the analysis", event.returncode))
        self._close_page("The analysis was stopped." if event.returncode else "The run is over.")

    def _fail(self, cause: str) -> None:
        """Launch then stops the other processes, and exits with status 1."""
        if self._watcher:
            self._watcher.fail(cause)
        raise RunError(cause)

    def _close_page(self, ending: str) -> None:
        if self._watcher:
            self._watcher.end(ending)
            self._watcher.close()
