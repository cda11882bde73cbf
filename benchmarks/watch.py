"""What a watching browser does to the live loop: `python -m benchmarks.watch [SECONDS [PAIRS]]`.

Runs with and without `--watch` take turns. Chromium is headless, has no GPU, runs at the usual
priority on the same machine, and has every chart in sight. Keep the machine otherwise idle.
"""

import os
import re
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ncs_testbed.recording.open import read_recording
from ncs_testbed.timing.stages import DELAYS
from tests.browser import POINTS_DRAWN, Tab, chromium, find_chromium

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
WHOLE_PAGE = {"width": 1366, "height": 1300}


def run(seconds, watched):
    """Return the complete cycles, and by how much each event came after its drawn delay."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        browser = stack.enter_context(chromium()) if watched else None
        command = [sys.executable, "-m", "ncs_testbed", "run", "--duration", f"{seconds} s"]
        command += ["--out", folder, "--json", "--no-advice", *["--watch"] * watched]
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        ) as running:
            if watched:
                urls = (re.search(r"http://\S+", line) for line in running.stderr)
                tab = Tab(browser, next(url[0] for url in urls if url), WHOLE_PAGE)
            log = running.stderr.read()
        if running.returncode:
            sys.exit(f"the run failed: {log}")
        if watched and (tab.errors or not tab.page.evaluate(POINTS_DRAWN)):
            sys.exit(f"the page did not draw the run: {tab.errors[:3]}")
        recording = read_recording(folder / "bag")
    delays = recording.events.delays()
    lateness = [(delays[stage] - recording.drawn[stage]).ravel() for stage in DELAYS[1:]]
    return int(recording.events.complete.sum()), np.concatenate(lateness)


def main(seconds=30, pairs=3):
    if not find_chromium():
        sys.exit("this benchmark needs Chromium")
    runs = [[run(seconds, watched) for watched in (False, True)] for _ in range(pairs)]
    complete, p99 = [], []
    for name, results in zip(("alone", "watched"), zip(*runs, strict=True), strict=True):
        counts, lateness = zip(*results, strict=True)
        complete.append(sum(counts))
        p99.append(np.nanquantile(np.concatenate(lateness), 0.99))
        each = ", ".join(f"{np.nanquantile(one, 0.99) * 1e6:.0f}" for one in lateness)
        print(
            f"{name:8} {complete[-1]} complete cycles, p99 lateness {p99[-1] * 1e6:.0f} µs ({each})"
        )
    print(f"as many cycles: {'met' if complete[1] >= complete[0] else 'MISSED'}")
    ratio = p99[1] / p99[0]
    print(f"p99 ratio {ratio:.2f}, at most 1.2: {'met' if ratio <= 1.2 else 'MISSED'}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
