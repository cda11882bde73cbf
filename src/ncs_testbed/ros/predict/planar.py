"""A Smith predictor for a robot that moves in a plane.

A model robot with no dead time follows the commands: lag·dv/dt = gain·u − v, for the forward,
sideways and turning speed. The real robot does the same, one dead time later. So from a
measurement's stamp t until a command sent now takes effect, it moves as the model did from
t − dead_time until now. The model's path is kept, which makes a prediction two look-ups.
"""

import cmath
import math
import struct
from typing import NamedTuple

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.ros.predict import cdr
from ncs_testbed.ros.predict.command_log import CommandLog
from ncs_testbed.ros.predict.first_order import RESOLUTION, FirstOrder, ModelPath
from ncs_testbed.ros.predict.predictor import (
    LARGEST,
    NOT_FINITE,
    Axis,
    CannotPredict,
    Command,
    Sample,
    SensorReading,
    Stated,
    Unusable,
)

ODOMETRY = "nav_msgs/msg/Odometry"
TWISTS = ("geometry_msgs/msg/Twist", "geometry_msgs/msg/TwistStamped")
ACKERMANNS = ("ackermann_msgs/msg/AckermannDrive", "ackermann_msgs/msg/AckermannDriveStamped")
_AXES = ("forward", "sideways", "heading")
# The numbers that end an Odometry: position, quaternion, covariance, twist, covariance.
_NUMBERS, _TWIST = "85d", 43


def twist_command(data: bytes, stamped: bool) -> Command:
    forward, sideways, _, _, _, turn = cdr.unpack("6d", data, _body(data, stamped, 8))
    return dict(zip(_AXES, (forward, sideways, turn), strict=True))


def ackermann_command(data: bytes, stamped: bool, wheelbase: float) -> Command:
    """A bicycle, seen from its rear axle: turning speed = speed · tan(steering) / wheelbase."""
    steering, _, speed, _, _ = cdr.unpack("5f", data, _body(data, stamped, 4))
    if not math.isfinite(steering):
        raise Unusable(NOT_FINITE)
    return dict(zip(_AXES, (speed, 0.0, speed * math.tan(steering) / wheelbase), strict=True))


def odometry_frames(data: bytes) -> tuple[bytes, bytes, int]:
    """The frame, the child frame, and the place of the pose."""
    frame, end = cdr.text_at(data, cdr.AFTER_STAMP)
    child, end = cdr.text_at(data, end)
    return frame, child, cdr.aligned(end, 8)


def _body(data: bytes, stamped: bool, size: int) -> int:
    return cdr.aligned(cdr.text_at(data, cdr.AFTER_STAMP)[1], size) if stamped else cdr.START


class PlanarForm:
    """Its outputs are the distances driven forward and sideways, and the heading."""

    inputs = _AXES
    resolution, follows_delay = RESOLUTION, True

    def __init__(self, stated: Stated) -> None:
        self.stated = stated

    @property
    def axes(self) -> list[Axis]:
        response = FirstOrder(self.stated.lag, integrating=True)
        return [Axis(name, [at], [at], response) for at, name in enumerate(_AXES)]

    def read(self, data: bytes) -> SensorReading:
        numbers = cdr.unpack(_NUMBERS, data, odometry_frames(data)[2])
        twist = numbers[_TWIST : _TWIST + 6]
        # A sum is quick, but covariances may be large enough to overflow it.
        finite = math.isfinite(sum(numbers)) or all(map(math.isfinite, numbers))
        if not (finite and math.hypot(*numbers[:7], *twist) < LARGEST):
            raise Unusable(NOT_FINITE)
        x, y, _, qx, qy, qz, qw = numbers[:7]
        facing = complex(qw * qw + qx * qx - qy * qy - qz * qz, 2 * (qw * qz + qx * qy))
        if not facing:
            raise CannotPredict("its orientation has no heading")
        pose, rates = np.array([(x, y, cmath.phase(facing)), (twist[0], twist[1], twist[5])])
        return SensorReading(cdr.stamp_of(data), pose, rates)

    def change(self, before: Array, after: Array) -> Array:
        x, y, turn = (after - before).tolist()
        turn = math.remainder(turn, math.tau)
        way = complex(x, y) * cmath.rect(1 / _chord(turn / 2), -before[2] - turn / 2)
        return np.array([way.real, way.imag, turn])

    def write(self, data: bytes, reading: SensorReading, lead: Array) -> bytes:
        order, at = cdr.byte_order(data), odometry_frames(data)[2]
        x, y, z, qx, qy, qz, qw = cdr.unpack("7d", data, at)
        forward, sideways, *others, turn = cdr.unpack("6d", data, at + 8 * _TWIST)
        driven, faster, bend = lead.tolist()
        way = complex(driven[0] + bend[0], driven[1] + bend[1]) * cmath.rect(1, reading.values[2])
        c, s = math.cos(driven[2] / 2), math.sin(driven[2] / 2)
        # A turn about the vertical, as a product of quaternions, has no seam at ±π.
        turned = (c * qx - s * qy, c * qy + s * qx, c * qz + s * qw, c * qw - s * qz)
        twist = (forward + faster[0], sideways + faster[1], *others, turn + faster[2])
        changed = bytearray(data)
        struct.pack_into(f"{order}7d", changed, at, x + way.real, y + way.imag, z, *turned)
        struct.pack_into(f"{order}6d", changed, at + 8 * _TWIST, *twist)
        return bytes(changed)

    def earlier_input(self, reading: SensorReading) -> Array:
        return reading.rates / self.stated.gain

    def idle_input(self) -> Array:
        return np.zeros(len(_AXES))

    def predictor(self, log: CommandLog) -> "PlanarPredictor":
        return PlanarPredictor(log, self.stated.lag)

    def follow_period(self, period: float) -> bool:
        return False


