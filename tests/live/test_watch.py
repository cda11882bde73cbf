"""The page in a real browser, during a live run and on a recorded one."""

import importlib.util
import re
import signal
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

pytestmark = pytest.mark.live
BAG = Path(__file__).parents[1] / "data" / "bag_format_1"
MARKUP = '<img src=x onerror="document.title=1"><b>bold</b> & co'
ROAD = "() => document.getElementById('road').toDataURL()"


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
