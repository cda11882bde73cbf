"""The page in a real browser, during a live run and on a recorded one."""

import importlib.util
import re
import signal
import sys
from pathlib import Path

import pytest

from tests.browser import (
    LAPTOP,
    PHONE,
    POINTS_DRAWN,
    WIDER_THAN_SCREEN,
    Tab,
    chromium,
    find_chromium,
)
from tests.live.running import NCS, needs_punctuality, write_experiment
from tests.ros.virtual import VirtualRun, described

pytestmark = pytest.mark.live
BAG = Path(__file__).parents[1] / "data" / "bag_format_1"
MARKUP = '<img src=x onerror="document.title=1"><b>bold</b> & co'
ROAD = "() => document.getElementById('road').toDataURL()"
# `ncs`, with a search for advice that waits until the file named first exists.
HELD_ADVICE = """
import os, sys, time
import ncs_testbed.studies.advice.advise as module
from ncs_testbed.cli.main import main

def advise(*arguments, search=module.advise, **options):
    while not os.path.exists(sys.argv[1]):
        time.sleep(0.1)
    return search(*arguments, **options)

module.advise = advise
main([*sys.argv[2:], "--advice"])
"""
SEARCHING = "#report p:has-text('advice had not ended')"


@pytest.fixture(scope="module")
def browser():
    if not find_chromium() or not importlib.util.find_spec("playwright"):
        pytest.skip("needs Chromium and Playwright: apt install chromium, pip install '.[dev]'")
    with chromium() as started:
        yield started


def url_of(running):
    running.wait_for("Watch it at")
    return re.search(r"http://127\.0\.0\.1:\d+/", running.log)[0]


@pytest.fixture
def watched_run(browser, ncs_run, tmp_path):
    def watched_run(duration):
        experiment = write_experiment(
            tmp_path, duration=duration, processes="shared", timing={"computation_delay": "30 ms"}
        )
        experiment.write_text(f"name: '{MARKUP}'\n{experiment.read_text()}")
        run = ncs_run(experiment, "--watch", "--port", 0)
        tabs.append(Tab(browser, url_of(run)))
        return run, tabs[-1]

    tabs = []
    yield watched_run
    for tab in tabs:
        tab.page.close()


def test_the_page_draws_a_run_as_it_goes_and_after_a_reload(watched_run):
    run, tab = watched_run("600 s")
    page, before = tab.page, tab.wait_until(POINTS_DRAWN)
    page.reload()
    tab.wait_until(POINTS_DRAWN, lambda points: points > min(before, 150))
    assert page.inner_text("#title") == page.title() == MARKUP
    run.process.send_signal(signal.SIGINT)
    page.wait_for_selector("#message:has-text('stopped by SIGINT')")
    run.finish(status=1)
    assert tab.errors == []
    assert all(address.startswith((page.url, "data:")) for address in tab.asked)


@needs_punctuality
def test_the_page_ends_on_the_report(watched_run):
    run, tab = watched_run("2 s")
    page, result = tab.page, run.finish().json
    assert page.inner_text("#report .headline").lower().startswith(result["stability"]["verdict"])
    assert page.inner_text("#report h1").startswith(MARKUP)
    page.click("#show-run")
    totals = page.locator("#totals dd").all_inner_texts()
    assert totals[:2] == [str(result["cycles"]), str(result["complete_cycles"])]
    assert tab.errors == []


def test_a_bag_plays_and_seeks_and_fits_a_phone_and_a_laptop(browser, start):
    watching = start("watch", *NCS, "watch", BAG, "--port", 0)
    tab = Tab(browser, url_of(watching), PHONE)
    page = tab.page
    page.wait_for_selector("#report .headline")
    for button in ("#show-report", "#show-run"):
        page.click(button)
        for screen in (LAPTOP, PHONE):
            page.set_viewport_size(screen)
            tab.wait_until(WIDER_THAN_SCREEN, lambda wider: not wider)
    whole = tab.wait_until(POINTS_DRAWN, lambda points: points > 10)
    page.locator("#position").fill("0.45")
    tab.wait_until(POINTS_DRAWN, lambda points: points == 5)
    road = page.evaluate(ROAD)
    page.select_option("#speed", "16")
    page.click("#play")
    tab.wait_until(POINTS_DRAWN, lambda points: points >= whole)
    tab.wait_until(ROAD, lambda picture: picture != road)
    assert tab.errors == []
    page.close()
    watching.process.send_signal(signal.SIGINT)
    watching.finish()


