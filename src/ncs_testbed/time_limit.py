"""A limit on processor time that reaches into a verdict that is under way."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import process_time

_end: ContextVar[float] = ContextVar("end", default=math.inf)


class OutOfTime(BaseException):
    """Like KeyboardInterrupt, it must pass the code that goes on after a failed trial."""


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Inside, `check_time` raises OutOfTime once the process has computed for so long."""
    token = _end.set(process_time() + seconds)
    try:
        yield
    finally:
        _end.reset(token)


def check_time() -> None:
    """Every long computation of a verdict calls this between its steps."""
    if (end := _end.get()) < math.inf and process_time() >= end:
        raise OutOfTime
