"""What `ncs predict` costs and bears. Run as `python -m benchmarks.predict [PART …]`.

`latency` compares it with a bare rclpy relay. `tolerance` tells it wrong dead times, on a virtual
clock. `live` does so between the example robot and controller, on DDS.
"""

import math
import os
import secrets
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry

from ncs_testbed.ros.event_loop import EventLoop, ros_context
from ncs_testbed.ros.messages import make_node, qos
from tests.driving import odometry, twist
from tests.ros.predict.rig import late_error, planar, run, state_of, towards
from tests.ros.predict.test_compensated import HEADING

EXAMPLE = Path(__file__).parents[1] / "examples" / "late_robot"
PREDICT = ("-m", "ncs_testbed", "predict", "--measurement=odom", "--command=cmd_vel", "--to=ahead")
BARE_RELAY = """
import rclpy
from nav_msgs.msg import Odometry
rclpy.init()
node = rclpy.create_node("relay")
node.create_subscription(Odometry, "odom", node.create_publisher(Odometry, "ahead", 10).publish, 10)
rclpy.spin(node)
"""
RATE, COUNT, WARM_UP = 20, 300, 40
SETTLED = 0.02


@contextmanager
def started(space: str, *words: object, ros: Sequence[str] = ()) -> Iterator[None]:
    command = [sys.executable, *map(str, words), "--ros-args", "-r", f"__ns:={space}", *ros]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.send_signal(signal.SIGINT)


def latency() -> None:
    """They take turns, so that a busy spell hits all alike."""
    space = f"/bench_{secrets.token_hex(4)}"
    node, loop = make_node("bench", space, {}), EventLoop()
    with tempfile.TemporaryDirectory() as folder, ExitStack() as processes:
        (experiment := Path(folder, "heading.yaml")).write_text(HEADING)
        cases = {
            "relay": ("-c", BARE_RELAY),
            "planar": (*PREDICT, "--dead-time=450ms", "--lag=100ms"),
            "fsp": (*PREDICT, experiment, "--compensator=fsp"),
            "timestamp": (*PREDICT, experiment),
        }
        took: dict[str, list[float]] = {name: [] for name in cases}
        measurements, commands, subscriptions = {}, {}, []

        def send(name: str) -> None:
            measurements[name].publish(odometry(time.time_ns()))

        def note(name: str, data: bytes, info: dict) -> None:
            stamp = np.frombuffer(data, "<u4", 2, 4).tolist()
            took[name].append((info["received_timestamp"] - stamp[0] * 10**9 - stamp[1]) / 1e6)
            commands[name].publish(twist(0.3, math.sin(len(took[name]))))

        for name, words in cases.items():
            processes.enter_context(started(f"{space}/{name}", *words))
            measurements[name] = node.create_publisher(Odometry, f"{name}/odom", qos(10))
            commands[name] = node.create_publisher(Twist, f"{name}/cmd_vel", qos(10))
            heard = partial(note, name)
            subscriptions.append(loop.subscribe(node, Odometry, f"{name}/ahead", qos(10), heard))
        give_up = time.monotonic() + 60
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
    for name in ("planar", "fsp", "timestamp"):
        print(
            f"ncs predict, {name}: a median of {medians[name]:.2f} ms from publication to receipt, "
            f"{medians[name] / medians['relay']:.2f} times a bare relay's (goal 1.5)"
        )


def tolerance() -> None:
    def settles(milliseconds: int) -> bool:
        truth, _ = run(planar(milliseconds / 1e3)[0], towards(1), 30, age=1)
        return late_error(truth, 1, seconds=5) < SETTLED

    low, high = (
        next(each for each in range(450, end, step) if not settles(each)) - step
        for end, step in ((-1, -10), (2000, 10))
    )
    print(f"ncs predict, true dead time 450 ms: settles within 25 s when told {low} to {high} ms")


def live() -> None:
    for told in (50, 150, 450, 650, 700):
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
    parts = {part.__name__: part for part in (latency, tolerance, live)}
    if not parts.keys() >= set(sys.argv[1:]):
        sys.exit(__doc__)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    with ros_context():
        for name in sys.argv[1:] or parts:
            parts[name]()


if __name__ == "__main__":
    main()
