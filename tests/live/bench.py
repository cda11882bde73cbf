"""The test's own node, which stands at both ends of a tool."""

import signal
import time

from tests.live.running import PATIENCE


class Bench:
    """A node in a namespace of its own, which notes what comes out of a tool and when."""

    def __init__(self, node, executor):
        self.node, self._executor, self.heard = node, executor, []
        self.source, self.target = (f"{node.get_namespace()}/{end}" for end in ("raw", "linked"))

    def listen(self, kind, qos):
        def note(message):
            self.heard.append((message, time.monotonic()))

        return self.node.create_subscription(kind, self.target, note, qos)

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline, self.heard
            self._executor.spin_once(0.02)

    def spin_for(self, seconds):
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            self._executor.spin_once(seconds)

    def warm_up(self, publisher, message):
        """Repeat a message until it comes through, since DDS connects its ends one by one."""
        self.until(lambda: publisher.publish(message) or message in [m for m, _ in self.heard])


def stop(tool):
    tool.process.send_signal(signal.SIGINT)
    return tool.finish().json
