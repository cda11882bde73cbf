"""Signals from tables: a column of times, and a column a signal, empty where it has no sample."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.files import time_columns
from ncs_testbed.files.column_kinds import unit_since_1970
from ncs_testbed.files.reading import Ledger, announce
from ncs_testbed.files.table import MAX_BYTES, TextTable
from ncs_testbed.files.table_in import parse_table
from ncs_testbed.files.text import read_text
from ncs_testbed.recording.signals.access import euler_angles
from ncs_testbed.recording.signals.paths import ANGLES, EVERY, nearest_names
from ncs_testbed.recording.signals.samples import Samples

_UNIT_KEY = "--time-unit (or recording.time_unit)"
# Without a stated unit, a step this long is more likely milliseconds than seconds.
_DOUBTFUL_STEP = 0.9
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")


def tables_in(folder: Path) -> list[Path]:
    return sorted(file for file in folder.iterdir() if file.suffix.lower() in _TABLE_SUFFIXES)


class TableSignals:
    """Several tables share one clock, and `attitude.roll` is a column of attitude.csv."""

    def __init__(
        self, paths: Sequence[Path], time_column: str | None, unit: str | None, notes: list[str]
    ) -> None:
        self._paths, self._time_column, self._unit, self._notes = paths, time_column, unit, notes
        self._table = cache(lambda path: parse_table(read_text(path, MAX_BYTES), path))
        self._places: dict[str, tuple[Path, str]] = {}

    def expanded(self, signal: str, is_command: bool) -> list[tuple[str, str | None]]:
        """The signals that one name stands for, each with its item of `[*]`, if any."""
        path, wanted = self._place(signal, is_command)
        found: list[tuple[str, str | None]] = [(wanted, None)]
        if EVERY in wanted and not (found := [*_items(self._table(path), wanted).items()]):
            raise _no_column(self._table(path), wanted)
        prefix = f"{self._label(path)}." if len(self._paths) > 1 else ""
        self._places |= {prefix + title: (path, title) for title, _ in found}
        return [(prefix + title, item) for title, item in found]

    def read(
        self, signals: Sequence[str], optional: Sequence[str] = ()
    ) -> tuple[list[Samples], dict[str, Samples]]:
        """`signals` are as `expanded` gave them. Tables offer nothing `optional`."""
        found: dict[str, Samples] = {}
        for path in dict.fromkeys(self._places[name][0] for name in signals):
            titles = {name: title for name, (at, title) in self._places.items() if at == path}
            found |= self._read_table(self._table(path), titles)
        origin = min((each.receive[0] for each in found.values() if each.receive.size), default=0)
        return [replace(found[name], receive=found[name].receive - origin) for name in signals], {}

    def _read_table(self, table: TextTable, titles: dict[str, str]) -> dict[str, Samples]:
        ledger = table.ledger()
        times = _times(table, self._time_column, self._unit, ledger)
        timed, found = np.isfinite(times), {}
        if not timed.any():
            raise InputError(f"{table.path}: the column of the times is empty")
        ledger.skip("no time", *np.array(table.lines)[~timed].tolist())
        for name, title in titles.items():
            values, is_angle = _values(table, title, ledger), _column(table, title) is None
            whole = Samples(name, times, np.full(times.size, np.nan), values, None, is_angle)
            found[name] = whole.where(timed & ~np.isnan(values))
        announce(ledger.close("a log of signals"))
        return found

    def _label(self, path: Path) -> str:
        shared = sum(other.stem == path.stem for other in self._paths) > 1
        return f"{path.parent.name}/{path.stem}" if shared else path.stem

    def _place(self, signal: str, is_command: bool) -> tuple[Path, str]:
        """The file and the column. Of two files with the column, the first has the command."""
        if len(self._paths) == 1:
            return self._paths[0], signal
        for cut in reversed([*re.finditer(r"[.:]", signal)]):
            name, title = signal[: cut.start()], signal[cut.end() :]
            named = [path for path in self._paths if self._is_named(path, name)]
            if named:
                return min(named, key=lambda path: len(path.stem)), title
        holding = [path for path in self._paths if _has(self._table(path), signal)]
        if len(holding) == 2 == len(self._paths):
            path = holding[0 if is_command else 1]
            role = "command" if is_command else "measurement"
            self._notes.append(f"Both files have {signal}; the {role} is that of {path.name}.")
            return path, signal
        if len(holding) == 1:
            return holding[0], signal
        every = [
            f"{self._label(p)}.{title}" for p in self._paths for title in self._table(p).titles
        ]
        if holding:
            near = ", ".join(f"{self._label(path)}.{signal}" for path in holding[:4])
            raise InputError(f"{len(holding)} files have a column {signal!r}; name one: {near}")
        near = ", ".join(map(repr, nearest_names(signal, every)))
        raise InputError(f"no file has a column {signal[:200]!r}; the nearest are {near}")

    def _is_named(self, path: Path, name: str) -> bool:
        """Exports put the log's name before the topic's, and PX4's an instance after it."""
        wanted, found = _words(name), _words(self._label(path))
        endings = (found, found[:-1]) if found[-1:] == ["0"] else (found,)
        by_end = bool(wanted) and any(each[-len(wanted) :] == wanted for each in endings)
        return by_end or name in (path.name, str(path))


