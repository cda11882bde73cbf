"""Write the bag of an imaginary robot that weaves, for the tutorial. No ROS is needed.

Usage: python docs/make_robot_bag.py FOLDER
"""

import math
import sys
from collections import deque

import numpy as np
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore

ODOMETRY, TWIST = "nav_msgs/msg/Odometry", "geometry_msgs/msg/Twist"
# In milliseconds. The controller turns at GAIN times the heading's error.
DEAD_TIME, LAG, PERIOD, AGE, COMPUTATION = 450, 100, 50, 3, 2
GAIN, SPEED, FASTEST_TURN = 4, 0.2, 2.0
STORE = get_typestore(Stores.LATEST)


def message(name, *fields):
    package = {"Time": "builtin_interfaces", "Header": "std_msgs", "Odometry": "nav_msgs"}
    return STORE.types[f"{package.get(name, 'geometry_msgs')}/msg/{name}"](*fields)


def twist(turn):
    return message("Twist", message("Vector3", SPEED, 0, 0), message("Vector3", 0, 0, turn))


def odometry(stamp, place, yaw, turn):
    header = message("Header", message("Time", *divmod(stamp, 10**9)), "odom")
    facing = message("Quaternion", 0, 0, math.sin(yaw / 2), math.cos(yaw / 2))
    pose = message("Pose", message("Point", *place, 0), facing)
    pose = message("PoseWithCovariance", pose, np.zeros(36))
    speed = message("TwistWithCovariance", twist(turn), np.zeros(36))
    return message("Odometry", header, "base_link", pose, speed)


def write_bag(folder, seconds=60):
    rng, waiting = np.random.default_rng(1), deque()
    x = y = yaw = turn = obeyed = wanted = 0.0
    with Writer(folder, version=8) as bag:
        measurements = bag.add_connection("/odom", ODOMETRY, typestore=STORE)
        commands = bag.add_connection("/cmd_vel", TWIST, typestore=STORE)
        for now in range(1000 * seconds):
            if now % 6000 == 1000:
                wanted += rng.uniform(-1.5, 1.5)
            if now % PERIOD == 0:
                stamp, seen = (1_750_000_000_000 + now) * 10**6, yaw + rng.normal(0, 0.002)
                data = odometry(stamp, (x, y), seen, turn + rng.normal(0, 0.03))
                bag.write(measurements, stamp + AGE * 10**6, STORE.serialize_cdr(data, ODOMETRY))
                command = np.clip(GAIN * (wanted - seen), -FASTEST_TURN, FASTEST_TURN)
                sent = stamp + (AGE + COMPUTATION) * 10**6
                bag.write(commands, sent, STORE.serialize_cdr(twist(command), TWIST))
                waiting.append((now + AGE + COMPUTATION + DEAD_TIME, command))
            if waiting[0][0] == now:
                obeyed = waiting.popleft()[1]
            before, turn = turn, obeyed + (turn - obeyed) * math.exp(-1 / LAG)
            yaw += (before + turn) / 2e3
            x, y = x + SPEED * math.cos(yaw) / 1e3, y + SPEED * math.sin(yaw) / 1e3


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    write_bag(sys.argv[1])
