"""What the page shows at this moment, shared between the run and the server's threads."""

import threading
import time
from pathlib import Path
from typing import Any

from ncs_testbed.recording.recording import Recording
from ncs_testbed.report.watch.frames import Frames

# Seconds. A browser's request for news is answered after this, even if there is none.
_LONGEST_WAIT = 2.0
# A browser that has not asked for this long is taken to be closed.
_GONE_AFTER = 5.0


class Show:
    """A `live` show grows with its run; any other is played at the browser's own pace."""

    def __init__(self, title: str, live: bool) -> None:
        self._changed = threading.Condition()
        self._frames = Frames(live)
        self._state: dict[str, Any] = {
            "version": 0,
            "title": title,
            "live": live,
            "message": "Waiting for the nodes." if live else "",
            "ended": False,
            "report": None,
        }
        self._recording: Recording | None = None
        # When each browser that has not yet had the ending last asked.
        self._viewers: dict[str, float] = {}

    def record(self, recording: Recording) -> None:
        with self._changed:
            before, self._recording = self._recording, recording
            if before is None and self._state["message"].startswith("Waiting"):
                self._update(message="Running.")
            elif before is None or before.events.cycles != recording.events.cycles:
                self._update()

    def say(self, message: str) -> None:
        self._update(message=message)

    def end(self, message: str, report: Path | None) -> None:
        html = report.read_text(encoding="utf-8") if report and report.is_file() else None
        self._update(message=message, ended=True, report=html)

    def news(self, viewer: str, seen: int | None, until: float | None) -> dict[str, Any]:
        """The state, and the run up to the time `until`. Waits for a version after `seen`."""
        with self._changed:
            self._viewers[viewer] = time.monotonic()
            self._changed.wait_for(lambda: self._state["version"] != seen, _LONGEST_WAIT)
            state, recording = dict(self._state), self._recording
        frame = recording and self._frames.at(recording, None if state["live"] else until)
        # The report is large, so it is sent only when its turn has come.
        if frame and not state["live"] and frame["time"] < frame["recorded"]:
            state["report"] = None
        return {**state, "frame": frame}

    def forget(self, viewer: str) -> None:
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
