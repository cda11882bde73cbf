"""`ncs identify`"""

from dataclasses import replace
from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from ncs_testbed.cli.groups import flattened
from ncs_testbed.cli.output import Output, output_folder, say
from ncs_testbed.cli.recording_options import TimeUnitOption
from ncs_testbed.report.page import Page


class ModelChoice(str, Enum):
    auto = "auto"
    first_order = "first_order"
    integrating = "integrating"
    second_order = "second_order"


@flattened
def identify(
    source: Annotated[
        Path,
        typer.Argument(metavar="BAG_OR_LOG", help="A bag, or a table with a column a signal."),
    ],
    command: Annotated[
        str, typer.Option("--input", metavar="SIGNAL", help="The command: /cmd_vel.angular.z")
    ],
    measurement: Annotated[
        str,
        typer.Option(
            "--output", metavar="SIGNAL", help="The measurement: /odom.twist.twist.angular.z"
        ),
    ],
    model: Annotated[
        ModelChoice, typer.Option("--model", help="auto chooses on held-out samples.")
    ] = ModelChoice.auto,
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
    """Find the gain, dead time and lag from a command to a measurement, and write the model."""
    from ncs_testbed.fitting.plant.files import refuse_to_overwrite, write_files
    from ncs_testbed.fitting.plant.identify import identify as identify_plant
    from ncs_testbed.fitting.plant.response import KINDS
    from ncs_testbed.fitting.plant.tuning import tuning
    from ncs_testbed.recording.signals.read import read_signals
    from ncs_testbed.report.identify_page import identify_page, identify_result

    if output.out:
        refuse_to_overwrite(output.out)
    unit = time_unit.value if time_unit else None
    signals = read_signals(source, [command], [measurement], time_column, unit)
    found = identify_plant(signals, next((kind for kind in KINDS if kind == model.value), None))
    tuned = tuning(found)
    for warning in found.warnings if output.as_json else ():
        say(f"warning: {warning}", "yellow")
    writes = output.out or output.figures or not output.as_json
    folder = output_folder(output.out, "identify") if writes else None
    if folder:
        log_keys = {"time_column": time_column, "time_unit": unit}
        write_files(found, tuned, folder, {key: text for key, text in log_keys.items() if text})
    result = identify_result(found, tuned, folder)

    def page() -> Page:
        return identify_page(found, tuned, folder or Path())

    replace(output, out=folder).deliver("identify", result, page)
