"""Round trips between two hosts over ROS topics, for their clock offset and their distance."""

import secrets
from array import array
from collections import Counter
from collections.abc import Callable
from typing import Any

from sensor_msgs.msg import JointState

from ncs_testbed.protocol.layout import (
    Rejected,
    SignalEvent,
    Topic,
    read_signal,
    set_stamp,
    stamp_ns,
)
from ncs_testbed.ros.clock import HostClock
from ncs_testbed.ros.event_loop import EventLoop
from ncs_testbed.ros.messages import decode, qos
from ncs_testbed.timing.clock_offset import OffsetEstimator

_DEPTH = 20
_MOST_OPEN = 100
_NUMBER, _HELD = "ncs/cycle", "held"


class _End:
    """Publishes on one topic and listens on the other. Never resends: that would spoil the time."""

    def __init__(
        self, node: Any, loop: EventLoop, clock: HostClock, outgoing: str, incoming: Topic
    ) -> None:
        self.ignored: Counter[str] = Counter()
        self._clock = clock
        self._incoming = incoming
        self._publisher = node.create_publisher(JointState, outgoing, qos(_DEPTH, reliable=False))
        loop.subscribe(node, JointState, incoming.name, qos(_DEPTH, reliable=False), self._receive)

    def _receive(self, data: bytes, info: dict[str, Any]) -> None:
        # DDS's own receive time leaves out the wait for Python. Not every middleware gives one.
        wall_ns = info["received_timestamp"]
        received_ns = self._clock.from_wall_ns(wall_ns) if wall_ns else self._clock.local_ns()
        try:
            message = decode(data, JointState)
            self._take(message, read_signal(message, self._incoming, 0.0), received_ns)
        except Rejected as reason:
            self.ignored[f"{self._incoming.name} {reason}"] += 1

    def _take(self, message: Any, signal: SignalEvent, received_ns: int) -> None:
        raise NotImplementedError


class Responder(_End):
    """Answers `PREFIX/ping` on `PREFIX/pong`, stamped with the time at which the ping came."""

    def __init__(self, node: Any, loop: EventLoop, clock: HostClock, prefix: str) -> None:
        super().__init__(node, loop, clock, f"{prefix}/pong", Topic(f"{prefix}/ping", "", ()))

    def _take(self, message: Any, signal: SignalEvent, received_ns: int) -> None:
        set_stamp(message, received_ns)
        message.name = [_NUMBER, _HELD]
        message.position = array("d", (signal.cycle, (self._clock.local_ns() - received_ns) / 1e9))
        self._publisher.publish(message)


class Prober(_End):
    """Pings the Responder with the same prefix. `on_round_trip` gets each one's seconds."""

    def __init__(
        self,
        node: Any,
        loop: EventLoop,
        clock: HostClock,
        prefix: str,
        on_round_trip: Callable[[float], None] | None = None,
    ) -> None:
        super().__init__(node, loop, clock, f"{prefix}/ping", Topic(f"{prefix}/pong", "", (_HELD,)))
        self.estimator = OffsetEstimator()
        self.pings = 0
        self._on_round_trip = on_round_trip
        self._token = secrets.token_hex(4)
        self._open: dict[int, int] = {}

    def ping(self) -> None:
        message = JointState(name=[_NUMBER], position=[float(self.pings)])
        message.header.frame_id = self._token
        set_stamp(message, self._clock.local_ns())
        self._open[self.pings] = self._clock.local_ns()
        self._publisher.publish(message)
        self._open.pop(self.pings - _MOST_OPEN, None)
        self.pings += 1

    def _take(self, message: Any, signal: SignalEvent, received_ns: int) -> None:
        if message.header.frame_id != self._token:
            return  # the answer to another prober
        if signal.cycle not in self._open:
            raise Rejected("stale")
        sent_ns, (held,) = self._open.pop(signal.cycle), signal.values
        round_trip = (received_ns - sent_ns) / 1e9 - held
        if held < 0 or round_trip < 0:
            raise Rejected("malformed")
        there_ns = stamp_ns(message)
        self.estimator.add(sent_ns, there_ns, there_ns + round(held * 1e9), received_ns)
        if self._on_round_trip:
            self._on_round_trip(round_trip)
