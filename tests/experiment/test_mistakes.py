import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ncs_testbed import api
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.experiment.bundled import config_folder
from ncs_testbed.experiment.load import load_experiment
from tests.loops import EXPERIMENTS, platoon_setup

EXAMPLES = config_folder()
PLATOON = (EXAMPLES / "platoon.yaml").read_text()
PENDULUM = (EXPERIMENTS / "pendulum_compensated.yaml").read_text()
DELAY = "computation_delay: 150 ms"


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (PLATOON, "period: 100 ms", "period: 100", "line 5: period: 100 needs a unit"),
        (PLATOON, "period: 100 ms", "", "period: is missing"),
        (PLATOON, "version: 1", "version: 2", "line 2: version: this release reads version 1"),
        (
            PLATOON,
            "sensing_jitter",
            "sensing_jiter",
            "timing.sensing_jiter: unknown key; did you mean 'sensing_jitter'",
        ),
        (
            PLATOON,
            "min: 14 ms",
            "min: 18 ms",
            "line 12: timing.sensing_delay.min: 18 ms is above max",
        ),
        (
            PLATOON,
            "uniform",
            "unifrom",
            "sensing_offset.type: unknown type 'unifrom'; did you mean 'uniform'",
        ),
        (PLATOON, "[spacing]", "[spaceing]", "controller.integrate: there is no state 'spaceing'"),
        (PLATOON, "[spacing]", "[spacing, velocity]", "controller.integrate: cannot be stabilised"),
        (PLATOON, "[10, 0]", "[10]", "line 21: scenario.disturbance[0].value: needs 2 numbers"),
        (
            PLATOON,
            "vehicles: 2",
            "vehicles: 11",
            "plant.vehicles: must be less than or equal to 10",
        ),
        (PLATOON, "alpha: 0.4", "alpha: 1", "compensator.alpha: must be less than 1"),
        (
            PLATOON,
            "alpha: 0.4",
            "orders: [2, 5, 2]",
            "compensator.orders[0]: this row must remove 4",
        ),
        (PLATOON, "R: 1", "R: 0", "controller.R: must be positive definite"),
        (PLATOON, "Q: 2", "Q: [1, 2]", "controller.Q: needs 4 numbers"),
        (PLATOON, "seed: 1", "sensors: [spacing]", "sensors: none measures velocity, acceleration"),
        (PLATOON, "20 s", "1e7 s", "duration: is 1e+08 periods"),
        (PENDULUM, "[[0], [1]]", "[[0, 1]]", "line 4: plant.B: needs one row a state: 2, not 1"),
        (PENDULUM, "[9.81, 0]", "[9.81]", "plant.A: its rows must be of one length"),
        (PENDULUM, "[9.81, 0]", "[.nan, 0]", "plant.A[1][0]: must be a finite number"),
        (
            PENDULUM.replace("gain, K: [[40, 10]]", "lqr"),
            "[[0, 1], [9.81, 0]]",
            "[[2, 0], [0, 0]]",
            "plant: cannot be stabilised: no input reaches its pole at s = 2",
        ),
        (PENDULUM, "[[40, 10]]", "[[40]]", "controller.K: must be 1×2"),
        (PENDULUM, "150 ms", "6 s", "timing.computation_delay: the delays can add up to 6 s"),
        (
            PENDULUM,
            DELAY,
            "sensing_delay: [1 ms]",
            "timing.sensing_delay: a list needs one entry a sensor",
        ),
        (PENDULUM, DELAY, "sensing_delay: [1 ms, 2]", "timing.sensing_delay[1]: 2 needs a unit"),
        (
            PENDULUM,
            DELAY,
            "sensing_message_loss: 10",
            "timing.sensing_message_loss: must be less than or equal to 1",
        ),
        (
            PENDULUM,
            "150 ms",
            "{type: discrete, values: [1 ms, 2 ms], probabilities: [0.5, 0.6]}",
            "probabilities: must sum to 1",
        ),
        (
            PENDULUM,
            "150 ms",
            "{type: markov, values: [1 ms, 2 ms], transitions: [[1, 0], [0, 1]]}",
            "transitions: every value must be reachable",
        ),
        (
            PENDULUM,
            "150 ms",
            "{type: normal, mean: 9 ms, std: 1 ms, max: 1 ms}",
            "less than 0.1% of this distribution",
        ),
        (PENDULUM, "150 ms", "{type: trace, file: gone.csv}", "timing.computation_delay: "),
    ],
    ids=lambda value: "" if len(value) > 200 else value[:24],
)
def test_a_mistake_gives_one_message_before_anything_starts(ncs, tmp_path, text, old, new, message):
    (tmp_path / "my loop.yaml").write_text(text.replace(old, new, 1), encoding="utf-8")
    outcome = ncs("run", "my loop.yaml", "--out", "out")
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert outcome.err.startswith("error: my loop.yaml")
    assert message in outcome.err
    assert not (tmp_path / "out").exists()


