"""Two velocity-controlled joints and their P controller, which knows nothing of delays.

The arm publishes `js` and obeys `cmd_far`; the controller reads `js_ahead` and publishes `cmd_raw`.
It prints the largest error of the last two seconds, and ends.
"""

import json
import math
import time

import rclpy
from rclpy.time import Time
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

PERIOD, LAG, GAIN = 0.02, 0.07, 12.0
# Each holds for two seconds, and the last until the end.
TARGETS, SECONDS = ((0.0, 0.0), (0.6, -0.4), (-0.2, 0.5)), 8.0


class Arm:
    def __init__(self, node):
        self.now, self.start, self.errors = time.time(), math.inf, []
        self.angles, self.speeds, self.goals = [0.0, 0.0], [0.0, 0.0], [0.0, 0.0]
        self.states = node.create_publisher(JointState, "js", 10)
        self.commands = node.create_publisher(Float64MultiArray, "cmd_raw", 10)
        node.create_subscription(Float64MultiArray, "cmd_far", self.obey, 10)
        node.create_subscription(JointState, "js_ahead", self.control, 10)
        node.create_timer(PERIOD, self.report)

    @property
    def targets(self):
        return TARGETS[int(min(max(self.now - self.start, 0) / 2, len(TARGETS) - 1))]

    def move(self):
        before, self.now = self.now, time.time()
        seconds = self.now - before
        for joint, goal in enumerate(self.goals):
            gone = (self.speeds[joint] - goal) * -math.expm1(-seconds / LAG)
            self.angles[joint] += goal * seconds + gone * LAG
            self.speeds[joint] -= gone

    def obey(self, command):
        self.move()
        self.goals, self.start = list(command.data), min(self.start, self.now)

    def report(self):
        self.move()
        message = JointState(name=["shoulder", "elbow"], position=self.angles)
        message.header.stamp = Time(seconds=self.now).to_msg()
        self.states.publish(message)
        if self.now > self.start + SECONDS - 2:
            self.errors += [abs(a - b) for a, b in zip(self.angles, self.targets, strict=True)]

    def control(self, state):
        errors = [target - at for target, at in zip(self.targets, state.position, strict=True)]
        self.commands.publish(Float64MultiArray(data=[GAIN * error for error in errors]))


if __name__ == "__main__":
    rclpy.init()
    arm = Arm(node := rclpy.create_node("arm"))
    while arm.now < arm.start + SECONDS:
        rclpy.spin_once(node)
    print(json.dumps({"error": max(arm.errors)}))
