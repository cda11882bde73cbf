"""A Smith predictor for a robot that moves in a plane.

A model robot with no dead time follows the commands: lag·dv/dt = gain·u − v, for the forward,
sideways and turning speed. The real robot does the same, one dead time later. So from a
measurement's stamp t until a command sent now takes effect, it moves as the model did from
t − dead_time until now. The model's path is kept, which makes a prediction two look-ups.
"""

import bisect
import cmath
import math
import struct
from collections.abc import Callable
from typing import NamedTuple

from ncs_testbed.recording.signals.layout import Malformed
from ncs_testbed.ros.predict.predictor import LARGEST, CannotPredict, NotFinite, sample_time

ODOMETRY = "nav_msgs/msg/Odometry"
TWISTS = ("geometry_msgs/msg/Twist", "geometry_msgs/msg/TwistStamped")
# Seconds of the model's path that are kept, beyond the dead time.
_KEPT = 3.0
# The numbers that end an Odometry: position, quaternion, covariance, twist, covariance.
_NUMBERS, _TWIST = 85, 43
_ODOMETRY_FORMS = {order: struct.Struct(f"{order}{_NUMBERS}d") for order in "<>"}


class Speed(NamedTuple):
    """In the robot's own frame. Points of the plane are complex numbers, x + iy."""

    linear: complex
    turn: float


class _Moment(NamedTuple):
    """The model's state, and the speed that it tends to from then on."""

    time: float
    position: complex
    heading: float
    speed: Speed
    goal: Speed


class PlanarPredictor:
    def __init__(
        self, dead_time: float, lag: float, gain: float, stamped: bool, warn: Callable[[str], None]
    ) -> None:
        """`stamped` says that the commands are TwistStamped."""
        self._dead_time, self._lag, self._gain = dead_time, lag, gain
        self._stamped, self._warn = stamped, warn
        # After this long, whatever the last command did has shown in the measurement.
        self._settled = max(1.0, dead_time + 5 * lag)
        self._path: list[_Moment] = []
        self._measured = Speed(0j, 0.0)

    def reset(self) -> None:
        self._path.clear()

    def command(self, data: bytes, now: float) -> None:
        order, at = _numbers_start(data, 1) if self._stamped else (_byte_order(data), 4)
        forward, sideways, _, _, _, turn = _unpack(struct.Struct(f"{order}6d"), data, at)
        if not abs(forward) + abs(sideways) + abs(turn) < LARGEST:
            raise NotFinite
        goal = Speed(self._gain * complex(forward, sideways), self._gain * turn)
        if self._is_silent(now):
            self._path = [_Moment(now, 0j, 0.0, self._measured, goal)]
            return
        self._path.append(_Moment(*self._at(now)[:4], goal))
        oldest = now - self._dead_time - _KEPT
        if self._path[len(self._path) // 2].time < oldest:
            del self._path[: len(self._path) // 2]

    def check(self, data: bytes) -> None:
        self._read(data)

    def predict(self, data: bytes, now: float) -> bytes:
        order, at, numbers = self._read(data)
        x, y, z, qx, qy, qz, qw = numbers[:7]
        forward, sideways, *others, turn = numbers[_TWIST : _TWIST + 6]
        self._measured = measured = Speed(complex(forward, sideways), turn)
        if not self._path:
            raise CannotPredict("no command has come yet")
        facing = complex(qw * qw + qx * qx - qy * qy - qz * qz, 2 * (qw * qz + qx * qy))
        if not facing:
            raise CannotPredict("its orientation has no heading")
        seconds, nanoseconds = struct.unpack_from(f"{order}iI", data, 4)
        since = sample_time(seconds * 10**9 + nanoseconds, now, self._warn) - self._dead_time
        if self._is_silent(since + self._dead_time):
            # Some robots hold the last command and some stop. The measurement shows which.
            then = _Moment(since, 0j, 0.0, measured, measured)
            soon = self._moved(then, now)
        else:
            then, soon = self._at(since), self._at(now)

        way = (soon.position - then.position) * cmath.rect(1, cmath.phase(facing) - then.heading)
        half = (soon.heading - then.heading) / 2
        c, s = math.cos(half), math.sin(half)
        # A turn about the vertical, as a product of quaternions, has no seam at ±π.
        pose = (x + way.real, y + way.imag, z)
        turned = (c * qx - s * qy, c * qy + s * qx, c * qz + s * qw, c * qw - s * qz)
        linear = measured.linear + soon.speed.linear - then.speed.linear
        twist = (linear.real, linear.imag, *others, turn + soon.speed.turn - then.speed.turn)
        changed = bytearray(data)
        struct.pack_into(f"{order}7d", changed, at, *pose, *turned)
        struct.pack_into(f"{order}6d", changed, at + 8 * _TWIST, *twist)
        return bytes(changed)

    def _read(self, data: bytes) -> tuple[str, int, tuple[float, ...]]:
        order, at = _numbers_start(data, 2)
        numbers = _unpack(_ODOMETRY_FORMS[order], data, at)
        moving = math.hypot(*numbers[:7], *numbers[_TWIST : _TWIST + 6])
        # A sum is quick, but covariances may be large enough to overflow it.
        finite = math.isfinite(sum(numbers)) or all(map(math.isfinite, numbers))
        if not (finite and moving < LARGEST):
            raise NotFinite
        return order, at, numbers

    def _is_silent(self, time: float) -> bool:
        return not self._path or time - self._path[-1].time > self._settled

    def _at(self, time: float) -> _Moment:
        index = bisect.bisect_right(self._path, time, key=_time_of) - 1
        start = self._path[max(index, 0)]
        # Before the first command, the robot kept the speed that was measured then.
        return self._moved(start if index >= 0 else start._replace(goal=start.speed), time)

    def _moved(self, start: _Moment, time: float) -> _Moment:
        """Speeds and heading are exact. The position follows arcs, short while speeds change."""
        _, position, heading, (linear, turn), goal = start
        left, lag = time - start.time, self._lag
        negligible = 1e-3 * (1 + abs(goal.linear) + abs(goal.turn))
        while left:
            changing = lag and abs(linear - goal.linear) + abs(turn - goal.turn) > negligible
            step = min(left, lag / 4) if changing else left
            kept = math.exp(-step / lag) if lag and step > 0 else 0.0
            behind = lag * (1 - kept) if step > 0 else 0.0
            distance = goal.linear * step + (linear - goal.linear) * behind
            half = (goal.turn * step + (turn - goal.turn) * behind) / 2
            position += distance * cmath.rect(math.sin(half) / half if half else 1, heading + half)
            heading += 2 * half
            linear = goal.linear + (linear - goal.linear) * kept
            turn = goal.turn + (turn - goal.turn) * kept
            left -= step
        return _Moment(time, position, heading, Speed(linear, turn), goal)


def _time_of(moment: _Moment) -> float:
    return moment.time


def _byte_order(data: bytes) -> str:
    if data[:2] not in (b"\0\0", b"\0\1"):
        raise Malformed
    return "<" if data[1] else ">"


def _numbers_start(data: bytes, texts: int) -> tuple[str, int]:
    """The byte order, and the place of the first double after a stamp and some frame names."""
    order, at = _byte_order(data), 12
    for _ in range(texts):
        at += -at % 4
        at += 4 + int.from_bytes(data[at : at + 4], "little" if order == "<" else "big")
    return order, at + (4 - at) % 8


def _unpack(form: struct.Struct, data: bytes, at: int) -> tuple[float, ...]:
    if at + form.size > len(data):
        raise Malformed
    return form.unpack_from(data, at)
