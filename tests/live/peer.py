"""Someone else's node: `peer.py TOPIC_TO_WRITE TOPIC_TO_READ`. It prints what it achieves."""

import sys
from functools import cache

import rclpy
from rclpy.executors import ExternalShutdownException
from sensor_msgs.msg import JointState


@cache
def say_once(word):
    print(word, flush=True)


def publish():
    publisher.publish(JointState(name=["peer"], position=[1.0]))
    say_once("ready")
    if publisher.get_subscription_count():
        say_once("connected")


rclpy.init(args=["--ros-args", "--disable-external-lib-logs"])
node = rclpy.create_node("peer")
publisher = node.create_publisher(JointState, sys.argv[1], 10)
node.create_subscription(JointState, sys.argv[2], lambda _: say_once("heard"), 10)
node.create_timer(0.05, publish)
try:
    rclpy.spin(node)
except (KeyboardInterrupt, ExternalShutdownException):
    node.destroy_node()
