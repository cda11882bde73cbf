import json

import pytest

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.build import build_system
from ncs_testbed.experiment.codec import decode_setup, encode_setup
from ncs_testbed.experiment.load import load_experiment
from ncs_testbed.simulation.string.runs import simulate_string
from ncs_testbed.stability.string.gain import gains
from tests.strings import CACC, string


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("plant.vehicles=51", "plant.vehicles"),
        ("plant.engine_lag=[0.1s, 0.2s]", "plant.engine_lag: .* each vehicle: 5, not 2"),
        ("plant.dead_time=3s", "plant.dead_time: the limit"),
        ("plant.input_limits.min=1", "plant.input_limits"),
        ("controller.kp=[1, 1, 1, 1, 1]", "controller.kp: .* each follower: 4, not 5"),
        ("controller.time_gap=0", "controller.time_gap: must be at least one period"),
        ("controller={type: lqr}", "needs acc or cacc"),
        ("compensator.type=fsp", "timestamp can"),
        ("v2v=null", "v2v: is missing"),
        ("v2v.period=5ms", "v2v.period: must be at least"),
        ("v2v.loss=[0.1, 0.2]", "v2v.loss: .* each link"),
        ("v2v.delay=20s", "v2v.delay: the delays can add up"),
        ("v2v.delay={type: trace, file: none.csv}", "v2v.delay: .*none.csv"),
        ("timing.sensing_delay=5ms", "timing: does not apply"),
        ("scenario.leader={type: braking, speed: 30}", "only 25 m/s"),
        ("scenario.leader={type: trace, file: none.csv}", "scenario.leader: .*none.csv"),
        ("hosts={a: {nodes: [plant, recorder, followers]}}", "no host has vehicle_1"),
    ],
)
def test_mistakes_name_their_key(setting, message):
    with pytest.raises(InputError, match=message):
        string(setting)


@pytest.mark.parametrize(
    "setting",
    ["v2v.loss=0.1", "controller={type: cacc}", "scenario.leader={type: trace, file: trip.csv}"],
)
def test_other_plants_refuse_the_keys_of_a_string(setting):
    with pytest.raises(InputError, match="vehicle_string"):
        build_system(load_experiment(None, [setting]))


def test_links_play_one_trace_from_different_places(tmp_path):
    (tmp_path / "link.csv").write_text("delay_ms\n" + "".join(f"{ms}\n" for ms in range(1, 81)))
    trace = f"v2v.delay={{type: trace, file: '{tmp_path / 'link.csv'}'}}"
    stored = decode_setup(json.loads(json.dumps(encode_setup(string(trace, "duration=0.2s")))))
    links = stored.as_played().v2v.stages["sensing_message_delay"]
    assert [list(link.values * 1e3) for link in links] == [
        pytest.approx([first, first + 1]) for first in (1, 21, 41, 61)
    ]


def test_a_stored_string_runs_as_it_did():
    stored = json.loads((CACC / "stored_format_2.json").read_text(encoding="utf-8"))
    today = build_system(load_experiment("cacc", ["compensator.type=timestamp", "duration=5s"]))
    both = (decode_setup(stored), today)
    old, new = (simulate_string(setup.ideal()).rms for setup in both)
    assert old == pytest.approx(new)
    old, new = (gains(setup, [1])[0].min_time_gap for setup in both)
    assert old == pytest.approx(new)
