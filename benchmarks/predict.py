"""What `ncs predict` costs and bears. Run as `python -m benchmarks.predict [PART …]`.

`latency` compares it with a bare rclpy relay. On a virtual clock, `loops` runs 500 closed loops
with faults, and `tolerance` tells it wrong dead times. `live` does that on DDS.
"""

import math
import os
import secrets
import signal
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState

from ncs_testbed.ros.event_loop import EventLoop, ros_context
from ncs_testbed.ros.messages import make_node, qos
from tests.driving import odometry, twist
from tests.ros.predict import rig, trials
from tests.ros.predict.rig import heading, late_error, planar, run, state_of, towards

EXAMPLE = Path(__file__).parents[1] / "examples" / "late_robot"
PREDICT = ("-m", "ncs_testbed", "predict", "--measurement=odom", "--command=cmd_vel", "--to=ahead")
BARE_RELAY = """
import rclpy
from {package}.msg import {kind} as Kind
rclpy.init()
node = rclpy.create_node("relay")
node.create_subscription(Kind, "odom", node.create_publisher(Kind, "ahead", 10).publish, 10)
rclpy.spin(node)
"""
ARM = """
period: 50 ms
plant:
  type: state_space
  A: [[0, 1, 0, 0], [0, -10, 0, 0], [0, 0, 0, 1], [0, 0, 0, -10]]
  B: [[0, 0], [10, 0], [0, 0], [0, 10]]
  C: [[1, 0, 0, 0], [0, 0, 1, 0]]
  dead_time: 450 ms
recording:
  signals:
    u1: /cmd_vel.velocity[joint_0]
    u2: /cmd_vel.velocity[joint_1]
    y1: /odom.position[joint_0]
    y2: /odom.position[joint_1]
"""
RATE, COUNT, WARM_UP = 20, 300, 40
SETTLED, LOOPS = 0.02, 500
JOINTS = [f"joint_{number}" for number in range(6)]


@contextmanager
def started(space: str, *words: object, ros: Sequence[str] = ()) -> Iterator[None]:
    command = [sys.executable, *map(str, words), "--ros-args", "-r", f"__ns:={space}", *ros]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.send_signal(signal.SIGINT)


def swaying(kind: type, is_command: bool) -> bytes:
    """A message of a robot that obeys, so that the predictor has no cause to give up."""
    now = time.time_ns()
    # Holding a command for a period adds half of one to the dead time of 0.45 s.
    phase = now / 1e9 if is_command else now / 1e9 - 0.45 - 0.5 / RATE - math.atan(0.1)
    rate, angle = math.cos(phase), math.sin(phase)
    if kind is JointState:
        positions = () if is_command else [angle] * len(JOINTS)
        return rig.joint_state(now, JOINTS, positions, [rate] * len(JOINTS))
    return twist(0, rate) if is_command else odometry(now, yaw=angle, turn=rate)


def latency() -> None:
    """They take turns, so that a busy spell hits all alike."""
    space = f"/bench_{secrets.token_hex(4)}"
    node, loop = make_node("bench", space, {}), EventLoop()
    with tempfile.TemporaryDirectory() as folder, ExitStack() as processes:
        (experiment := Path(folder, "heading.yaml")).write_text(heading())
        (arm := Path(folder, "arm.yaml")).write_text(ARM)
        model = (*PREDICT, "--dead-time=450ms", "--lag=100ms")
        cases = {
            "Odometry": (Odometry, "-c", BARE_RELAY.format(package="nav_msgs", kind="Odometry")),
            "planar": (Odometry, *model),
            "fsp": (Odometry, *PREDICT, experiment, "--compensator=fsp"),
            "stochastic_fsp": (Odometry, *PREDICT, experiment, "--compensator=3sfsp"),
            "timestamp": (Odometry, *PREDICT, experiment),
            "JointState": (
                JointState,
                "-c",
                BARE_RELAY.format(package="sensor_msgs", kind="JointState"),
            ),
            "six_joints": (JointState, *model),
            "timestamp_two_joints": (JointState, *PREDICT, arm),
        }
        took: dict[str, list[float]] = {name: [] for name in cases}
        changed: dict[str, list[bool]] = {name: [] for name in cases}
        measurements, commands, subscriptions, sent = {}, {}, [], {}

        def send(name: str) -> None:
            sent[name] = swaying(cases[name][0], is_command=False)
            measurements[name].publish(sent[name])

        def note(name: str, data: bytes, info: dict) -> None:
            stamp = np.frombuffer(data, "<u4", 2, 4).tolist()
            took[name].append((info["received_timestamp"] - stamp[0] * 10**9 - stamp[1]) / 1e6)
            changed[name].append(not data.startswith(sent[name]))
            commands[name].publish(swaying(cases[name][0], is_command=True))

        for name, (kind, *words) in cases.items():
            processes.enter_context(started(f"{space}/{name}", *words))
            measurements[name] = node.create_publisher(kind, f"{name}/odom", qos(10))
            commanded = Twist if kind is Odometry else JointState
            commands[name] = node.create_publisher(commanded, f"{name}/cmd_vel", qos(10))
            heard = partial(note, name)
            subscriptions.append(loop.subscribe(node, kind, f"{name}/ahead", qos(10), heard))
        give_up = time.monotonic() + 90
        loop.run(
            lambda: (
                all(s.get_publisher_count() for s in subscriptions) or time.monotonic() > give_up
            )
        )
        start = time.monotonic() + 1
        for number, name in enumerate([*cases] * (WARM_UP + COUNT)):
            loop.at(start + number / RATE / len(cases), partial(send, name), precise=False)
        loop.run(lambda: time.monotonic() > start + (WARM_UP + COUNT) / RATE + 0.5)
    node.destroy_node()
    medians = {name: np.median(each[WARM_UP:]) for name, each in took.items()}
    for name, (kind, *_) in cases.items():
        if name != kind.__name__:
            print(
                f"ncs predict, {name}: a median of {medians[name]:.2f} ms from publication to "
                f"receipt, {medians[name] / medians[kind.__name__]:.2f} times a bare relay's "
                f"(goal 1.5); {np.mean(changed[name][WARM_UP:]):.0%} predicted"
            )


