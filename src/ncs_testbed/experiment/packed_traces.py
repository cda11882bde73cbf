"""Traces that are read once and then travel with a job, to where their files do not exist."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.string.keys import SpeedTraceSpec
from ncs_testbed.experiment.string.speed_trace import read_speed_trace
from ncs_testbed.experiment.trace import TraceKeys, load_trace

# By a trace's keys and the period: its delays, or why they cannot be read.
TracePack: TypeAlias = dict[tuple[str, float], Array | str]

_pack: ContextVar[TracePack | None] = ContextVar("pack", default=None)


@contextmanager
def using_pack(pack: TracePack) -> Iterator[None]:
    """Inside, traces come from `pack`. One that it lacks is read from its file and added."""
    token = _pack.set(pack)
    try:
        yield
    finally:
        _pack.reset(token)


def trace_delays(spec: TraceKeys, folder: Path, period: float) -> Array:
    return _packed((spec.model_dump_json(), period), lambda: load_trace(spec, folder, period))


def speed_trace(spec: SpeedTraceSpec, folder: Path) -> Array:
    """Times and speeds, as two rows."""
    return _packed((spec.model_dump_json(), 0), lambda: np.array(read_speed_trace(spec, folder)))


def _packed(key: tuple[str, float], read: Callable[[], Array]) -> Array:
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
    return found
