"""Tell whether two hosts run the same experiment, and if not, where they differ."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from ncs_testbed.experiment.codec import encode_setup
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.experiment.system import System
from ncs_testbed.files.user_code import Reference
from ncs_testbed.model.opaque import OpaqueDynamics

_LONGEST_SHOWN = 60
_MOST_SHOWN = 4
_PROBED_CYCLES = 12
# What the file does not show, and how it comes to differ.
_TIMING_DATA, _DESIGN = "the timing data", "the designed controller"
_PLANT_CODE = "what the plant's code computes"
_UNSEEN = {
    _TIMING_DATA: "a trace file differs",
    _PLANT_CODE: "a library or a data file that it reads differs",
    _DESIGN: "give all hosts the same --timing-from, or none",
}


def fingerprint(setup: System) -> dict[str, str]:
    """Return a short text for each dotted key. The folders that files lie in do not count."""
    keys = dict(_flatten(setup.experiment))
    stored = encode_setup(setup)["setup"]
    from_files = ("timing", "v2v", "leader", "scenario")
    timing = json.dumps([stored.get(key) for key in from_files], sort_keys=True)
    # Rounded, because two processors need not agree on the last bits.
    keys[_TIMING_DATA] = digest(json.loads(timing, parse_float=lambda text: f"{float(text):.8g}"))
    keys[_DESIGN] = f"{sum(map(_response, setup.loops)):.4g}"
    plant = setup.loops[0].plant
    if isinstance(plant.nonlinear, OpaqueDynamics):
        slopes = plant.nonlinear.derivatives(*plant.nonlinear.probes(plant.initial_state))
        keys[_PLANT_CODE] = f"{np.nansum(np.arctan(np.abs(slopes))):.6g}"
    return keys


def digest(document: object) -> str:
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()[:16]


def differences(keys_by_host: Mapping[str, Mapping[str, str]]) -> str:
    """Name the keys in which two hosts differ, with both values."""
    (first, ours), (second, theirs) = sorted(keys_by_host.items())
    differing = [key for key in {**ours, **theirs} if ours.get(key) != theirs.get(key)]
    if differing and all(key in _UNSEEN for key in differing):
        unseen = next(key for key in _UNSEEN if key in differing)
        return f"{unseen} is not the same ({_UNSEEN[unseen]})"
    shown = [
        f"{key} is {ours.get(key, 'absent')} on {first} and {theirs.get(key, 'absent')} on {second}"
        for key in differing
        if key not in _UNSEEN
    ]
    more = [f"and {len(shown) - _MOST_SHOWN} more"] if len(shown) > _MOST_SHOWN else []
    return "; ".join(shown[:_MOST_SHOWN] + more)


def _response(setup: Setup) -> float:
    """One number that depends on what the controller does, not on how its matrices are written."""
    session, total = setup.session(), 0.0
    for cycle in range(_PROBED_CYCLES):
        time = cycle * setup.period
        for sensor, states in enumerate(setup.sensors):
            session.receive(cycle, sensor, time, [math.cos(cycle + state) for state in states])
        total += float(abs(session.step(cycle, time)).sum())
        session.sent(cycle, time)
    return total


def _flatten(value: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, str]]:
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _flatten(item, (*path, str(key)))
    elif isinstance(value, list | tuple) and any(isinstance(item, Mapping) for item in value):
        for index, item in enumerate(value):
            yield from _flatten(item, (*path, str(index)))
    else:
        text = value if isinstance(value, str) else json.dumps(value)
        if (code := Reference.of(text)).digest:
            text = code.described
        elif path[-1:] == ("file",):
            text = PurePath(text).name
        if len(text) > _LONGEST_SHOWN:
            text = f"{text[:_LONGEST_SHOWN]}… (checksum {digest(text)[:8]})"
        yield ".".join(path), text
