import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.load import validated
from ncs_testbed.experiment.schema import Origin
from ncs_testbed.experiment.topics import RecordingSpec
from ncs_testbed.files.reading import collect_readings
from ncs_testbed.recording.open import read_recording
from tests.recording.damage import damages

HEADER = "sample,sensor_send,controller_receive,controller_send,actuator_receive,actuate"


def event_times(cycles=400, ahead=0.0, drift=0.0):
    """Each link takes 2 ms and more; the controller's two columns are on its own clock."""
    delays = 0.002 + np.random.default_rng(1).exponential(0.002, (cycles, 6))
    delays[:, 0] = 100 + 0.05 * np.arange(cycles)
    times = delays.cumsum(axis=1)
    times[:, 2:4] += ahead + drift * (times[:, :1] - times[:, 0].mean())
    return times


def text_of(times, header=HEADER):
    rows = (",".join(f"{time:.9f}".replace("nan", "") for time in row) for row in times)
    return "\n".join([header, *rows, ""])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("log") / "log.csv"

    def run(text, **options):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_recording(path, RecordingSpec(**options))

    return run


def test_the_ncsbench_log(shared_data):
    recording = read_recording(shared_data / "traces" / "ncsbench_wifi_loop.csv")
    clock = recording.clock_offsets["controller"]
    assert recording.events.cycles == 1389
    assert np.median(recording.events.end_to_end) == pytest.approx(0.035891, abs=1e-6)
    bounds = [clock.offset - clock.error_bound, clock.offset + clock.error_bound]
    assert bounds == pytest.approx([12.0878, 12.0952], abs=1e-4)
    assert min(delay.min() for delay in recording.events.delays().values()) >= 0


@given(
    ahead=st.sampled_from([-1e9, -12.0, -0.01, 0.25, 12.0]),
    drift=st.sampled_from([0, 2e-5, -2e-4, 8e-4]),
)
def test_the_true_offset_lies_within_the_bound(read, ahead, drift):
    recording = read(text_of(event_times(ahead=ahead, drift=drift)))
    clock, truth = recording.clock_offsets["controller"], event_times()
    assert abs(clock.offset - ahead) < clock.error_bound < 0.0025
    assert (clock.drift or 0) == pytest.approx(drift, abs=3e-5)
    assert recording.events.end_to_end[:, 0] == pytest.approx(truth[:, 5] - truth[:, 0], abs=1e-8)
    for error in recording.clock_errors:
        assert sum(error.values()) == 0
        for stage, shift in error.items():
            assert (recording.events.delays()[stage] + shift).min() > -1e-6


def test_one_clock_is_left_alone_unless_told_otherwise(read):
    assert read(text_of(event_times())).clock_offsets == {}
    separate = read(text_of(event_times()), clocks="separate")
    assert separate.clock_offsets["controller"].error_bound == pytest.approx(0.002, rel=0.02)


def test_units_come_from_the_header_or_the_user(read):
    expected = read(text_of(event_times())).events.end_to_end
    in_ms = 1e3 * event_times()
    titled = ",".join(f"{name.replace('_', ' ').title()} [ms]" for name in HEADER.split(","))
    assert read(text_of(in_ms, titled)).events.end_to_end == pytest.approx(expected, abs=1e-8)
    assert read(text_of(in_ms), time_unit="ms").period == pytest.approx(0.05)
    with pytest.raises(InputError, match="a period of 50 may not be in seconds"):
        read(text_of(in_ms))
    with pytest.raises(InputError, match=r"is in ms, but --time-unit .* says s"):
        read(text_of(in_ms, titled), time_unit="s")


def test_a_log_with_few_columns_of_its_own_naming(read):
    times = event_times()[:, [0, 5]]
    times[7, 1] = np.nan
    recording = read(text_of(times, "imu,motor"), columns={"sample": "IMU", "actuate": "motor"})
    assert {"actuation_delay", "actuation_message_loss"} < recording.measured
    assert not {"computation_delay", "sensing_message_loss"} & recording.measured
    assert np.flatnonzero(recording.events.losses()["actuation_message_loss"]).tolist() == [7]


