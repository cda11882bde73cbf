"""The link as a process, between a publisher and a subscriber in this one."""

import secrets
import sys
import time
from itertools import islice
from pathlib import Path

import pytest

from ncs_testbed.ros.link.settings import read_settings
from tests.live.bench import stop
from tests.live.network import wait_until
from tests.live.running import ENVIRONMENT, NCS, PATIENCE, PEER, needs_punctuality

pytestmark = pytest.mark.live

ROS2_RUN_SCRIPT = Path(__file__).parents[2] / "scripts" / "link"


def test_the_seeded_model_is_applied_to_a_discovered_type(bench, start):
    from sensor_msgs.msg import Image

    from ncs_testbed.ros.messages import qos

    options = {
        "delay": "{type: markov, values: [20 ms, 150 ms], transitions: [[0.7, 0.3], [0.3, 0.7]]}",
        "loss": "0.25",
        "seed": "7",
    }
    # Latched, so that no message is missed while DDS connects and the draws stay in step.
    publisher = bench.node.create_publisher(Image, bench.source, qos(100, latched=True))
    subscription = bench.listen(Image, qos(100, latched=True))
    words = [word for key, text in options.items() for word in (f"--{key}", text)]
    link = start("link", *NCS, "link", bench.source, bench.target, *words, "--json")
    bench.until(lambda: publisher.get_subscription_count() and subscription.get_publisher_count())

    drawn, lost = (list(islice(read_settings(options).draws(m), 60)) for m in ("delay", "loss"))
    kept = [number for number in range(60) if not lost[number]]
    images, sent = [Image(width=n, data=secrets.token_bytes(2000)) for n in range(60)], []
    for image in images:
        sent.append(time.monotonic())
        publisher.publish(image)
        bench.until(lambda: time.monotonic() > sent[-1] + 0.02)
    bench.until(lambda: len(bench.heard) == len(kept))

    assert sorted(image.width for image, _ in bench.heard) == kept
    assert all(image == images[image.width] for image, _ in bench.heard)
    excess = {image.width: at - sent[image.width] - drawn[image.width] for image, at in bench.heard}
    assert min(excess.values()) > -1e-3
    # A busy machine only ever adds delay, so the fastest messages show the link itself.
    for delay in (0.02, 0.15):
        assert min(excess[number] for number in kept if drawn[number] == delay) < 0.02
    counts = stop(link)
    assert (counts["received"], counts["forwarded"], counts["held"]) == (60, len(kept), 0)
    assert counts["lost"] == 60 - len(kept) > 0


def test_a_latched_message_stays_latched_and_a_best_effort_publisher_may_join(bench, start):
    from std_msgs.msg import String

    from ncs_testbed.ros.messages import qos

    latched = bench.node.create_publisher(String, bench.source, qos(1, latched=True))
    latched.publish(String(data="map"))
    link = start("link", *NCS, "link", bench.source, bench.target, "--delay", "10ms", "--json")
    link.wait_for("reliable, latched")
    bench.listen(String, qos(100, latched=True))
    bench.until(lambda: bench.heard)

    hasty = bench.node.create_publisher(String, bench.source, qos(1, reliable=False))
    bench.warm_up(hasty, String(data="scan"))

    assert [message.data for message, _ in bench.heard].count("map") == 1
    assert stop(link)["forwarded"] >= len(bench.heard)


def demanding_qos(**changes):
    """Times that are no round number of DDS's own unit, 2⁻³² s."""
    from rclpy.duration import Duration
    from rclpy.qos import LivelinessPolicy, QoSProfile

    times = {"deadline": 33_333_333, "lifespan": 4_700_000_001, "liveliness_lease_duration": 7e8}
    durations = {key: Duration(nanoseconds=int(ns)) for key, ns in (times | changes).items()}
    return QoSProfile(depth=10, liveliness=LivelinessPolicy.MANUAL_BY_TOPIC, **durations)