def loops() -> None:
    """The table of docs/predict.md. A loop with two faults counts under the first."""
    rows = defaultdict(list)
    first = int(os.environ.get("FIRST_SEED", 0))
    for seed in range(first, first + LOOPS):
        trial = trials.random_trial(seed)
        raw, predicted = trials.run(trial, predicted=False), trials.run(trial)
        verdict = trials.judge(trial, raw, predicted)
        unnamed = verdict.worse and not verdict.named
        counts = (1, verdict.calm_raw, verdict.calm, verdict.warned, verdict.worse, unnamed)
        for row in (
            trial.faults[0],
            "unlike the model" if trial.oddity else "like the model",
            "all",
        ):
            rows[row].append((*counts, verdict.left_weaving))
        if verdict.worse or verdict.left_weaving:
            print(
                f"seed {seed}, {trial.form}, {trial.faults}, {trial.oddity}: error {raw.error:.3f} "
                f"to {predicted.error:.3f}, swing {raw.swing:.3f} to {predicted.swing:.3f}"
                f"{', no cause named' * (not verdict.named)}",
                flush=True,
            )
    print("| Fault | Loops | Calm, raw | Calm, predicted | Warned | Worse | Unnamed | Weaving |")
    for row in (*trials.FAULTS, "like the model", "unlike the model", "all"):
        print(f"| {row} | {' | '.join(map(str, np.sum(rows[row], axis=0)))} |")


def tolerance() -> None:
    def settles(milliseconds: int) -> bool:
        truth, _ = run(planar(milliseconds / 1e3)[0], towards(1), 30, age=1)
        return late_error(truth, 1, seconds=5) < SETTLED

    told = range(0, 2001, 50)
    failed = [milliseconds for milliseconds in told if not settles(milliseconds)]
    print(
        f"ncs predict, true dead time 450 ms, told {told.start} to {told[-1]} ms: "
        f"settles within 25 s {f'but for {failed}' if failed else 'each time'}"
    )


def live() -> None:
    for told in (50, 450, 900):
        space, errors = f"/bench_{secrets.token_hex(4)}", []
        node, loop = make_node("bench", space, {}), EventLoop()

        def note(data: bytes, _info: dict, errors: list[float] = errors) -> None:
            if errors or state_of(data)[2]:
                errors.append(abs(state_of(data)[2] - 1))

        loop.subscribe(node, Odometry, "odom", qos(100), note, urgent=False)
        end = time.monotonic() + 90
        with (
            started(space, EXAMPLE / "robot.py"),
            started(space, EXAMPLE / "steer.py", ros=("-r", "odom:=ahead")),
            started(space, *PREDICT, f"--dead-time={told}ms", "--lag=100ms"),
        ):
            loop.run(lambda: len(errors) >= 600 or time.monotonic() > end)  # noqa: B023
        node.destroy_node()
        print(f"ncs predict, live, told {told} ms: off by {max(errors[500:]):.2g} rad after 25 s")


def main() -> None:
    parts = {part.__name__: part for part in (latency, loops, tolerance, live)}
    if not parts.keys() >= set(sys.argv[1:]):
        sys.exit(__doc__)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    with ros_context():
        for name in sys.argv[1:] or parts:
            parts[name]()


if __name__ == "__main__":
    main()
