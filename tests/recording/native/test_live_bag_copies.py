"""The bag of a real run: its exported table, and damaged copies of it."""

import subprocess
from importlib.util import find_spec

import pytest
from hypothesis import given, settings
from mcap.writer import CompressionType

from ncs_testbed.errors import InputError
from ncs_testbed.fitting.measured_timing import measured_timing
from ncs_testbed.recording.bags import open_bag
from ncs_testbed.recording.open import read_recording
from tests.live.running import ENVIRONMENT, NCS, PATIENCE
from tests.recording.damage import damages
from tests.recording.made_bags import write_mcap

pytestmark = pytest.mark.live


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    if find_spec("rclpy") is None:
        pytest.skip("ROS 2 is not installed; pip install '.[ros]'")
    out = tmp_path_factory.mktemp("live") / "run"
    command = [*NCS, "run", "--duration=2s", "--compensator=none", "--out", out]
    subprocess.run(command, env=ENVIRONMENT, check=True, timeout=PATIENCE)
    return out


@pytest.fixture(scope="module", params=["as recorded", "without checksums"])
def sound(request, run):
    """Without compression and checksums, damage gets as far as the messages' decoder."""
    if request.param == "as recorded":
        return next(run.glob("bag/*.mcap"))
    bag = open_bag(run)
    messages = [(name, bag.topics[name].type, *rest) for name, *rest in bag.messages()]
    options = {"compression": CompressionType.NONE, "enable_crcs": False}
    return write_mcap(run.parent / "plain.mcap", messages, **options)


def test_the_exported_table_gives_the_same_timing(ncs, run):
    assert ncs("export", run, "--out", "run.csv").status == 0
    original = ncs("analyze", run, "--json").json
    exported = ncs("analyze", "run.csv", "--json").json
    assert exported["cycles"] == original["cycles"] == 20
    for stage, figures in original["timing"].items():
        for key in ("n", "mean", "std", "p50", "p99", "max", "lag1"):
            assert exported["timing"][stage][key] == figures[key], (stage, key)


@settings(max_examples=20)
@given(damage=damages())
def test_a_damaged_copy_gives_a_result_or_a_clear_error(run, sound, damage):
    copy = run.parent / "copy.mcap"
    copy.write_bytes(damage(sound.read_bytes()))
    try:
        recording = read_recording(copy)
    except InputError as error:
        assert str(copy) in str(error)
    else:
        assert 0 < measured_timing(recording).series_length <= 20