@pytest.mark.parametrize("link_first", [False, True])
def test_the_whole_qos_is_carried_and_a_subscriber_that_asks_for_more_is_named(
    bench, start, link_first
):
    from std_msgs.msg import Int32

    def start_link(*options):
        return start("link", *NCS, "link", bench.source, bench.target, "--json", *options)

    if link_first:
        link = start_link("--type", "std_msgs/Int32")
        link.wait_for("Linking")
    bench.listen(Int32, demanding_qos())
    publisher = bench.node.create_publisher(Int32, bench.source, demanding_qos())
    if not link_first:
        link = start_link()
    bench.warm_up(publisher, Int32(data=1))

    offers = bench.node.get_publishers_info_by_topic
    bench.until(lambda: len(offers(bench.target)) == 1)
    for policy in ("deadline", "lifespan", "liveliness", "liveliness_lease_duration"):
        carried = getattr(offers(bench.target)[0].qos_profile, policy)
        assert carried == getattr(demanding_qos(), policy)
    assert "warning: incompatible" not in link.log

    bench.listen(Int32, demanding_qos(deadline=10_000_000))
    link.wait_for(f"/bench gets nothing from {bench.target}: it asks for a deadline of 10 ms,")
    assert stop(link)["incompatible"] == 1


@needs_punctuality
def test_a_subscriber_that_is_refused_and_leaves_at_once_is_reported(bench, start):
    from std_msgs.msg import Int32

    bench.node.create_publisher(Int32, bench.source, 10)
    link = start("link", *NCS, "link", bench.source, bench.target, "--json")
    bench.until(lambda: bench.node.count_publishers(bench.target))
    subscription = bench.listen(Int32, demanding_qos())
    time.sleep(0.25)
    bench.node.destroy_subscription(subscription)

    wait_until(lambda: "warning: incompatible QoS" in link.log, 10, lambda: link.log)
    assert stop(link)["incompatible"] == 1


def test_behind_a_discovery_server_the_link_finds_its_publisher(network, start):
    network.block_multicast()
    client = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "ROS_SUPER_CLIENT": "FALSE"}
    client = ENVIRONMENT | client | {"ROS_DISCOVERY_SERVER": network.serve_discovery("desk")}
    words = (*NCS, "link", "/raw", "/linked", "--json")
    link = start("link", *network.on("edge"), *words, environment=client)
    peer = start("peer", *network.on("car"), *PEER, "/raw", "/linked", environment=client)

    peer.wait_for("heard")

    assert stop(link)["forwarded"] > 0


def test_ros_arguments_name_and_configure_the_node(bench, start, tmp_path):
    from rcl_interfaces.srv import GetParameters, SetParameters
    from rclpy.parameter import Parameter
    from std_msgs.msg import Int32

    from ncs_testbed.ros.messages import qos

    def call(service, name, **request):
        client = bench.node.create_client(service, f"wifi/{name}")
        bench.until(client.service_is_ready)
        answer = client.call_async(service.Request(**request))
        bench.until(answer.done)
        return answer.result()

    file = tmp_path / "link.yaml"
    file.write_text(
        "/**: {ros__parameters: {type: std_msgs/Int32, seed: 1, delay: {type: uniform, max: 9 ms},"
        " robot_name: rover}}"
    )
    remappings = [f"__ns:={bench.node.get_namespace()}", "__node:=wifi", "in:=raw", "out:=linked"]
    link = start(
        "link",
        *(sys.executable, ROS2_RUN_SCRIPT, "--json", "--ros-args", "--params-file", file),
        *("--enclave", "/rover", "--disable-stdout-logs", "--enable-rosout-logs"),
        *("-p", "seed:=5", *(word for rule in remappings for word in ("-r", rule))),
    )
    link.wait_for(f"Linking {bench.source} to {bench.target}")
    bench.listen(Int32, qos(10, reliable=False))
    publisher = bench.node.create_publisher(Int32, bench.source, qos(1, reliable=False))
    bench.warm_up(publisher, Int32(data=3))

    seed, delay = call(GetParameters, "get_parameters", names=["seed", "delay"]).values
    assert seed.integer_value == 5
    assert read_settings({"delay": delay.string_value}).delay.high == 0.009

    def change(name, value):
        parameter = Parameter(name, value=value).to_parameter_msg()
        return call(SetParameters, "set_parameters", parameters=[parameter]).results[0]

    assert "restart the link" in change("type", "std_msgs/String").reason
    assert "parameter delay: 20 needs a unit" in change("delay", 20).reason
    assert change("delay", "400ms").successful
    sent = time.monotonic()
    bench.warm_up(publisher, Int32(data=4))
    assert next(at for message, at in bench.heard if message.data == 4) > sent + 0.399
    assert change("loss", 1).successful
    publisher.publish(Int32(data=5))
    assert call(GetParameters, "get_parameters", names=["delay"]).values[0].string_value == "400ms"
    counts = stop(link)
    assert counts["forwarded"] > 0 < counts["lost"]


