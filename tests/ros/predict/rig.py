"""A late robot, a predictor and a heading controller on a virtual clock."""

import math
import struct
from collections import deque

from ncs_testbed.ros.predict.planar import PlanarPredictor
from ncs_testbed.ros.predict.relay import Relay
from tests.driving import odometry, twist

START = 1_750_000_000.0
STEP = 0.001


def relay_of(make_predictor):
    said = []
    relay = Relay(said.append, lambda: 0.0)
    relay.predictor = make_predictor(relay.warn)
    return relay, said


def planar(dead_time=0.45, lag=0.1, gain=1.0, stamped=False):
    return relay_of(lambda warn: PlanarPredictor(dead_time, lag, gain, stamped, warn))


def state_of(data):
    """x, y, yaw, forward and turn."""
    x, y, _, _, _, z, w = struct.unpack_from("<7d", data, 44)
    forward, *_, turn = struct.unpack_from("<6d", data, 388)
    return x, y, math.remainder(2 * math.atan2(z, w), math.tau), forward, turn


def run(relay, steer, seconds, yaw=0.0, gain=1.0, period=50, age=10, lost=(), dead_time=450):
    """Times are in ms. Return the true state and what the controller got, by step."""
    x = y = forward = turn = 0.0
    goal, commands, samples, truth, seen = (0, 0), deque(), deque(), [], {}
    for tick in range(round(seconds / STEP)):
        now = START + tick * STEP
        truth.append((x, y, math.remainder(yaw, math.tau), forward, turn))
        if tick % period == 0 and tick // period not in lost:
            samples.append((tick + age, odometry(round(START * 1e9) + tick * 10**6, *truth[-1])))
        if samples and samples[0][0] == tick:
            data = samples.popleft()[1]
            seen[tick] = state_of(relay.measurement(data, now) if relay else data)
            command = steer(tick * STEP, seen[tick])
            commands.append((tick + dead_time, command))
            if relay:
                relay.command(twist(*command), now)
        if commands and commands[0][0] == tick:
            goal = commands.popleft()[1]
        before, share = (forward, turn), 1 - math.exp(-STEP / 0.1)
        forward += (gain * goal[0] - forward) * share
        turn += (gain * goal[1] - turn) * share
        distance, angle = (before[0] + forward) * STEP / 2, (before[1] + turn) * STEP / 2
        x, y = x + distance * math.cos(yaw + angle / 2), y + distance * math.sin(yaw + angle / 2)
        yaw += angle
    return truth, seen


def towards(heading, gain=4.0):
    return lambda time, state: (0.3, gain * math.remainder(heading - state[2], math.tau))


def late_error(truth, heading, seconds=2):
    last = truth[-round(seconds / STEP) :]
    return max(abs(math.remainder(state[2] - heading, math.tau)) for state in last)
