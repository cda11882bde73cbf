"""Simulated robots in closed loop, and their bags. They share no code with the product."""

import struct
from collections import deque
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import expm
from scipy.signal import tf2ss

from ncs_testbed.recording.signals.samples import LoopSignals, Signal
from tests.recording.made_bags import EPOCH, write_mcap

TICK = 1e-4
COMMAND, RATE, YAW = (
    "/cmd_vel.angular.z",
    "/odom.twist.twist.angular.z",
    "/odom.pose.pose.orientation.yaw",
)
TWIST, ODOMETRY = "geometry_msgs/msg/Twist", "nav_msgs/msg/Odometry"


@dataclass(frozen=True)
class Robot:
    """`noise` and `disturbance` are shares of the signal; `dropped` is the recorder's loss, and
    `jitter` is in periods."""

    kind: str = "first_order"
    gain: float = 0.8
    dead_time: float = 0.3
    lag: float = 0.15
    damping: float = 0.5
    rate: float = 20.0
    noise: float = 0.03
    disturbance: float = 0.0
    dropped: float = 0.0
    seconds: float = 60.0
    excitation: float = 1.0
    jitter: float = 0.1

    @property
    def response_time(self):
        return self.dead_time + self.lag

    @property
    def denominator(self):
        return {
            "first_order": [self.lag, 1],
            "integrating": [self.lag, 1, 0],
            "second_order": [(self.lag / 2 / self.damping) ** 2, self.lag, 1],
        }[self.kind]


def random_robot(seed):
    rng = np.random.default_rng([seed, 1])

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    return Robot(
        kind=("first_order", "integrating", "first_order", "second_order")[seed % 4],
        gain=between(0.3, 3),
        dead_time=round(between(0.02, 1), 4),
        lag=between(0.03, 0.5),
        damping=rng.uniform(0.4, 1.2),
        rate=between(5, 100),
        noise=rng.uniform(0, 0.1),
        disturbance=rng.choice([0, 0.1]),
        dropped=rng.uniform(0, 0.1),
    )


def drive(robot, seed=0):
    """A PI or P controller follows random steps, and answers each noisy sample a little later."""
    rng, period = np.random.default_rng([seed, 2]), 1 / robot.rate
    A, B, C, _ = tf2ss([robot.gain], robot.denominator)
    generator = np.vstack([np.hstack([A, B]), np.zeros(len(A) + 1)])
    flow = cache(lambda ticks: expm(generator * ticks * TICK))
    slowness = robot.response_time + period
    integrating = robot.kind == "integrating"
    kp, ki = (0.4 / slowness, 0.0) if integrating else (0.25, 0.35 / slowness)
    state, now, pending = np.zeros(len(A) + 1), 0, deque()
    reference = change = integral = push = 0.0
    commands, samples = [], []
    for cycle in range(round(robot.seconds * robot.rate)):
        tick = round((cycle + rng.uniform(0, robot.jitter)) * period / TICK)
        while pending and pending[0][0] <= tick:
            due, value = pending.popleft()
            state, now = flow(due - now) @ state, due
            state[-1] = value
        state, now = flow(tick - now) @ state, tick
        # The reference has a standard deviation of 1, and so, roughly, has the signal.
        if tick * TICK >= change:
            reference = robot.excitation * rng.uniform(-1.73, 1.73)
            change += rng.uniform(1, 3) * max(1, 2 * slowness)
        kept = np.exp(-period / 2)
        push = kept * push + robot.disturbance * np.sqrt(1 - kept**2) * rng.normal()
        measured = C[0] @ state[:-1] + push + robot.noise * rng.normal()
        integral += (reference - measured) * period
        command = (kp * (reference - measured) + ki * integral) / robot.gain
        sent = tick + round(rng.uniform(0.3 - robot.jitter, 0.3 + robot.jitter) * period / TICK)
        pending.append((sent + round(robot.dead_time / TICK), command))
        samples += [(tick * TICK, measured)] * (rng.random() >= robot.dropped)
        commands += [(sent * TICK, command)] * (rng.random() >= robot.dropped)
    output = Signal(YAW if integrating else RATE, *np.array(samples).T, 0.001, "/odom")
    return LoopSignals("made", (Signal(COMMAND, *np.array(commands).T),), (output,))


def twist(forward, turn):
    return b"\0\1\0\0" + struct.pack("<6d", forward, 0, 0, 0, 0, turn)


def odometry(nanoseconds, x=0.0, y=0.0, yaw=0.0, forward=0.0, turn=0.0):
    stamp = divmod(nanoseconds, 10**9)
    head = struct.pack("<iII8sI12s4x", *stamp, 5, b"odom", 10, b"base_link")
    pose = struct.pack("<7d288x", x, y, 0, 0, 0, np.sin(yaw / 2), np.cos(yaw / 2))
    return b"\0\1\0\0" + head + pose + struct.pack("<6d288x", forward, 0, 0, 0, 0, turn)


def bag_messages(signals):
    """For `write_mcap`. The measurement is 1 ms old when it is recorded."""
    (command,), (output,) = signals.commands, signals.measurements
    field = "yaw" if output.name == YAW else "turn"
    for time, value in zip(command.times, command.values, strict=True):
        yield "/cmd_vel", TWIST, EPOCH + round(time * 1e9), None, twist(0.2, value)
    for time, value in zip(output.times, output.values, strict=True):
        stamp = EPOCH + round(time * 1e9)
        yield "/odom", ODOMETRY, stamp + 10**6, None, odometry(stamp, **{field: value})


def write_drive(path, robot, seed=0):
    return write_mcap(path, list(bag_messages(drive(robot, seed))), chunk_size=1 << 20)
