"""Other traffic from files: a CAN database, a CAN log, or a table of packets."""

import logging
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.channels.keys import TrafficKeys
from ncs_testbed.errors import InputError
from ncs_testbed.files import time_columns
from ncs_testbed.files.reading import Ledger, announce
from ncs_testbed.files.table import MAX_BYTES, TextTable
from ncs_testbed.files.table_in import parse_table
from ncs_testbed.files.text import read_text, regular_file_size

CAN_LOG_SUFFIXES = (".log", ".asc", ".blf", ".trc")
_SIZE_NAMES = ("size", "bytes", "length", "len", "payload", "frame_len", "dlc")
_LARGEST_PACKET = 10**7


@dataclass(frozen=True)
class PeriodicFrame:
    name: str
    identifier: int
    extended: bool
    size: int
    period: float


@dataclass(frozen=True)
class CanDatabase:
    frames: tuple[PeriodicFrame, ...]

    def tobytes(self) -> bytes:
        return repr(self.frames).encode()


@dataclass(frozen=True, eq=False)
class PacketLog:
    """`times` rise from 0. `frames` (packets, 2) has CAN's identifier, and 1 if it is extended."""

    times: Array
    sizes: Array | None
    frames: Array | None = None

    def tobytes(self) -> bytes:
        return b"".join(part.tobytes() for part in vars(self).values() if part is not None)


def read_dbc(path: Path) -> CanDatabase:
    """The messages that have a cycle time."""
    cantools, text = _extra("cantools", path), read_text(path, MAX_BYTES)
    try:
        messages = cantools.database.load_string(text, "dbc", strict=False).messages
    except cantools.database.UnsupportedDatabaseFormatError as error:
        raise InputError(f"{path}: it is no DBC file: {str(error)[:200]}") from None
    frames = tuple(
        PeriodicFrame(m.name, m.frame_id, m.is_extended_frame, m.length, m.cycle_time / 1000)
        for m in messages
        if m.cycle_time
    )
    if not frames:
        raise InputError(f"{path}: no message has a cycle time (the attribute GenMsgCycleTime)")
    ledger = Ledger(path, len(messages))
    if left_out := [message.name for message in messages if not message.cycle_time]:
        ledger.warnings.append(
            f"{len(left_out)} message(s) have no cycle time, and do not load the bus here: "
            f"{', '.join(left_out[:8])}{' …' * (len(left_out) > 8)}. List them as `traffic`."
        )
    announce(ledger.close("a CAN database"))
    return CanDatabase(frames)


def read_packet_log(path: Path, keys: TrafficKeys) -> PacketLog:
    is_can = path.suffix.lower() in CAN_LOG_SUFFIXES
    log = _read_can_log(path) if is_can else _read_table(path, keys)
    if log.times.size < 2 or not np.ptp(log.times):
        raise InputError(f"{path}: a log needs two packets at different times")
    order = np.argsort(log.times, kind="stable")
    sizes, frames = (None if part is None else part[order] for part in (log.sizes, log.frames))
    return PacketLog(log.times[order] - log.times.min(), sizes, frames)


def _read_can_log(path: Path) -> PacketLog:
    can, rows, errors, buses = _extra("can", path), [], 0, set()
    if regular_file_size(path) > MAX_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MAX_BYTES // 2**20} MiB")
    logging.getLogger("can").setLevel(logging.ERROR)
    try:
        with can.LogReader(path) as reader:
            for frame in reader:
                if frame.is_error_frame:
                    errors += 1
                    continue
                buses.add(str(frame.channel))
                size = 0 if frame.is_remote_frame else len(frame.data)
                rows.append((frame.timestamp, size, frame.arbitration_id, frame.is_extended_id))
    except Exception as error:  # each of python-can's readers fails in ways of its own
        raise InputError(
            f"{path}: frame {len(rows) + errors + 1} cannot be read ({str(error)[:100]}); a .log "
            "must be as `candump -l` writes it"
        ) from None
    if len(buses) > 1:
        raise InputError(f"{path}: it has the buses {', '.join(sorted(buses))}; give a log of one")
    ledger = Ledger(path, len(rows) + errors)
    if errors:
        ledger.warnings.append(f"{errors:,} error frames are left out; see `channel.error_rate`.")
    announce(ledger.close("a CAN log"))
    table = np.array(rows, dtype=float).reshape(-1, 4)
    return PacketLog(table[:, 0], table[:, 1].astype(int), table[:, 2:].astype(int))


def _read_table(path: Path, keys: TrafficKeys) -> PacketLog:
    table = parse_table(read_text(path, MAX_BYTES), path)
    ledger, size_column = table.ledger(), _size_column(table, keys)
    others = [at for at in range(len(table.titles)) if at != size_column]
    named = None if keys.time_column is None else table.find(keys.time_column)
    time_column = time_columns.time_column(table, others) if named is None else named
    if time_column is None:
        raise InputError(f"{path}: say which is the `time_column` among {table.listing()}")
    times = table.seconds(time_column, keys.time_unit, "`time_unit`")
    sizes = np.zeros(times.size) if size_column is None else table.numbers(size_column)
    ledger.use(time_column, "time")
    if size_column is not None:
        ledger.use(size_column, "size in bytes")
        for row in np.flatnonzero((sizes < 0) | (sizes > _LARGEST_PACKET) | (sizes % 1 > 0))[:1]:
            cause = f"a size is a whole number of bytes, up to {_LARGEST_PACKET:,}"
            raise table.error(row, size_column, cause)
    known = np.isfinite(times + sizes)
    ledger.skip("no time or no size", *np.array(table.lines)[~known].tolist())
    announce(ledger.close("a log of packets"))
    return PacketLog(times[known], None if size_column is None else sizes[known].astype(int))


def _size_column(table: TextTable, keys: TrafficKeys) -> int | None:
    """None if `payload` gives one size for all."""
    if keys.size_column is not None:
        return table.find(keys.size_column)
    if keys.payload is not None:
        return None
    named = [at for at, name in enumerate(table.names) if name in _SIZE_NAMES]
    if len(named) != 1:
        raise InputError(
            f"{table.path}: say which is the `size_column` among {table.listing()}, "
            "or give `payload`"
        )
    return named[0]


def _extra(module: str, path: Path) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"{path}: reading it needs the extra: pip install '.[can]'") from None
