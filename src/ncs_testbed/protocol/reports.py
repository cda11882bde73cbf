"""What hosts and nodes say about themselves, as the key-value pairs of a DiagnosticArray."""

import json
import math
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar, get_args, get_origin

from ncs_testbed.protocol.layout import Rejected
from ncs_testbed.timing.clock_offset import ClockMap

WAITING, READY, RUNNING = "waiting", "ready", "running"
DONE, FAILED, REFUSED = "done", "failed", "refused"
ENDED = (DONE, FAILED, REFUSED)


@dataclass(frozen=True)
class Report:
    """`token` is drawn anew each time a host is started; `time` is run time, 0 before the start."""

    name: str
    token: str
    phase: str
    pid: int = 0
    time: float = 0.0
    cause: str = ""
    waiting_for: list[str] = field(default_factory=list)
    # Messages that were ignored, by "TOPIC REASON".
    ignored: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class NodeReport(Report):
    sent: int = 0
    late_plant_events: int = 0
    # The run time at which the earliest of those should have acted.
    first_late_event: float = 0.0
    # Messages that seemed to arrive before they were sent.
    early: int = 0
    # The processor time of the node's process since the start, and the cores that it may use.
    cpu_time: float = 0.0
    cores: int = 0


@dataclass(frozen=True)
class HostReport(Report):
    """`run` is empty until the start is agreed; `members` then lists the tokens that take part."""

    version: str = ""
    digest: str = ""
    # The experiment key by key, sent only once another digest has been heard.
    keys: dict[str, str] = field(default_factory=dict)
    run: str = ""
    members: list[str] = field(default_factory=list)
    zero_ns: int = 0
    clock_offset: float = 0.0
    clock_drift: float = 0.0
    clock_error: float = 0.0

    @property
    def clock(self) -> ClockMap:
        return ClockMap(self.zero_ns, self.clock_drift)


R = TypeVar("R", bound=Report)
_NOT_IN_OLDER_BAGS = {"cpu_time": "0.0", "cores": "0", "first_late_event": "0.0"}


def report_pairs(report: Report) -> list[tuple[str, str]]:
    """Texts stay as they are; numbers, lists and tables are written as JSON."""
    return [
        (key, value if isinstance(value, str) else json.dumps(value))
        for key, value in vars(report).items()
    ]


def read_report(message: Any, kind: type[R]) -> R:
    """Return the report in a DiagnosticArray, or raise Rejected."""
    try:
        (status,) = message.status
        texts = _NOT_IN_OLDER_BAGS | {pair.key: pair.value for pair in status.values}
        entries: dict[str, Any] = {
            entry.name: texts[entry.name] if entry.type is str else json.loads(texts[entry.name])
            for entry in fields(kind)
        }
    except (KeyError, ValueError, RecursionError):
        raise Rejected("malformed") from None
    if not all(_has_type(entries[entry.name], entry.type) for entry in fields(kind)):
        raise Rejected("malformed")
    if not all(math.isfinite(value) for value in entries.values() if isinstance(value, float)):
        raise Rejected("non_finite")
    if entries["phase"] not in (WAITING, READY, RUNNING, *ENDED):
        raise Rejected("malformed")
    return kind(**entries)


def is_outdated(report: Report, previous: Report | None) -> bool:
    """It is a copy of the sender's previous report in the run, or of an earlier one."""
    return previous is not None and previous.phase == RUNNING and report.time <= previous.time


def _has_type(value: object, expected: Any) -> bool:
    if type(value) is not (get_origin(expected) or expected):
        return False
    if isinstance(value, list | dict):
        items = value.values() if isinstance(value, dict) else value
        return all(_has_type(item, get_args(expected)[-1]) for item in items)
    return not isinstance(value, int) or abs(value) < 2**63
