import pytest

from ncs_testbed.errors import InputError
from ncs_testbed.ros.link.settings import read_settings


@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("--delay", "20", "--delay: 20 needs a unit"),
        ("--delay", "{type: markof}", "--delay.type: unknown type 'markof'; did you mean 'markov'"),
        ("--delay", "{type: uniform, min: 3ms, max: 1ms}", "--delay.min: 3 ms is above max"),
        ("--delay", "{type: uniform", "--delay, line 1: not valid YAML"),
        ("--delay", "{type: trace, file: absent.csv}", "--delay: absent.csv: no such file"),
        ("--delay", "{type: trace, file: a.csv, interval: 1 s}", "give the topic's --period"),
        ("--delay-mode", "both", "--delay-mode: must be 'total' or 'added'"),
        ("--loss", "10", "--loss: must be less than or equal to 1"),
        ("--period", "10ms", "--period: is only for a delay or loss of the type trace"),
        ("--queue", "0", "--queue: must be greater than or equal to 1"),
        ("--rate", "10", "--rate: 10 needs a unit"),
        ("--rate", "10 Hz", "--rate: expected bits a second"),
        ("--rate", "-2Mbit/s", "--rate: expected bits a second"),
        ("--backlog", "5", "--backlog: 5 needs a unit"),
        ("--seed", "-1", "--seed: must be greater than or equal to 0"),
        ("--type", "String", "--type: expected a type such as"),
    ],
)
def test_a_mistake_names_its_option_before_ros_is_needed(ncs, option, value, message):
    outcome = ncs("link", "a", "b", option, value)
    assert outcome.status == 2
    assert message in outcome.err
    assert outcome.err.count("\n") == 1


def test_a_model_is_the_same_as_text_or_as_nested_parameters():
    nested = {
        "delay.type": "markov",
        "delay.values": ["1 ms", "2 ms"],
        "delay.transitions": "[[0, 1], [1, 0]]",
    }
    text = "{type: markov, values: [1 ms, 2 ms], transitions: [[0, 1], [1, 0]]}"
    assert read_settings({}, nested).spec == read_settings({"delay": text}).spec


def test_an_option_replaces_its_parameter_and_leaves_the_others():
    parameters = {"delay.type": "uniform", "delay.max": "9 ms", "seed": 4}
    spec = read_settings({"delay": "3 ms"}, parameters).spec
    assert (spec.delay, spec.seed) == (0.003, 4)


def test_a_misspelt_parameter_is_refused():
    with pytest.raises(InputError, match="parameter dealy: unknown key; did you mean 'delay'"):
        read_settings({}, {"dealy": "3 ms"})


@pytest.mark.parametrize(
    "text", ["2Mbit/s", "2 Mbps", "2mbit", "2M", "2000 kb/s", "250 kB/s", "2e6", "2000000"]
)
def test_a_rate_is_read_as_people_write_it(text):
    assert read_settings({"rate": text}).spec.rate == 2e6


def test_topics_come_in_pairs(ncs):
    assert "c: has no OUT" in ncs("link", "a", "b", "c").err
