"""A late robot, a predictor and a heading controller on a virtual clock."""

import math
import struct
import tempfile
from collections import deque
from concurrent.futures import Executor, Future
from pathlib import Path

from ncs_testbed.recording.bags import StoredTopic
from ncs_testbed.recording.signals.bag_types import message_type
from ncs_testbed.recording.signals.layout import MessageType
from ncs_testbed.ros.predict.choice import ExperimentChoice, FirstOrderChoice
from ncs_testbed.ros.predict.relay import Relay
from ncs_testbed.ros.predict.settings import read_settings
from tests.driving import COMMAND, ODOMETRY, TWIST, YAW, odometry, twist

START = 1_750_000_000.0
STEP = 0.001
JOINT_STATE, ACKERMANN = "sensor_msgs/msg/JointState", "ackermann_msgs/msg/AckermannDrive"


def heading(period=0.05, dead_time=0.45, lag=0.1, kp=4, age=0.01, noise=0):
    """An experiment for the late robot's heading."""
    return f"""\
period: {period} s
plant:
  {{type: transfer_function, numerator: [1], denominator: [{lag}, 1, 0], dead_time: {dead_time} s}}
controller: {{type: pid, kp: {kp}}}
noise: {{measurement: {noise}}}
timing: {{sensing_message_delay: {age} s}}
recording: {{signals: {{u1: {COMMAND}, y1: {YAW}}}}}
"""


class AtOnce(Executor):
    """No time passes on a virtual clock while a design is made."""

    def submit(self, function, /, *arguments):
        future = Future()
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future


def relay_of(choice, *types):
    said = []
    relay = Relay(choice, said.append, lambda: 0.0)
    relay.take_types(*types)
    return relay, said


def settings(**options):
    return read_settings({"measurement": "a", "command": "b", "to": "c", **options})


def without_file(measured, commanded, **options):
    types = [MessageType(name, {}.get) for name in (measured, commanded)]
    return relay_of(FirstOrderChoice(settings(**options)), *types)


def with_experiment(text, changes=(), types=(ODOMETRY, TWIST), **options):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "heading.yaml")).write_text(text)
        spec = read_settings({"experiment": str(path), "to": "ahead", **options})
        choice = ExperimentChoice(spec, changes, AtOnce())
    return relay_of(choice, *(message_type(StoredTopic("", name)) for name in types))


def planar(dead_time=0.45, lag=0.1, gain=1.0, stamped=False, **options):
    model = {"dead_time": f"{dead_time}s", "lag": f"{lag}s", "gain": gain}
    return without_file(ODOMETRY, TWIST + "Stamped" * stamped, **model, **options)


def joint_state(nanoseconds, names, position=(), velocity=()):
    data = struct.pack("<iII4xI", *divmod(nanoseconds, 10**9), 1, len(names))
    for name in names:
        data += struct.pack("<I", len(name) + 1) + name.encode() + bytes(4 - len(name) % 4)
    for numbers in (position, velocity, ()):
        data += struct.pack("<I", len(numbers))
        data += bytes(-len(data) % 8 * bool(numbers)) + struct.pack(f"<{len(numbers)}d", *numbers)
    return b"\0\1\0\0" + data


def joint_position(data):
    """Of the one joint, whose name has three letters."""
    return struct.unpack_from("<d", data, 36)[0]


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
            if relay:
                relay.review()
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
