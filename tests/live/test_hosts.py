"""Three hosts on a real, if virtual, network."""

import shutil
import subprocess
import time

import numpy as np
import pytest

from ncs_testbed.recording.bags import open_bag
from ncs_testbed.recording.native.messages import gather
from ncs_testbed.recording.open import read_recording
from ncs_testbed.simulation.replay import replay, replay_error
from tests.live.network import ADDRESSES, need
from tests.live.running import ENVIRONMENT, PEER, needs_punctuality, write_experiment

pytestmark = pytest.mark.live

NODES = {"car": ["plant", "sensors", "actuators"], "edge": ["controller"], "desk": ["recorder"]}
NO_MESSAGE_DELAYS = {
    "sensing_delay": "20 ms",
    "computation_delay": "10 ms",
    "actuation_delay": "10 ms",
}


def hosts(addresses=True):
    return {
        host: {"nodes": nodes, **({"address": ADDRESSES[host]} if addresses else {})}
        for host, nodes in NODES.items()
    }


@pytest.fixture
def start_hosts(network, ncs_run):
    def start_hosts(experiment, order=tuple(NODES), label="", **prefixes):
        return {
            host: ncs_run(
                experiment,
                *("--host", host),
                name=host + label,
                prefix=(*network.on(host), *prefixes.get(host, ())),
            )
            for host in order
        }

    return start_hosts


def finish(runs):
    for run in runs.values():
        run.finish()
    return runs["desk"].json, runs["desk"].recording


def host_reports(run):
    return gather(open_bag(run.out / "bag")).hosts


def least(delays):
    """A busy machine only ever adds delay, so the lowest tenth shows the link itself."""
    return np.nanquantile(delays, 0.1)


@needs_punctuality
def test_real_delay_is_found_whatever_the_clocks_say(network, start_hosts, tmp_path):
    """Each run also uses another kind of discovery, and another order of starting."""
    need("faketime")
    network.delay("edge", 20)

    def end_to_end(offset, order, **keys):
        experiment = write_experiment(
            tmp_path, duration="4 s", timing=NO_MESSAGE_DELAYS, processes="shared", **keys
        )
        shifted = ("env", "DONT_FAKE_MONOTONIC=1", "faketime", "-m", "-f", f"{offset:+}")
        result, recording = finish(start_hosts(experiment, order, str(offset), edge=shifted))
        assert result["cycles"] == 40
        for stage in ("sensing_message_delay", "actuation_message_delay"):
            assert least(recording.events.delays()[stage]) == pytest.approx(0.020, abs=0.003)
        edge = result["clock_offsets"]["edge"]
        assert edge["offset"] == pytest.approx(offset, abs=0.002)
        # Round trips cannot show that both directions are equally slow.
        assert 0.019 <= edge["error_bound"] < 0.030
        assert "clock offsets" in result["stability"]["explanation"]
        return least(recording.events.end_to_end)

    agreeing = end_to_end(0, ["car", "edge", "desk"], hosts=hosts(addresses=False))
    network.block_multicast()
    ahead = end_to_end(0.25, ["desk", "edge", "car"], hosts=hosts())
    server = {"server": network.serve_discovery("desk")}
    behind = end_to_end(-12, ["edge", "car", "desk"], hosts=hosts(addresses=False), network=server)

    assert agreeing >= 0.040 + 2 * 0.019
    assert [ahead, behind] == pytest.approx([agreeing] * 2, abs=0.003)


@needs_punctuality
def test_lost_packets_and_a_partition_are_counted_and_the_loop_recovers(
    network, start_hosts, tmp_path
):
    scenario = {"reference": [{"at": "0 s", "value": {"spacing": 1}}]}
    scenario["disturbance"] = [{"at": "7 s", "value": [1, 0]}]
    experiment = write_experiment(
        tmp_path, duration="14 s", hosts=hosts(), scenario=scenario, processes="shared"
    )
    with network.dropping("edge", 10):
        runs = start_hosts(experiment)
        started = runs["car"].wait_for("Running")
        time.sleep(started + 6 - time.monotonic())
    with network.dropping("edge", 100):
        time.sleep(2)

    # The verdict on so ragged a recording takes most of a minute.
    runs["desk"].finish(within=240)
    result, recording = finish(runs)

    events, counts = recording.events, result["counts"]
    lost = events.losses()["sensing_message_loss"]
    assert 0.02 < lost[:58].mean() < 0.25
    assert lost[58:].all(axis=1).sum() >= 18
    assert (counts["lost_measurements"], result["cycles"]) == (lost.sum(), 140)
    assert counts["lost_commands"] >= 2 * 18
    assert not lost[-30:].any()
    assert recording.signals.states[-1, 0] == pytest.approx(1, abs=0.05)
    # What the controller did while it was cut off reached the bag afterwards.
    assert np.isfinite(events.controller_send).all()
    if not recording.late_plant_events:
        assert replay_error(recording.signals, replay(recording.setup, events)) < 1e-6
    for reports in host_reports(runs["desk"]).values():
        assert next(report.time for report in reports if report.phase == "done") < 14 + 2


def check_the_end_of_a_fault(runs, cause, killed=None):
    """Call this right after the fault. Return its time."""
    fault_ns, deadline = time.time_ns(), time.monotonic() + 10
    for host, run in runs.items():
        run.finish(-9 if host == killed else 1, within=deadline - time.monotonic())
        assert cause in run.log
    return fault_ns


