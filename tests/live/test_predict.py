"""The predictor as a process, between a robot and a controller that know nothing of it."""

import math
import sys
from pathlib import Path

import pytest

from tests.live.bench import stop
from tests.live.running import NCS, needs_punctuality

pytestmark = pytest.mark.live

ROOT = Path(__file__).parents[2]
HEADING = 3.0


@needs_punctuality
def test_a_late_robot_oscillates_on_its_odometry_and_settles_on_the_prediction(bench, start):
    from nav_msgs.msg import Odometry

    errors = {"plain": [], "predicted": []}
    for name, topic in (("plain", "odom"), ("predicted", "odom_ahead")):
        space = f"{bench.node.get_namespace()}/{name}"

        def note(message, own=errors[name]):
            turn = message.pose.pose.orientation
            if own or turn.z:
                own.append(abs(math.remainder(2 * math.atan2(turn.z, turn.w) - HEADING, math.tau)))

        bench.node.create_subscription(Odometry, f"{space}/odom", note, 100)
        common = ("--ros-args", "--disable-external-lib-logs", "-r", f"__ns:={space}")
        start(f"{name}_robot", sys.executable, ROOT / "examples/late_robot/robot.py", *common)
        steering = ("-r", f"odom:={topic}", "-p", f"heading:={HEADING}")
        start(name, sys.executable, ROOT / "examples/late_robot/steer.py", *common, *steering)
    # As `ros2 run` starts it, with parameters.
    settings = "measurement:=odom command:=cmd_vel to:=odom_ahead dead_time:=450ms lag:=100ms"
    words = [word for setting in settings.split() for word in ("-p", setting)]
    script = (sys.executable, ROOT / "scripts/predict", "--json")
    predictor = start("predict", *script, "--ros-args", "-r", f"__ns:={space}", *words)
    bench.until(lambda: min(map(len, errors.values())) > 140)
    assert max(errors["plain"][100:]) > 0.3
    assert max(errors["predicted"][100:]) < 0.02
    published = bench.node.get_publisher_names_and_types_by_node("predict", space)
    allowed = {f"{space}/odom_ahead", "/parameter_events", "/diagnostics"}
    assert {topic for topic, _ in published} <= allowed
    assert stop(predictor)["predicted"] > 100


def test_another_type_is_predicted_in_simulated_time_at_the_publishers_qos(bench, start, tmp_path):
    from builtin_interfaces.msg import Time
    from rosgraph_msgs.msg import Clock
    from sensor_msgs.msg import JointState
    from std_msgs.msg import Float64MultiArray

    from ncs_testbed.ros.messages import qos

    node, space = bench.node, bench.node.get_namespace()
    (tmp_path / "arm.yaml").write_text(
        "period: 100 ms\n"
        "plant: {type: transfer_function, numerator: [1], denominator: [1, 0], dead_time: 0.3 s}\n"
        f"recording: {{signals: {{u1: '{space}/speeds.data[1]', y1: '{space}/raw.position[hip]'}}}}"
    )
    clock = node.create_publisher(Clock, "clock", 1)
    joints = node.create_publisher(JointState, bench.source, qos(10, reliable=False))
    speeds = node.create_publisher(Float64MultiArray, "speeds", 10)
    bench.listen(JointState, qos(10, reliable=False))
    simulated = ("-p", "use_sim_time:=true", "-r", f"/clock:={space}/clock")
    predictor = start("p", *NCS, "predict", "arm.yaml", "--to", bench.target, "--json", *simulated)
    ticks = iter(range(10, 10**6))

    def lead():
        """The joint turns at the commanded 2 rad/s, in a time that runs faster than ours."""
        tick = next(ticks)
        now = Time(sec=tick // 10, nanosec=tick % 10 * 10**8)
        clock.publish(Clock(clock=now))
        speeds.publish(Float64MultiArray(data=[0.0, 2.0]))
        bench.spin_for(0.01)
        message = JointState(name=["knee", "hip"], position=[0.2 * tick, 0.2 * tick])
        message.header.stamp = now
        joints.publish(message)
        bench.spin_for(0.01)
        return [heard.position[1] - heard.position[0] for heard, _ in bench.heard[-5:]]

    bench.until(lambda: lead() == pytest.approx([0.6] * 5, abs=0.01))
    assert "best effort" in predictor.log
    assert stop(predictor)["dropped"] == 0


def test_it_refuses_to_publish_on_the_commands_topic(start):
    words = "predict --measurement odom --command cmd --to /cmd --dead-time 1s --lag 0"
    assert "--to: /cmd is also --command" in start("p", *NCS, *words.split()).finish(2).log


def test_the_launch_file_starts_it(start):
    pytest.importorskip("launch_ros", reason="needs a ROS 2 installation with launch_ros")
    words = "measurement:=odom command:=cmd to:=ahead dead_time:=450ms lag:=0 duration:=0.2s"
    launch = ("ros2", "launch", ROOT / "launch/predict.launch.py", "use_sim_time:=true")
    log = start("launch", *launch, "namespace:=lab", *words.split()).finish().log
    assert "Waiting for a publisher on /lab/odom" in log
