"""The predictor as a process, between a robot and a controller that know nothing of it."""

import math
import signal
import sys
from pathlib import Path

import pytest

from tests.live.bench import stop
from tests.live.running import NCS, needs_punctuality

pytestmark = pytest.mark.live

ROOT = Path(__file__).parents[2]
LATE_ROBOT, NO_LOG_FILE = ROOT / "examples/late_robot", "--disable-external-lib-logs"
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


@needs_punctuality
@pytest.mark.parametrize("busy", [0, 2])
def test_an_arm_settles_behind_a_jittery_link_with_one_design(bench, start, busy):
    common = ("--ros-args", "-r", f"__ns:={bench.node.get_namespace()}")
    for number in range(busy):
        start(f"busy{number}", sys.executable, "-c", "while True: pass")
    model = ("--delay", "{type: lognormal, mean: 60ms, std: 15ms}", "--loss", "0.02")
    start("link", *NCS, "link", "js", "js_far", "cmd_raw", "cmd_far", *model, *common)
    topics = ("--measurement", "js_far", "--command", "cmd_raw", "--to", "js_ahead")
    file = ROOT / "tests/ros/predict/arm.yaml"
    predictor = start("predict", *NCS, "predict", file, *topics, "--json", *common)
    arm = start("arm", sys.executable, ROOT / "tests/live/arm.py", *common, NO_LOG_FILE)
    error, status = arm.finish().json["error"], stop(predictor)
    assert error < 0.02
    assert status["designs"] == 1
    assert status["overtaken"] > 0
    assert status["mode"] != "raw"


@needs_punctuality
def test_it_names_a_clock_that_is_behind_and_takes_changes_while_it_runs(bench, start, tmp_path):
    from diagnostic_msgs.msg import DiagnosticArray
    from rcl_interfaces.srv import SetParameters
    from rclpy.parameter import Parameter

    space, statuses = bench.node.get_namespace(), []

    def note(array):
        for status in array.status:
            if status.name.startswith(space):
                statuses.append({"text": status.message} | {v.key: v.value for v in status.values})

    def change(name, value):
        request = SetParameters.Request(
            parameters=[Parameter(name, value=value).to_parameter_msg()]
        )
        answer = client.call_async(request)
        bench.until(answer.done)
        return answer.result().results[0]

    bench.node.create_subscription(DiagnosticArray, "/diagnostics", note, 10)
    client = bench.node.create_client(SetParameters, "predict/set_parameters")
    common = ("--ros-args", NO_LOG_FILE, "-r", f"__ns:={space}")
    (shared := tmp_path / "robot.yaml").write_text(
        "/**: {ros__parameters: {robot_name: rover, wheels: {radius: 0.1}, lag: 100ms}}"
    )
    words = "predict --measurement odom --command cmd_vel --to ahead --dead-time 450ms --json"
    usual = ("--params-file", shared, "--enclave", "/rover", "--disable-stdout-logs", "--")
    predictor = start("predict", *NCS, *words.split(), *common, *usual)
    start("robot", sys.executable, LATE_ROBOT / "robot.py", *common, "-p", "clock:=-0.5")
    bench.until(lambda: statuses and int(statuses[-1]["unchanged"]))
    start("steer", sys.executable, LATE_ROBOT / "steer.py", *common, "-r", "odom:=ahead")
    bench.until(lambda: "clock is about" in statuses[-1]["text"])
    assert float(statuses[-1]["delay_shown"]) == pytest.approx(0.45, abs=0.05)
    assert float(statuses[-1]["delay_stated"]) == pytest.approx(0.95, abs=0.05)
    # There are no scores until the instant of a first prediction has been measured.
    errors = ("prediction_error/heading", "raw_error/heading")
    bench.until(lambda: float(statuses[-1][errors[0]]) < float(statuses[-1][errors[1]]) / 2)
    assert 0 < float(statuses[-1]["lateness"]) < 0.1

    assert "restart the predictor" in change("to", "elsewhere").reason
    assert "parameter lag: 20 needs a unit" in change("lag", 20).reason
    assert change("gain", 1.1).successful
    assert change("dead_time", "400ms").successful
    bench.until(lambda: float(statuses[-1]["delay_stated"]) == pytest.approx(0.9, abs=0.02))

    # A stall, after which commands are handled later than measurements that followed them.
    predictor.process.send_signal(signal.SIGSTOP)
    bench.spin_for(0.8)
    predictor.process.send_signal(signal.SIGCONT)
    bench.spin_for(0.3)
    stop(predictor)
    assert "robot_name" in predictor.log
    assert "went back" not in predictor.log