def _times(table: TextTable, title: str | None, unit: str | None, ledger: Ledger) -> Array:
    if title:
        column = table.find(int(title) if title.isdecimal() else title)
    elif (found := time_columns.time_column(table, range(len(table.titles)))) is not None:
        column = found
    else:
        raise InputError(
            f"{table.path}: no column is named time; it has {table.listing()}. Name the one "
            "with the times by --time-column (or recording.time_column)"
        )
    if unit is None and not table.unit(column):
        numbers = table.numbers(column)
        steps = np.diff(np.unique(numbers[np.isfinite(numbers)]))
        short = steps.size and np.median(steps) < _DOUBTFUL_STEP
        if unit := unit_since_1970(numbers) or ("s" if short else None):
            ledger.notes.append(f"The header names no unit. Times were read in {unit}.")
    ledger.use(column, "time")
    return table.seconds(column, unit, _UNIT_KEY)


def _values(table: TextTable, signal: str, ledger: Ledger) -> Array:
    if (column := _column(table, signal)) is not None:
        ledger.use(column, "a signal")
        return table.numbers(column)
    if parts := _quaternion_titles(table, signal):
        rows = np.column_stack([_values(table, part, ledger) for part in parts])
        angle = ANGLES.index(signal.rpartition(".")[2])
        return np.array([euler_angles(*row)[angle] for row in rows.tolist()])
    raise _no_column(table, signal)


def _no_column(table: TextTable, signal: str) -> InputError:
    near = ", ".join(map(repr, nearest_names(signal, table.titles)))
    return InputError(f"{table.path}: there is no column {signal[:200]!r}; the nearest are {near}")


def _quaternion_titles(table: TextTable, signal: str) -> list[str]:
    """Those of x, y, z and w, if the signal is one of their angles. PX4's q[0] is w."""
    stem, _, angle = signal.rpartition(".")
    for ends in ("xyzw", "1230")[: 2 if stem in ("q", "q_d") else 1] if angle in ANGLES else ():
        titles = [f"{stem}.{end}" for end in ends]
        if all(_column(table, title) is not None for title in titles):
            return titles
    return []


def _has(table: TextTable, signal: str) -> bool:
    if EVERY in signal:
        return bool(_items(table, signal))
    return _column(table, signal) is not None or bool(_quaternion_titles(table, signal))


def _items(table: TextTable, signal: str) -> dict[str, str]:
    """By title, what stands for `[*]` in it. PlotJuggler puts a joint's name before the field."""
    before, _, after = map(_words, signal.partition(EVERY))
    for head, tail in ((before, after), (before[:-1], before[-1:] + after)):
        pattern = re.compile(" ".join([*head, "(.+)", *tail]))
        matches = {
            title: pattern.fullmatch(" ".join(_words(_unitless(title)))) for title in table.titles
        }
        if found := {title: match[1] for title, match in matches.items() if match}:
            return found
    return {}


def _words(title: str) -> list[str]:
    return re.findall(r"[^\W_]+", title.lower())


def _unitless(title: str) -> str:
    return re.sub(r"\s*(\([^\d)][^)]*\)|(?<=\s)\[[^\d\]][^\]]*\])$", "", title)


def _column(table: TextTable, signal: str) -> int | None:
    """Punctuation and units do not count, so `/odom.pose.x` finds PlotJuggler's `/odom/pose/x`."""
    # `rostopic echo -p` begins each title with "field.".
    bare = [re.sub(r"^field\.|\s*[(\[][^\d)\]][^)\]]*[)\]]$", "", title) for title in table.titles]
    found = (
        [at for at, title in enumerate(table.titles) if title == signal]
        or [at for at, title in enumerate(table.titles) if _words(title) == _words(signal)]
        or [at for at, title in enumerate(bare) if _words(title) == _words(signal)]
    )
    if len(found) > 1:
        numbers = f"{found[0] + 1} and {found[1] + 1}"
        raise InputError(f"{table.path}: columns {numbers} are both named {signal!r}")
    return found[0] if found else None
