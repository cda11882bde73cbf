import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from ncs_testbed.cli.main import main

# As the command does. NumPy reads it when it is first imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")
# Advice takes seconds, and has its own tests.
os.environ["NCS_ADVICE"] = "0"

# x⁺ = x + T·u under u = −K·x. With a delay τ below one period T, Jury's test leaves K·τ < 1.
INTEGRATOR = """\
duration: 4 s
period: 100 ms
plant: {type: state_space, A: [[0]], B: [[1]], initial_state: 1}
controller: {type: gain, K: [[12.5]]}
timing: {computation_delay: 20 ms}
"""


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status in (0, 3), self.err
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} in JSON"))


@pytest.fixture
def ncs(capsys, tmp_path, monkeypatch):
    """Run the command line in this process, from an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public recordings in ../shared/data are absent")
    return folder


@pytest.fixture
def integrator(tmp_path):
    """A scalar loop known in closed form, stable up to a delay of 80 ms."""
    path = tmp_path / "integrator.yaml"
    path.write_text(INTEGRATOR)
    return path
