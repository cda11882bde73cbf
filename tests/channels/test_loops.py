"""Loops on a shared channel, as the commands see them."""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml

from ncs_testbed import api
from ncs_testbed.simulation.replay import replay, replay_error
from tests.ros.virtual import VirtualRun, described
from tests.strings import CACC

FOLDER = Path(__file__).parents[1] / "data" / "experiments" / "channels"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
JOINTS, WIFI = FOLDER / "can_joints.yaml", FOLDER / "busy_wifi.yaml"
FRAME = 135 / 125e3
DBC = """VERSION ""
BU_: ECU
BO_ 16 Engine: 8 ECU
BO_ 2566844926 Body: 4 ECU
BO_ 1024 Door: 1 ECU
BA_DEF_ BO_ "GenMsgCycleTime" INT 0 65535;
BA_DEF_DEF_ "GenMsgCycleTime" 0;
BA_ "GenMsgCycleTime" BO_ 16 10;
BA_ "GenMsgCycleTime" BO_ 2566844926 20;
"""


def integrator(gain, **channel):
    """x' = u under u = −gain·x, every 10 ms, on a slow CAN bus unless `channel` says otherwise."""
    return {
        "period": "10 ms",
        "plant": {"type": "state_space", "A": [[0]], "B": [[1]], "initial_state": 1},
        "controller": {"type": "gain", "K": [[gain]]},
        "channel": {"type": "can", "bitrate": "125 kbit/s", **channel},
    }


def growth_on(gain, delays):
    """ρ of that loop, where the delays repeat and each is below the period."""
    product = np.eye(2)
    for delay in delays:
        product = np.array([[1 - gain * (0.01 - delay), delay], [-gain, 0]]) @ product
    return np.abs(np.linalg.eigvals(product)).max() ** (2 / len(delays))


def test_the_joints_on_can(ncs):
    result, expected = ncs("stability", JOINTS, "--json").json, EXPECTED["can_joints"]
    assert (result["verdict"], result["method"]) == ("stable", "exact")
    assert result["rho"] == pytest.approx(expected["rho"], abs=1e-5)
    assert result["channel"]["load"] == pytest.approx(expected["load"])
    timing = api.simulate(api.load(JOINTS), 1).simulation.setup.timing
    assert timing.latest_actuation == pytest.approx(expected["end_to_end_of_the_last_copy"])


def test_busy_wifi_collides_as_bianchi_says_and_a_short_simulation_holds_the_long_ones_answer():
    short, long = (
        api.stability(api.load(WIFI, {"channel.simulated": seconds})) for seconds in ("3 s", "20 s")
    )
    known = EXPECTED["busy_wifi"]["collision_rate_by_bianchi"]
    assert long.channel["collision_rate"] == pytest.approx(known, abs=0.04)
    assert (long.verdict, long.method) == ("stable", "resampled")
    # It need not be wider: the longer one meets longer bursts, and allows for still longer ones.
    assert short.interval[0] < long.rho < short.interval[1] < 1


@pytest.mark.parametrize("gain", [60, 150, 260])
def test_a_schedule_that_repeats_has_its_exact_growth(gain):
    every_third = {"period": "30 ms", "offset": 0, "priority": "high", "copies": 4}
    result = api.stability(api.load(integrator(gain, traffic=[every_third])))
    assert result.method == "exact"
    assert result.rho == pytest.approx(growth_on(gain, np.array([6, 2, 2]) * FRAME), rel=1e-6)


def test_free_phases_are_taken_at_their_worst():
    """One frame blocks the measurement, three go before it, and one more blocks the command."""
    traffic = [
        {"period": "10 ms", "priority": "high", "copies": 3},
        {"period": "10 ms", "copies": 2},
    ]
    file = integrator(120, traffic=traffic) | {"timing": {"computation_delay": "0.1 ms"}}
    result = api.stability(api.load(file))
    assert result.rho == pytest.approx(growth_on(120, [7 * FRAME + 1e-4]), abs=0.015)
    assert "a search, not a proof" in result.explanation


def test_free_slots_are_just_missed():
    slots = {"type": "tdma", "bitrate": "1 Mbit/s", "slot": "1 ms", "frame": "5 ms"}
    result = api.stability(api.load(integrator(120, **slots)))
    assert result.rho == pytest.approx(growth_on(120, [0.005 + 0.001 + 64e-6]), abs=1e-4)


@pytest.mark.parametrize(
    "channel",
    [
        {"traffic": [{"period": "1 ms", "offset": 0}]},
        {"type": "fifo", "bitrate": "12 kbit/s", "backlog": "30 ms"},
        {"type": "tdma", "slot": "1 ms", "frame": "12 ms", "offset": 0, "queue": 2},
    ],
)
def test_an_overloaded_channel_is_never_stable(channel):
    result = api.stability(api.load(integrator(1, simulated="3 s", **channel)))
    assert result.verdict != "stable"
    assert "overloaded" in result.explanation


def test_the_nodes_meet_the_simulated_delays_and_replay(tmp_path):
    settings = ("duration=2 s", "timing.sensing_delay=2 ms", "channel.error_rate=0.2")
    description = described(*settings, "channel.simulated=4 s", experiment=JOINTS)

    recording = VirtualRun(description).play().recording(tmp_path)

    for stage in ("sensing_message_delay", "actuation_message_delay"):
        simulated = description.loop.timing.stages[stage][0].values[:100]
        assert np.ptp(simulated) > 0
        np.testing.assert_allclose(recording.events.delays()[stage][:, 0], simulated, atol=1e-6)
    assert replay_error(recording.signals, replay(recording.setup, recording.events)) < 1e-9
    assert recording.setup.timing.channel.load == description.loop.timing.channel.load