class _Motion(NamedTuple):
    """Points of the plane are complex, x + iy. `driven` and `speed` are in the robot's frame."""

    position: complex
    driven: complex
    heading: float
    speed: complex
    turn: float


class PlanarPredictor:
    """The lead's rows are the distances, the speeds, and what the path's bends add to row 0."""

    def __init__(self, log: CommandLog, lag: float) -> None:
        forward, sideways, turn = log.inputs[0].tolist()
        start = _Motion(0j, 0j, 0.0, complex(forward, sideways), turn)
        self._log, self._lag = log, lag
        self._path = ModelPath(log, start, self._moved)

    def prepare(self) -> None:
        self._path.extend()

    def lead(self, sample: Sample, since: float) -> Array:
        self._path.extend()
        if since - self._log.times[-1] > max(1.0, 5 * self._lag):
            # The last command has long shown in the measurement, whatever the robot made of it.
            forward, sideways, turn = sample.rates.tolist()
            then = _Motion(0j, 0j, 0.0, complex(forward, sideways), turn)
            soon = self._moved(then, sample.rates, sample.now - since)
        else:
            then, soon = self._path.at(since), self._path.at(sample.now)
        driven, faster = soon.driven - then.driven, soon.speed - then.speed
        bend = (soon.position - then.position) * cmath.rect(1, -then.heading) - driven
        return np.array(
            [
                (driven.real, driven.imag, soon.heading - then.heading),
                (faster.real, faster.imag, soon.turn - then.turn),
                (bend.real, bend.imag, 0.0),
            ]
        )

    def _moved(self, start: _Motion, goal: Array, left: float) -> _Motion:
        """Speeds and heading are exact. The position follows arcs, short while speeds change."""
        position, driven, heading, speed, turn = start
        forward, sideways, goal_turn = goal.tolist()
        goal_speed, lag = complex(forward, sideways), self._lag
        negligible = 1e-3 * (1 + abs(goal_speed) + abs(goal_turn))
        while left:
            changing = lag and abs(speed - goal_speed) + abs(turn - goal_turn) > negligible
            step = min(left, lag / 4) if changing else left
            kept = math.exp(-step / lag) if lag and step > 0 else 0.0
            behind = lag * (1 - kept) if step > 0 else 0.0
            distance = goal_speed * step + (speed - goal_speed) * behind
            half = (goal_turn * step + (turn - goal_turn) * behind) / 2
            position += distance * cmath.rect(_chord(half), heading + half)
            driven, heading = driven + distance, heading + 2 * half
            speed = goal_speed + (speed - goal_speed) * kept
            turn = goal_turn + (turn - goal_turn) * kept
            left -= step
        return _Motion(position, driven, heading, speed, turn)


def _chord(half_angle: float) -> float:
    """An arc's chord over its length."""
    return math.sin(half_angle) / half_angle if half_angle else 1.0
