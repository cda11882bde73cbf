"""A simulated robot that follows /cmd_vel after 450 ms of dead time and 100 ms of lag."""

import math
import time
from collections import deque
from contextlib import suppress

import rclpy
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.time import Time

DEAD_TIME, LAG, PERIOD, STEP = 0.45, 0.1, 0.05, 0.001


class Robot:
    def __init__(self, node):
        self.now, self.waiting = time.time(), deque()
        self.x = self.y = self.yaw = self.forward = self.turn = 0.0
        self.goal = (0.0, 0.0)
        # Seconds by which the robot's clock is ahead.
        self.clock = node.declare_parameter("clock", 0.0).value
        self.publisher = node.create_publisher(Odometry, "odom", 10)
        node.create_subscription(Twist, "cmd_vel", self.obey, 10)
        node.create_timer(PERIOD, self.report)

    def obey(self, command):
        self.waiting.append((time.time() + DEAD_TIME, (command.linear.x, command.angular.z)))

    def move(self):
        while self.now < time.time():
            while self.waiting and self.waiting[0][0] <= self.now:
                self.goal = self.waiting.popleft()[1]
            self.forward += (self.goal[0] - self.forward) * STEP / LAG
            self.turn += (self.goal[1] - self.turn) * STEP / LAG
            self.x += self.forward * math.cos(self.yaw) * STEP
            self.y += self.forward * math.sin(self.yaw) * STEP
            self.yaw = math.remainder(self.yaw + self.turn * STEP, math.tau)
            self.now += STEP

    def report(self):
        self.move()
        message = Odometry(child_frame_id="base_link")
        message.header.frame_id = "odom"
        message.header.stamp = Time(seconds=self.now - STEP + self.clock).to_msg()
        pose, twist = message.pose.pose, message.twist.twist
        pose.position.x, pose.position.y = self.x, self.y
        pose.orientation.z, pose.orientation.w = math.sin(self.yaw / 2), math.cos(self.yaw / 2)
        twist.linear.x, twist.angular.z = self.forward, self.turn
        self.publisher.publish(message)


if __name__ == "__main__":
    rclpy.init()
    node = rclpy.create_node("late_robot")
    robot = Robot(node)
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)
