import math
from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.load import load_experiment
from ncs_testbed.fitting.measured_timing import setup_on_recording
from ncs_testbed.fitting.timing_model import fit_recording
from ncs_testbed.recording.logs.export import export_table
from ncs_testbed.recording.open import read_recording
from ncs_testbed.recording.recording import ClockOffset
from ncs_testbed.stability.verdict import check_stability
from tests.recording.damage import damages
from tests.recording.simulated import LOSSY, setup_of, simulated


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    drawn = simulated(setup_of(tmp_path_factory.mktemp("export"), LOSSY), 150)
    return replace(
        drawn,
        sensor_names=("=1+1", 'a,"b"', "vitesse (m/s)"),
        measured=drawn.measured - {"actuation_delay"},
        clock_offsets={"edge": ClockOffset(12.0, 0.001, 2e-6), "lidar": ClockOffset(1, math.inf)},
        clock_errors=({"sensing_message_delay": np.full(3, 0.001)},),
        notes=("A note.",),
    )


@pytest.fixture(scope="module")
def table(recording, tmp_path_factory):
    path = tmp_path_factory.mktemp("export") / "events.csv"
    export_table(recording, path)
    return path


def test_a_table_reads_back_as_the_same_recording(recording, table):
    again = read_recording(table)
    assert np.isnan(recording.events.actuate).any()
    assert not recording.events.in_time.all()
    for entry in fields(again.events):
        np.testing.assert_array_equal(*(getattr(r.events, entry.name) for r in (again, recording)))
    for name in ("period", "periodic", "sensor_names", "measured", "clock_offsets", "notes"):
        assert getattr(again, name) == getattr(recording, name)
    assert again.clock_errors[0]["sensing_message_delay"].tolist() == [0.001] * 3


def test_nothing_is_overwritten(recording, table):
    before = table.read_bytes()
    with pytest.raises(InputError, match="never overwritten"):
        export_table(recording, table)
    assert table.read_bytes() == before


def test_a_newer_format_is_refused(table, tmp_path):
    (tmp_path / "new.csv").write_bytes(table.read_bytes().replace(b'format"":1', b'format"":2'))
    with pytest.raises(InputError, match="has format 2; update"):
        read_recording(tmp_path / "new.csv")


@given(damage=damages() | damages(b"0123456789,\n"))
def test_a_damaged_table_gives_a_result_or_a_clear_error(table, damage):
    copy = table.with_stem("copy")
    copy.write_bytes(damage(table.read_bytes()))
    try:
        assert fit_recording(read_recording(copy)).period > 0
    except InputError as error:
        assert str(copy) in str(error)


def test_a_table_keeps_the_bursts_that_its_run_missed(tmp_path):
    loop = "period: 100 ms\nplant: {type: state_space, A: [[2]], B: [[1]]}\n"
    loop += "controller: {type: gain, K: [[5]]}\n"
    bursts = "{type: gilbert_elliott, good_to_bad: 0.0005, bad_to_good: 0.1}"
    setup = setup_of(tmp_path, f"timing: {{actuation_message_loss: {bursts}}}", loop)
    run = replace(simulated(setup, 300), setup=setup)
    assert not np.isnan(run.events.actuate).any()
    export_table(run, tmp_path / "events.csv")
    # The experiment that judges the table need not repeat the run's network.
    (tmp_path / "loop.yaml").write_text(loop)
    judged, _ = setup_on_recording(
        load_experiment(tmp_path / "loop.yaml"), read_recording(tmp_path / "events.csv")
    )
    (kept,) = judged.timing.as_configured["actuation_message_loss"]
    (configured,) = setup.timing.stages["actuation_message_loss"]
    np.testing.assert_array_equal(kept.transitions, configured.transitions)
    assert check_stability(judged).verdict == "inconclusive"