def test_topics_share_the_rate(bench, start):
    from std_msgs.msg import Int32, String

    large = bench.node.create_publisher(String, f"{bench.source}_large", 10)
    small = bench.node.create_publisher(Int32, bench.source, 10)
    bench.listen(Int32, 10)
    topics = (large.topic_name, f"{bench.target}_large", bench.source, bench.target)
    link = start("link", *NCS, "link", *topics, "--rate", "800kbit/s", "--json")
    bench.warm_up(small, Int32(data=1))
    bench.until(large.get_subscription_count)

    sent = time.monotonic()
    large.publish(String(data="x" * 50_000))
    # The small ones are numbered by their sending time, and one of them waits for the large one.
    bench.until(
        lambda: (
            small.publish(Int32(data=round(1e3 * (time.monotonic() - sent))))
            or any(at - sent - message.data / 1e3 > 0.3 for message, at in bench.heard)
        )
    )
    counts = stop(link)
    assert counts["topics"][topics[1]]["forwarded"] == 1
    assert counts["received"] == 1 + counts["topics"][bench.target]["received"]


def test_a_link_under_a_launcher_ends_with_it(start):
    launcher = start("link", "sh", "-c", '"$@" & wait', "sh", *NCS, "link", "--ros-args")
    launcher.wait_for("Waiting for a publisher")
    assert len(launcher.survivors) == 2
    launcher.process.kill()
    wait_until(lambda: not launcher.survivors, PATIENCE, "the link to end")
    assert "Received 0" in launcher.log


def test_mistakes_that_only_ros_can_see_get_one_message(start):
    mistakes = {
        "OUT: /a is also IN": ("--ros-args", "-r", "in:=a", "-r", "out:=a"),
        "OUT: /b is also IN": ("b", "c", "c", "d", "d", "b"),
        "IN: '1a' is no topic name": ("1a", "b"),
        "install the package absent_msgs": ("a", "b", "--type", "absent_msgs/Thing"),
        "parameter dealy: ": ("--ros-args", "-p", "dealy:=5ms"),
        "-r a: expected FROM:=TO": ("--ros-args", "-r", "a"),
    }
    runs = [start(f"link{n}", *NCS, "link", *words) for n, words in enumerate(mistakes.values())]
    for message, run in zip(mistakes, runs, strict=True):
        assert message in run.finish(status=2).log
        assert run.log.count("\n") == 1


def test_a_message_crosses_a_busy_bus_frame_by_frame(bench, start):
    from std_msgs.msg import String

    publisher = bench.node.create_publisher(String, bench.source, 10)
    bench.listen(String, 10)
    half_full = "[{period: 5.4 ms, priority: high}]"
    channel = f"{{type: can, bitrate: 50kbit/s, traffic: {half_full}}}"
    link = start("link", *NCS, "link", bench.source, bench.target, "--channel", channel, "--json")
    bench.warm_up(publisher, String(data="x"))

    sent, large = time.monotonic(), String(data="x" * 800)
    publisher.publish(large)
    bench.until(lambda: any(message == large for message, _ in bench.heard))

    # A hundred frames of 2.7 ms, on half of the bus.
    assert next(at for message, at in bench.heard if message == large) - sent > 0.53
    assert stop(link)["lost"] == 0
