"""`ncs fit`"""

from pathlib import Path
from typing import Annotated

import typer

from ncs_testbed.cli.groups import flattened
from ncs_testbed.cli.output import FiguresOption, JsonOption, Output, output_folder
from ncs_testbed.cli.recording_options import RecordingArgument, RecordingFlags, TopicsFromOption


@flattened
def fit(
    source: RecordingArgument,
    experiment: TopicsFromOption = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            metavar="DIR",
            help="Folder for timing.yaml and the report, or the name of a .yaml file. Default: a "
            "new folder in ncs_out/.",
        ),
    ] = None,
    as_json: JsonOption = False,
    figures: FiguresOption = None,
    *,
    flags: RecordingFlags,
) -> None:
    """Fit each stage of a recording, and write a `timing:` block for an experiment."""
    from ncs_testbed.experiment.build_timing import build_timing
    from ncs_testbed.experiment.load import load_experiment
    from ncs_testbed.fitting.timing_block import refuse_to_overwrite, write_block
    from ncs_testbed.fitting.timing_model import fit_recording
    from ncs_testbed.recording.open import read_recording
    from ncs_testbed.report.fit_page import fit_page, fit_result

    path = out and out / "timing.yaml"
    if out and out.suffix.lower() in (".yaml", ".yml"):
        path, out = out, out.with_name(f"{out.stem}_report")
    if path:
        refuse_to_overwrite(path)
    loaded = load_experiment(experiment) if experiment else None
    spec = loaded.recording if loaded else None
    spec = flags.on_top_of(spec)
    recording = read_recording(source, spec)
    channels = len(recording.sensor_names), len(recording.actuator_names)
    assumed = build_timing(loaded, *channels, recording.period) if loaded else None
    fitted = fit_recording(recording, assumed)
    folder = output_folder(out, "fit")
    block_path = path or folder / "timing.yaml"
    result = fit_result(fitted, write_block(fitted, block_path, loaded), block_path)
    Output(folder, as_json, figures).deliver("fit", result, lambda: fit_page(fitted, block_path))
