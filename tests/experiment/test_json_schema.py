import json
from contextlib import nullcontext
from pathlib import Path

import jsonschema
import pytest
import yaml

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.json_schema import experiment_json_schema
from ncs_testbed.experiment.load import validated
from ncs_testbed.experiment.schema import Origin

ROOT = Path(__file__).parents[2]
FOLDERS = ("config", "examples", "tests/data/experiments")


@pytest.fixture(scope="module")
def validator():
    schema = experiment_json_schema()
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


def test_the_published_schema_is_current(ncs):
    published = json.loads((ROOT / "docs" / "experiment.schema.json").read_text(encoding="utf-8"))
    is_current = ncs("schema").json == published
    assert is_current, "renew it: ncs schema > docs/experiment.schema.json"


def test_every_example_is_valid(validator):
    paths = [path for folder in FOLDERS for path in (ROOT / folder).rglob("*.yaml")]
    assert len(paths) >= 20
    for path in (*paths, ROOT / "docker" / "two_hosts.yaml"):
        errors = validator.iter_errors(yaml.safe_load(path.read_text(encoding="utf-8")))
        assert not [(error.json_path, error.message[:200]) for error in errors], path


@pytest.mark.parametrize(
    ("text", "valid"),
    [
        ("period: 20 ms", True),
        ("period: 20", False),
        ("period: 20 Hz", True),
        ("compensator: 3sfsp\ncontroller: lqr", True),
        ("plant: {type: state_space, A: '[0 1; 0 0]', B: [0, 1]}", True),
        ("plant: {type: state_space, A: 0, B: 1}", True),
        ("timing: {sensing_message_loss: 5%}", True),
        ("peroid: 20 ms", False),
        ("timing:", True),
        ("timing: {sensing_delay: [0, {type: gamma, mean: 5 ms, std: 1 ms}]}", True),
        ("timing: {sensing_delay: {type: gamma, mean: 5 ms}}", False),
        ("timing: {sensing_delay: {type: gama, mean: 5 ms, std: 1 ms}}", False),
        ("timing: {sensing_message_loss: 1e-3}", True),
        ("timing: {sensing_message_loss: 1.5}", False),
        ("plant: {type: state_space, A: [[0]], B: [[1]]}\nmodel: {B: [[2]]}", True),
        ("plant: {type: state_space, A: [[0]], B: [[1]], vehicles: 3}", False),
        ("controller: {type: pid, kp: 1, trigger: often}", False),
        ("recording: {sensor_topics: /scan}", True),
    ],
)
def test_the_schema_and_the_commands_agree(validator, text, valid):
    assert validator.is_valid(yaml.safe_load(text)) == valid
    with nullcontext() if valid else pytest.raises(InputError):
        validated(yaml.safe_load(text), Origin(), {})
