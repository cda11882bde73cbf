"""Experiment files as people type them build the same loop as the plain form."""

import json

import pytest

from ncs_testbed import api
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.experiment.codec import encode_setup
from ncs_testbed.experiment.load import load_experiment

PLAIN = """\
period: 50 ms
duration: 90 s
plant:
  type: state_space
  A: [[0, 1], [9.81, 0]]
  B: [[0], [1]]
  initial_state: [0.1, 0]
controller:
  type: gain
  K: [[40, 10]]
compensator: {type: 3sfsp}
timing:
  sensing_delay: {type: normal, mean: 2.5 ms, std: 500 us}
  computation_delay: {type: discrete, values: [0.02 s, 0.04 s], probabilities: [0.25, 0.75]}
  actuation_delay:
    type: markov
    values: [1 ms, 2 ms]
    transitions: [[0.9, 0.1], [0.2, 0.8]]
    shared: true
  sensing_message_loss: 0.05
  actuation_message_loss: {type: gilbert_elliott, good_to_bad: 0.02, bad_to_good: 0.3}
network: {delay_mode: total}
"""
TYPED = [
    ("50 ms", ["20 Hz", "20hz", "0,02 kHz", "50 msec", "50MS", "0,05 sec", "50 Milliseconds"]),
    ("90 s", ["1.5 min", "1,5 MIN", "90 Seconds", "0.025 h"]),
    ("state_space", ["state-space", "State Space", "StateSpace"]),
    ("[[0, 1], [9.81, 0]]", ["[0 1; 9.81 0]", "[0,1;9.81,0]", "'[0 1; 9.81 0]'", "0 1; 9.81 0"]),
    ("[[0], [1]]", ["[0, 1]", "[0; 1]", "[0 1]"]),
    ("[0.1, 0]", ["[0.1 0]", "[0.1; 0]", "0.1, 0"]),
    ("[[40, 10]]", ["[40, 10]", "[40 10]", "[[40 10]]"]),
    ("{type: 3sfsp}", ["3sfsp", "3SFSP", "{type: 3S-FSP}"]),
    ("normal", ["gaussian", "Gaussian"]),
    ("2.5 ms", ["2,5 ms"]),
    ("500 us", ["0,5ms", "500 µsec"]),
    ("[0.02 s, 0.04 s]", ["[0,02 s, 0,04 s]", "[0,02s,0,04s]", "[20 ms; 40 ms]"]),
    ("[0.25, 0.75]", ["[25%, 75 %]"]),
    ("[[0.9, 0.1], [0.2, 0.8]]", ["[0.9 0.1; 0.2 0.8]"]),
    ("true", ["yes"]),
    ("0.05\n", ["5%\n", "5 %\n", "0,05\n", "5,0%\n"]),
    ("gilbert_elliott", ["Gilbert-Elliott"]),
    ("bad: 0.02", ["bad: 0,02", "bad: 2%"]),
    ("total", ["TOTAL"]),
]


@pytest.fixture
def load(tmp_path):
    def run(text, *arguments):
        (tmp_path / "loop.yaml").write_text(text, encoding="utf-8")
        return load_experiment(tmp_path / "loop.yaml", *arguments)

    return run


def built(experiment):
    return encode_setup(build_setup(experiment))["setup"]


def test_each_spelling_means_the_plain_form(load):
    expected = built(load(PLAIN))
    for plain, spellings in TYPED:
        for typed in spellings:
            assert plain in PLAIN
            assert built(load(PLAIN.replace(plain, typed, 1))) == expected, typed


def test_all_at_once_and_stored(load):
    text = PLAIN
    for plain, spellings in TYPED:
        text = text.replace(plain, spellings[0], 1)
    stored = json.loads(json.dumps(load(text).as_data()))
    assert built(api.load(stored)) == built(load(PLAIN))


def test_a_bare_type_takes_further_keys(load):
    text = PLAIN.replace("{type: 3sfsp}", "3SFSP")
    assert load(text, ["compensator.alpha=0,6"]).compensator.alpha == 0.6
    assert load(PLAIN, ["compensator=fsp"]).compensator.type == "fsp"
    assert load(PLAIN.replace("3sfsp", "3sfsp, alpha: 0.6"), [], "3SFSP").compensator.alpha == 0.6


def test_a_flat_list_is_a_row_or_a_column_as_the_sizes_need():
    def loop(plant, controller):
        blocks = {"plant": {"type": "state_space", **plant}, "controller": controller}
        return built(api.load({"period": "10 ms", **blocks}))

    gain = {"type": "gain"}
    assert loop({"A": 2, "B": [1, 3]}, gain | {"K": [4, 5]}) == loop(
        {"A": [[2]], "B": [[1, 3]]}, gain | {"K": [[4], [5]]}
    )
    plant, observer = {"A": [[0, 1], [0, 0]], "B": [[0], [1]]}, {"type": "observer"}
    assert loop(plant | {"C": [1, 0]}, observer | {"K": [4, 3], "L": [0.5, 2]}) == loop(
        plant | {"C": [[1, 0]]}, observer | {"K": [[4, 3]], "L": [[0.5], [2]]}
    )


@pytest.mark.parametrize(
    ("plain", "typed", "message"),
    [
        ("50 ms", "0 Hz", "line 1: period: a rate must be above 0 Hz"),
        ("50 ms", "50 m", "unknown unit 'm'"),
        ("2.5 ms", "20 Hz", "mean: unknown unit 'Hz'"),
        ("2.5 ms", "2,500 ms", "decimals or thousands"),
        ("0.05\n", "5\n", "for a percentage write 5%"),
        ("0.05\n", "105%\n", "less than or equal to 1"),
        ("[0.1, 0]", "1,2", "could be one number or two"),
        ("[[0, 1], [9.81, 0]]", "[0 1; 9,81 0]", "rows must be of one length"),
        ("[[0, 1], [9.81, 0]]", "[0, 1, 9.81, 0]", "must be square"),
        ("[[40, 10]]", "[40, 10, 1]", "must be 1×2"),
        ("{type: 3sfsp}", "smith", "compensator.type"),
    ],
)
def test_what_has_no_one_meaning_is_refused(load, plain, typed, message):
    with pytest.raises(InputError, match=message):
        build_setup(load(PLAIN.replace(plain, typed, 1)))
