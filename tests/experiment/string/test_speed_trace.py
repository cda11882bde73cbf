import pytest

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.string.keys import SpeedTraceSpec
from ncs_testbed.experiment.string.speed_trace import read_speed_trace
from ncs_testbed.files.reading import collect_readings


def read(tmp_path, text, **keys):
    (tmp_path / "trip.csv").write_text(text, encoding="utf-8")
    return read_speed_trace(SpeedTraceSpec(type="trace", file="trip.csv", **keys), tmp_path)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("time_s,mps,grade\n0,10,0.1\n2,15,0.1\n", {}),
        ("Speed (m/s),Time (s)\n10,7\n15,9\n", {}),
        ("Zeit [s];Tempo [km/h]\n0,0;36,0\n2,0;54,0\n", {}),
        ("cycSecs,cycMps,cycGrade\n0,10,0\n2,15,0\n", {}),
        ("time_ms,speed_mph\n0,22.369363\n2000,33.554044\n", {}),
        ("t_s,speed_ms\n0,10\n2,15\n", {}),
        ("time,speed\n12:00:59,36 km/h\n12:01:01,54 km/h\n", {}),
        ("time,v\n0,36\n2,54\n", {"unit": "km/h", "time_unit": "s"}),
        ("0\t10\n2\t15\n", {"column": 2, "unit": "m/s", "time_unit": "s"}),
    ],
)
def test_tables_as_people_save_them(tmp_path, text, keys):
    times, speeds = read(tmp_path, text, **keys)
    assert (times, speeds) == (pytest.approx([0, 2]), pytest.approx([10, 15]))


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        ("time_s,speed\n0,10\n1,11\n", {}, "names no unit"),
        ("time_s,speed_mph\n0,10\n1,11\n", {"unit": "km/h"}, "in km/h and in mph"),
        ("time_s,mps,gps_speed\n0,1,1\n1,2,2\n", {}, "several columns"),
        ("time_s,mps\n0,10\n2,11\n1,12\n", {}, "line 4.*not later"),
        ("time_s,mps\n0,10\n1,-1\n", {}, "line 3.*do not reverse"),
        ("time_s,mps\n0,10\n", {}, "two rows"),
        ("mps\n10\n11\n", {}, "time_column"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, keys, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text, **keys)


def test_every_row_is_accounted_for(tmp_path):
    with collect_readings() as readings:
        read(tmp_path, "time_s,mps\n0,10\n1,\n2,11\n2,11\n3,40\n")
    (reading,) = readings
    assert (reading.rows, reading.used) == (5, 3)
    assert "line 6" in reading.warnings[0]
