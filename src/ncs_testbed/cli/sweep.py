"""`ncs sweep`"""

from pathlib import Path
from typing import Annotated

import typer

from ncs_testbed.cli import options, study_options
from ncs_testbed.cli.groups import flattened
from ncs_testbed.cli.options import Changes
from ncs_testbed.cli.output import (
    FiguresOption,
    JsonOption,
    Output,
    output_folder,
    progress_bar,
    say,
)
from ncs_testbed.cli.results import deliver_result
from ncs_testbed.errors import RunError

INTERRUPTED = 130


@flattened
def sweep(
    experiment: options.ExperimentArgument = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            "--vary",
            metavar="KEY=VALUES",
            help="Once or twice. KEY is delay, jitter, loss, period, alpha or any dotted key; "
            "VALUES is FIRST:LAST:COUNT or A,B,C.",
        ),
    ] = None,
    runs: study_options.RunsOption = 200,
    compensators: study_options.CompensatorsOption = None,
    jobs: study_options.JobsOption = None,
    scheduler: study_options.SchedulerOption = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            metavar="DIR",
            help="Folder for the progress and the results. Default: this sweep's own in ncs_out/.",
        ),
    ] = None,
    as_json: JsonOption = False,
    figures: FiguresOption = None,
    *,
    changes: Changes,
) -> None:
    """Map stability and cost over one or two keys. Repeat the command to go on after Ctrl-C."""
    from ncs_testbed.studies.sweep import plan_sweep, run_sweep

    study_options.check_cluster(scheduler, jobs)
    names = study_options.names_in(compensators) or (
        [changes.compensator] if changes.compensator else []
    )
    plan = plan_sweep(changes.studies(experiment), vary or (), names, runs)
    if out or figures or not as_json:
        out = output_folder(out or Path("ncs_out", f"sweep-{plan.fingerprint[:10]}"), "sweep")
    advice = "With --out, a sweep can be resumed."
    if out:
        advice = f"The finished points are kept in {out}; repeat the command to go on."
    try:
        with progress_bar("Sweeping") as progress:
            kept = out / "progress.jsonl" if out else None
            result = run_sweep(
                plan, kept, workers=jobs, progress=progress, scheduler=scheduler, tell=say
            )
    except RunError as error:
        raise RunError(f"{error}. {advice}") from None
    except KeyboardInterrupt:
        say(f"Interrupted. {advice}", "yellow")
        raise typer.Exit(INTERRUPTED) from None
    if result.resumed:
        say(f"Took {result.resumed:,} finished points from {kept}.")
    deliver_result(Output(out, as_json, figures, changes.as_flags()), "sweep", result)
