"""Read a trace, from a table or the output of `ping`, and say how it was read."""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.trace.columns import one_sender
from ncs_testbed.experiment.trace.grid import Measurement, on_grid
from ncs_testbed.experiment.trace.histogram import Histogram, histogram_of
from ncs_testbed.experiment.trace.keys import LossTraceSpec, TraceKeys, TraceSpec
from ncs_testbed.experiment.trace.measurements import measurements_of
from ncs_testbed.files.ping import is_ping, parse_ping
from ncs_testbed.files.reading import Ledger, Reading, announce
from ncs_testbed.files.table import MAX_BYTES
from ncs_testbed.files.table_in import parse_table
from ncs_testbed.files.text import read_text, regular_file_size

_TABLE_KEYS = ("counter", "counter_wrap", "longest_gap", "sender_column", "sender", "missing")


@dataclass(frozen=True, eq=False)
class Trace:
    """One value a cycle: a delay in seconds, NaN if lost; or in a trace of losses 1 if lost, and
    else 0. With `open_gaps`, the file can also be read with `gaps: lost`."""

    values: Array
    open_gaps: bool = False

    def tobytes(self) -> bytes:
        return self.values.tobytes()


def read_trace(spec: TraceKeys, folder: Path, period: float) -> Trace | Histogram:
    """Read the file, and announce how. The arrays are shared, and must not be changed."""
    path = folder / spec.file
    with suppress(OSError):  # The next step names the cause.
        path = path if path.exists() else folder / spec.file.replace("\\", "/")
    size = regular_file_size(path)
    found, reading = _cycles(spec, path, period, (path.resolve(), path.stat().st_mtime_ns, size))
    announce(reading)
    if isinstance(found, Histogram):
        return found
    if isinstance(spec, LossTraceSpec):
        return Trace(np.isnan(found.values).astype(float))
    if np.isnan(found.values).all():
        raise InputError(f"{path}: the trace holds no delay, only lost messages")
    return found


@lru_cache(maxsize=32)
def _cycles(
    spec: TraceKeys, path: Path, period: float, version: object
) -> tuple[Trace | Histogram, Reading]:
    measurements, reading = _read(spec, path, version)
    if isinstance(measurements, Histogram):
        return measurements, reading
    more = Ledger(path, 0)
    delays = on_grid(measurements, period, more)
    if isinstance(spec, TraceSpec) and spec.halve:
        delays /= 2
        more.notes.append("The delays are round trips, and were halved.")
    delays.flags.writeable = False
    trace = Trace(delays, any(one.open_gaps for one in measurements))
    return trace, reading.with_remarks(more.notes, more.warnings)


@lru_cache(maxsize=32)
def _read(
    spec: TraceKeys, path: Path, _version: object
) -> tuple[list[Measurement] | Histogram, Reading]:
    text = read_text(path, MAX_BYTES)
    if is_ping(text):
        return _from_ping(spec, text, path)
    whole = parse_table(text, path, [cell.lower() for cell in spec.missing or ()])
    ledger = whole.ledger()
    table = one_sender(whole, spec, ledger)
    if isinstance(spec, TraceSpec) and (histogram := histogram_of(table, spec, ledger)):
        return histogram, ledger.close("a histogram of delays")
    measurements = measurements_of(table, whole, spec, ledger)
    kind = "a trace of delays" if isinstance(spec, TraceSpec) else "a trace of losses"
    return measurements, ledger.close(kind, sum(one.delays.size for one in measurements))


def _from_ping(spec: TraceKeys, text: str, path: Path) -> tuple[list[Measurement], Reading]:
    if isinstance(spec, TraceSpec) and spec.unit not in (None, "ms"):
        raise InputError(f"{path}: ping prints ms, but `unit` says {spec.unit}")
    for key in (*_TABLE_KEYS, "weights"):
        if getattr(spec, key, None) is not None:
            raise InputError(f"{path}: `{key}` is for tables, and this is the output of ping")
    runs, ledger = parse_ping(text, path)
    if spec.interval or spec.time_column is False or not runs[0].interval:
        measurements = [Measurement(run.round_trips, spec.interval) for run in runs]
    else:
        measurements = [
            Measurement(run.round_trips.repeat(run.spans), run.interval) for run in runs
        ]
        low, high = (f"{pick(run.interval or 0 for run in runs) * 1e3:.4g}" for pick in (min, max))
        every = low if low == high else f"{low} to {high}"
        ledger.notes.append(f"By the times on the lines, a request was sent every {every} ms.")
    return measurements, ledger.close("ping output", sum(run.round_trips.size for run in runs))
