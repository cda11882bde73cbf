"""The result of one check."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

# A problem stops a live run; a warning may spoil its timing.
Status: TypeAlias = Literal["ok", "warning", "problem"]
# Kept apart from the other results' format, whose module needs a NumPy that may be broken.
DOCTOR_FORMAT = 1


@dataclass(frozen=True)
class Diagnostic:
    """`advice` says what to change. `values` are in seconds and bytes."""

    check: str
    status: Status
    found: str
    advice: str = ""
    values: Mapping[str, object] = field(default_factory=dict)
    peer: str | None = None


def as_result(findings: Sequence[Diagnostic]) -> dict[str, Any]:
    checks: dict[str, Any] = {}
    peers: dict[str, Any] = {}
    for each in findings:
        place = checks if each.peer is None else peers.setdefault(each.peer, {})
        entry = {"status": each.status, "found": each.found, "advice": each.advice or None}
        place[each.check] = {**entry, **each.values}
    is_ok = all(each.status != "problem" for each in findings)
    return {"format": DOCTOR_FORMAT, "ok": is_ok, "checks": checks, "peers": peers}


def milliseconds(seconds: float) -> str:
    return f"{seconds * 1e3:,.{2 if abs(seconds) < 0.01 else 1}f} ms"
