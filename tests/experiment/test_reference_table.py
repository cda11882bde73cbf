"""A reference that comes from a table."""

import numpy as np
import pytest

from ncs_testbed import api
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.codec import decode_setup, encode_setup
from ncs_testbed.experiment.packed_traces import using_pack
from ncs_testbed.stability.changed_period import at_period
from tests.loops import setup_from

LOOP = {
    "period": "500 ms",
    "plant": {
        "type": "state_space",
        "A": [[-1, 0], [0, -1]],
        "B": [[1], [1]],
        "states": ["x", "yaw_rate"],
    },
    "controller": {"type": "gain", "K": [[1, 0]]},
}
TABLE = "time_s,x\n0,1\n1,3\n2,-1\n"
HELD = [1, 1, 3, 3, -1, -1]


@pytest.fixture
def with_table(tmp_path):
    def file(text, **keys):
        (path := tmp_path / "path.csv").write_text(text, encoding="utf-8")
        return LOOP | {"scenario": {"reference": {"file": str(path), **keys}}}

    return file


def played(setup, output=0):
    return [setup.exogenous().reference(cycle)[output, 0] for cycle in range(6)]


@pytest.mark.parametrize(
    ("text", "keys", "wanted"),
    [
        (TABLE, {}, HELD),
        (TABLE, {"between": "linear"}, [1, 2, 3, 1, -1, -1]),
        (TABLE, {"at": "1 s"}, [0, 0, 1, 1, 3, 3]),
        ("t (ms);X [m]\n0;1,0\n1000;3,0\n2000;-1,0\n", {}, HELD),
        ("time_s,x,x_ref\n0,9,1\n1,9,3\n1.5,9,\n2,9,-1\n", {}, HELD),
        ("stamp_s,x\n1700000000,1\n1700000001,3\n1700000002,-1\n", {}, HELD),
        ("time_s,x\n1,1\n2,3\n", {}, [0, 0, 1, 1, 3, 3]),
        ("time_s,x\n0,0\n1,2\n1,5\n2,7\n", {"between": "linear"}, [0, 1, 5, 6, 7, 7]),
        ("0 1\n1 3\n2 -1\n", {"columns": {"x": 2}, "time_unit": "s"}, HELD),
    ],
)
def test_what_the_loop_is_given(with_table, text, keys, wanted):
    setup = decode_setup(encode_setup(setup_from(with_table(text, **keys))))
    assert played(setup) == pytest.approx(wanted)
    assert played(setup, 1) == [0] * 6


def test_it_gives_what_the_same_steps_give(with_table):
    steps = [{"at": f"{at} s", "value": {"x": x}} for at, x in enumerate([1, 3, -1])]
    files = (with_table(TABLE), LOOP | {"scenario": {"reference": steps}})
    first, second = (api.simulate(api.load(file), 1).as_data()["cost"] for file in files)
    assert first == second


def test_a_run_lasts_as_long_as_its_table_and_a_setup_keeps_only_what_it_plays(with_table):
    file = with_table("time_s,x\n" + "".join(f"{at / 10},{at}\n" for at in range(3001)))
    assert setup_from(file).cycles == 600
    assert setup_from(file | {"duration": "5 s"}).scenario.reference.times.size <= 12


def test_studies_go_on_without_the_file(with_table, tmp_path):
    file, pack = with_table(TABLE), {}
    with using_pack(pack):
        setup = setup_from(file)
        (tmp_path / "path.csv").unlink()
        assert played(setup_from(file)) == HELD
    assert np.array_equal(at_period(setup, 1).scenario.references, setup.scenario.references)


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        ("time_s,a,b\n0,1,2\n1,2,3\n", {}, "give `columns`"),
        ("time,x\n0,1\n1,2\n", {}, "time_unit"),
        ("time_s,x\n0,1\n2,2\n1,3\n", {}, "line 4.*earlier than the row before"),
        ("time_s,x\n0,1\n1,1e13\n", {}, "line 3.*past the limit"),
        (TABLE, {"columns": {"yaw": "x"}}, "scenario.reference.columns.*yaw_rate"),
        (TABLE, {"columns": {"x": "y"}}, "no column 'y'"),
        (TABLE, {"betwen": "hold"}, "did you mean 'between'"),
    ],
)
def test_mistakes_are_named(with_table, text, keys, cause):
    with pytest.raises(InputError, match=cause):
        setup_from(with_table(text, **keys))
