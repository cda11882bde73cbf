"""A single-threaded loop over subscriptions and punctual timers.

rclpy's executor rebuilds its wait set in Python for every event, and its timers fire about half a
millisecond late. This loop waits on rcl directly, wakes a little early, and spins to the instant.
"""

import heapq
import itertools
import signal
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

import rclpy
from rclpy.impl.implementation_singleton import rclpy_implementation as rcl
from rclpy.signals import SignalHandlerOptions

# Gets the serialised message and DDS's `source_timestamp` and `received_timestamp`.
RawHandler: TypeAlias = Callable[[bytes, dict[str, Any]], None]

TICK = 0.05
_ROOM_FOR_CHORES = 0.002
_SHORTEST_SPIN, _LONGEST_SPIN, _SPIN_STEP = 50e-6, 500e-6, 20e-6
_SPIN_SHARE_OF_PERIOD = 0.005
# The spin is lengthened until it absorbs this share of the wake-ups.
_PUNCTUAL_SHARE = 0.9
# A flood on one topic must not starve the timers.
_MOST_URGENT_AT_ONCE, _MOST_AT_ONCE = 64, 5000
_SECONDS_TO_STOP = 3


@contextmanager
def ros_context(more_arguments: Iterable[str] = ()) -> Iterator[None]:
    """Start rclpy, leaving signals to the caller and writing no log files."""
    arguments = ["--ros-args", "--disable-external-lib-logs", "--disable-rosout-logs"]
    rclpy.init(args=[*arguments, *more_arguments], signal_handler_options=SignalHandlerOptions.NO)
    try:
        yield
    finally:
        rclpy.shutdown()
        signal.alarm(0)


def destroy_nodes(nodes: Iterable[Any]) -> None:
    """The last step in a `ros_context`. If that then hangs, the kernel ends the process.

    Fast DDS can deadlock when many nodes leave at once, and `ros2 launch` would wait forever.
    """
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(_SECONDS_TO_STOP)
    for node in nodes:
        node.destroy_node()


class EventLoop:
    """Timers are set on `now`, a clock in seconds. Chores run about every TICK, between events."""

    def __init__(self, now: Callable[[], float] = time.monotonic, period: float = 1.0) -> None:
        """Events that recur with a short `period` get a shorter spin, to leave time for others."""
        self._now = now
        self._longest_spin = min(_LONGEST_SPIN, period * _SPIN_SHARE_OF_PERIOD)
        self._timers: list[tuple[float, int, bool, Callable[[], None]]] = []
        self._order = itertools.count()
        self._urgent: dict[int, tuple[Any, RawHandler]] = {}
        self._patient: dict[int, tuple[Any, RawHandler]] = {}
        self._services: dict[int, Any] = {}
        self._chores: list[Callable[[], None]] = []
        self._spin = self._longest_spin / 2

    def subscribe(
        self, node: Any, kind: type, topic: str, qos: Any, handler: RawHandler, urgent: bool = True
    ) -> Any:
        """Return the subscription. Unless `urgent`, messages wait for the next chores."""
        subscription = node.create_subscription(kind, topic, handler, qos, raw=True)
        group = self._urgent if urgent else self._patient
        group[subscription.handle.pointer] = (subscription, handler)
        return subscription

    def unsubscribe(self, node: Any, subscription: Any) -> None:
        for group in (self._urgent, self._patient):
            group.pop(subscription.handle.pointer, None)
        node.destroy_subscription(subscription)

    def serve(self, node: Any) -> None:
        """Answer the node's services, such as those behind `ros2 param`."""
        self._services |= {service.handle.pointer: service for service in node.services}

    def at(self, time: float, action: Callable[[], None], precise: bool = True) -> None:
        heapq.heappush(self._timers, (time, next(self._order), precise, action))

    def cancel_timers(self) -> None:
        self._timers.clear()

    def add_chore(self, chore: Callable[[], None]) -> None:
        self._chores.append(chore)

    def run(self, finished: Callable[[], bool]) -> None:
        """`finished` is asked after each round of chores. It must say yes after any change to
        the subscriptions or services, which takes effect at the next `run`.
        """
        with suppress(OSError):
            # By default Linux adds up to 50 µs to every sleep.
            Path("/proc/self/timerslack_ns").write_text("1")
        context = rclpy.get_default_context().handle
        urgent = rcl.WaitSet(len(self._urgent), 0, 0, 0, 0, 0, context)
        patient = rcl.WaitSet(len(self._patient), 0, 0, 0, len(self._services), 0, context)
        next_chores = time.monotonic()
        while True:
            overdue = time.monotonic() - next_chores
            if overdue > TICK or (overdue >= 0 and self._until_next_timer() > _ROOM_FOR_CHORES):
                self._do_chores(patient)
                if finished():
                    return
                next_chores = time.monotonic() + TICK
            else:
                self._wait(urgent, TICK if overdue >= 0 else -overdue)
                self._fire_timers()

    def _until_next_timer(self) -> float:
        return self._timers[0][0] - self._now() if self._timers else TICK

    def _wait(self, wait_set: Any, longest: float) -> None:
        precise = bool(self._timers) and self._timers[0][2]
        timeout = max(min(self._until_next_timer() - precise * self._spin, longest), 0.0)
        wake = time.monotonic() + timeout
        if not self._urgent:
            time.sleep(timeout)
        elif self._receive(wait_set, self._urgent, timeout, _MOST_URGENT_AT_ONCE):
            return
        if precise and timeout:
            was_late = time.monotonic() - wake > self._spin
            self._spin += _SPIN_STEP * (_PUNCTUAL_SHARE if was_late else _PUNCTUAL_SHARE - 1)
            self._spin = min(max(self._spin, _SHORTEST_SPIN), self._longest_spin)

    def _fire_timers(self) -> None:
        # Timers that come due meanwhile wait until the subscriptions have been read again.
        horizon, give_way = self._now(), time.monotonic() + TICK
        while self._timers and time.monotonic() < give_way:
            due, _, precise, action = self._timers[0]
            if due > horizon + precise * self._spin:
                return
            heapq.heappop(self._timers)
            while self._now() < due:
                pass
            action()

    def _receive(
        self,
        wait_set: Any,
        group: dict[int, tuple[Any, RawHandler]],
        timeout: float,
        most: int,
        services: bool = False,
    ) -> bool:
        wait_set.clear_entities()
        for subscription, _ in group.values():
            wait_set.add_subscription(subscription.handle)
        for service in self._services.values() if services else ():
            wait_set.add_service(service.handle)
        wait_set.wait(round(timeout * 1e9))
        ready = wait_set.get_ready_entities("subscription")
        for subscription, handler in map(group.__getitem__, ready):
            for _ in range(most):
                taken = subscription.handle.take_message(subscription.msg_type, True)
                if taken is None:
                    break
                handler(*taken)
        return bool(ready)

    def _do_chores(self, wait_set: Any) -> None:
        if self._patient or self._services:
            self._receive(wait_set, self._patient, 0.0, _MOST_AT_ONCE, services=True)
            for service in map(self._services.__getitem__, wait_set.get_ready_entities("service")):
                request, header = service.handle.service_take_request(service.srv_type.Request)
                if header is not None:
                    response = service.callback(request, service.srv_type.Response())
                    service.send_response(response, header)
        for chore in self._chores:
            chore()
