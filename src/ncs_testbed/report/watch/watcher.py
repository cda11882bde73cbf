"""Start the page's process for a live run, and tell it how the run ends."""

import json
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.node_names import RECORDER
from ncs_testbed.files.user_code import admitted_files
from ncs_testbed.report.watch.address import url_of
from ncs_testbed.report.watch.report_file import ReportFile, stamp_of

if TYPE_CHECKING:
    from ncs_testbed.ros.deployment.plan import Plan

# Seconds that the process gets to hand the ending to the browsers.
_HANDOVER_TIMEOUT = 8.0


class Watcher:
    """Takes over the `listener`. Whatever becomes of the process, the run goes on."""

    def __init__(self, plan: "Plan", listener: socket.socket) -> None:
        self.url, descriptor = url_of(listener), listener.fileno()
        self._report: ReportFile | None = None
        with listener:
            if plan.bag is None:
                raise InputError(f"--watch: the page reads the run's bag, {_where_bag(plan)}")
            self._process = subprocess.Popen(
                [sys.executable, "-m", f"{__package__}.process", str(descriptor)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                pass_fds=[descriptor],
                # Ctrl-C must not end it before it has shown why the run stopped.
                start_new_session=True,
            )
        self._tell(
            bag=str(plan.bag.absolute()),
            description=plan.description.encode(),
            code=admitted_files(),
        )

    def await_report(self, report: Path) -> None:
        """Call before the analysis starts. The page shows the file each time that it is written."""
        self._report = ReportFile(report, stale := stamp_of(report))
        message = "The run is over. Analysing it."
        self._tell(report=str(report.absolute()), stale=stale, message=message)

    def end(self, message: str) -> None:
        """The page keeps showing this, and where the report is. Only the first ending counts."""
        if self._report and self._report.was_written():
            message += f" The report is saved as {self._report.path}."
        elif self._report:
            message += " There is no report."
        self._tell(ending=message)

    def fail(self, cause: str) -> None:
        """End on an error. A report that was already written stays on the page."""
        self.end(f"Stopped: {cause}." if self._report else f"No report: {cause}.")

    def close(self) -> None:
        """Wait until the open pages have the ending, and stop the process."""
        self.end("The run is over.")
        try:
            self._process.communicate(timeout=_HANDOVER_TIMEOUT)
        except subprocess.TimeoutExpired:
            pass
        finally:
            self._process.kill()
            self._process.wait()

    def __enter__(self) -> "Watcher":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if error:
            self.fail(str(error) or "the command was interrupted")
        self.close()

    def _tell(self, **news: object) -> None:
        assert self._process.stdin
        with suppress(OSError, ValueError):
            self._process.stdin.write(json.dumps(news).encode() + b"\n")
            self._process.stdin.flush()


def _where_bag(plan: "Plan") -> str:
    description = plan.description
    if RECORDER in description.external:
        return "but your own recorder writes it; play it afterwards with ncs watch BAG"
    return f"which is written on the host {description.placement[RECORDER]}; watch there"
