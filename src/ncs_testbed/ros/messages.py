"""rclpy's side of the layout: nodes, QoS, and messages to and from bytes."""

from collections.abc import Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, HistoryPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from ncs_testbed.protocol.layout import Rejected, set_stamp
from ncs_testbed.protocol.reports import FAILED, REFUSED, R, Report, read_report, report_pairs

REPORT_DEPTH = 200


def qos(depth: int, reliable: bool = True, latched: bool = False) -> Any:
    return QoSProfile(
        history=HistoryPolicy.KEEP_LAST,
        depth=depth,
        reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
    )


def make_node(name: str, namespace: str, parameters: Mapping[str, Any]) -> Any:
    """The parameters only show what the experiment set, so they are read-only."""
    node = Node(name, namespace=namespace, enable_rosout=False)
    about = "Set by the experiment file."
    node.declare_parameters(
        "",
        [
            (key, _sendable(value), ParameterDescriptor(read_only=True, description=about))
            for key, value in parameters.items()
        ],
    )
    return node


def _sendable(value: Any) -> Any:
    """A path need not be valid UTF-8, but a ROS string must."""
    return value.encode(errors="replace").decode() if isinstance(value, str) else value


def decode(data: bytes, kind: type) -> Any:
    """Return the message, or raise Rejected."""
    try:
        return deserialize_message(data, kind)
    except (RuntimeError, ValueError, MemoryError, SystemError):
        raise Rejected("malformed") from None


def decode_report(data: bytes, kind: type[R]) -> R:
    return read_report(decode(data, DiagnosticArray), kind)


def report_message(report: Report, host: str, stamp_ns: int) -> Any:
    failed = report.phase in (FAILED, REFUSED)
    status = DiagnosticStatus(
        level=DiagnosticStatus.ERROR if failed else DiagnosticStatus.OK,
        name=report.name,
        message=_sendable(report.cause or report.phase),
        hardware_id=host,
        values=[KeyValue(key=key, value=_sendable(value)) for key, value in report_pairs(report)],
    )
    message = DiagnosticArray(status=[status])
    set_stamp(message, stamp_ns)
    return message
