"""Definitions and hashes of the standard message types that a bag embeds."""

from ncs_testbed.protocol.layout import REPORT_TYPE, SIGNAL_TYPE, TEXT_TYPE

_FIELDS = {
    SIGNAL_TYPE: "std_msgs/Header header,string[] name,"
    "float64[] position,float64[] velocity,float64[] effort",
    REPORT_TYPE: "std_msgs/Header header,diagnostic_msgs/DiagnosticStatus[] status",
    TEXT_TYPE: "string data",
    "std_msgs/Header": "builtin_interfaces/Time stamp,string frame_id",
    "builtin_interfaces/Time": "int32 sec,uint32 nanosec",
    "diagnostic_msgs/DiagnosticStatus": "byte OK=0,byte WARN=1,byte ERROR=2,byte STALE=3,"
    "byte level,string name,string message,string hardware_id,diagnostic_msgs/KeyValue[] values",
    "diagnostic_msgs/KeyValue": "string key,string value",
}
_HEADER = ("std_msgs/Header", "builtin_interfaces/Time")
_USED_TYPES = {
    SIGNAL_TYPE: _HEADER,
    REPORT_TYPE: (*_HEADER, "diagnostic_msgs/DiagnosticStatus", "diagnostic_msgs/KeyValue"),
    TEXT_TYPE: (),
}
TYPE_HASHES = {
    SIGNAL_TYPE: "RIHS01_a13ee3a330e346c9d87b5aa18d24e11690752bd33a0350f11c5882bc9179260e",
    REPORT_TYPE: "RIHS01_5a8a36efb05fb25070fa0fb3810290c0e6cd4862b54a8fb975a1ee8dc55a333e",
    TEXT_TYPE: "RIHS01_df668c740482bbd48fb39d76a70dfd4bd59db1288021743503259e948f6b1a18",
}


def definition(message_type: str) -> str:
    """Return the type and those it uses in rosbag2's `ros2msg` encoding."""
    parts = [_FIELDS[message_type]]
    parts += [f"{'=' * 80},MSG: {used},{_FIELDS[used]}" for used in _USED_TYPES[message_type]]
    return ",".join(parts).replace(",", "\n") + "\n"
