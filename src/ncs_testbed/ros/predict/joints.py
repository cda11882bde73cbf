"""A Smith predictor for a JointState, whose joints each follow a velocity or a position command.

With a velocity command, lag·dv/dt = gain·u − v; with a position command, lag·dq/dt = gain·u − q.
"""

import math
import struct
from collections.abc import Callable, Sequence
from functools import lru_cache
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

JOINT_STATE, NUMBER_LIST = "sensor_msgs/msg/JointState", "std_msgs/msg/Float64MultiArray"


class JointState(NamedTuple):
    """The `…_at` are the places of the numbers in the message."""

    names: tuple[str, ...]
    position: tuple[float, ...]
    position_at: int
    velocity: tuple[float, ...]
    velocity_at: int


@lru_cache(maxsize=1)
def joint_state(data: bytes) -> JointState:
    at = cdr.aligned(cdr.text_at(data, cdr.AFTER_STAMP)[1], 4) + 4
    names = []
    for _ in range(cdr.unpack("I", data, at - 4)[0]):
        name, at = cdr.text_at(data, at)
        names.append(name.decode(errors="replace"))
    position, position_at, at = cdr.doubles_at(data, at)
    return JointState(tuple(names), position, position_at, *cdr.doubles_at(data, at)[:2])


class JointCommands:
    """Reads commands by name. Unless it is given, the first command shows the `interface`."""

    def __init__(
        self, interface: str | None, joints: Sequence[str], warn: Callable[[str], None]
    ) -> None:
        self.interface, self._joints, self._warn = interface, joints, warn

    def of_joint_state(self, data: bytes) -> Command:
        state = joint_state(data)
        if not self.interface and state.position and state.velocity:
            self._warn("commands have positions and velocities; give --interface for the latter")
        if not self.interface and (state.position or state.velocity):
            self.interface = "position" if state.position else "velocity"
        values = state.position if self.interface == "position" else state.velocity
        if not values or len(values) != len(state.names):
            raise Unusable(f"it lacks a {self.interface or 'value'} for each name")
        return dict(zip(state.names, values, strict=True))

    def of_number_list(self, data: bytes) -> Command:
        at = cdr.START + 4
        for _ in range(cdr.unpack("I", data, cdr.START)[0]):
            # A dimension is a label, a size and a stride.
            at = cdr.aligned(cdr.text_at(data, at)[1], 4) + 8
        values = cdr.doubles_at(data, at + 4)[0]
        if len(values) != len(self._joints):
            raise Unusable(f"it does not hold {len(self._joints)} numbers, as --joints says")
        return dict(zip(self._joints, values, strict=True))


class JointForm:
    """For the messages that name these joints, in any order."""

    resolution, follows_delay = RESOLUTION, True

    def __init__(self, stated: Stated, joints: Sequence[str], commands: JointCommands) -> None:
        self.stated, self.inputs, self._commands = stated, joints, commands
        self._places = {name: at for at, name in enumerate(joints)}

    @property
    def _by_velocity(self) -> bool:
        return self._commands.interface != "position"

    @property
    def axes(self) -> list[Axis]:
        response = FirstOrder(self.stated.lag, integrating=self._by_velocity)
        return [Axis(name, [at], [at], response) for at, name in enumerate(self.inputs)]

    def read(self, data: bytes) -> SensorReading:
        state, count = joint_state(data), len(self.inputs)
        if not count or not len(state.position) == len(state.names) == count:
            raise CannotPredict("it lacks one name and one position for each joint")
        if not math.hypot(*state.position) < LARGEST:
            raise Unusable(NOT_FINITE)
        # ros2_control sends NaN for what a joint does not measure.
        rates = [rate if abs(rate) < LARGEST else 0.0 for rate in state.velocity]
        numbers = np.empty((2, count))
        numbers[:, self._order(state)] = (
            state.position,
            rates if len(rates) == count else [0] * count,
        )
        return SensorReading(cdr.stamp_of(data), numbers[0], numbers[1])

    def change(self, before: Array, after: Array) -> Array:
        moved = after - before
        # A continuous joint may wrap.
        wraps = (np.abs(moved) > 1.5 * math.pi) & (np.abs(after) <= math.tau)
        return np.asarray(moved - math.tau * np.sign(moved) * wraps)

    def write(self, data: bytes, reading: SensorReading, lead: Array) -> bytes:
        state, changed = joint_state(data), bytearray(data)
        form, lead = f"{cdr.byte_order(data)}{len(self.inputs)}d", lead[:, self._order(state)]
        struct.pack_into(form, changed, state.position_at, *(lead[0] + state.position).tolist())
        if len(state.velocity) == len(self.inputs):
            struct.pack_into(form, changed, state.velocity_at, *(lead[1] + state.velocity).tolist())
        return bytes(changed)

    def earlier_input(self, reading: SensorReading) -> Array:
        # A measured velocity is no guide: a joint that is never commanded would keep it for ever.
        return reading.values * (0.0 if self._by_velocity else 1 / self.stated.gain)

    def idle_input(self) -> Array | None:
        return np.zeros(len(self.inputs)) if self._by_velocity else None

    def predictor(self, log: CommandLog) -> "JointPredictor":
        return JointPredictor(log, self.stated.lag, self._by_velocity)

    def follow_period(self, period: float) -> bool:
        return False

    def _order(self, state: JointState) -> list[int]:
        return [self._places[name] for name in state.names]


class JointPredictor:
    """The model's state, like the lead, has a row of positions and a row of velocities."""

    def __init__(self, log: CommandLog, lag: float, by_velocity: bool) -> None:
        self._lag, self._by_velocity = lag, by_velocity
        start = np.zeros((2, log.inputs[0].size))
        start[int(by_velocity)] = log.inputs[0]
        self._path = ModelPath(log, start, self._moved)

    def prepare(self) -> None:
        self._path.extend()

    def lead(self, sample: Sample, since: float) -> Array:
        self._path.extend()
        return self._path.at(sample.now) - self._path.at(since)

    def _moved(self, start: Array, goal: Array, seconds: float) -> Array:
        lag = self._lag
        kept = math.exp(-max(seconds, 0) / lag) if lag else 0.0
        if self._by_velocity:
            excess = start[1] - goal
            position = start[0] + goal * seconds + excess * (lag * (1 - kept))
            return np.array([position, goal + excess * kept])
        left = (goal - start[0]) * kept
        return np.array([goal - left, left / (lag or 1)])
