"""The predictor on ROS: find the topics' types, keep the clock, and move serialised messages."""

import gc
import math
import struct
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from rcl_interfaces.msg import SetParametersResult

from ncs_testbed.errors import InputError
from ncs_testbed.ros.event_loop import EventLoop
from ncs_testbed.ros.graph import message_class, resolve_topic
from ncs_testbed.ros.messages import qos
from ncs_testbed.ros.predict.choice import ExperimentChoice, PlanarChoice
from ncs_testbed.ros.predict.relay import Counts, Relay
from ncs_testbed.ros.predict.settings import PredictSpec, read_settings
from ncs_testbed.ros.predict.types import installed_type
from ncs_testbed.ros.route import Route
from ncs_testbed.ros.tool_node import own_parameters, tool_node


def run_predictor(
    options: Mapping[str, str],
    settings: Sequence[str],
    ros_arguments: Sequence[tuple[str, str]],
    say: Callable[[str], None],
    ends_with_parent: bool,
) -> Counts:
    """Predict until a stop signal or the duration's end. `settings` change the experiment."""
    with tool_node("predict", ros_arguments, ends_with_parent) as (node, told_to_stop):
        spec = _settle_parameters(node, options)
        choice = ExperimentChoice(spec, settings) if spec.experiment else PlanarChoice(spec)
        loop = EventLoop()
        predicting = _Predicting(node, loop, choice, spec.to or "", say)
        loop.serve(node)
        end = time.monotonic() + (spec.duration or math.inf)

        def stopped() -> bool:
            return told_to_stop() or time.monotonic() > end

        # A full collection of what the imports left would hold up a message.
        gc.freeze()
        while not stopped():
            loop.run(lambda: predicting.tend() or stopped())
        return predicting.relay.counts


def _settle_parameters(node: Any, options: Mapping[str, str]) -> PredictSpec:
    """Return the settings, and make the node's parameters show them and refuse changes."""
    parameters = own_parameters(node.get_parameters_by_prefix("").values())
    spec = read_settings(options, parameters)
    for name in parameters:
        node.undeclare_parameter(name)
    shown = spec.model_dump(mode="json", exclude_none=True)
    node.declare_parameters("", list(shown.items()), ignore_override=True)
    refusal = SetParametersResult(successful=False, reason="restart the predictor to change it")
    node.add_on_set_parameters_callback(lambda _: refusal)
    return spec


class _Predicting:
    def __init__(
        self,
        node: Any,
        loop: EventLoop,
        choice: PlanarChoice | ExperimentChoice,
        target: str,
        say: Callable[[str], None],
    ) -> None:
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
        self.relay = Relay(say, time.monotonic)
        self._commands = Route(node, loop, choice.command, None, self._take_command, say)
        self._measurements = Route(node, loop, choice.measurement, target, self._take, say)
        self._types: tuple[str, str | None] | None = None
        self._flowing: set[str] = set()
        self._simulated = bool(node.get_parameter("use_sim_time").value)
        self._simulated_time: float | None = None
        if self._simulated:
            clock = message_class("rosgraph_msgs/msg/Clock")
            loop.subscribe(node, clock, "/clock", qos(1, False, False), self._take_clock)
        say(f"Waiting for a publisher on {self._names['--measurement']}.")

    def tend(self) -> bool:
        """Return whether a subscription was replaced."""
        changed = [
            self._commands.tend("commands" in self._flowing),
            self._measurements.tend("measurements" in self._flowing),
        ]
        if not self._measurements.ends:
            return any(changed)
        commands = self._commands.ends
        types = self._measurements.ends.asked.type, commands.asked.type if commands else None
        if types != self._types:
            self._types = measured, commanded = types
            self.relay.predictor = self._choice.predictor(
                installed_type(measured),
                installed_type(commanded) if commanded else None,
                self.relay.warn,
            )
        if ends := changed[1]:
            source, command, target = self._names.values()
            self._say(
                f"Predicting {source} from {command}, to {target} ({ends.offered}): "
                f"{self._choice.description}."
            )
        return any(changed)

    def _take(self, message: bytes, _info: dict[str, Any]) -> None:
        now = self._simulated_time if self._simulated else time.time()
        if (result := self.relay.measurement(message, now)) is not None:
            self._measurements.publisher.publish(result)
        self._flowing.add("measurements")

    def _take_command(self, message: bytes, info: dict[str, Any]) -> None:
        self._flowing.add("commands")
        if self._types:
            # DDS's own receive time leaves out the wait for Python. Not every middleware gives one.
            arrival = (info["received_timestamp"] or time.time_ns()) / 1e9
            self.relay.command(message, self._simulated_time if self._simulated else arrival)

    def _take_clock(self, message: bytes, _info: dict[str, Any]) -> None:
        seconds, nanoseconds = struct.unpack_from("<iI" if message[1] else ">iI", message, 4)
        self._simulated_time = seconds + nanoseconds / 1e9
