"""Read an experiment file and apply the changes given beside it."""

import copy
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.bundled import example_paths
from ncs_testbed.experiment.mistakes import key_parts, located, mistake
from ncs_testbed.experiment.schema import EXPERIMENT_FORMAT, Experiment, Origin
from ncs_testbed.experiment.user_code import code_mentions, pin_code, unpin_code
from ncs_testbed.files.fields import KeyMistake, nearest, type_of
from ncs_testbed.files.parameters import mentions
from ncs_testbed.files.user_code import Reference
from ncs_testbed.files.words import type_spelled
from ncs_testbed.files.yaml_in import parse_yaml_value, read_yaml

_NAMING_FILES = (["file"], ["function"], ["output_function"])


def load_experiment(
    path: Path | str | None = None,
    settings: Sequence[str] = (),
    compensator: str | None = None,
    duration: str | None = None,
    seed: int | None = None,
    trusted: bool = True,
) -> Experiment:
    """`path` may also name a bundled example. Each setting is 'dotted.key=value'."""
    path, given = find_experiment(path), path
    document = read_yaml(path)
    if not isinstance(document.data, dict):
        found = "is empty" if document.data is None else "does not hold keys with values"
        raise InputError(f"{path}: the file {found}; `ncs examples` lists some to start from")
    # The bundled examples name no files, so any that a change names are the user's.
    folder = Path.cwd() if given is None or path != Path(given) else path.parent.resolve()
    origin = Origin(str(path), folder, document.line_of, trusted=trusted)
    data = {"name": path.stem[:200], **document.data}
    unpin_code(data)
    changes = changes_of(settings, compensator, duration, seed)
    return validated(data, origin, with_files_found(changes, folder))


def with_files_found(changes: Any, folder: Path, key: str = "") -> Any:
    """A `file` among the changes that is not in `folder`, is sought in the working one."""
    if isinstance(changes, dict):
        return {key: with_files_found(value, folder, key) for key, value in changes.items()}
    if isinstance(changes, list):
        return [with_files_found(value, folder) for value in changes]
    if isinstance(changes, str) and (last := key_parts(str(key))[-1:]) in _NAMING_FILES:
        named = Reference(changes, "", "") if last == ["file"] else Reference.of(changes)
        with suppress(OSError):
            if Path(named.path).exists() and not (folder / named.path).exists():
                return str(named._replace(path=str(Path(named.path).resolve())))
    return changes


def changes_of(
    settings: Sequence[str] = (),
    compensator: str | None = None,
    duration: str | None = None,
    seed: int | None = None,
) -> dict[str, Any]:
    """The command line's options as values by dotted key."""
    given = {"compensator.type": compensator, "duration": duration, "seed": seed}
    changes: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {setting[:60]}: expected dotted.key=value")
        changes[key.strip()] = parse_yaml_value(text)
    return changes


def changed(experiment: Experiment, changes: Mapping[str, Any]) -> Experiment:
    """A copy with new values, written as in the file, at some dotted keys."""
    data = experiment.as_data()
    # A stage that is absent differs from one stated as zero, where a recording does not show it.
    stated = experiment.timing.model_fields_set
    data["timing"] = {key: value for key, value in data["timing"].items() if key in stated}
    return validated(data, experiment.origin, changes)


def validated(
    data: Mapping[str, Any], origin: Origin, changes: Mapping[str, Any] | None = None
) -> Experiment:
    """The experiment that `data` describes, after `changes` by dotted key. Raises InputError."""
    data = copy.deepcopy(dict(data))
    _expand_bare_types(data)
    version = data.get("version")
    if isinstance(version, int) and version != EXPERIMENT_FORMAT:
        cause = f"this release reads version {EXPERIMENT_FORMAT}, not {version}"
        raise mistake(origin, "version", cause)
    if changes:
        origin = _without_lines_of(list(changes), origin)
    declared = copy.copy(data.get("parameters", {}))
    with located(origin):
        # A new type starts from its own defaults, so it goes before the other changes.
        for key in sorted(changes or {}, key=lambda key: key != "compensator.type"):
            _set(data, key, (changes or {})[key])
            _expand_bare_types(data)
        pin_code(data, origin.folder, origin.trusted)
        _check_new_parameters(data, declared)
        experiment = Experiment.model_validate(data)
    experiment._origin = origin
    return experiment


def _check_new_parameters(data: dict[str, Any], declared: object) -> None:
    """A change that misspells a parameter would otherwise add one that nothing reads."""
    if isinstance(given := data.get("parameters"), dict) and isinstance(declared, dict):
        for name in given.keys() - declared.keys():
            if not (mentions(data, {name: None}) or code_mentions(data, name)):
                hint = nearest(name, map(str, declared)) if declared else "the file has none"
                raise KeyMistake(f"parameters.{name}", f"there is no such parameter; {hint}")


def _expand_bare_types(data: dict[str, Any]) -> None:
    """`compensator: 3sfsp` stands for `compensator: {type: 3sfsp}`."""

    def block(value: object) -> object:
        return {"type": value} if isinstance(value, str) else value

    for key in data.keys() & {"plant", "model", "controller", "compensator"}:
        data[key] = block(data[key])
    if isinstance(data.get("compare"), list):
        data["compare"] = list(map(block, data["compare"]))
    if isinstance(scenario := data.get("scenario"), dict) and "leader" in scenario:
        scenario["leader"] = block(scenario["leader"])


def find_experiment(path: Path | str | None) -> Path:
    if path is None:
        return example_paths()["platoon"]
    path = Path(path)
    if re.fullmatch(r"[\w-]{1,100}", str(path)) and not path.is_file():
        examples = example_paths()
        if str(path) in examples:
            return examples[str(path)]
        if not path.exists():
            raise InputError(f"{path}: no such file or bundled example; {nearest(path, examples)}")
    return path


def _without_lines_of(keys: list[str], origin: Origin) -> Origin:
    """A value that was changed is not on any line of the file."""
    line_of, prefixes = origin.line_of, [key_parts(key) for key in keys]

    def line_unless_changed(place: Sequence[str | int]) -> int | None:
        parts = list(map(str, place))
        touched = any(parts[: len(prefix)] == prefix[: len(parts)] for prefix in prefixes)
        return None if touched or not line_of else line_of(place)

    return replace(origin, line_of=line_unless_changed)


def _set(data: dict[str, Any], key: str, value: object) -> None:
    if key == "compensator.type":
        block = data.get("compensator")
        if not isinstance(block, dict) or type_of(block) != type_spelled(value):
            data["compensator"] = {"type": value}
        return
    place: Any = data
    parts = key_parts(key)
    for depth, part in enumerate(parts, start=1):
        index: str | int = part
        if isinstance(place, list):
            if not part.isdecimal() or int(part) >= len(place):
                raise KeyMistake(key, f"{part!r} is no position in a list of {len(place)}, from 0")
            index = int(part)
        elif not isinstance(place, dict):
            raise KeyMistake(key, f"{'.'.join(parts[: depth - 1])} is a single value, with no keys")
        if depth == len(parts):
            place[index] = copy.deepcopy(value)
        elif isinstance(place, dict) and place.get(index) is None:
            place[index] = {}
        place = place[index]