def test_other_traffic_comes_from_files(ncs, tmp_path):
    (tmp_path / "car.dbc").write_text(DBC)
    lines = (f"({100 + k / 50:.6f}) can0 020#{'00' * 8}\n" for k in range(50))
    (tmp_path / "bus.log").write_text("".join(lines))
    (tmp_path / "other.yaml").write_text(yaml.safe_dump(integrator(1) | {"period": "40 ms"}))
    traffic = [{"file": "car.dbc"}, {"file": "bus.log"}, {"file": "other.yaml", "id": "0x300"}]
    ids = {"measurement": 0x100, "command": 0x200}
    file = integrator(20, traffic=traffic, ids=ids, simulated="4 s")
    (tmp_path / "loop.yaml").write_text(yaml.safe_dump(file))

    outcome = ncs("stability", "loop.yaml", "--json")

    loads = {each["name"]: each["load"] for each in outcome.json["channel"]["senders"]}
    bits = {"car/Engine": 13500, "car/Body": 6000, "bus/0x20": 6750, "other/x1": 3375}
    assert {name: loads[name] * 125e3 for name in bits} == pytest.approx(bits, rel=0.01)
    assert "no cycle time" in outcome.err and "Door" in outcome.err


def test_a_table_of_packets_is_played_and_repeated(ncs, tmp_path):
    (tmp_path / "packets.csv").write_text("time (ms),bytes\n0,100\n5,300\n10,100\n15,300\n")
    file = integrator(20, type="fifo", bitrate="1 Mbit/s", traffic=[{"file": "packets.csv"}])
    (tmp_path / "loop.yaml").write_text(yaml.safe_dump(file))
    channel = ncs("simulate", "loop.yaml", "--runs", 2, "--json").json["channel"]
    assert channel["load"] == pytest.approx(8 * (200 / 0.005 + 16 / 0.01) / 1e6, rel=0.01)


def test_a_busy_radio_costs_a_string_its_beacons():
    def on_wifi(stations):
        busy = [{"saturated": True, "payload": 500, "copies": stations}]
        channel = {"type": "wifi", "bitrate": "6 Mbit/s", "payload": 300, "traffic": busy}
        experiment = api.load(CACC / "cacc.yaml", {"channel": channel | {"simulated": "20 s"}})
        result = api.stability(experiment).as_data()
        beacons = [each for each in result["channel"]["senders"] if each["role"] == "beacon"]
        return np.mean([each["lost"] / each["sent"] for each in beacons]), result["string"]

    (quiet_loss, quiet), (busy_loss, busy) = on_wifi(0), on_wifi(12)
    assert busy_loss > quiet_loss + 0.2
    assert busy["min_time_gap"] > quiet["min_time_gap"]


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        ({"payload": "9 B"}, "channel.payload: x1 sends 9 B"),
        ({"traffic": [{"period": "1 s", "payload": 12}]}, "channel.traffic[0].payload"),
        ({"traffic": [{"period": "1 s", "id": 5}] * 2}, "channel.traffic[1].id"),
        ({"traffic": [{"period": "1 s", "id": 0x800}]}, "has over 11 bits"),
        ({"traffic": [{"period": "1 s", "saturated": True}]}, "exactly one of"),
        ({"traffic": [{"period": "1 s", "copies": 2000}]}, "the limit is 2,000"),
        ({"traffic": [{"file": "absent.dbc"}]}, "channel.traffic[0].file"),
        ({"copies": 1001}, "channel.copies"),
        ({"copies": 2, "offsets": ["1 ms"]}, "channel.offsets"),
        ({"traffic": [{"mean_interval": "1 us"}], "simulated": "1 h"}, "channel.simulated"),
        ({"type": "tdma", "slot": "0.1 ms"}, "channel.payload"),
        ({"type": "tdma", "slot": "1 ms", "frame": "1.5 ms"}, "channel.frame"),
        (
            {
                "type": "tdma",
                "slot": "1 ms",
                "frame": "5 ms",
                "slots": {"x1": [0], "u1": ["0.5 ms"]},
            },
            "channel.slots.u1: overlaps",
        ),
    ],
)
def test_mistakes_name_their_key(ncs, tmp_path, channel, message):
    (tmp_path / "loop.yaml").write_text(yaml.safe_dump(integrator(1, **channel)))
    outcome = ncs("stability", "loop.yaml")
    assert outcome.status == 2
    assert message in outcome.err


@pytest.mark.parametrize(
    ("channel", "cure"),
    [
        ({"copies": 7, "queue": 2}, "rate"),
        (
            {"traffic": [{"period": "10 ms", "offset": 0, "priority": "high", "copies": 7}]},
            "priority",
        ),
    ],
)
def test_the_advice_names_a_cure_that_works(ncs, tmp_path, channel, cure):
    file = integrator(130, simulated="2 s", **channel)
    (tmp_path / "loop.yaml").write_text(yaml.safe_dump(file))

    advice = ncs("stability", "loop.yaml", "--json", "--advice").json["advice"]

    flags = {change["kind"]: change["flags"] for change in advice["changes"]}[cure]
    assert (advice["cause"] == "overload") == (cure == "rate")
    assert ncs("stability", "loop.yaml", "--json", *flags).json["verdict"] == "stable"
