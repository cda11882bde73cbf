"""Traces that are read once and then travel with a job, to where their files do not exist."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TypeAlias

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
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
    pack = _pack.get()
    if pack is None:
        return load_trace(spec, folder, period)
    key = spec.model_dump_json(), period
    if key not in pack:
        try:
            pack[key] = load_trace(spec, folder, period)
        except InputError as error:
            pack[key] = str(error)
    if isinstance(found := pack[key], str):
        raise InputError(found)
    return found