def check_the_bag(ncs, bag, fault_ns):
    """Return the notes of the analysis."""
    before = {file.name: file.read_bytes() for file in bag.iterdir()}
    recording = read_recording(bag)
    zero_ns = gather(open_bag(bag)).hosts["car"][-1].zero_ns
    assert recording.events.cycles * recording.period >= (fault_ns - zero_ns) / 1e9 - 1
    assert not any(lost.any() for lost in recording.events.losses().values())
    # The whole analysis is slow, so it is kept for the bags that were never closed.
    if "metadata.yaml" not in before:
        assert ncs("analyze", bag, "--json").json["cycles"] == recording.events.cycles
    assert before == {file.name: file.read_bytes() for file in bag.iterdir()}
    return " ".join(recording.notes)


@pytest.mark.parametrize(
    ("host", "victim", "cause"),
    [
        ("car", "sensor_velocity", "sensor_velocity on the host car died"),
        ("car", "plant", "plant on the host car died"),
        ("car", "actuator_leader", "actuator_leader on the host car died"),
        ("edge", "controller", "controller on the host edge died"),
        ("desk", "recorder", "recorder on the host desk died"),
        ("edge", "coordinator", "coordinator on the host edge died"),
        ("edge", "supervisor", "supervisor on the host edge (ncs run or ros2 launch) died"),
    ],
)
def test_kill_9_ends_every_host_and_leaves_a_bag(start_hosts, ncs, tmp_path, host, victim, cause):
    processes = "separate" if victim.startswith(("sensor", "actuator")) else "shared"
    runs = start_hosts(write_experiment(tmp_path, hosts=hosts(), processes=processes))
    for run in runs.values():
        run.wait_for("Running")
    time.sleep(1.5)

    (runs[host].process if victim == "supervisor" else runs[host].node(victim)).kill()

    fault_ns = check_the_end_of_a_fault(runs, cause, host if victim == "supervisor" else None)
    notes = check_the_bag(ncs, runs["desk"].out / "bag", fault_ns)
    assert ("the recorder was killed" if victim == "recorder" else cause) in notes


@pytest.fixture
def small_disk(tmp_path):
    folder = tmp_path / "desk"
    folder.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", folder]).returncode:
        pytest.skip("cannot mount a small file system")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


def test_a_full_disk_ends_every_host_and_leaves_a_bag(small_disk, start_hosts, ncs, tmp_path):
    runs = start_hosts(write_experiment(tmp_path, hosts=hosts(), processes="shared"))
    for run in runs.values():
        run.wait_for("Running")
    time.sleep(1.5)

    with (small_disk / "filler").open("wb", buffering=0) as filler, pytest.raises(OSError):
        while True:
            filler.write(bytes(shutil.disk_usage(small_disk).total))

    fault_ns = check_the_end_of_a_fault(runs, "No space left on device")
    assert "its disk was full" in check_the_bag(ncs, small_disk / "bag", fault_ns)


def test_hosts_with_different_experiments_are_refused(network, ncs_run, tmp_path):
    placed = {"car": {"nodes": [*NODES["car"], "recorder"]}, "edge": {"nodes": ["controller"]}}
    experiment = write_experiment(tmp_path, hosts=placed, processes="shared")
    runs = [
        ncs_run(experiment, "--host", host, "--seed", seed, name=host, prefix=network.on(host))
        for host, seed in (("car", 1), ("edge", 2))
    ]
    for run in runs:
        assert "seed is 1 on car and 2 on edge" in run.finish(2).log
        assert not (run.out / "bag").exists()


def test_a_start_that_times_out_names_what_is_missing(start_hosts, tmp_path):
    experiment = write_experiment(tmp_path, hosts=hosts(), start_timeout="4 s")
    log = start_hosts(experiment, order=["edge"])["edge"].finish(1).log
    assert "heard nothing from car, desk (plant, sensor_spacing" in log
    assert "an address under hosts is wrong" in log


def test_a_run_on_one_host_is_out_of_reach_of_another_machine(network, ncs_run, start):
    need("ss")
    pointed = ENVIRONMENT | {"ROS_STATIC_PEERS": ADDRESSES["car"]}
    topics = ("/ncs/controller/command", "/ncs/plant/state")
    outsider = start("outsider", *network.on("edge"), *PEER, *topics, environment=pointed)
    run = ncs_run("--duration", "90 s", "--set", "processes=shared", prefix=network.on("car"))
    run.wait_for("Running")
    outsider.wait_for("ready")

    sockets = subprocess.check_output([*network.on("car"), "ss", "-Hlntu"], text=True)
    assert {line.split()[4].rpartition(":")[0] for line in sockets.splitlines()} == {"127.0.0.1"}
    # A node on the same machine hears the run. It is not bound, so it can be heard from outside.
    start("neighbour", *network.on("car"), *PEER, "/beacon", topics[1]).wait_for("heard")
    witness = start("witness", *network.on("edge"), *PEER, "/idle", "/beacon", environment=pointed)
    witness.wait_for("heard")

    assert outsider.survivors
    assert outsider.log.split() == ["ready"]
    run.process.terminate()
    assert run.finish(1).recording.ignored == {}
