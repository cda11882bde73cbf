"""A predicted pose as a frame of TF, beside the robot's."""

import struct

from ncs_testbed.ros.predict import cdr
from ncs_testbed.ros.predict.planar import odometry_frames
from ncs_testbed.ros.predict.predictor import Unusable

TF_MESSAGE = "tf2_msgs/msg/TFMessage"


def transform_of(odometry: bytes, name: str | None) -> bytes:
    """A serialised TFMessage from the odometry's frame to the frame `name`, with its stamp.

    The name is by default that of the odometry's child frame, with `_predicted`.
    """
    parent, robot, pose = odometry_frames(odometry)
    child = name.encode() if name else (robot or b"base_link").lstrip(b"/") + b"_predicted"
    if not parent:
        raise Unusable("the odometry has no header.frame_id")
    if child in (parent.lstrip(b"/"), robot.lstrip(b"/")):
        raise Unusable(f"--tf-frame {name} is a frame of the odometry, which it must not replace")
    order = cdr.byte_order(odometry)
    message = odometry[:2] + b"\0\0" + struct.pack(f"{order}I", 1)
    message += odometry[cdr.START : cdr.AFTER_STAMP]
    for frame in (parent, child):
        message = message.ljust(cdr.aligned(len(message), 4), b"\0")
        message += struct.pack(f"{order}I", len(frame) + 1) + frame + b"\0"
    numbers = struct.pack(f"{order}7d", *cdr.unpack("7d", odometry, pose))
    return message.ljust(cdr.aligned(len(message), 8), b"\0") + numbers