def test_it_hears_the_type_of_command_that_is_in_use(bench, start):
    from geometry_msgs.msg import TwistStamped
    from nav_msgs.msg import Odometry

    space = bench.node.get_namespace()
    idle = (
        "import rclpy; from geometry_msgs.msg import Twist; rclpy.init()\n"
        "n = rclpy.create_node('idle'); n.create_publisher(Twist, 'cmd_vel', 1); rclpy.spin(n)"
    )
    start("idle", sys.executable, "-c", idle, "--ros-args", NO_LOG_FILE, "-r", f"__ns:={space}")
    bench.until(lambda: bench.node.count_publishers(f"{space}/cmd_vel"))
    odometry = bench.node.create_publisher(Odometry, bench.source, 10)
    bench.listen(Odometry, 10)
    topics = ("--measurement", bench.source, "--command", f"{space}/cmd_vel", "--to", bench.target)
    predictor = start("p", *NCS, "predict", *topics, "--dead-time=1s", "--lag=0", "--json")
    bench.until(lambda: odometry.publish(Odometry()) or bench.heard)
    commands, command = bench.node.create_publisher(TwistStamped, "cmd_vel", 10), TwistStamped()
    command.twist.linear.x = 1.0

    def is_predicted():
        commands.publish(command)
        odometry.publish(Odometry())
        bench.spin_for(0.02)
        return bench.heard[-1][0].pose.pose.position.x > 0.1

    bench.until(is_predicted)
    assert stop(predictor)["commands"] > 0


def test_a_cars_predicted_pose_is_a_frame_beside_its_own(bench, start):
    reason = "needs a ROS 2 installation, since this package has no wheel"
    transforms = pytest.importorskip("tf2_msgs.msg", reason=reason)
    drives = pytest.importorskip("ackermann_msgs.msg", reason=reason)
    from nav_msgs.msg import Odometry

    node, heard = bench.node, []
    node.create_subscription(transforms.TFMessage, "tf", heard.append, 10)
    odometry = node.create_publisher(Odometry, bench.source, 10)
    commands = node.create_publisher(drives.AckermannDriveStamped, "drive", 10)
    topics = ("--measurement", bench.source, "--command", commands.topic_name, "--to", bench.target)
    model = ("--dead-time=0.5s", "--lag=0", "--wheelbase=2", "--tf")
    start("p", *NCS, "predict", *topics, *model, "-r", f"/tf:={node.get_namespace()}/tf")
    command = drives.AckermannDriveStamped()
    command.drive.speed, command.drive.steering_angle = 3.0, math.atan(2 / 5)
    message = Odometry(child_frame_id="base_link")
    message.header.frame_id = "odom"

    def is_ahead():
        """By 1.5 m on a circle of 5 m."""
        commands.publish(command)
        message.header.stamp = node.get_clock().now().to_msg()
        odometry.publish(message)
        bench.spin_for(0.02)
        ahead = heard[-1].transforms[0].transform.translation.x if heard else 0
        return ahead == pytest.approx(5 * math.sin(0.3), abs=0.02)

    bench.until(is_ahead)
    frames = {(t.header.frame_id, t.child_frame_id) for each in heard for t in each.transforms}
    assert frames == {("odom", "base_link_predicted")}


def test_it_refuses_to_publish_on_the_commands_topic(start):
    words = "predict --measurement odom --command cmd --to /cmd --dead-time 1s --lag 0"
    assert "--to: /cmd is also --command" in start("p", *NCS, *words.split()).finish(2).log


def test_the_launch_file_starts_it(start):
    pytest.importorskip("launch_ros", reason="needs a ROS 2 installation with launch_ros")
    words = "measurement:=odom command:=cmd to:=ahead dead_time:=450ms lag:=0 duration:=0.2s"
    launch = ("ros2", "launch", ROOT / "launch/predict.launch.py", "use_sim_time:=true")
    log = start("launch", *launch, "namespace:=lab", *words.split()).finish().log
    assert "Waiting for a publisher on /lab/odom" in log
