"""The file from which an interrupted sweep goes on: a header line, then one JSON line a point."""

import json
from pathlib import Path
from typing import Any

from ncs_testbed.errors import InputError, RunError
from ncs_testbed.files.text import read_text

PROGRESS_FORMAT = 1
_MAX_BYTES = 64 * 2**20


class ProgressFile:
    """`done` holds the points found in it. A line cut short by a crash is passed over."""

    def __init__(self, path: Path, fingerprint: str) -> None:
        self.path, self.done = path, dict[str, Any]()
        text = read_text(path, _MAX_BYTES) if path.exists() and path.stat().st_size else ""
        if not text:
            self._append(json.dumps({"format": PROGRESS_FORMAT, "sweep": fingerprint}))
            return
        header, *records = map(_record, text.split("\n"))
        self._check(header, fingerprint)
        self.done = {
            str(record["job"]): record.get("point") for record in records if "job" in record
        }
        if not text.endswith("\n"):
            self._append("")

    def add(self, job: str, point: dict[str, Any]) -> None:
        self._append(json.dumps({"job": job, "point": point}))

    def _check(self, header: dict[str, Any], fingerprint: str) -> None:
        if "sweep" not in header:
            cause = "is not a sweep's progress file"
        elif header.get("format") != PROGRESS_FORMAT:
            cause = f"has format {header.get('format')}, and this release reads {PROGRESS_FORMAT}"
        elif header["sweep"] != fingerprint:
            cause = "belongs to a sweep with another experiment, other options or another release"
        else:
            return
        raise InputError(f"{self.path}: {cause}; choose another --out, or delete the file")

    def _append(self, line: str) -> None:
        try:
            with self.path.open("a", encoding="utf-8") as file:
                file.write(line + "\n")
        except OSError as error:
            raise RunError(f"{self.path}: cannot keep the progress: {error.strerror}") from error


def _record(line: str) -> dict[str, Any]:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) else {}