def platoon_bag(folder, delay):
    timing = f"timing={{sensing_delay: 4 ms, actuation_message_delay: {delay}}}"
    folder.mkdir()
    VirtualRun(described("duration=6 s", "compensator=none", timing)).play().recording(folder)
    return folder / "bag"


def test_a_live_page_and_its_file_have_the_verdict_before_the_advice(
    browser, start, tmp_path, integrator
):
    report, go_on = tmp_path / "run" / "report.html", tmp_path / "go_on"
    report.parent.mkdir()
    report.write_text("<p class='headline stable'>Of an earlier command</p>")
    changes = ("--duration", "1s", "--compensator", "timestamp", "--set", "compensator.horizon=3")
    arguments = ("run", integrator, *changes, "--port", 0, "--out", report.parent, "--json")
    run = start("run", sys.executable, "-c", HELD_ADVICE, go_on, *arguments)
    tab = Tab(browser, url_of(run))
    tab.page.wait_for_selector("#report .headline")
    verdict, file = tab.page.inner_text("#report .headline"), Tab(browser, report.as_uri())
    assert file.page.inner_text(".headline") == verdict
    assert tab.page.is_visible(SEARCHING)
    assert "--set compensator.horizon=3" in tab.page.inner_text("#report .changes")

    go_on.touch()
    result = run.finish().json
    assert verdict.lower().startswith(result["stability"]["verdict"])
    tab.page.wait_for_selector(SEARCHING, state="detached")
    tab.page.wait_for_selector("#ending:has-text('The report is saved as')")
    file.page.wait_for_selector("body:not(:has-text('advice had not ended')) footer")
    assert tab.errors == []
    tab.page.close()
    file.page.close()


def test_a_tab_keeps_its_state_on_a_reload_and_drops_it_for_another_command(
    browser, start, tmp_path
):
    never, stable = tmp_path / "never", platoon_bag(tmp_path / "stable", delay="30 ms")
    first = start("first", sys.executable, "-c", HELD_ADVICE, never, "watch", stable, "--port", 0)
    tab = Tab(browser, url := url_of(first))
    page = tab.page
    page.wait_for_selector("#verdict .stable")
    page.locator("#position").fill("6")
    page.wait_for_selector(SEARCHING)
    page.reload()
    page.wait_for_selector("#report .headline.stable")

    page.click("#show-run")
    page.select_option("#speed", "0.25")
    page.locator("#position").fill("0.45")
    tab.wait_until(POINTS_DRAWN, lambda points: points == 5)
    page.reload()
    page.wait_for_selector("#verdict .stable")
    tab.wait_until(POINTS_DRAWN, lambda points: points == 5)
    assert (page.inner_text("#play"), page.input_value("#speed")) == ("Play", "0.25")
    assert page.input_value("#position") == "0.45"
    assert tab.errors == []

    first.process.send_signal(signal.SIGINT)
    first.finish()
    page.wait_for_selector("#message:has-text('has ended')")
    unstable = platoon_bag(tmp_path / "unstable", delay="600 ms")
    port = url.rstrip("/").rpartition(":")[2]
    with page.expect_request(lambda asked: "report_version=0" in asked.url) as next_request:
        start("second", *NCS, "watch", unstable, "--port", port, "--no-advice")
    assert next_request.value.url.endswith("until=0")
    assert page.inner_text("#play") == "Pause"
    assert page.locator(".stable").count() == 0
    assert page.input_value("#speed") == "1"
    page.wait_for_selector("#report .headline.unstable")
    page.close()
