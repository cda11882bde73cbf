from ncs_testbed.recording.signals import catalogue
from tests.driving import COMMAND, RATE, YAW, Robot, write_drive


def pairs(outcome):
    return [(pair["input"], pair["output"]) for pair in outcome.json["pairs"]]


def test_a_command_that_changes_is_paired_with_its_responses(ncs, tmp_path, monkeypatch):
    bag = write_drive(tmp_path / "drive.mcap", Robot(seconds=5))
    listed = ncs("topics", bag, "--json")
    assert pairs(listed) == [(COMMAND, RATE), (COMMAND, YAW)]
    assert {RATE, YAW, "/odom.pose.pose.position.x"} < set(listed.json["signals"]["/odom"])

    monkeypatch.setattr(catalogue, "_SMALL_BAG_BYTES", 0)
    forward = ("/cmd_vel.linear.x", "/odom.twist.twist.linear.x")
    assert pairs(ncs("topics", bag, "--json")) == [forward, *pairs(listed)]
    assert pairs(ncs("topics", bag, "--json", "--signals")) == pairs(listed)