def changed(row, column, by):
    times = event_times()
    times[row, column] += by
    return text_of(times)


def test_a_negative_delay_or_disorder_is_refused_with_its_line(read):
    with pytest.raises(InputError, match=r"line 12, column 'actuate': .* before actuator_receive"):
        read(changed(10, 5, -1))
    with pytest.raises(InputError, match="line 12, column 'sample': this cycle does not start"):
        read(changed(10, 0, -1))
    with pytest.raises(InputError, match=r"no clock offset .* measurement on line 12 "):
        read(changed(10, 2, -1))
    with pytest.raises(InputError, match="a delay cannot be negative"):
        read(text_of(event_times(ahead=12)), clocks="shared")
    with pytest.raises(InputError, match=r"needs the column 'sample' .* it has 'a', 'b'"):
        read("a,b\n1,2\n")


@given(damage=damages() | damages(b'0123456789,.;-e\n" '))
def test_a_damaged_log_gives_a_result_or_a_clear_error(read, damage):
    try:
        recording = read(damage(text_of(event_times(60, ahead=3)).encode()))
    except InputError as error:
        assert "log.csv" in str(error)
    else:
        assert not any((delay < 0).any() for delay in recording.events.delays().values())


def test_a_unit_that_is_not_named_must_follow_from_the_period(read, tmp_path):
    slow = text_of(10 * event_times())
    with pytest.raises(InputError, match=r"a period of 0\.5 may not be in seconds; give --time"):
        read(slow)
    for period, seconds in (("500 ms", 0.5), ("0.5 ms", 0.0005)):
        spec = validated({"period": period}, Origin()).recording
        (tmp_path / "log.csv").write_text(slow)
        assert read_recording(tmp_path / "log.csv", spec).period == pytest.approx(seconds)
    with collect_readings() as readings:
        assert read(text_of(1e3 * (1.75e9 + event_times()))).period == pytest.approx(0.05, rel=1e-4)
    assert "read in ms" in readings[0].notes[0]


@pytest.mark.parametrize(("shift", "between"), [(0, ""), (0, HEADER), (5000, HEADER)])
def test_several_measurements_follow_each_other(read, shift, between):
    first, second = event_times(60), event_times(20) + shift
    second[:, 5] += 0.3
    recording = read(text_of(first) + text_of(second, between))
    assert np.diff(recording.events.grid) == pytest.approx(0.05)
    both = np.vstack([first, second])
    assert recording.events.end_to_end[:, 0] == pytest.approx(both[:, 5] - both[:, 0], abs=1e-8)


def test_times_of_day_pass_midnight_within_a_row(read):
    rows = ["23:59:59.950,00:00:00.010", "00:00:00.050,NaT", "00:00:00.150,00:00:00.210"]
    delays = read("\n".join(["sample,actuate", *rows])).events.end_to_end[:, 0]
    assert delays == pytest.approx([0.06, np.nan, 0.06], nan_ok=True)


def test_every_row_and_column_is_accounted_for(read):
    times = event_times(50)
    times[7, 2:], times[9, 4:] = np.nan, np.nan
    cycles = np.delete(np.arange(52), [20, 21])
    text = text_of(np.c_[times, cycles, np.ones(50)], f"{HEADER},k,battery")
    with collect_readings() as readings:
        read(f"Robot 3\n{text}Total,50\n")
    (reading,) = readings
    assert (reading.rows, reading.used, reading.messages, reading.lost) == (52, 50, 99, 2)
    assert reading.ignored_columns == ("k", "battery")
    assert "'k' skips 2 cycles" in reading.warnings[0]


def test_an_unused_later_time_rules_out_stable_until_the_user_decides(read):
    text = text_of(event_times(), HEADER.removesuffix("actuate") + "t_motor")
    assert "'t_motor' was not used" in read(text).withheld[0]
    assert not read(text, columns={"actuate": []}).withheld
    assert not read(text, columns={"actuate": "t_motor"}).withheld
    with pytest.raises(InputError, match="is 'sampled' the event sample"):
        read(text.replace("sample", "sampled"))
