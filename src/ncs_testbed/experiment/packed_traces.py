"""Traces that are read once and then travel with a job, to where their files do not exist."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Protocol, TypeAlias, TypeVar, cast

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.string.keys import SpeedTraceSpec
from ncs_testbed.experiment.string.speed_trace import read_speed_trace
from ncs_testbed.experiment.trace.histogram import Histogram
from ncs_testbed.experiment.trace.keys import TraceKeys
from ncs_testbed.experiment.trace.load import Trace, read_trace

# By a trace's keys and the period: what it holds, or why it cannot be read.
TracePack: TypeAlias = dict[tuple[str, float], "Packable | str"]
_Content = TypeVar("_Content", bound="Packable")

_pack: ContextVar[TracePack | None] = ContextVar("pack", default=None)


class Packable(Protocol):
    def tobytes(self) -> bytes:
        """For a sweep's fingerprint."""


@contextmanager
def using_pack(pack: TracePack) -> Iterator[None]:
    """Inside, traces come from `pack`. One that it lacks is read from its file and added."""
    token = _pack.set(pack)
    try:
        yield
    finally:
        _pack.reset(token)


def packed_trace(spec: TraceKeys, folder: Path, period: float) -> Trace | Histogram:
    return packed((spec.model_dump_json(), period), lambda: read_trace(spec, folder, period))


def speed_trace(spec: SpeedTraceSpec, folder: Path) -> Array:
    """Times and speeds, as two rows."""
    return packed((spec.model_dump_json(), 0), lambda: np.array(read_speed_trace(spec, folder)))


def packed(key: tuple[str, float], read: Callable[[], _Content]) -> _Content:
    """What `read` gives, or its copy in the pack that is in use."""
    pack = _pack.get()
    if pack is None:
        return read()
    if key not in pack:
        try:
            pack[key] = read()
        except InputError as error:
            pack[key] = str(error)
    if isinstance(found := pack[key], str):
        raise InputError(found)
    return cast(_Content, found)
