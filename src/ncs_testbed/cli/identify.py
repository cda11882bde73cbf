"""`ncs identify`"""

from dataclasses import replace
from enum import Enum
from functools import partial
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
        list[str],
        typer.Option(
            "--input",
            metavar="SIGNAL",
            help="A command: /cmd_vel.angular.z. Repeatable, and [*] takes all joints.",
        ),
    ],
    measurements: Annotated[
        list[str],
        typer.Option(
            "--output",
            metavar="SIGNAL",
            help="A measurement: /odom.twist.twist.angular.z. Repeatable.",
        ),
    ],
    model: Annotated[
        ModelChoice, typer.Option("--model", help="auto takes the simplest that does as well.")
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
    """Find the gain, dead time, lags and limits from commands to measurements; write the model."""
    from ncs_testbed.fitting.plant.files import EXPERIMENT_FILE, refuse_to_overwrite, write_files
    from ncs_testbed.fitting.plant.process_model import KINDS
    from ncs_testbed.fitting.plant.recorded import identify_recorded, predict_advice
    from ncs_testbed.fitting.plant.tuning import control_period, pairings
    from ncs_testbed.fitting.plant.written_plant import written_plant
    from ncs_testbed.recording.signals.read import read_signals
    from ncs_testbed.report.identify_page import identify_page
    from ncs_testbed.report.identify_result import identify_result

    if output.out:
        refuse_to_overwrite(output.out)
    unit = time_unit.value if time_unit else None
    read = partial(read_signals, sources, commands, measurements, time_column, unit)
    found = identify_recorded(
        lambda stamps: read(use_stamps=stamps),
        next((kind for kind in KINDS if kind == model.value), None),
    )
    plant, loops = written_plant(found, control_period(found)), pairings(found)
    for warning in found.warnings if output.as_json else ():
        say(f"warning: {warning}", "yellow")
    folder = None if output.only_json else output_folder(output.out, "identify")
    if folder:
        log_keys = {"time_column": time_column, "time_unit": unit}
        write_files(
            found, plant, loops, folder, {key: text for key, text in log_keys.items() if text}
        )
    predict, remark = predict_advice(found, folder and folder / EXPERIMENT_FILE)
    found = replace(found, notes=(*found.notes, *filter(None, [remark])))
    result = identify_result(found, plant, loops, folder) | {"predict": predict}

    def page() -> Page:
        return identify_page(found, plant, loops, folder or Path())

    replace(output, out=folder).deliver("identify", result, page)
