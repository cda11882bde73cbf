"""A stored form loads in a process that has imported nothing else."""

import json
import os
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

import ncs_testbed
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.experiment.codec import decode_setup, encode_setup
from ncs_testbed.experiment.load import load_experiment
from ncs_testbed.files.stored import FORMS, encode, form_named
from tests.loops import platoon_setup

# Each name gets a fork of an interpreter that has imported only the codec.
EACH_NAME = """
import os, sys
from ncs_testbed.experiment.codec import stored_class
for name in sys.argv[1:]:
    if os.fork() == 0:
        stored_class(name)
        print(name, *{"pydantic", "scipy"} & set(sys.modules), flush=True)
        os._exit(0)
    os.wait()
"""


def fresh_python(script, *arguments, given=""):
    command = [sys.executable, "-c", script, *arguments]
    done = subprocess.run(command, input=given, capture_output=True, text=True, check=False)
    assert "Traceback" not in done.stderr
    return done.stdout.splitlines()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_every_stored_name_is_found_without_the_libraries_of_the_design():
    names = {name for name, kind in FORMS.items() if kind.__module__.startswith("ncs_testbed.")}
    for path in Path(ncs_testbed.__file__).parent.rglob("*.py"):
        names |= set(re.findall(r'^@stored\("(\w+)"\)', path.read_text("utf-8"), re.MULTILINE))
    assert {"Setup", "Planner", "SmithPredictor"} <= names
    assert fresh_python(EACH_NAME, *sorted(names)) == sorted(names)


def test_a_setup_whose_commands_carry_a_plan_loads_afresh():
    setup = build_setup(load_experiment("two_rates", ["compensator.horizon=3"]))
    script = (
        "import json, sys; from ncs_testbed.experiment.codec import decode_setup\n"
        "print(type(decode_setup(json.load(sys.stdin)).controller.compensator).__name__)"
    )
    assert fresh_python(script, given=json.dumps(encode_setup(setup))) == ["Planner"]


def test_a_form_is_found_deep_in_a_package_that_does_not_import_it(tmp_path, monkeypatch):
    (tmp_path / "lab_types" / "inner").mkdir(parents=True)
    for folder in ("lab_types", "lab_types/inner"):
        (tmp_path / folder / "__init__.py").touch()
    (tmp_path / "lab_types" / "inner" / "step.py").write_text(
        "from ncs_testbed.files.stored import stored\n@stored('LabStep')\nclass Step: ..."
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert form_named("LabStep", ["lab_types"]).__module__ == "lab_types.inner.step"


def test_an_unknown_form_is_named():
    document = encode_setup(platoon_setup())
    document["setup"]["controller"]["compensator"]["class"] = "Fuzzy"
    with pytest.raises(InputError, match=r"'Fuzzy'.*install the package"):
        decode_setup(document)


def test_a_step_that_is_not_marked_says_how_to_mark_it():
    @dataclass
    class Step:
        gain: float

    with pytest.raises(TypeError, match="Step cannot be stored: mark it with @stored"):
        encode([Step(1.0)])
