import json
import subprocess
import sys
from pathlib import Path

import pytest

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.codec import SETUP_FORMAT, decode_setup, encode_setup
from ncs_testbed.simulation.monte_carlo import simulate
from tests.loops import platoon_setup, random_experiment, setup_from

# Each file has a setup as its format wrote it, and the commands that it gave then.
STORED = sorted((Path(__file__).parents[1] / "data" / "stored_setups").glob("*.json"))


@pytest.mark.parametrize("kind", ["none", "3sfsp", "timestamp"])
def test_a_stored_setup_behaves_as_the_original(kind):
    setup = setup_from(random_experiment(3, kind))
    stored = decode_setup(json.loads(json.dumps(encode_setup(setup), allow_nan=False)))
    assert simulate(stored, 5).runs.costs == pytest.approx(simulate(setup, 5).runs.costs, rel=1e-12)


def test_a_damaged_or_newer_stored_setup_is_refused():
    document = encode_setup(platoon_setup())
    with pytest.raises(InputError, match="upgrade"):
        decode_setup(document | {"format": SETUP_FORMAT + 1})
    document["setup"]["plant"]["A"]["shape"] = [1, 9]
    with pytest.raises(InputError, match="damaged"):
        decode_setup(document)


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_every_format_still_gives_its_commands(path):
    file = json.loads(path.read_text())
    commands = simulate(decode_setup(file["stored"]), 1).runs.commands
    assert commands.ravel() == pytest.approx(file["commands"], rel=1e-8, abs=1e-10)


def test_a_node_reads_any_setup_without_the_libraries_of_the_design():
    script = (
        "import json, sys; from ncs_testbed.experiment.codec import decode_setup\n"
        "for path in sys.argv[1:]: decode_setup(json.load(open(path))['stored'])\n"
        "print(sorted({'pydantic', 'scipy'} & set(sys.modules)))"
    )
    found = subprocess.run([sys.executable, "-c", script, *STORED], capture_output=True, text=True)
    assert found.stdout == "[]\n", found.stderr
