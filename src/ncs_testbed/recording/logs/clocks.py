"""Bring the controller's columns of a log onto the clock of the sensors and actuators."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.topics import Event
from ncs_testbed.recording.logs.columns import ACTUATOR_EVENTS, LogColumns
from ncs_testbed.recording.recording import ClockOffset
from ncs_testbed.timing.clock_bounds import offset_bounds

# Times since 1970 in a double are rounded to a quarter of a microsecond.
ROUNDING = 1e-6
STAGE_BEFORE: Mapping[Event, str] = {
    "sensor_send": "sensing_delay",
    "controller_receive": "sensing_message_delay",
    "compute_start": "sensing_message_delay",
    "controller_send": "computation_delay",
    "actuator_receive": "actuation_message_delay",
    "actuate": "actuation_delay",
}
_CONTROLLER_EVENTS: tuple[Event, ...] = ("controller_receive", "compute_start", "controller_send")


@dataclass(frozen=True, eq=False)
class Alignment:
    """`errors` holds, for each edge of the offset's bounds, the shift of the two links."""

    times: Mapping[Event, Array]
    offsets: Mapping[str, ClockOffset] = field(default_factory=dict)
    errors: tuple[Mapping[str, float], ...] = ()
    notes: tuple[str, ...] = ()


def align_clocks(log: LogColumns, starts: Array, clocks: str | None) -> Alignment:
    """`starts` has each row's time on the sensors' clock; `clocks` is RecordingSpec.clocks."""
    times, path = log.times, log.table.path
    remote = [event for event in _CONTROLLER_EVENTS if event in times]
    returned = [event for event in ACTUATOR_EVENTS if event in times]
    outward = back = np.full(1, np.nan)
    if remote and returned:
        sent = times.get("sensor_send", times["sample"])
        outward = np.fmin.reduce(times[remote[0]] - sent, axis=1)
        back = np.fmin.reduce(times[returned[0]] - times[remote[-1]][:, -1:], axis=1)
    if np.isnan(outward).all() or np.isnan(back).all():
        if clocks == "separate":
            raise InputError(f"{path}: a clock offset needs times of messages in both directions")
        return Alignment(times)
    steady = offset_bounds(starts, outward, back, drifting=False)
    fits_one_clock = steady.low <= ROUNDING and steady.high >= -ROUNDING
    if clocks == "shared" or (clocks is None and fits_one_clock):
        return Alignment(times)
    bounds = offset_bounds(starts, outward, back)
    if bounds.error < -ROUNDING:
        first, second = (log.table.lines[int(np.nanargmin(way))] for way in (outward, back))
        raise InputError(
            f"{path}: no clock offset makes every delay positive: the measurement on line {first} "
            f"and the command on line {second} together take {2e3 * steady.error:.6g} ms; a clock "
            "was stepped, or one of these times is wrong"
        )
    middle = float(bounds.offset(bounds.at))
    aligned = dict(times)
    for event in remote:
        aligned[event] = times[event] - bounds.offset(starts)[:, None]
    error = max(bounds.error, 0.0)
    out, home = STAGE_BEFORE[remote[0]], STAGE_BEFORE[returned[0]]
    drift = f", and drifts by {bounds.drift * 1e6:+.3g} ppm" if bounds.drift else ""
    note = (
        f"The controller's clock is ahead by {bounds.low:.4f} to {bounds.high:.4f} s{drift}. The "
        f"middle was taken, so each link's delay is known to ±{error * 1e3:.3g} ms; their sum "
        "and the end-to-end delay do not depend on it."
    )
    return Alignment(
        aligned,
        {"controller": ClockOffset(middle, error, bounds.drift or None)},
        tuple({out: sign * error, home: -sign * error} for sign in (1, -1)),
        (note,),
    )
