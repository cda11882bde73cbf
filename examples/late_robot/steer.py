"""A proportional heading controller that knows nothing of delays. Parameters: gain, heading."""

import math
from contextlib import suppress

import rclpy
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException

SPEED, FASTEST_TURN = 0.2, 2.0


def steer(odometry):
    orientation = odometry.pose.pose.orientation
    yaw = 2 * math.atan2(orientation.z, orientation.w)
    turn = gain * math.remainder(heading - yaw, math.tau)
    command = Twist()
    command.linear.x, command.angular.z = SPEED, max(-FASTEST_TURN, min(turn, FASTEST_TURN))
    publisher.publish(command)


if __name__ == "__main__":
    rclpy.init()
    node = rclpy.create_node("steer", automatically_declare_parameters_from_overrides=True)
    given = {name: each.value for name, each in node.get_parameters_by_prefix("").items()}
    gain, heading = float(given.get("gain", 4)), float(given.get("heading", 1))
    publisher = node.create_publisher(Twist, "cmd_vel", 10)
    node.create_subscription(Odometry, "odom", steer, 10)
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)
