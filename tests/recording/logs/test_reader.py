import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.topics import RecordingSpec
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
