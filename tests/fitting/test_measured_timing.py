"""Late is not lost, and nothing is taken as measured that was not."""

from dataclasses import replace

import numpy as np
import pytest

from ncs_testbed import api
from ncs_testbed.fitting.measured_timing import setup_on_recording
from ncs_testbed.recording.logs.export import export_table
from ncs_testbed.recording.open import read_recording
from ncs_testbed.timing.stages import LOSSES
from tests.recording.made_bags import EPOCH, FAULTS, MS, PLAIN, STAMPED, plain, stamped, write_mcap

SENSOR, COMMAND = "sensing_delay", "actuation_delay"


def timing_on(source, experiment=FAULTS / "loop.yaml", **changes):
    loaded = api.load(experiment, {key.replace("__", "."): to for key, to in changes.items()})
    return setup_on_recording(loaded, read_recording(source, loaded.recording))[0].timing


def log(folder, **columns):
    rows = np.column_stack(list(columns.values()))
    header = ",".join(f"{name} (s)" for name in columns)
    np.savetxt(folder / "log.csv", rows, "%.6f", ",", header=header, comments="")
    return folder / "log.csv"


@pytest.mark.parametrize(
    ("bag", "changes", "unmeasured"),
    [
        ("zero_stamps", {}, (SENSOR, COMMAND)),
        ("zero_stamps", {"seed": 2, "timing__sensing_jitter": "1 ms"}, (SENSOR, COMMAND)),
        ("zero_stamps", {"timing__sensing_message_delay": "0 ms"}, (COMMAND,)),
        ("zero_stamps", {"timing__actuation_message_delay": 0}, (SENSOR,)),
        ("equal_times", {}, (COMMAND,)),
        ("equal_times", {"timing__actuation_delay": "0 ms"}, ()),
    ],
)
def test_a_leg_is_settled_by_the_recording_or_by_any_stated_stage(bag, changes, unmeasured):
    assert timing_on(FAULTS / bag, **changes).unmeasured == unmeasured


@pytest.mark.parametrize(
    ("last", "unmeasured"),
    [("controller_send", (COMMAND,)), ("actuator_receive", ()), ("actuate", ())],
)
def test_a_log_shows_the_legs_up_to_its_last_column(tmp_path, last, unmeasured):
    samples = 0.1 * np.arange(60)
    source = log(tmp_path, sample=samples, **{last: samples + 0.01})
    assert timing_on(source).unmeasured == unmeasured


def test_an_exported_table_keeps_its_unmeasured_legs(tmp_path):
    spec = api.load(FAULTS / "loop.yaml").recording
    recording = replace(read_recording(FAULTS / "zero_stamps", spec), withheld=("A stall.",))
    export_table(recording, table := tmp_path / "table.csv")
    timing = timing_on(table)
    assert (timing.unmeasured, timing.withheld) == ((SENSOR, COMMAND), ("A stall.",))
    older = table.read_text(encoding="utf-8").replace(',""unstamped"":[0]', "")
    assert "unstamped" not in older
    table.write_text(older, encoding="utf-8")
    assert timing_on(table).unmeasured == (SENSOR, COMMAND)


def test_one_sensors_stamps_do_not_stand_for_anothers(tmp_path):
    messages = []
    for at in range(EPOCH, EPOCH + 6000 * MS, 100 * MS):
        messages.append(("/a", STAMPED, at + 3 * MS, None, stamped(at)))
        messages.append(("/b", STAMPED, at + 4 * MS, None, stamped(0)))
        messages.append(("/cmd", PLAIN, at + 5 * MS, None, plain()))
    bag = write_mcap(tmp_path / "two.mcap", messages)
    loop = {
        "plant": {"type": "state_space", "A": [[0, 1], [0, 0]], "B": [[0], [1]]},
        "controller__K": [[1, 1]],
        "recording__sensor_topics": ["/a", "/b"],
    }
    assert SENSOR in timing_on(bag, **loop).unmeasured
    timing = timing_on(bag, **loop, timing__sensing_message_delay="70 ms")
    assert [entry.high for entry in timing.stages["sensing_message_delay"]] == [0.003, 0.07]
    assert timing.unmeasured == (COMMAND,)
    assert timing.deadline > 0.073


@pytest.mark.parametrize("event", ["controller_receive", "actuate"])
@pytest.mark.parametrize(("delay", "modelled"), [(4.5, True), (9.9, True), (10.5, False)])
def test_a_long_delay_is_kept_or_withholds_the_verdict(tmp_path, event, delay, modelled):
    samples = 0.1 * np.arange(300)
    late = samples + np.where(np.arange(300) < 200, 0.01, delay)
    timing = timing_on(log(tmp_path, sample=samples, **{event: late}))
    assert (timing.longest(*LOSSES) == 0, not timing.withheld) == (modelled, modelled)
    if modelled:
        assert timing.latest_actuation == pytest.approx(delay)
    else:
        assert timing.withheld[0].startswith("100 ")
        assert "the longest 10.5 s" in timing.withheld[0]


@pytest.mark.parametrize(("period", "longest"), [("100 ms", 6.1), ("200 ms", 6.2), ("50 ms", 5)])
def test_a_pause_is_kept_at_any_period_or_withholds_the_verdict(tmp_path, period, longest):
    samples = 0.1 * np.arange(300) + 6 * (np.arange(300) > 100)
    timing = timing_on(log(tmp_path, sample=samples, actuate=samples + 0.01), period=period)
    assert timing.longest("interval") == pytest.approx(longest)
    assert ["cycle 100, 10 s into" in each for each in timing.withheld] == [True] * (longest == 5)


def test_measurements_that_a_stated_deadline_drops_are_counted(tmp_path):
    samples = 0.1 * np.arange(60)
    source = log(tmp_path, sample=samples, controller_receive=samples + np.tile([0.01, 0.06], 30))
    assert "30 measurement(s)" in timing_on(source, timing__deadline="50 ms").caveats[-1]
