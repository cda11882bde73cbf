"""`ncs export`"""

from pathlib import Path
from typing import Annotated

import typer

from ncs_testbed.cli.groups import flattened
from ncs_testbed.cli.output import JsonOption, json_document, output_folder, say
from ncs_testbed.cli.recording_options import RecordingArgument, RecordingFlags, TopicsFromOption


@flattened
def export(
    source: RecordingArgument,
    experiment: TopicsFromOption = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            metavar="FILE",
            help="The table to write, or a folder for events.csv. Default: a new one in ncs_out/.",
        ),
    ] = None,
    as_json: JsonOption = False,
    *,
    flags: RecordingFlags,
) -> None:
    """Write a recording's event times as a CSV table, one row a cycle, on one clock."""
    from ncs_testbed.experiment.load import load_experiment
    from ncs_testbed.recording.logs.export import export_table
    from ncs_testbed.recording.open import read_recording

    spec = load_experiment(experiment).recording if experiment else None
    spec = flags.on_top_of(spec)
    recording = read_recording(source, spec)
    if out is None or out.is_dir() or not out.suffix:
        out = output_folder(out, "export") / "events.csv"
    export_table(recording, out)
    for note in recording.notes:
        say(f"note: {note}", "yellow")
    if as_json:
        print(json_document({"file": str(out), "cycles": recording.events.cycles}))
    else:
        say(f"Wrote {recording.events.cycles:,} cycles to {out}")
