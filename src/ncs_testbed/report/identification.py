"""`ncs identify` from the logs to its files, its JSON and its page, for the command and the API."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from ncs_testbed.errors import InputError
from ncs_testbed.fitting.plant.files import EXPERIMENT_FILE, write_files
from ncs_testbed.fitting.plant.process_model import KINDS
from ncs_testbed.fitting.plant.recorded import identify_recorded, predict_advice
from ncs_testbed.fitting.plant.result import Identified
from ncs_testbed.fitting.plant.tuning import Pairing, control_period, pairings
from ncs_testbed.fitting.plant.written_plant import WrittenPlant, written_plant
from ncs_testbed.recording.signals.read import read_signals
from ncs_testbed.report.identify_page import identify_page
from ncs_testbed.report.identify_result import identify_result
from ncs_testbed.report.page import Page


@dataclass(frozen=True, eq=False)
class Identification:
    """`log_keys` are the keys of `recording:` that it took to read a log."""

    found: Identified = field(repr=False)
    plant: WrittenPlant
    loops: Sequence[Pairing] = field(repr=False)
    log_keys: dict[str, str]
    folder: Path | None = None

    def saved(self, folder: Path) -> "Identification":
        write_files(self.found, self.plant, self.loops, folder, self.log_keys)
        return replace(self, folder=folder)

    def as_data(self) -> dict[str, Any]:
        found, predict = self._with_advice()
        return identify_result(found, self.plant, self.loops, self.folder) | {"predict": predict}

    def page(self) -> Page:
        return identify_page(self._with_advice()[0], self.plant, self.loops, self.folder or Path())

    def _with_advice(self) -> tuple[Identified, str | None]:
        predict, remark = predict_advice(self.found, self.folder and self.folder / EXPERIMENT_FILE)
        return replace(self.found, notes=(*self.found.notes, *filter(None, [remark]))), predict


def identification(
    sources: Sequence[Path],
    commands: Sequence[str],
    measurements: Sequence[str],
    model: str = "auto",
    time_column: str | None = None,
    time_unit: str | None = None,
) -> Identification:
    kind = next((kind for kind in KINDS if kind == model), None)
    if kind is None and model != "auto":
        raise InputError(f"model: expected auto or one of {', '.join(KINDS)}, not {model!r}")
    read = partial(read_signals, sources, commands, measurements, time_column, time_unit)
    found = identify_recorded(lambda stamps: read(use_stamps=stamps), kind)
    log_keys = {"time_column": time_column, "time_unit": time_unit}
    return Identification(
        found,
        written_plant(found, control_period(found)),
        pairings(found),
        {key: text for key, text in log_keys.items() if text},
    )
