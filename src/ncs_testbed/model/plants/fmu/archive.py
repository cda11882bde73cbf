"""Open an FMU's archive, if the user has named it to this process."""

import io
import zipfile
from functools import lru_cache
from pathlib import Path
from typing import Any

from ncs_testbed.errors import InputError
from ncs_testbed.files.user_code import MAX_BYTES, CodeLeftOut, Reference, Source, find_code
from ncs_testbed.files.user_modules import temporary_folder

_MAX_UNPACKED = 4 * MAX_BYTES


def model_description(code: str) -> Any:
    """As FMPy reads it. Raises InputError."""
    return _description(_source(code))


def unpacked(code: str, afresh: bool) -> Path:
    """The folder with its files. Only from a fresh one is its library loaded a second time."""
    return (_unpacked.__wrapped__ if afresh else _unpacked)(_source(code))


def _source(code: str) -> Source:
    if not isinstance(source := find_code(code), Source):
        raise CodeLeftOut.of(code)
    return source


def _content(source: Source) -> io.BytesIO:
    return io.BytesIO(next(iter(source.contents.values())))


@lru_cache(maxsize=8)
def _description(source: Source) -> Any:
    try:
        import fmpy
    except ImportError:
        raise InputError(
            "an FMU needs FMPy; in a clone of ncs_testbed, run: pip install '.[fmu]'"
        ) from None
    name = Reference(source.path, "", "").label
    try:
        with zipfile.ZipFile(_content(source)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _MAX_UNPACKED:
                raise ValueError(f"it unpacks to more than {_MAX_UNPACKED // 10**6:,} MB")
        # Exporters stray from the schema in ways that do no harm.
        description = fmpy.read_model_description(_content(source), validate=False)
        platforms = fmpy.supported_platforms(_content(source))
    except Exception as error:  # FMPy raises plain ones.
        raise InputError(f"{name} cannot be read as an FMU: {str(error)[:300]}") from None
    if not description.fmiVersion.startswith(("2.", "3.")):
        raise InputError(f"{name} is of FMI {description.fmiVersion}; export it as FMI 2 or 3")
    if fmpy.platform not in platforms:
        remedy = "compile it with `fmpy compile`" if "c-code" in platforms else "export it for that"
        has = ", ".join(platforms) or "none"
        raise InputError(f"{name} has no binary for {fmpy.platform} (it has {has}); {remedy}")
    return description


@lru_cache(maxsize=8)
def _unpacked(source: Source) -> Path:
    folder = temporary_folder()
    with zipfile.ZipFile(_content(source)) as archive:
        archive.extractall(folder)
    return folder
