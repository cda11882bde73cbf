"""The file from which an interrupted sweep goes on: a header line, then one JSON line a point."""

import json
from collections.abc import Collection
from itertools import count
from pathlib import Path
from typing import Any

from ncs_testbed import __version__
from ncs_testbed.errors import InputError, RunError
from ncs_testbed.files.text import read_text

# Raise it also when a change of the methods makes the points of earlier files out of date.
PROGRESS_FORMAT = 2
_MAX_BYTES = 64 * 2**20


class ProgressFile:
    """`done` holds the points found in it. A line cut short by a crash is passed over.

    An earlier release's points are out of date. Its file is moved aside, which `note` says.
    """

    def __init__(self, path: Path, fingerprint: str, jobs: Collection[str]) -> None:
        self.path, self.done, self.note = path, dict[str, Any](), ""
        new_header = {"format": PROGRESS_FORMAT, "release": __version__, "sweep": fingerprint}
        text = read_text(path, _MAX_BYTES) if path.exists() and path.stat().st_size else ""
        if not text:
            self._append(json.dumps(new_header))
            return
        header, *records = map(_record, text.split("\n"))
        if "sweep" not in header:
            raise self._refusal("is not a sweep's progress file")
        if header.get("format") not in range(1, PROGRESS_FORMAT + 1):
            raise self._refusal(
                f"has format {header.get('format')}, and this release reads up to {PROGRESS_FORMAT}"
            )
        done = {str(record["job"]): record.get("point") for record in records if "job" in record}
        is_current = (header["format"], header.get("release")) == (PROGRESS_FORMAT, __version__)
        # A fingerprint differs between releases, so only the points show whose an old file is.
        if not (header["sweep"] == fingerprint if is_current else done.keys() <= set(jobs)):
            raise self._refusal("belongs to a sweep with another experiment or other options")
        if not is_current:
            self.note = (
                f"The {len(done):,} points in {path} are from another release, whose verdicts "
                "may differ, so they are computed again. That file is kept as "
                f"{self._set_aside().name}."
            )
            self._append(json.dumps(new_header))
            return
        self.done = done
        if not text.endswith("\n"):
            self._append("")

    def add(self, job: str, point: dict[str, Any]) -> None:
        self._append(json.dumps({"job": job, "point": point}))

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}; choose another --out, or delete the file")

    def _set_aside(self) -> Path:
        names = (self.path.with_suffix(f".old{number}.jsonl") for number in count(1))
        try:
            return self.path.rename(next(name for name in names if not name.exists()))
        except OSError as error:
            raise RunError(f"{self.path}: cannot keep the progress: {error.strerror}") from error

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
