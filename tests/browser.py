"""A real Chromium, driven by Playwright. The benchmark uses it too."""

import shutil
from contextlib import contextmanager

LAPTOP, PHONE = {"width": 1366, "height": 768}, {"width": 375, "height": 740}
_QUIET = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)
PATIENCE_MS = 90_000
POINTS_DRAWN = """() => document.querySelector("#signals .plot")?.data?.[0].x.length ?? 0"""
WIDER_THAN_SCREEN = "() => document.documentElement.scrollWidth > innerWidth"


def find_chromium():
    return shutil.which("chromium")


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=find_chromium(), args=list(_QUIET))
        try:
            yield browser
        finally:
            browser.close()


class Tab:
    """`errors` gathers what the page logs, and `asked` every address that it asks for."""

    def __init__(self, browser, url, screen=LAPTOP):
        self.page, self.errors, self.asked = browser.new_page(viewport=screen), [], []
        self.page.set_default_timeout(PATIENCE_MS)
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("console", self._note)
        self.page.on("request", lambda request: self.asked.append(request.url))
        self.page.goto(url)

    def _note(self, message):
        if message.type in ("error", "warning"):
            self.errors.append(message.text)

    def wait_until(self, function, holds=bool):
        """Return the value of a JavaScript function, once it `holds`."""
        for _ in range(PATIENCE_MS // 100):
            if holds(value := self.page.evaluate(function)):
                return value
            self.page.wait_for_timeout(100)
        raise AssertionError(f"{function} stays {value!r}; the page logged {self.errors[:5]}")
