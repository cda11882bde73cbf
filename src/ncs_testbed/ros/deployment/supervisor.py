"""Start a plan's processes, pass on their news, and see to it that all of them end."""

import json
import os
import select
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from multiprocessing.process import BaseProcess

from threadpoolctl import threadpool_limits

from ncs_testbed.errors import RunError
from ncs_testbed.protocol.reports import DONE, ENDED, FAILED, WAITING
from ncs_testbed.ros.deployment.forking import fork
from ncs_testbed.ros.deployment.plan import Plan
from ncs_testbed.ros.lifeline import NEWS_VARIABLE, STOP_SIGNALS

_POLL_INTERVAL = 0.1
# From the end of the run, for whatever reason, until a process that is still there is killed.
_KILL_AFTER = 3.5
# After a fault the nodes first get the time to pass its cause on to the other hosts.
_STOP_AFTER = 0.4


@dataclass(frozen=True)
class Status:
    """`time` is run time, None before the start is agreed. `cause` says why a run ended early."""

    phase: str = WAITING
    cause: str = ""
    time: float | None = None
    waiting_for: list[str] = field(default_factory=list)


def supervise(plan: Plan, show: Callable[[Status], None]) -> Status:
    """Carry out the plan and return how it ended. No process outlives this call."""
    news, news_inlet = os.pipe()
    os.set_blocking(news_inlet, False)
    supervision = _Supervision(plan, news)
    with plan.resources, _catching_signals(supervision.interrupt):
        try:
            with threadpool_limits(1):
                supervision.start(news_inlet)
            while supervision.watch():
                show(supervision.status)
        finally:
            supervision.kill_all()
            os.close(news)
            os.close(news_inlet)
    return supervision.status


def describe_exit(name: str, status: int) -> str:
    if status >= 0:
        return f"the process of {name} exited with status {status}"
    with suppress(ValueError):
        return f"the process of {name} died of {signal.Signals(-status).name}"
    return f"the process of {name} died of signal {-status}"


class _Supervision:
    def __init__(self, plan: Plan, news: int) -> None:
        self.status = Status()
        self._plan = plan
        self._news = news
        self._unread = b""
        self._children: dict[str, BaseProcess] = {}
        self._interruption: int | None = None
        self._signalled = False
        self._ended: float | None = None

    def start(self, news_inlet: int) -> None:
        environment = {**self._plan.environment, NEWS_VARIABLE: str(news_inlet)}
        for process in self._plan.processes:
            try:
                self._children[process.name] = fork(process, environment)
            except OSError as error:
                raise RunError(f"cannot start {process.name}: {error.strerror}") from error

    def interrupt(self, number: int) -> None:
        self._interruption = self._interruption or number

    def watch(self) -> bool:
        """Look once at the children and their news. Return whether any is still running."""
        select.select([self._news], [], [], _POLL_INTERVAL)
        exits = {name: child.exitcode for name, child in self._children.items()}
        place, did_its_work = self._plan.settings.on_host, self._plan.did_its_work
        # A killed process cannot say so, and the others know only that it is gone.
        for name, status in exits.items():
            if status is not None and status < 0 and not did_its_work(name):
                self._fail(describe_exit(name + place, status))
        self._read_news()
        for name, status in exits.items():
            if status is not None:
                del self._children[name]
                if status and not did_its_work(name):
                    self._fail(describe_exit(name + place, status))
        if self._interruption and self.status.phase not in ENDED:
            name = signal.Signals(self._interruption).name
            self._fail(f"the run was stopped{place} by {name}")
            self._signal_all(self._interruption)
        if self.status.phase in ENDED:
            self._ended = self._ended or time.monotonic()
            waited = time.monotonic() - self._ended
            if self.status.phase != DONE and waited > _STOP_AFTER:
                self._signal_all(signal.SIGTERM)
            if self._children and waited > _KILL_AFTER:
                if stuck := [name for name in self._children if not did_its_work(name)]:
                    self._fail(f"{', '.join(stuck)}{place} did not end and had to be killed")
                self.kill_all()
        return bool(self._children)

    def kill_all(self) -> None:
        for child in self._children.values():
            child.kill()
        while self._children:
            self._children.popitem()[1].join()

    def _read_news(self) -> None:
        while select.select([self._news], [], [], 0)[0]:
            self._unread += os.read(self._news, 65536)
        *lines, self._unread = self._unread.split(b"\n")
        for line in lines:
            with suppress(ValueError):
                status = Status(**json.loads(line))
                if status.phase == FAILED:
                    self._fail(status.cause)
                elif self.status.phase not in ENDED:
                    self.status = status

    def _fail(self, cause: str) -> None:
        """The first cause stands."""
        if self.status.phase == DONE or self.status.phase not in ENDED:
            self.status = Status(FAILED, cause, self.status.time)

    def _signal_all(self, number: int) -> None:
        if not self._signalled:
            self._signalled = True
            for child in self._children.values():
                if child.pid and child.exitcode is None:
                    os.kill(child.pid, number)


@contextmanager
def _catching_signals(handle: Callable[[int], None]) -> Iterator[None]:
    numbers = [getattr(signal, name) for name in STOP_SIGNALS]
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        numbers.remove(signal.SIGHUP)  # started with nohup
    earlier = [signal.signal(number, lambda number, _: handle(number)) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, earlier, strict=True):
            signal.signal(number, handler)
