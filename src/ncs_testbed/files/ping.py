"""Round-trip times from the output of `ping` on Linux, macOS, BusyBox and Windows."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.files.clock_times import across_midnight
from ncs_testbed.files.ping_lines import Line, read_line
from ncs_testbed.files.ping_runs import Requests, numbered_runs, windows_runs
from ncs_testbed.files.reading import Ledger
from ncs_testbed.files.table import MAX_ROWS

_MAX_LINES = MAX_ROWS + 1000
_SAMPLE = 200_000
_ADDRESS = re.compile(r"(?i)::|(:[\da-f]{1,4}){4}|ttl ?=")
_ELAPSED = re.compile(r"%.*\D(\d+) ?[^\d\s,%]+$")


@dataclass(frozen=True, eq=False)
class PingRun:
    """One round trip a request, in seconds, NaN if lost.

    `interval` is known where the lines carry times. Windows sends nothing while it waits for a
    reply, so `spans` has the count of intervals that each request took.
    """

    round_trips: Array
    interval: float | None
    spans: Array | int = 1


def is_ping(text: str) -> bool:
    if re.search(r"(?im)^ping(ing|6)?[ (].* bytes", text[:2000]):
        return True
    lines = (
        read_line(0, line) for line in text[:_SAMPLE].split("\n") if "=" in line or "<" in line
    )
    return any(
        line.kind == "reply" and (line.number is not None or _ADDRESS.search(line.text))
        for line in lines
    )


def parse_ping(text: str, path: Path) -> tuple[list[PingRun], Ledger]:
    if text.count("\n") > _MAX_LINES:
        raise InputError(f"{path}: the file is longer than the limit of {MAX_ROWS:,} lines")
    lines = [read_line(at, line) for at, line in enumerate(text.split("\n"), 1)]
    lines = [line for line in lines if line.kind != "empty"]
    ledger = Ledger(path, len(lines))
    if lines and _is_cut_short(lines, text):
        ledger.skip("cut short at the end of the file", lines.pop().at)
    for line in lines:
        if line.kind == "untimed":
            raise InputError(f"{path}, line {line.at}: this reply has no time: {line.text[:70]!r}")
    runs: list[Requests] = []
    for numbered, part in _by_system(lines):
        runs += (numbered_runs if numbered else windows_runs)(part, ledger)
    runs = [run for run in runs if run.count]
    if not runs:
        raise InputError(f"{path}: this output of ping shows no request")
    if sum(run.count for run in runs) > MAX_ROWS:
        raise InputError(f"{path}: more requests than the limit of {MAX_ROWS:,}")
    ledger.lose("without a reply", sum(run.count - len(run.replies) for run in runs))
    _account_for_summaries(runs, ledger)
    return _timed(runs), ledger


def _is_cut_short(lines: Sequence[Line], text: str) -> bool:
    last = lines[-1]
    if last.kind not in ("untimed", "text", "title", "unanswered") or last.text.endswith("."):
        return False
    like_reply = any(
        line.kind == "reply" and line.text.startswith(last.text[:8]) for line in lines[-100:]
    )
    return like_reply and last.at > text.count("\n")


def _by_system(lines: list[Line]) -> Iterator[tuple[bool, list[Line]]]:
    """Stretches of numbered replies, and of those of Windows. Few files have both."""
    start, numbered, boundary = 0, None, None
    for at, line in enumerate(lines):
        if line.kind in ("header", "title"):
            boundary = at
        elif line.kind == "reply":
            if numbered is (line.number is None):
                yield bool(numbered), lines[start : boundary or at]
                start = boundary or at
            numbered, boundary = line.number is not None, None
    if numbered is None:
        numbered = any(line.kind in ("header", "unanswered") for line in lines)
    yield numbered, lines[start:]


def _account_for_summaries(runs: Sequence[Requests], ledger: Ledger) -> None:
    if checked := sum(run.agrees for run in runs):
        which = "" if checked == len(runs) else f" in {checked:,} of {len(runs):,} runs"
        ledger.notes.append(f"The counts agree with ping's own summary{which}.")
    if any(run.numbered and run.summary is None for run in runs):
        ledger.notes.append("Without ping's summary, losses after a run's last line are not seen.")
    interval = _interval_in_summary(runs[0])
    if interval and not any(line.stamp for line in runs[0].replies.values()):
        ledger.notes.append(f"By the summary, a request was sent every {interval * 1e3:.4g} ms.")


def _interval_in_summary(run: Requests) -> float | None:
    """Linux ends it with the milliseconds from the first request to the last."""
    elapsed = run.numbered and run.agrees and run.summary and _ELAPSED.search(run.summary.text)
    return int(elapsed[1][:12]) / 1e3 / (run.count - 1) if elapsed and run.count > 1 else None


def _timed(runs: Sequence[Requests]) -> list[PingRun]:
    intervals = [_interval(run) for run in runs]
    known = [interval for interval in intervals if interval]
    usual = float(np.median(known)) if known else None
    result = []
    for run, measured in zip(runs, intervals, strict=True):
        round_trips = np.full(run.count, np.nan)
        round_trips[list(run.replies)] = [line.seconds for line in run.replies.values()]
        interval = measured or usual
        spans = _spans(run, round_trips, interval) if interval and run.lines else 1
        result.append(PingRun(round_trips, interval, spans))
    return result


def _stamps(lines: Sequence[Line]) -> Array:
    return across_midnight(np.array([line.stamp for line in lines], dtype=float))


def _interval(run: Requests) -> float | None:
    """A median, since a line may be printed late."""
    places = np.array(sorted(at for at, line in run.replies.items() if line.stamp is not None))
    if places.size < 2:
        return None
    lines = [run.replies[at] for at in places.tolist()]
    stamps = _stamps(lines)
    sent = stamps - [line.seconds for line in lines]
    whole_seconds = not (stamps % 1).any()
    if not run.numbered:
        steps = np.diff(stamps if whole_seconds else sent)[np.diff(places) == 1]
        interval = float(np.median(steps)) if steps.size else 0.0
        return interval if interval > 0 else None

    def over(times: Array, lag: int) -> float:
        return float(np.median((times[lag:] - times[:-lag]) / (places[lag:] - places[:-lag])))

    if whole_seconds:
        lag = min(max(3 * places.size // 4, 1), 5000)
        interval = over(stamps, lag)
        # Over a short run, whole seconds say little.
        if interval * lag < 100 and interval % 1:
            interval = _interval_in_summary(run) or interval
    else:
        near, far = over(sent, 1), over(sent, max(places.size // 4, 1))
        # A pipe may hand on the lines in batches, each of which gets one time.
        interval = near if near > far / 2 else far
    return round(interval, 6) if interval >= 1e-6 else None


def _spans(run: Requests, round_trips: Array, interval: float) -> Array:
    """A request that times out is printed at the end of its wait."""
    waits = np.diff(_stamps(run.lines), prepend=np.nan) / interval
    waits = np.pad(np.nan_to_num(waits, nan=1.0), (0, run.count - waits.size))
    return np.where(np.isnan(round_trips), waits.round().clip(1, 100), 1).astype(int)
