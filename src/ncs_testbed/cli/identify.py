"""`ncs identify`"""

from dataclasses import replace
from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from ncs_testbed.cli.groups import flattened
from ncs_testbed.cli.options import SetOption
from ncs_testbed.cli.output import Output, output_folder, say
from ncs_testbed.cli.recording_options import TimeUnitOption
from ncs_testbed.errors import InputError


class ModelChoice(str, Enum):
    auto = "auto"
    first_order = "first_order"
    integrating = "integrating"
    second_order = "second_order"
    double_integrating = "double_integrating"
    higher_order = "higher_order"


@flattened
def identify(
    sources: Annotated[
        list[Path],
        typer.Argument(
            metavar="BAG_OR_LOG...", help="A bag, a ULog, or tables with a column a signal."
        ),
    ],
    commands: Annotated[
        list[str] | None,
        typer.Option(
            "--input",
            metavar="SIGNAL",
            help="A command: /cmd_vel.angular.z. Repeatable, and [*] takes all joints.",
        ),
    ] = None,
    measurements: Annotated[
        list[str] | None,
        typer.Option(
            "--output",
            metavar="SIGNAL",
            help="A measurement: /odom.twist.twist.angular.z. Repeatable.",
        ),
    ] = None,
    model: Annotated[
        ModelChoice, typer.Option("--model", help="auto takes the simplest that does as well.")
    ] = ModelChoice.auto,
    experiment: Annotated[
        Path | None,
        typer.Option("--experiment", metavar="EXP", help="Fit this file's plant, with --free."),
    ] = None,
    free: Annotated[
        list[str] | None,
        typer.Option(
            "--free", metavar="KEY,KEY", help="Its numbers to fit: parameters.mass,plant.dead_time."
        ),
    ] = None,
    settings: SetOption = None,
    time_column: Annotated[
        str | None,
        typer.Option(
            "--time-column",
            metavar="NAME",
            help="The column of a log's times.",
            rich_help_panel="Other people's bags and logs",
        ),
    ] = None,
    time_unit: TimeUnitOption = None,
    *,
    output: Output,
) -> None:
    """Find the gain, dead time, lags and limits from commands to measurements; write the model."""
    from ncs_testbed.fitting.plant.files import refuse_to_overwrite
    from ncs_testbed.report.identification import identification

    if output.out:
        refuse_to_overwrite(output.out)
    unit = time_unit.value if time_unit else None
    log_keys = {"time_column": time_column or "", "time_unit": unit or ""}
    log_keys = {key: text for key, text in log_keys.items() if text}
    if experiment or free or settings:
        from ncs_testbed.cli.identify_free import identify_free

        if not (experiment and free) or model is not ModelChoice.auto:
            raise InputError(
                "to fit your own equations, give --experiment EXP and --free "
                "parameters.NAME,... together, with no --model"
            )
        signals = commands or (), measurements or ()
        identify_free(sources, experiment, free, settings or (), signals, log_keys, output)
        return
    if not commands or not measurements:
        raise InputError(
            "name a command with --input and a measurement with --output; see `ncs topics`"
        )
    result = identification(sources, commands, measurements, model.value, time_column, unit)
    for warning in result.found.warnings if output.as_json else ():
        say(f"warning: {warning}", "yellow")
    if not output.only_json:
        result = result.saved(output_folder(output.out, "identify"))
    replace(output, out=result.folder).deliver("identify", result.as_data(), result.page)
