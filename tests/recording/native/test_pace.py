from dataclasses import replace

import pytest

from ncs_testbed.recording.bags import open_bag
from ncs_testbed.recording.native.messages import gather
from ncs_testbed.recording.native.pace import pace_notes
from ncs_testbed.report.analysis_page import analysis_page
from ncs_testbed.report.string import pages as string_pages
from ncs_testbed.report.watch.frames import Frames
from ncs_testbed.studies.analyze import analyze
from ncs_testbed.studies.string import analyze_string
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
    recording, run = run_with_stalls(tmp_path, 10)
    # Seven processes of 2.5 ms a cycle each, on two cores.
    for pid, (name, node) in enumerate(run.nodes.items()):
        run.nodes[name] = replace(node, pid=pid, cpu_time=0.25, cores=2)
    (note,) = pace_notes(run, recording)
    assert note.endswith("need 87% of its processors; it could hold a period of about 44 ms.")


def late_cycles_shown(recording, page):
    """By the live page and by the report."""
    tables = (item for section in page.sections for item in section.items)
    (rows,) = [table.rows for table in tables if getattr(table, "name", "") == "run"]
    return Frames(live=False).at(recording, None)["totals"]["late cycles"], dict(rows)[
        "Late cycles"
    ]


@pytest.mark.parametrize("trigger", ["arrival", "timer"])
def test_both_tabs_count_cycles_whose_stages_are_late_only_together(tmp_path, trigger):
    """Each link is 3.4 ms late, and half a period is 5 ms. A timer waits for no measurement."""

    def latency(topic, cycle):
        late = {"sensing": 0.0034, "actuation": 0.0054}
        return late.get(topic.link, HOP) if cycle % 10 == 1 else HOP

    description = described(*FAST, f"controller.trigger={trigger}")
    recording = VirtualRun(description, latency=latency).play().recording(tmp_path)
    count = 10 if trigger == "arrival" else 0
    page = analysis_page(analyze(replace(recording, setup=None, signals=None)))
    assert late_cycles_shown(recording, page) == (count, f"{count} of 100")
    assert len(recording.notes) == (count > 0)


def test_a_string_says_when_the_machine_did_not_keep_up(tmp_path):
    description = described("duration=2 s", "plant.vehicles=3", experiment="cacc")
    period = description.setup.period

    def latency(topic, cycle):
        return 0.7 * period if topic.link == "plant" and cycle % 10 == 1 else HOP

    description = replace(description, changes=("--seed 3",))
    recording = VirtualRun(description, latency=latency).play().recording(tmp_path)
    page, cycles = string_pages.analysis_page(analyze_string(recording)), description.setup.cycles
    assert late_cycles_shown(recording, page) == (cycles // 10, f"{cycles // 10} of {cycles}")
    (notes,) = [section.items for section in page.sections if section.title == "Notes"]
    assert any(note.startswith("The machine did not keep up") for note in notes)
    assert page.run_changes == ("--seed 3",)
    totals = Frames(live=False).at(recording, None)["totals"]
    rows = dict(page.sections[1].items[0].rows)
    assert f"{totals['smallest gap (m)']:g} m" == rows["Smallest gap"]
