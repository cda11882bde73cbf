"""Other people's topics as rclpy shows them: their names, types, ends and QoS."""

import importlib
import math
import time
from collections.abc import Callable
from typing import Any

import rclpy
from rclpy.duration import Duration
from rclpy.impl.implementation_singleton import rclpy_implementation as rcl
from rclpy.qos import DurabilityPolicy, LivelinessPolicy, ReliabilityPolicy

from ncs_testbed.errors import InputError, RunError
from ncs_testbed.ros.matching import TYPE_NAME, Endpoint
from ncs_testbed.ros.messages import qos

# Middlewares spell "no limit" as 0, or as various times from 2³¹ − 1 seconds up.
_NO_LIMIT_NS = (2**31 - 1) * 10**9
# An end is discovered a moment before the name of its node.
_SECONDS_FOR_NAMES = 0.5


def resolve_topic(node: Any, role: str, topic: str) -> str:
    """Return the full name, for messages. rclpy remaps names itself, so give it the original."""
    try:
        return str(node.resolve_topic_name(topic))
    except (RuntimeError, ValueError, TypeError):
        raise InputError(
            f"{role}: {topic[:80]!r} is no topic name; use letters, digits and '_', with '/' "
            "between parts that do not begin with a digit"
        ) from None


def message_class(name: str) -> type:
    """DDS needs the type's support library to connect, even where no message is decoded."""
    match = TYPE_NAME.fullmatch(name)
    if not match:
        raise RunError(f"the topic's type, {name[:80]!r}, is not a ROS message type")
    try:
        kind: Any = getattr(importlib.import_module(f"{match[1]}.{match[2]}"), match[3])
        type(kind).__import_type_support__()
        kind.get_fields_and_field_types()
    except (ImportError, AttributeError):
        raise InputError(
            f"{name}: no such message type is installed here; source the workspace that "
            f"defines it, or install the package {match[1]}"
        ) from None
    return kind  # type: ignore[no-any-return]


def publishers_of(node: Any, topic: str) -> list[Endpoint]:
    return [_endpoint(info) for info in node.get_publishers_info_by_topic(topic)]


def subscribers_of(node: Any, topic: str) -> list[Endpoint]:
    return [_endpoint(info) for info in node.get_subscriptions_info_by_topic(topic)]


def qos_of(endpoint: Endpoint, depth: int) -> Any:
    profile = qos(depth, endpoint.reliable, endpoint.latched)
    profile.deadline = _duration(endpoint.deadline)
    profile.lifespan = _duration(endpoint.lifespan)
    profile.liveliness = (
        LivelinessPolicy.MANUAL_BY_TOPIC
        if endpoint.manual_liveliness
        else LivelinessPolicy.AUTOMATIC
    )
    profile.liveliness_lease_duration = _duration(endpoint.lease)
    return profile


class MismatchWatch:
    """Warns, once for each, of the other ends of a topic that DDS does not connect to ours.

    DDS's event names only a policy. The graph also has the node and its values, and other types.
    """

    def __init__(self, node: Any, topic: str, say: Callable[[str], None]) -> None:
        self._node, self._topic, self._say = node, topic, say
        self._full_name = str(node.resolve_topic_name(topic))
        self._first_seen: dict[str, float] = {}
        self._warned: set[str] = set()
        self._unexplained: str | None = None
        context = rclpy.get_default_context().handle
        self._wait_set = rcl.WaitSet(0, 0, 0, 0, 0, 1, context)

    @property
    def count(self) -> int:
        return len(self._warned)

    def check_publisher(self, publisher: Any, offer: Endpoint) -> None:
        """Call this regularly, with our publisher and what it offers."""
        faults = [
            f"{other.node} gets nothing from {self._full_name}: it asks for {' and '.join(unmet)}, "
            f"and the offer is {offer}"
            for other in subscribers_of(self._node, self._topic)
            if (unmet := other.unmet_by(offer))
        ]
        self._report(faults, publisher, "subscriber")

    def check_subscription(self, subscription: Any, request: Endpoint) -> None:
        """Call this regularly, with our subscription and what it asks for."""
        faults = [
            f"{other.node} is not heard on {self._full_name}: it does not offer "
            f"{' and '.join(unmet)}, but {other}"
            for other in publishers_of(self._node, self._topic)
            if (unmet := request.unmet_by(other))
        ]
        self._report(faults, subscription, "publisher")

    def _report(self, faults: list[str], ours: Any, other_end: str) -> None:
        now = time.monotonic()
        self._first_seen = {fault: self._first_seen.get(fault, now) for fault in faults}
        lasting = [fault for fault in faults if now - self._first_seen[fault] > _SECONDS_FOR_NAMES]
        policy = self._refused_policy(ours) or self._unexplained
        self._unexplained = policy if faults and not lasting else None
        # The event alone tells of an end that has left again, or of a policy that ROS hides.
        if policy and not faults:
            lasting = [f"DDS refused a {other_end} on {self._full_name}, for its {policy}"]
        for fault in lasting:
            if fault not in self._warned:
                self._warned.add(fault)
                self._say(f"warning: incompatible QoS: {fault}")

    def _refused_policy(self, ours: Any) -> str | None:
        """rclpy makes the handler for this event by default, where the middleware has it."""
        for handler in ours.event_handlers:
            if handler.event_type.name.endswith("_INCOMPATIBLE_QOS"):
                self._wait_set.clear_entities()
                handler.add_to_wait_set(self._wait_set)
                self._wait_set.wait(0)
                if handler.is_ready(self._wait_set) and (event := handler.take_data()):
                    name = event.last_policy_kind.name.removeprefix("RMW_QOS_POLICY_").lower()
                    return "QoS" if name == "invalid" else name.replace("_", " ")
        return None


def _endpoint(info: Any) -> Endpoint:
    profile = info.qos_profile
    is_named = "UNKNOWN" not in info.node_name
    return Endpoint(
        info.topic_type,
        reliable=profile.reliability == ReliabilityPolicy.RELIABLE,
        latched=profile.durability == DurabilityPolicy.TRANSIENT_LOCAL,
        deadline=_seconds(profile.deadline),
        lifespan=_seconds(profile.lifespan),
        manual_liveliness=profile.liveliness == LivelinessPolicy.MANUAL_BY_TOPIC,
        lease=_seconds(profile.liveliness_lease_duration),
        node=f"{info.node_namespace.rstrip('/')}/{info.node_name}" if is_named else "a node",
    )


def _seconds(duration: Any) -> float:
    nanoseconds = int(duration.nanoseconds)
    return nanoseconds / 1e9 if 0 < nanoseconds < _NO_LIMIT_NS else math.inf


def _duration(seconds: float) -> Any:
    return Duration(nanoseconds=round(seconds * 1e9) if seconds < math.inf else 0)
