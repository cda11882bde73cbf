"""The predictor on ROS: find the topics' types, keep the clock, and move serialised messages."""

import gc
import math
import os
import struct
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from ncs_testbed.errors import InputError
from ncs_testbed.protocol.layout import set_stamp
from ncs_testbed.recording.signals.layout import Malformed
from ncs_testbed.ros.event_loop import EventLoop
from ncs_testbed.ros.graph import message_class, resolve_topic
from ncs_testbed.ros.messages import qos
from ncs_testbed.ros.parameters import follow_parameters, given_parameters, show_parameters
from ncs_testbed.ros.predict.choice import Choice, ExperimentChoice, FirstOrderChoice
from ncs_testbed.ros.predict.planar import ODOMETRY
from ncs_testbed.ros.predict.predictor import Unusable
from ncs_testbed.ros.predict.relay import Relay, RelayCounts
from ncs_testbed.ros.predict.settings import CHANGEABLE, PredictSpec, read_settings
from ncs_testbed.ros.predict.status import key_values, status_of
from ncs_testbed.ros.predict.transform import TF_MESSAGE, transform_of
from ncs_testbed.ros.predict.types import installed_type
from ncs_testbed.ros.route import Route
from ncs_testbed.ros.tool_node import tool_node

# Seconds between two statuses on /diagnostics, while the mode stays.
_STATUS_PERIOD = 1.0


def run_predictor(
    options: Mapping[str, str],
    settings: Sequence[str],
    ros_arguments: Sequence[tuple[str, str]],
    say: Callable[[str], None],
    ends_with_parent: bool,
) -> tuple[RelayCounts, dict[str, Any]]:
    """Predict until a stop signal or the duration's end, and return the counts and the status.

    `settings` change the experiment.
    """
    with tool_node("predict", ros_arguments, ends_with_parent) as (node, told_to_stop):
        keys = PredictSpec.model_fields
        spec = read_settings(options, given_parameters(node, keys, ros_arguments, say))
        if settings and not spec.experiment:
            raise InputError("--set: needs an experiment")
        choice = ExperimentChoice(spec, settings) if spec.experiment else FirstOrderChoice(spec)
        loop = EventLoop()
        predicting = _Predicting(node, loop, choice, spec, say)

        # A parameter that is to be set later must be declared now.
        unset = {"command_timeout": 0, "max_age": 0} | ({} if spec.experiment else {"gain": 1.0})
        show_parameters(node, unset | spec.model_dump(mode="json", exclude_none=True))
        fixed = [key for key in (*keys, "use_sim_time") if key not in CHANGEABLE]

        def apply(parameters: Mapping[str, object]) -> None:
            predicting.relay.restate(read_settings({}, parameters))

        follow_parameters(node, "predictor", fixed, apply, say)
        loop.serve(node)
        end = time.monotonic() + (spec.duration or math.inf)

        def stopped() -> bool:
            return told_to_stop() or time.monotonic() > end

        # A full collection of what the imports left would hold up a message.
        gc.freeze()
        while not stopped():
            loop.run(lambda: predicting.tend() or stopped())
        return predicting.relay.counts, status_of(predicting.relay, predicting.lateness)