def keys_of(data, prefix=""):
    for key, value in data.items() if isinstance(data, dict) else enumerate(data):
        yield f"{prefix}{key}"
        if isinstance(value, dict | list):
            yield from keys_of(value, f"{prefix}{key}.")


_SINGLE = st.sampled_from(
    [None, True, 0, -1, 3, 1e-300, 1e11, "", "x", "0 s", "1 ns", "3 s", "auto", "spacing"]
)
_BASES = [api.load(path).as_data() for path in (None, EXPERIMENTS / "pendulum_compensated.yaml")]


@settings(max_examples=250)
@given(
    st.one_of([st.tuples(st.just(base), st.sampled_from(list(keys_of(base)))) for base in _BASES]),
    st.recursive(_SINGLE, lambda inner: st.lists(inner, max_size=3), max_leaves=4) | st.just({}),
)
def test_any_value_at_any_key_builds_or_is_refused(place, value):
    base, key = place
    try:
        setup = build_setup(api.load(base, {key: value}))
    except InputError as error:
        assert str(error).startswith("experiment: ")
    else:
        assert np.isfinite(setup.controller.initial).all()


def test_the_resolved_experiment_loads_as_itself():
    for path in (*EXAMPLES.glob("*.yaml"), *EXPERIMENTS.glob("*.yaml")):
        data = api.load(path).as_data()
        assert api.load(json.loads(json.dumps(data))).as_data() == data


def test_the_bundled_default_is_the_reference_experiment():
    assert api.load().as_data() == api.load(EXPERIMENTS / "platoon.yaml").as_data()


def test_a_model_differs_from_the_plant_only_in_its_own_keys():
    setup = platoon_setup({"model.engine_lag": "0.6 s", "plant.headway": 0.9})
    assert (setup.plant.B[2, 0], setup.model.B[2, 0]) == pytest.approx((0.9 / 0.5, 0.9 / 0.6))
    later = build_setup(api.load(api.load(setup.experiment), {"plant.headway": 1.2}))
    assert later.model.B[2, 0] == pytest.approx(1.2 / 0.6)


@pytest.mark.parametrize(
    ("key", "meant"),
    [
        ("timing.sensing_loss", "sensing_message_loss"),
        ("timing.actuator_delay", "actuation_delay"),
        ("timing.computationDelay", "computation_delay"),
        ("timing.jitter", "sensing_jitter"),
        ("plant.deadtime", "dead_time"),
        ("plant.num", "numerator"),
        ("plant.limits", None),
        ("peroid", "period"),
        ("contoller", "controller"),
        ("timing.actuation_jitter", None),
        ("timing.computation_offset", None),
        ("timing.controller_delay", None),
        ("timing.message_loss", None),
        ("timing.dead_time", None),
        ("plant.output_limits", None),
        ("plant.input_delay", None),
        ("plant.input_limits.mean", None),
        ("controller.kf", None),
        ("controller.derivative_time", None),
        ("speed", None),
        ("mode", None),
        ("computer", None),
    ],
)
def test_a_hint_names_only_a_key_of_the_same_meaning(key, meant):
    hint = f"did you mean '{meant}'" if meant else "expected one of"
    with pytest.raises(InputError, match=f"unknown key; {hint}"):
        load_experiment("servo", [f"{key}=1"])
