"""What the page shows at this moment, shared between the run and the server's threads."""

import secrets
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ncs_testbed.recording.recording import Recording
from ncs_testbed.report.watch.frames import Frames

# Seconds. A browser's request for news is answered after this, even if there is none.
_LONGEST_WAIT = 2.0
# A browser that has not asked for this long is taken to be closed.
_GONE_AFTER = 5.0


@dataclass(frozen=True)
class Request:
    """What a tab has and wants. It has the version `seen` and the report `report_version` of the
    page `page_id`, and wants the run up to the time `until`."""

    viewer: str
    page_id: str = ""
    seen: float | None = None
    report_version: float | None = None
    until: float | None = None


class PageState:
    """A `live` page grows with its run; any other is played at the pace that the browser sets."""

    def __init__(self, title: str, live: bool) -> None:
        self._changed = threading.Condition()
        self._frames = Frames(live)
        self._state: dict[str, Any] = {
            # One port serves one command after another, and a tab may outlast them.
            "page_id": secrets.token_hex(8),
            "version": 0,
            "title": title,
            "live": live,
            "message": "Waiting for the nodes." if live else "",
            "ended": False,
            "report": None,
            "report_version": 0,
        }
        self._recording: Recording | None = None
        # When each browser that has not yet had the ending last asked.
        self._viewers: dict[str, float] = {}

    def record(self, recording: Recording) -> None:
        """Take the run as far as it has come."""
        with self._changed:
            before, self._recording = self._recording, recording
            if before is None and self._state["message"].startswith("Waiting"):
                self._update(message="Running.")
            elif before is None or before.events.cycles != recording.events.cycles:
                self._update()

    def say(self, message: str) -> None:
        self._update(message=message)

    def publish(self, report: Path) -> None:
        """Show this report, in place of any earlier one."""
        html = report.read_text(encoding="utf-8")
        if html != self._state["report"]:
            self._update(report=html, report_version=self._state["report_version"] + 1)

    def end(self, message: str) -> None:
        """Nothing changes after this."""
        self._update(message=message, ended=True)

    def news(self, request: Request) -> dict[str, Any]:
        """The state and a frame. Waits a while for a version that the tab has not seen."""
        if request.page_id != self._state["page_id"]:
            request = Request(request.viewer, until=0.0)
        with self._changed:
            self._viewers[request.viewer] = time.monotonic()
            self._changed.wait_for(lambda: self._state["version"] != request.seen, _LONGEST_WAIT)
            state, recording = dict(self._state), self._recording
        frame = recording and self._frames.at(recording, None if state["live"] else request.until)
        if request.report_version == state["report_version"]:
            state["report"] = None  # it is large
        return {**state, "frame": frame}

    def forget(self, viewer: str) -> None:
        """This tab has had the ending, so the server need not wait for it."""
        with self._changed:
            self._viewers.pop(viewer, None)
            self._changed.notify_all()

    def is_watched(self) -> bool:
        with self._changed:
            recently = time.monotonic() - _GONE_AFTER
            self._viewers = {name: at for name, at in self._viewers.items() if at > recently}
            return bool(self._viewers)

    def wait_until_seen(self) -> None:
        """Return once every open page has the ending, or a few seconds have passed."""
        deadline = time.monotonic() + _GONE_AFTER
        with self._changed:
            while self.is_watched() and time.monotonic() < deadline:
                self._changed.wait(0.2)

    def _update(self, **changes: object) -> None:
        with self._changed:
            self._state |= {**changes, "version": self._state["version"] + 1}
            self._changed.notify_all()
