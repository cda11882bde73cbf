"""The topics of a live run and the layout of their messages. docs/topics.md describes both.

Messages are read and filled by attribute, so those of rclpy and of rosbags both work.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from ncs_testbed.control.plans import ARRIVAL, FILL
from ncs_testbed.experiment.node_names import CONTROLLER, PLANT, NodeNames
from ncs_testbed.timing.rates import Rate

if TYPE_CHECKING:
    from ncs_testbed.experiment.setup import Setup

SIGNAL_TYPE = "sensor_msgs/msg/JointState"
REPORT_TYPE = "diagnostic_msgs/msg/DiagnosticArray"
TEXT_TYPE = "std_msgs/msg/String"

# Topic names are relative to the run's namespace.
EXPERIMENT_TOPIC = "experiment"
HOSTS_TOPIC = "hosts"
NODES_TOPIC = "nodes"

# Entries of a signal message that are not signals.
RESERVED = "ncs/"
CYCLE = "ncs/cycle"
TIME = "ncs/time"
SAMPLE_TIME = "ncs/sample_time"
START_TIME = "ncs/start_time"
ACTUATION_TIME = "ncs/actuation_time"
DRAWN = "ncs/drawn/"
PLAN = "ncs/plan/"


class Rejected(Exception):
    """A message must be counted and ignored. The argument is the reason."""


@dataclass(frozen=True)
class Topic:
    """One signal topic. `link` names the QoS that its receivers use. A sensor with its own
    `rate` counts its samples in `ncs/cycle`."""

    name: str
    source: str
    signals: tuple[str, ...]
    receivers: tuple[str, ...] = ()
    link: str = "plant"
    rate: Rate = field(default_factory=Rate)


@dataclass(slots=True)
class SignalEvent:
    """One event of one cycle. `time` is run time: seconds since the start of cycle 0."""

    cycle: int
    time: float
    values: tuple[float, ...] = ()
    details: Mapping[str, float] = field(default_factory=dict)


class Layout:
    """The signal topics of one loop; tuples have an entry for each sensor or actuator.

    Where commands carry a plan, `fills` has a topic for each actuator that follows it. `reports`
    then pairs each topic of an actuator, by kind and actuator, with that of its arrivals.
    """

    fills: Mapping[int, Topic] = MappingProxyType({})
    reports: Mapping[tuple[int, int], tuple[Topic, Topic]] = MappingProxyType({})

    def __init__(self, setup: "Setup") -> None:
        states, inputs = tuple(setup.plant.states), tuple(setup.plant.inputs)
        self.nodes = NodeNames.of(setup.sensor_names, inputs)
        measured = [tuple(setup.plant.outputs[at] for at in sensor) for sensor in setup.sensors]
        sensors = list(zip(self.nodes.sensors, measured, setup.timing.rates, strict=True))
        actuators = list(zip(self.nodes.actuators, inputs, strict=True))

        self.samples = tuple(
            Topic(f"{node}/sample", node, (), (PLANT,), rate=rate) for node, _, rate in sensors
        )
        self.answers = tuple(
            Topic(f"{PLANT}/answer/{node}", PLANT, names, (node,), rate=rate)
            for node, names, rate in sensors
        )
        self.measurements = tuple(
            Topic(f"{node}/measurement", node, names, (CONTROLLER,), "sensing", rate)
            for node, names, rate in sensors
        )
        self.controller_arrivals = tuple(
            Topic(f"{CONTROLLER}/arrival/{node}", CONTROLLER, names, rate=rate)
            for node, names, rate in sensors
        )
        self.command = Topic(
            f"{CONTROLLER}/command", CONTROLLER, inputs, self.nodes.actuators, "actuation"
        )
        self.actuator_arrivals = tuple(
            Topic(f"{node}/arrival", node, (name,)) for node, name in actuators
        )
        schedule = setup.controller.schedule
        readers = (PLANT, CONTROLLER) if schedule else (PLANT,)
        self.actuations = tuple(
            Topic(f"{node}/actuation", node, (name,), readers) for node, name in actuators
        )
        if schedule:
            self.fills = {
                index: Topic(f"{node}/planned", node, (name,), readers)
                for index, (node, name) in enumerate(actuators)
                if schedule.follows[index]
            }
            applied = {ARRIVAL: dict(enumerate(self.actuations)), FILL: self.fills}
            self.reports = {
                (kind, index): (
                    topic,
                    Topic(f"{CONTROLLER}/report/{topic.name}", CONTROLLER, topic.signals),
                )
                for kind, topics in applied.items()
                for index, topic in topics.items()
            }
        self.state = Topic(f"{PLANT}/state", PLANT, states)

    @property
    def arrivals(self) -> tuple[Topic, ...]:
        """Topics that the testbed publishes even for a node that is left out."""
        return (*self.controller_arrivals, *self.actuator_arrivals)

    @property
    def topics(self) -> tuple[Topic, ...]:
        upstream = (*self.samples, *self.answers, *self.measurements)
        plans = (*self.fills.values(), *(arrivals for _, arrivals in self.reports.values()))
        return (*upstream, *self.arrivals, self.command, *self.actuations, self.state, *plans)


def plan_entry(signal: str, ahead: int) -> str:
    """The name of an input's value for so many cycles after the command's own."""
    return f"{PLAN}{ahead}/{signal}"


def plan_of(arrival: SignalEvent, signal: str) -> list[float]:
    """An actuator's value for the command's own cycle, and for as many more as it has."""
    plan = [arrival.values[0]]
    while (name := plan_entry(signal, len(plan))) in arrival.details:
        plan.append(arrival.details[name])
    return plan


def stamp_ns(message: Any) -> int:
    return int(message.header.stamp.sec) * 10**9 + int(message.header.stamp.nanosec)


def set_stamp(message: Any, nanoseconds: int) -> None:
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(nanoseconds, 10**9)


def read_signal(message: Any, topic: Topic, time_of_stamp: float) -> SignalEvent:
    """Return the event in a JointState, or raise Rejected.

    `time_of_stamp` is header.stamp as run time, used when the message does not state its own.
    """
    names, numbers = message.name, message.position.tolist()
    entries = dict(zip(names, numbers, strict=False))
    if not len(names) == len(numbers) == len(entries):
        raise Rejected("malformed")
    if CYCLE not in entries or not all(name in entries for name in topic.signals):
        raise Rejected("malformed")
    if not all(map(math.isfinite, numbers)):
        raise Rejected("non_finite")
    cycle, time = entries.pop(CYCLE), entries.pop(TIME, time_of_stamp)
    if cycle < 0 or not cycle.is_integer():
        raise Rejected("malformed")
    values = tuple(entries[name] for name in topic.signals)
    details = {name: value for name, value in entries.items() if name.startswith(RESERVED)}
    return SignalEvent(int(cycle), time, values, details)
