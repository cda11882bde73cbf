import sys

import pytest

from tests.live.network import ADDRESSES, need, wait_until
from tests.live.running import ENVIRONMENT, NCS, PATIENCE, write_experiment

pytestmark = pytest.mark.live

NODES = {"car": ["plant", "sensors", "actuators"], "edge": ["controller"], "desk": ["recorder"]}
HOSTS = {host: {"nodes": nodes, "address": ADDRESSES[host]} for host, nodes in NODES.items()}
# Under libfaketime 0.9.10, time.sleep fails with EINVAL from Python 3.11 on; select still works.
NCS_AHEAD = (
    *("env", "DONT_FAKE_MONOTONIC=1", "faketime", "-m", "-f", "+0.25", sys.executable, "-c"),
    "import select, time; time.sleep = lambda seconds: select.select([], [], [], seconds); "
    "from ncs_testbed.cli.main import main; main()",
)


@pytest.fixture
def doctor_on(network, start):
    def doctor_on(host, *arguments, ncs=NCS):
        words = (*ncs, "doctor", *arguments, "--host", host, "--json")
        return start(host, *network.on(host), *words)

    return doctor_on


def test_hosts_find_their_distance_their_clocks_and_their_differences(network, doctor_on, tmp_path):
    need("faketime")
    network.block_multicast()
    network.delay("edge", 20)
    experiment = write_experiment(tmp_path, hosts=HOSTS)
    runs = [
        doctor_on("car", experiment),
        doctor_on("edge", experiment, ncs=NCS_AHEAD),
        doctor_on("desk", experiment, "--seed", "2"),
    ]
    car, edge, desk = (run.finish(status=1).json for run in runs)

    for result in (car, edge, desk):
        checks = result["checks"]
        assert {checks[name]["status"] for name in ("libraries", "ros", "address")} == {"ok"}
        assert checks["loopback"]["min"] > 0
    # A busy machine only ever adds delay, so the fastest round trip shows the link itself.
    assert car["peers"]["edge"]["network"]["min"] == pytest.approx(0.040, abs=0.006)
    assert car["peers"]["desk"]["network"]["min"] < 0.006
    for clock, offset in (
        (car["peers"]["edge"]["clock"], 0.25),
        (edge["peers"]["desk"]["clock"], -0.25),
        (desk["peers"]["car"]["clock"], 0),
    ):
        assert clock["offset"] == pytest.approx(offset, abs=min(0.002, clock["error_bound"]))
        assert clock["status"] == ("warning" if offset else "ok")
    assert car["peers"]["edge"]["experiment"]["status"] == "ok"
    assert "seed is 1 on car and 2 on desk" in car["peers"]["desk"]["experiment"]["found"]


def test_hosts_find_each_other_through_a_discovery_server(network, doctor_on, tmp_path):
    network.block_multicast()
    hosts = {"car": {"nodes": [*NODES["car"], "recorder"]}, "edge": {"nodes": NODES["edge"]}}
    server = {"server": network.serve_discovery("desk")}
    experiment = write_experiment(tmp_path, hosts=hosts, network=server)
    runs = [doctor_on(host, experiment) for host in hosts]
    for run, peer in zip(runs, ("edge", "car"), strict=True):
        wait_until(lambda run=run: not run.survivors, PATIENCE, "the doctor")
        assert run.json["peers"][peer]["experiment"]["status"] == "ok"
        assert run.json["peers"][peer]["network"]["min"] > 0


def test_a_host_that_is_alone_is_told_what_to_try(doctor_on, tmp_path):
    hosts = {**HOSTS, "car": {**HOSTS["car"], "address": "10.77.0.9"}}
    experiment = write_experiment(tmp_path, hosts=hosts, start_timeout="1 s")
    result = doctor_on("car", experiment).finish(status=1).json
    assert "hosts.car.address" in result["checks"]["address"]["advice"]
    assert "--host edge" in result["peers"]["edge"]["network"]["advice"]
    assert not result["ok"]


def test_a_ros_that_does_not_start_is_a_finding_and_no_crash(start):
    environment = {**ENVIRONMENT, "RMW_IMPLEMENTATION": "rmw_absent"}
    run = start("doctor", *NCS, "doctor", environment=environment).finish(status=1)
    assert "problem loopback" in run.log
    assert "rmw_absent" in run.log
    assert "disk:" in run.log
