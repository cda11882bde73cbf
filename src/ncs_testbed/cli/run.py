"""`ncs run`: a live run on ROS 2, then the analysis of its bag."""

import re
import shlex
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console

from ncs_testbed.cli.groups import flattened
from ncs_testbed.cli.options import (
    Changes,
    ExperimentArgument,
    RequireStableOption,
)
from ncs_testbed.cli.output import output_folder, say
from ncs_testbed.cli.verdict_output import VerdictOutput
from ncs_testbed.cli.watch import PortOption
from ncs_testbed.errors import InputError, RunError
from ncs_testbed.report.terminal import plain

if TYPE_CHECKING:
    from ncs_testbed.ros.deployment.plan import Plan
    from ncs_testbed.ros.deployment.supervisor import Status

HostOption = Annotated[
    str | None,
    typer.Option("--host", metavar="NAME", help="Start this host's share of the experiment."),
]
WatchOption = Annotated[
    bool, typer.Option("--watch", help="Show the run as it goes, on a page for your browser.")
]
_SECONDS_BETWEEN_LOG_LINES = 10.0


@flattened
def run(
    experiment: ExperimentArgument = None,
    host: HostOption = None,
    require_stable: RequireStableOption = False,
    watch: WatchOption = False,
    port: PortOption = None,
    *,
    changes: Changes,
    output: VerdictOutput,
) -> None:
    """Run an experiment live on ROS 2, record it, and analyse the bag."""
    from ncs_testbed.report.watch.address import listen
    from ncs_testbed.report.watch.watcher import Watcher
    from ncs_testbed.ros.deployment.plan import make_plan

    setup = changes.live_system(experiment)
    with ExitStack() as stack:
        listener = stack.enter_context(listen(port)) if watch or port is not None else None
        plan = make_plan(setup, host, lambda: output_folder(output.out, "run"), output.changes)
        for warning in plan.warnings:
            say(f"warning: {warning}", "yellow")
        watcher = stack.enter_context(Watcher(plan, listener)) if listener else None
        if watcher:
            say(f"Watch it at {watcher.url}")
        _carry_out(plan, keep_folder=bool(output.out))
        if plan.bag is None:
            _point_to_bag(plan, output.as_json, require_stable)
            return
        from ncs_testbed.cli.analyze import report_on

        say(f"Recorded {plan.bag}. Analysing it.")
        if watcher:
            watcher.await_report(plan.bag.parent / "report.html")
        try:
            report_on(plan.bag, replace(output, out=plan.bag.parent, changes=()), require_stable)
        except typer.Exit:  # from --require-stable, which is no failure of the run
            stack.close()
            raise


def _carry_out(plan: "Plan", keep_folder: bool) -> None:
    from ncs_testbed.protocol.reports import DONE, REFUSED
    from ncs_testbed.ros.deployment.supervisor import supervise

    with _status_line(plan) as show:
        ending = supervise(plan, show)
    if plan.bag and not keep_folder:
        with suppress(OSError):
            plan.bag.parent.rmdir()  # empty, unless the run started
    if ending.phase == REFUSED:
        raise InputError(ending.cause)
    if ending.phase != DONE:
        if plan.bag and plan.bag.exists():
            say(f"To analyse what was recorded: ncs analyze {shlex.quote(str(plan.bag))}")
        # A cause that begins with a key is the experiment's, such as a function that raised.
        bad_input = re.match(r"(plant|controller)[.\w]*: ", ending.cause)
        raise (InputError if bad_input else RunError)(ending.cause)
    if ending.cause:
        say(f"The run ended early: {ending.cause}.", "yellow")


def _point_to_bag(plan: "Plan", as_json: bool, require_stable: bool) -> None:
    from ncs_testbed.experiment.node_names import RECORDER
    from ncs_testbed.files.json_out import result_json

    description = plan.description
    recorded_on = None if RECORDER in description.external else description.placement[RECORDER]
    if recorded_on is None:
        say("The run is over. Stop your recorder, and give its bag to ncs analyze.")
    else:
        say(f"The run is over. The bag and the report are on the host {recorded_on}.")
    if as_json:
        print(result_json({"host": plan.settings.host, "recorded_on": recorded_on}))
    if require_stable:
        say("--require-stable: there is no verdict on a host that does not record.", "yellow")
        raise typer.Exit(3)


@contextmanager
def _status_line(plan: "Plan") -> Iterator[Callable[["Status"], None]]:
    """A line that updates itself in a terminal, and a line now and then in a log."""
    from rich.live import Live

    console, setup = Console(stderr=True), plan.description.setup
    say(
        f"Starting {len(plan.processes)} processes under {plan.settings.namespace} "
        f"in ROS domain {plan.environment['ROS_DOMAIN_ID']}{plan.settings.on_host}."
    )
    logged_at, was_running = time.monotonic(), False

    def show(status: "Status") -> None:
        nonlocal logged_at, was_running
        running = status.time is not None and status.time >= 0
        text = _status_text(status, setup.cycles, setup.period)
        if console.is_terminal:
            live.update(plain(text), refresh=True)
        elif running != was_running or time.monotonic() - logged_at > _SECONDS_BETWEEN_LOG_LINES:
            logged_at, was_running = time.monotonic(), running
            say(text)

    with Live(console=console, transient=True, auto_refresh=False) as live:
        yield show


def _status_text(status: "Status", cycles: int, period: float) -> str:
    if status.cause:
        return "Stopping"
    if status.time is None:
        return f"Waiting for {', '.join(status.waiting_for) or 'the nodes'}"
    elapsed = min(max(status.time, 0.0), cycles * period)
    return (
        f"Running: cycle {round(elapsed / period)} of {cycles}, "
        f"{elapsed:.1f} of {cycles * period:g} s (Ctrl-C stops)"
    )
