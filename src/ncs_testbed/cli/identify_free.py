"""`ncs identify --experiment EXP --free KEY,KEY`"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ncs_testbed.cli.output import Output, output_folder, say
from ncs_testbed.errors import RunError
from ncs_testbed.experiment.load import changed, changes_of, find_experiment, load_experiment
from ncs_testbed.experiment.rewritten import rewritten
from ncs_testbed.files.text import read_text
from ncs_testbed.files.yaml_in import MAX_BYTES
from ncs_testbed.fitting.plant.files import EXPERIMENT_FILE
from ncs_testbed.report.free_parameters_page import free_parameters_page
from ncs_testbed.studies.free_parameters import fit_parameters, signal_changes


def identify_free(
    sources: Sequence[Path],
    path: Path,
    free: Sequence[str],
    settings: Sequence[str],
    signals: tuple[Sequence[str], Sequence[str]],
    log_keys: Mapping[str, str],
    output: Output,
) -> None:
    """`signals` are those of `--input` and `--output`, and `log_keys` keys of `recording:`."""
    experiment = load_experiment(path, settings)
    given = signal_changes(experiment, *signals)
    given |= {f"recording.{key}": value for key, value in log_keys.items()}
    keys = [key.strip() for each in free for key in each.split(",") if key.strip()]
    found = fit_parameters(changed(experiment, given), keys, sources)
    for warning in found.warnings if output.as_json else ():
        say(f"warning: {warning}", "yellow")
    folder = None if output.only_json else output_folder(output.out, "identify")
    written = folder and folder / EXPERIMENT_FILE
    if written:
        changes = {**changes_of(settings), **given, **found.changes}
        original = read_text(find_experiment(path), MAX_BYTES)
        text = rewritten(original, found.experiment, changes, written.parent)[0]
        heading = "".join(f"# Not reliable: {' '.join(each.split())}\n" for each in found.warnings)
        try:
            written.write_text(heading + text, encoding="utf-8")
        except OSError as error:
            written.unlink(missing_ok=True)
            raise RunError(
                f"{written}: cannot write it: {error.strerror}; the values are {found.changes}"
            ) from error
    result = found.as_data() | {"experiment_file": written and str(written)}
    replace(output, out=folder).deliver(
        "identify", result, lambda: free_parameters_page(found, written)
    )
