"""Write a recording as a table of event times, and restore what a plain log does not hold."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeFloat,
    ValidationError,
    model_validator,
)

from ncs_testbed.errors import InputError, RunError
from ncs_testbed.files.csv_out import write_csv
from ncs_testbed.files.reading import Ledger
from ncs_testbed.files.table import TextTable
from ncs_testbed.recording.logs.columns import ACTUATOR_EVENTS, EVENTS, SENSOR_EVENTS, column_title
from ncs_testbed.recording.missed_bursts import rare_stages
from ncs_testbed.recording.recording import ClockOffset, Recording
from ncs_testbed.recording.string_recording import refuse_string
from ncs_testbed.recording.tick_by_tick import tick_by_tick
from ncs_testbed.timing.distributions import Distribution, Finite, Markov
from ncs_testbed.timing.stages import DELAYS, LOSSES, channel_count

# An ordinary last column with one filled cell: spreadsheets keep it, and other readers can skip it.
INFO_COLUMN = "ncs_info"
# What a spreadsheet keeps of a cell.
_LONGEST_CELL = 32_767
_TICK_BY_TICK = (
    "The loop has a timer or several rates, and the table holds only the measurements that it "
    "used, at the offsets of one recording. To show it stable, analyse the bag."
)


class RareValues(BaseModel):
    """`weights` has one row for independent draws, or else one for each value of a chain."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    values: Annotated[list[Annotated[float, Field(ge=0, le=1e7)]], Field(min_length=1)]
    weights: list[list[NonNegativeFloat]]
    shared: bool = False

    @model_validator(mode="after")
    def _are_probabilities(self) -> "RareValues":
        size = len(self.values)
        rows_fit = all(len(row) == size and abs(sum(row) - 1) < 1e-6 for row in self.weights)
        if len(self.weights) not in (1, size) or not rows_fit:
            raise ValueError("the weights do not fit the values")
        return self

    @classmethod
    def of(cls, entry: Distribution | None) -> "RareValues | None":
        if isinstance(entry, Markov):
            weights = entry.transitions.tolist()
            return cls(values=entry.values.tolist(), weights=weights, shared=entry.shared)
        if isinstance(entry, Finite):
            return cls(values=entry.values.tolist(), weights=[entry.probabilities.tolist()])
        return None

    def distribution(self) -> Distribution:
        values, weights = np.array(self.values), np.array(self.weights)
        if len(weights) == 1:
            return Finite(values, weights[0])
        return Markov(values, weights, self.shared)


