"""A user's experiment file with some values changed, for another folder."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.load import changed, validated
from ncs_testbed.experiment.mistakes import key_parts
from ncs_testbed.experiment.schema import Experiment, Origin
from ncs_testbed.files.yaml_in import parse_yaml
from ncs_testbed.files.yaml_out import with_value


def rewritten(
    text: str, final: Experiment, changes: Mapping[str, Any], folder: Path
) -> tuple[str, bool]:
    """The file's `text` with `changes`, which give the experiment `final`; and whether its
    comments could be kept. Paths in it are made to start at `folder`."""
    moved = dict(_paths_from(folder, final.origin.folder, final.as_data()))
    data = changed(final, moved).as_data() if moved else final.as_data()
    with suppress(yaml.YAMLError, InputError, LookupError, AttributeError):
        for key, value in {**changes, **moved}.items():
            text = with_value(text, key_parts(key), value, data)
        read = validated(parse_yaml(text, "").data, Origin(folder=folder)).as_data()
        if read | {"name": None} == data | {"name": None}:
            return text, True
    return yaml.safe_dump(data, sort_keys=False, default_flow_style=None, allow_unicode=True), False


def _paths_from(new: Path, old: Path, value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for name, part in value.items():
            yield from _paths_from(new, old, part, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list):
        for at, part in enumerate(value):
            yield from _paths_from(new, old, part, f"{key}[{at}]")
    elif key.endswith((".file", ".function")) and new.resolve() != old.resolve():
        path = (old / Path(value).expanduser()).resolve()
        if not Path(value).is_absolute():
            yield key, Path(os.path.relpath(path, new.resolve())).as_posix()
