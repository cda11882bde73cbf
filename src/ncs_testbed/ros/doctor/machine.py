"""The machine's timers, shared memory and disk, against what an experiment needs."""

import os
import shutil
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ncs_testbed.ros.doctor.finding import Diagnostic, Status, milliseconds

_SLEEPS, _SLEEP = 300, 0.002
# Lateness beyond this share of the period shows in a run's timing.
_TOLERATED_SHARE = 0.1
# Fast DDS's segment and ports, with room to spare.
_SHARED_BYTES_A_NODE = 2 * 2**20


def sleep_lateness() -> list[float]:
    lateness = []
    for _ in range(_SLEEPS):
        due = time.perf_counter() + _SLEEP
        time.sleep(_SLEEP)
        lateness.append(time.perf_counter() - due)
    return lateness


def judge_timers(lateness: Sequence[float], period: float) -> Diagnostic:
    p50, p99 = map(float, np.quantile(lateness, [0.5, 0.99]))
    values = {"p50": p50, "p99": p99}
    found = f"a sleep ends {milliseconds(p50)} late at the median, {milliseconds(p99)} at p99"
    if p99 <= _TOLERATED_SHARE * period:
        return Diagnostic("timers", "ok", found, "", values)
    advice = (
        f"That is over {_TOLERATED_SHARE:.0%} of the period of {milliseconds(period)}. Stop other "
        "work, choose the 'performance' CPU governor, avoid virtual machines, or lengthen `period`."
    )
    return Diagnostic("timers", "warning", found, advice, values)


def free_bytes(folder: Path) -> int | None:
    """Return None for a folder that cannot be written."""
    return shutil.disk_usage(folder).free if os.access(folder, os.W_OK | os.X_OK) else None


def judge_shared_memory(free: int | None, nodes: int) -> Diagnostic:
    needed = nodes * _SHARED_BYTES_A_NODE
    values = {"free": free, "needed": needed}
    found = "/dev/shm cannot be written" if free is None else f"{_size(free)} free in /dev/shm"
    if free is not None and free >= needed:
        return Diagnostic("shared_memory", "ok", found, "", values)
    advice = (
        f"Fast DDS may use {_size(needed)} there. `fastdds shm clean` removes what killed "
        "processes left behind; a container gets more with --shm-size."
    )
    return Diagnostic("shared_memory", "warning", found, advice, values)


def judge_disk(free: int | None, bag_bytes: int) -> Diagnostic:
    """`bag_bytes` is 0 on a host that does not record."""
    values = {"free": free, "needed": bag_bytes}
    found = (
        "this folder cannot be written" if free is None else f"{_size(free)} free in this folder"
    )
    if not bag_bytes:
        return Diagnostic("disk", "ok", f"{found}; this host records nothing", "", values)
    found += f"; the bag takes about {_size(bag_bytes)}"
    if free is not None and free >= 2 * bag_bytes:
        return Diagnostic("disk", "ok", found, "", values)
    status: Status = "warning" if free and free >= bag_bytes else "problem"
    advice = "Give ncs run a folder with more room in --out, or shorten `duration`."
    return Diagnostic("disk", status, found, advice, values)


def _size(count: int) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.1f} MB"