class TableInfo(BaseModel):
    """A clock offset is (offset, error bound or None if unbounded, drift)."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    format: Literal[1]
    periodic: bool
    measured: list[str]
    sensing_offsets: list[float]
    clock_offsets: dict[str, tuple[float, float | None, float | None]]
    clock_errors: list[dict[str, list[float]]]
    notes: list[str]
    unstamped: list[int] | None = None
    withheld: list[str] = []
    # See Recording.rare_stages.
    rare_stages: dict[str, list[RareValues | None]] = {}

    def restore(self, recording: Recording) -> Recording:
        channels = len(recording.sensor_names), len(recording.actuator_names)
        shifts = [entry for error in self.clock_errors for entry in error.items()]
        if len(self.sensing_offsets) != channels[0] or any(
            stage not in DELAYS or len(shift) != channel_count(stage, *channels)
            for stage, shift in shifts
        ):
            raise InputError(
                f"{recording.source}: {INFO_COLUMN} describes other sensors or actuators than "
                "the columns; delete that column to read the table as a plain log"
            )
        return replace(
            recording,
            events=replace(recording.events, offsets=np.array(self.sensing_offsets)),
            periodic=self.periodic and recording.periodic,
            measured=recording.measured.intersection(self.measured),
            clock_offsets={
                host: ClockOffset(offset, math.inf if bound is None else bound, drift)
                for host, (offset, bound, drift) in self.clock_offsets.items()
            },
            clock_errors=tuple(
                {stage: np.array(shift) for stage, shift in error.items()}
                for error in self.clock_errors
            ),
            notes=(*self.notes, *recording.notes),
            unstamped=self._unstamped(recording.sensor_names),
            withheld=(*self.withheld, *recording.withheld),
            rare_stages={
                stage: tuple(entry.distribution() if entry else None for entry in entries)
                for stage, entries in self.rare_stages.items()
                if stage in (*DELAYS, *LOSSES)
            },
        )

    def _unstamped(self, sensors: tuple[str, ...]) -> tuple[int, ...]:
        if self.unstamped is not None:
            return tuple(at for at in range(len(sensors)) if at in self.unstamped)
        # A table without this key says it in its notes.
        said = [note.partition(" has no usable stamps")[0] for note in self.notes]
        return tuple(at for at, name in enumerate(sensors) if name in said)


def read_info(table: TextTable, ledger: Ledger) -> TableInfo | None:
    if INFO_COLUMN not in table.names:
        return None
    column = table.names.index(INFO_COLUMN)
    ledger.use(column, "what `ncs export` knew of the recording")
    row = next((row for row, cell in enumerate(table.columns[column]) if cell), 0)
    try:
        return TableInfo.model_validate_json(table.columns[column][row])
    except ValidationError as error:
        first = error.errors()[0]
        newer = first["loc"] == ("format",) and first["type"] == "literal_error"
        cause = (
            f"the table has format {first['input']!r}; update ncs_testbed to read it"
            if newer
            else "the cell is missing or damaged; restore it, or delete the column to read the "
            "table as a plain log"
        )
        raise table.error(row, column, cause) from None


def export_table(recording: Recording, path: Path) -> Recording:
    """Write seconds on one clock, with an empty cell for an event that did not happen. Return
    the recording as the table has it."""
    refuse_string(recording)
    if recording.events.polled:
        withheld = (*recording.withheld, _TICK_BY_TICK)
        recording = replace(tick_by_tick(recording), withheld=withheld)
    events = recording.events
    titles, columns = [], []
    for event in EVENTS:
        names: tuple[str | None, ...] = (None,)
        if event in SENSOR_EVENTS:
            names = recording.sensor_names
        elif event in ACTUATOR_EVENTS:
            names = recording.actuator_names
        titles += [column_title(event, name) for name in names]
        columns.append(events.grid if event == "cycle_start" else getattr(events, event))
    info = _info(recording).model_dump_json()
    # Every digit is kept: rounding would reorder events that fall on the same instant.
    rows = ([*row.tolist(), "" if at else info] for at, row in enumerate(np.column_stack(columns)))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(exist_ok=False)
    except OSError as error:
        cause = "it exists and is never overwritten" if path.exists() else error.strerror
        raise InputError(f"{path}: cannot write the table: {cause}") from error
    try:
        write_csv(path, [*titles, INFO_COLUMN], rows)
    except BaseException as error:
        path.unlink()  # Half a table would pass for a shorter run.
        if isinstance(error, OSError):
            raise RunError(f"{path}: cannot write the table: {error.strerror}") from error
        raise
    return recording


def _info(recording: Recording) -> TableInfo:
    def finite(value: float | None) -> float | None:
        return value if value is not None and math.isfinite(value) else None

    info = TableInfo(
        format=1,
        periodic=recording.periodic,
        measured=sorted(recording.measured),
        sensing_offsets=recording.events.offsets.tolist(),
        clock_offsets={
            host: (clock.offset, finite(clock.error_bound), finite(clock.drift))
            for host, clock in recording.clock_offsets.items()
        },
        clock_errors=[
            {stage: shift.tolist() for stage, shift in error.items()}
            for error in recording.clock_errors
        ],
        notes=list(recording.notes),
        unstamped=list(recording.unstamped),
        withheld=list(recording.withheld),
        rare_stages={
            stage: list(map(RareValues.of, entries))
            for stage, entries in rare_stages(recording).items()
        },
    )
    if len(info.model_dump_json()) <= _LONGEST_CELL or not info.rare_stages:
        return info
    reason = (
        f"The run may have missed the worst of its {', '.join(info.rare_stages)}, whose model is "
        "too large for this table; analyse the bag itself."
    )
    return info.model_copy(update={"rare_stages": {}, "withheld": [*info.withheld, reason]})
