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
from ncs_testbed.report.watch.address import url_of

if TYPE_CHECKING:
    from ncs_testbed.ros.deployment.plan import Plan

# Seconds that the process gets to hand the ending to the browsers.
_LAST_WORDS = 8.0


class Watcher:
    """Takes over the `listener`. Whatever becomes of the process, the run goes on."""

    def __init__(self, plan: "Plan", listener: socket.socket) -> None:
        self.url, descriptor = url_of(listener), listener.fileno()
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
        self._tell(bag=str(plan.bag.absolute()), description=plan.description.encode())

    def say(self, message: str) -> None:
        self._tell(message=message)

    def end(self, message: str) -> None:
        """The page keeps showing this. Only the first ending counts."""
        self._tell(ending=message)

    def end_on(self, report: Path) -> None:
        self._tell(ending=f"The report is saved as {report}.", report=str(report.absolute()))

    def close(self) -> None:
        self.end("The run is over.")
        try:
            self._process.communicate(timeout=_LAST_WORDS)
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
            self.end(f"No report: {str(error) or 'the command was interrupted'}.")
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
