"""Commands started as a user would start them, watched from outside."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import yaml

from ncs_testbed.experiment.bundled import example_paths
from ncs_testbed.recording.open import read_recording
from tests.live.network import wait_until

NCS = (sys.executable, "-m", "ncs_testbed")
PEER = (sys.executable, Path(__file__).with_name("peer.py"))
PATIENCE = 90
# Away from domain 0, and from another test session on the same machine.
DOMAIN = str(20 + os.getpid() % 70)
ENVIRONMENT = {**os.environ, "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_DOMAIN_ID": DOMAIN}
# For tests that one long stall of a shared machine can fail.
needs_punctuality = pytest.mark.flaky(reruns=1)


def write_experiment(folder, name="experiment", **changes):
    """The paper's platoon with some top-level keys replaced."""
    path = folder / f"{name}.yaml"
    document = yaml.safe_load(example_paths()["platoon"].read_text(encoding="utf-8"))
    path.write_text(yaml.safe_dump({**document, **changes}), encoding="utf-8")
    return path


def is_running(process):
    with suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Running:
    def __init__(self, folder, name, command, environment=None):
        self.out = folder / name
        self._stdout, self._stderr = folder / f"{name}.stdout", folder / f"{name}.stderr"
        with self._stdout.open("w") as stdout, self._stderr.open("w") as stderr:
            self.process = psutil.Popen(
                [str(word) for word in command],
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                cwd=folder,
                env=environment or ENVIRONMENT,
                start_new_session=True,
            )
        self._descendants = set()

    @property
    def log(self):
        return self._stdout.read_text(encoding="utf-8") + self._stderr.read_text(encoding="utf-8")

    @property
    def json(self):
        return json.loads(self._stdout.read_text(encoding="utf-8"))

    @property
    def recording(self):
        return read_recording(self.out / "bag")

    @property
    def survivors(self):
        with suppress(psutil.Error):
            self._descendants.update(self.process.children(recursive=True))
        return [each for each in (self.process, *self._descendants) if is_running(each)]

    def wait_for(self, text):
        """Return the monotonic time at which the text was seen."""
        wait_until(lambda: not self.survivors or text in self.log, PATIENCE, lambda: self.log)
        assert text in self.log, self.log
        return time.monotonic()

    def node(self, name):
        (found,) = [
            each for each in self.survivors if " ".join(each.cmdline()).split()[-1:] == [name]
        ]
        return found

    def finish(self, status=0, within=PATIENCE):
        """Wait until it and all that it started have ended."""
        wait_until(lambda: not self.survivors, within, lambda: f"{self.survivors}\n{self.log}")
        assert self.process.wait() == status, self.log
        assert "Traceback" not in self.log, self.log
        return self

    def kill(self):
        for process in self.survivors:
            with suppress(psutil.Error):
                process.kill()
        self.process.wait()