class _Predicting:
    def __init__(
        self,
        node: Any,
        loop: EventLoop,
        choice: Choice,
        spec: PredictSpec,
        say: Callable[[str], None],
    ) -> None:
        target = spec.to or ""
        given = {"--measurement": choice.measurement, "--command": choice.command, "--to": target}
        self._names = {flag: resolve_topic(node, flag, name) for flag, name in given.items()}
        for flag, other in (
            ("--to", "--measurement"),
            ("--to", "--command"),
            ("--command", "--measurement"),
        ):
            if self._names[flag] == self._names[other]:
                raise InputError(f"{flag}: {self._names[flag]} is also {other}; they must differ")
        self._choice, self._say = choice, say
        self._simulated = bool(node.get_parameter("use_sim_time").value)
        self._simulated_time: float | None = None
        self.relay = Relay(choice, say, time.monotonic, self._simulated)
        self.lateness: deque[float] = deque(maxlen=200)
        is_command, is_measurement = (cache(partial(self._suits, each)) for each in (True, False))
        self._commands = Route(
            node, loop, choice.command, None, self._take_command, say, spec.command_type, is_command
        )
        self._measurements = Route(
            node, loop, choice.measurement, target, self._take, say, suits=is_measurement
        )
        self._types: tuple[str, str | None] | None = None
        self._last_command = self._last_measurement = -math.inf
        if self._simulated:
            clock = message_class("rosgraph_msgs/msg/Clock")
            loop.subscribe(node, clock, "/clock", qos(1, False, False), self._take_clock)
        self._frame, self._transforms = spec.tf_frame, None
        if spec.tf or spec.tf_frame:
            self._transforms = node.create_publisher(message_class(TF_MESSAGE), "/tf", qos(100))
        self._node_name = str(node.get_fully_qualified_name())
        self._statuses = node.create_publisher(DiagnosticArray, "/diagnostics", qos(10))
        self._reported: tuple[float, list[str]] = -math.inf, []
        say(f"Waiting for a publisher on {self._names['--measurement']}.")

    def tend(self) -> bool:
        """Return whether a subscription was replaced."""
        changed = [
            self._commands.tend(self._last_command > -math.inf, self._last_command),
            self._measurements.tend(self._last_measurement > -math.inf),
        ]
        self._report()
        if not self._measurements.ends:
            return any(changed)
        commands = self._commands.ends
        types = self._measurements.ends.asked.type, commands.asked.type if commands else None
        if types != self._types:
            self._take_types(*types)
        if ends := changed[1]:
            source, command, target = self._names.values()
            self._say(
                f"Predicting {source} from {command}, to {target} ({ends.offered}): "
                f"{self._choice.description}."
            )
        return any(changed)

    def _suits(self, as_command: bool, name: str) -> bool:
        try:
            return self._choice.suits(installed_type(name), as_command)
        except InputError:
            return False

    def _take_types(self, measured: str, commanded: str | None) -> None:
        if self._transforms and measured != ODOMETRY:
            raise InputError(f"--tf: is for {ODOMETRY}, and the measurements are {measured}")
        self._types = measured, commanded
        try:
            kinds = installed_type(measured), installed_type(commanded) if commanded else None
            self.relay.take_types(*kinds)
        except InputError as error:
            # To exit now would leave a running controller without measurements.
            if not self.relay.counts.commands:
                raise
            self.relay.warn(f"commands are ignored: {error}")

    def _take(self, message: bytes, info: dict[str, Any]) -> None:
        now, arrived = self._times(info)
        if (result := self.relay.measurement(message, now, arrived)) is not None:
            self._measurements.publisher.publish(result)
            if self._transforms:
                self._publish_transform(result)
            if info["received_timestamp"]:
                self.lateness.append((time.time_ns() - info["received_timestamp"]) / 1e9)
        self._last_measurement = time.monotonic()
        # On a shared core, the message's receiver goes first.
        os.sched_yield()
        self.relay.review()

    def _publish_transform(self, odometry: bytes) -> None:
        assert self._transforms
        try:
            self._transforms.publish(transform_of(odometry, self._frame))
        except Unusable as error:
            self.relay.warn(f"no transform is published: {error}")
        except Malformed:
            self.relay.warn("no transform is published for a measurement that cannot be decoded")

    def _take_command(self, message: bytes, info: dict[str, Any]) -> None:
        self._last_command = time.monotonic()
        if self._types:
            self.relay.command(message, *self._times(info))

    def _times(self, info: dict[str, Any]) -> tuple[float | None, float | None]:
        """Now, and DDS's receive time, which leaves out a wait for this process."""
        if self._simulated:
            return self._simulated_time, None
        return time.time(), info["received_timestamp"] / 1e9 or None

    def _take_clock(self, message: bytes, _info: dict[str, Any]) -> None:
        seconds, nanoseconds = struct.unpack_from("<iI" if message[1] else ">iI", message, 4)
        self._simulated_time = seconds + nanoseconds / 1e9

    def _report(self) -> None:
        now, modes = time.monotonic(), [stream.mode for stream in self.relay.streams.values()]
        if now - self._reported[0] < _STATUS_PERIOD and modes == self._reported[1]:
            return
        self._reported = now, modes
        status = status_of(self.relay, self.lateness)
        faults = [*status["faults"], *self.relay.recent_warnings(2 * _STATUS_PERIOD)]
        silence = now - self._last_measurement
        if silence > max(_STATUS_PERIOD, 5 * (status["period"] or 0)):
            faults.append(f"no measurement comes on {self._names['--measurement']}")
        entry = DiagnosticStatus(
            level=DiagnosticStatus.WARN if faults else DiagnosticStatus.OK,
            name=f"{self._node_name}: prediction",
            message=" | ".join([status["mode"], *faults]),
            hardware_id=self._names["--measurement"],
            values=[KeyValue(key=key, value=text) for key, text in key_values(status).items()],
        )
        message = DiagnosticArray(status=[entry])
        clock = (self._simulated_time or 0.0) if self._simulated else time.time()
        set_stamp(message, round(clock * 1e9))
        self._statuses.publish(message)
