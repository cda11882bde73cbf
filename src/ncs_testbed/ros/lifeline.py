"""A process's ties to whatever started it: stop signals, its parent's life, and news for it."""

import json
import os
import signal
import sys
from contextlib import suppress
from types import FrameType
from typing import Any

# The supervisor names a pipe here. Under `ros2 launch` there is none, and news is printed.
NEWS_VARIABLE = "NCS_NEWS_FD"
STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP")


def is_alive(pid: int) -> bool:
    """A process that has ended but has not been collected by its parent counts as dead."""
    try:
        # Without pathlib or buffers, which cost more than the rest of this frequent check.
        descriptor = os.open(f"/proc/{pid}/stat", os.O_RDONLY)
        try:
            return os.read(descriptor, 128).rpartition(b") ")[2][:1] not in (b"Z", b"")
        finally:
            os.close(descriptor)
    except OSError:
        return False


class Lifeline:
    def __init__(self) -> None:
        self.signal_name = ""
        self._parent = os.getppid()
        self._pipe = int(os.environ.get(NEWS_VARIABLE, -1))
        for name in STOP_SIGNALS:
            signal.signal(getattr(signal, name), self._note_signal)

    @property
    def orphaned(self) -> bool:
        return os.getppid() != self._parent

    def tell(self, news: dict[str, Any], text: str = "") -> None:
        """Send `news` to the supervisor, or print `text` if there is none. Never blocks on it."""
        with suppress(OSError):
            if self._pipe >= 0 and not self.orphaned:
                os.write(self._pipe, json.dumps(news).encode() + b"\n")
            elif text:
                print(text, file=sys.stderr, flush=True)

    def _note_signal(self, number: int, _: FrameType | None) -> None:
        self.signal_name = self.signal_name or signal.Signals(number).name
