from dataclasses import replace

import pytest

from ncs_testbed.recording.bags import open_bag
from ncs_testbed.recording.own.messages import gather
from ncs_testbed.recording.own.pace import pace_notes
from tests.ros.virtual import HOP, VirtualRun, described

TIMING = "timing={sensing_delay: 4 ms, actuation_message_delay: 2 ms}"
FAST = ("period=10 ms", "duration=1 s", TIMING, "compensator={type: none}")


def run_with_stalls(tmp_path, every, *settings):
    """Some commands take 8.4 ms where 2 ms were drawn."""

    def latency(topic, cycle):
        return 0.0084 if topic.link == "actuation" and cycle % every == 1 else HOP

    run = VirtualRun(described(*FAST, *settings), latency=latency).play()
    return run.recording(tmp_path), gather(open_bag(tmp_path / "bag"))


def test_lateness_is_named_with_a_period_that_would_hide_it(tmp_path):
    (note,) = run_with_stalls(tmp_path, 10)[0].notes
    assert "did not keep up with the period of 10 ms: 10.0% of the cycles" in note
    # One hop of 0.5 ms is not hidden in any drawn delay: 2 · (8.4 − 2 + 0.5) = 13.8.
    assert note.endswith("about 14 ms.")


@pytest.mark.parametrize(("every", "settings"), [(50, ()), (10, ("network.delay_mode=added",))])
def test_two_stalls_or_a_real_network_are_not_blamed_on_the_machine(tmp_path, every, settings):
    assert run_with_stalls(tmp_path, every, *settings)[0].notes == ()


def test_on_crowded_processors_the_period_follows_from_the_work(tmp_path):
    _, run = run_with_stalls(tmp_path, 10)
    # Seven processes of 2.5 ms a cycle each, on two cores.
    for pid, (name, node) in enumerate(run.nodes.items()):
        run.nodes[name] = replace(node, pid=pid, cpu_time=0.25, cores=2)
    (note,) = pace_notes(run, 0, 100)
    assert note.endswith("need 87% of its processors; it could hold a period of about 44 ms.")
