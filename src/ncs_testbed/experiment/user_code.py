"""Where an experiment and a setup name the user's code."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ncs_testbed.errors import InputError
from ncs_testbed.files.user_code import Reference, Source, admit_file, as_admitted, find_code
from ncs_testbed.files.words import type_spelled

if TYPE_CHECKING:
    from ncs_testbed.experiment.system import System

_KEYS = {"python": ("function", "output_function"), "fmu": ("file",)}


def code_keys(data: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """The block and the key of each file of code that an experiment's data name."""
    plant = data.get("plant")
    for name in ("plant", "model", "controller"):
        if isinstance(block := data.get(name), dict):
            inherited = plant.get("type") if name == "model" and isinstance(plant, dict) else None
            keys = _KEYS.get(str(type_spelled(block.get("type") or inherited)), ())
            yield from ((name, key) for key in keys if isinstance(block.get(key), str))


def pin_code(data: dict[str, Any], folder: Path, trusted: bool) -> None:
    """Put each file's full path and digest in place of its name, so that every copy of the data
    means the same code. Only `trusted` data make this process read a file."""
    for block, key in code_keys(data):
        text = data[block][key]
        if not trusted:
            data[block][key] = as_admitted(text, folder)
        elif not find_code(text) and (key == "file" or Reference.of(text).function):
            try:
                data[block][key] = admit_file(text, folder)
            except (InputError, OSError, ValueError) as error:
                raise InputError(f"{block}.{key}: {error}") from None


def unpin_code(data: dict[str, Any]) -> None:
    """A file that a command wrote has the digests of that time, and means the code as it is now."""
    for block, key in code_keys(data):
        data[block][key] = str(Reference.of(data[block][key])._replace(digest=""))


def code_mentions(data: dict[str, Any], name: str) -> bool:
    """Whether the Python code may read a parameter of this name. Nothing is run to find out."""
    quoted = re.compile(f"""['"]{re.escape(str(name))}['"]""".encode())
    for code in (find_code(data[block][key]) for block, key in code_keys(data) if key != "file"):
        if any(map(quoted.search, code.contents.values())) if isinstance(code, Source) else code:
            return True
    return False


def code_of(system: "System") -> list[str]:
    """The references of all that its loops run."""
    references: list[str] = []
    for loop in system.loops:
        for part in (loop.plant.nonlinear, loop.model.nonlinear, loop.controller.primary):
            references += getattr(part, "code", ())
    return list(dict.fromkeys(references))


def missing_code(system: "System") -> list[str]:
    """What the system of a bag names, and the user has not given to this process."""
    return [reference for reference in code_of(system) if not find_code(reference)]
