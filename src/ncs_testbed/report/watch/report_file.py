"""Notice when the analysis of a live run writes its report."""

from pathlib import Path


def stamp_of(report: Path) -> str | None:
    """It differs each time that the file is written, and is None while there is no file."""
    try:
        status = report.stat()
    except OSError:
        return None
    return f"{status.st_ino} {status.st_mtime_ns} {status.st_size}"


class ReportFile:
    """The file with the stamp `stale` was in the folder before, and is no report on this run."""

    def __init__(self, path: Path, stale: str | None) -> None:
        self.path, self._seen = path, stale

    def was_written(self) -> bool:
        """Since this was last asked."""
        before, self._seen = self._seen, stamp_of(self.path)
        return self._seen not in (None, before)
