"""Run the commands of the README and the tutorials in order, as a reader would, but briefly."""

import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.live.running import NCS, PATIENCE

pytestmark = pytest.mark.live
ROOT = Path(__file__).parents[2]
# tests/cli/test_recordings.py runs that tutorial, and checks its figures too.
PAGES = sorted(
    {ROOT / "README.md", *ROOT.glob("docs/tutorial*.md")} - {ROOT / "docs/tutorial-own-robot.md"}
)
# These install the project, or need a robot or a system ROS 2.
LEFT_OUT = (".", "source", "cd", "git", "pip", "pipx", "python3", "colcon", "ros2")
# A constant delay makes a verdict take no time. The later of two equal options counts.
_PLAIN_NETWORK = ("--set", "timing={computation_delay: 5 ms}")
BRIEFLY = {
    "run": ("--duration", "1 s", "--set", "processes=shared", *_PLAIN_NETWORK),
    "stability": ("--json", *_PLAIN_NETWORK),
    "design": ("--json",),
    "simulate": ("--json", "--runs", "4"),
    "compare": ("--json", "--runs", "4", "--jobs", "1", *_PLAIN_NETWORK),
    "margin": ("--json", "--jobs", "1", *_PLAIN_NETWORK),
    # These serve a robot until they are stopped, so only their options are checked.
    "link": ("--help",),
    "predict": ("--help",),
}
_BLOCK = re.compile(r"(?:Save this as `([^`]+)`(?:(?!```).)*)?```(\w+)\n(.*?)```", re.DOTALL)


def steps(page):
    """Each command as its words. A file that the reader is told to save is written on the way."""
    for name, language, text in _BLOCK.findall(page.read_text(encoding="utf-8")):
        if name:
            Path(name).write_text(text, encoding="utf-8")
        elif language == "sh":
            lines = text.replace("\\\n", " ").replace(" && ", "\n").splitlines()
            yield from filter(None, (shlex.split(line, comments=True) for line in lines))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_works(page, ncs, start, tmp_path):
    for folder in ("config", "docs", "examples"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    commands = []
    for number, (program, *words) in enumerate(steps(page)):
        if program == "make":
            subprocess.run(["make", "--dry-run", *words], cwd=ROOT, check=True, capture_output=True)
        elif program == "python":
            subprocess.run([sys.executable, *words], check=True, timeout=PATIENCE)
        elif program == "ncs" and words[0] == "watch":
            watching = start(f"step{number}", *NCS, *words)
            watching.wait_for("Watch it at")
            watching.process.send_signal(signal.SIGINT)
            watching.finish()
        elif program == "ncs" and words[0] == "run":
            start(f"step{number}", *NCS, *words, *BRIEFLY["run"]).finish()
        elif program == "ncs":
            outcome = ncs(*words, *BRIEFLY.get(words[0], ()))
            assert outcome.status == 0, (words, outcome.err)
        else:
            assert program in LEFT_OUT, f"{page.name}: this test does not know {program}"
        commands += [words] * (program == "ncs")
    assert commands
