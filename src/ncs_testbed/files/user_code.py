"""The user's Python files and FMUs, and which of them this process may run.

Setups and bags hold only a reference, 'PATH:FUNCTION@DIGEST' or 'PATH@DIGEST'. It opens no file: it
finds its code only if the user has named the same code here, in an experiment. So nothing that is
in a bag can make this process run code.
"""

import ast
import hashlib
import pickle
import re
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path, PurePath
from typing import Any, NamedTuple, TypeAlias

from ncs_testbed.errors import InputError

MAX_BYTES = 500_000_000
MAX_MODULES = 200
_PINNED = re.compile(r"(.*)@([0-9a-f]{64})", re.DOTALL)
_FUNCTION = re.compile(r"(.+):([^\W\d][\w.]*)", re.DOTALL)
# In place of the path, for a function that was handed to the API.
_IN_MEMORY = "<python>"


class CodeLeftOut(InputError):
    """A bag names code that the user has not given to this process."""

    @classmethod
    def of(cls, reference: str) -> "CodeLeftOut":
        return cls(
            f"this needs {Reference.of(reference).label}, and a bag never runs code; give the "
            "experiment's file, with the bag beside it (--experiment, or --timing-from)"
        )


class Reference(NamedTuple):
    """An FMU has no `function`. `digest` is empty until the file has been read."""

    path: str
    function: str
    digest: str

    @staticmethod
    @lru_cache
    def of(text: str) -> "Reference":
        place, digest = pinned.groups() if (pinned := _PINNED.fullmatch(text)) else (text, "")
        path, function = named.groups() if (named := _FUNCTION.fullmatch(place)) else (place, "")
        return Reference(path, function, digest)

    @property
    def label(self) -> str:
        name = "" if self.path == _IN_MEMORY else PurePath(self.path).name
        return ":".join(filter(None, (name, self.function)))

    @property
    def described(self) -> str:
        if self.path == _IN_MEMORY:
            return self.label
        return f"{self.label} (SHA-256 {self.digest[:12]}…)"

    def __str__(self) -> str:
        place = f"{self.path}:{self.function}" if self.function else self.path
        return f"{place}@{self.digest}" if self.digest else place


@dataclass(frozen=True, eq=False)
class Source:
    """`contents` has the file, and then the modules beside it that it imports, by relative path."""

    path: str
    contents: Mapping[str, bytes]

    @property
    def digest(self) -> str:
        """For a file that imports no neighbour, what `sha256sum` prints."""
        first, *others = self.contents.items()
        digest = hashlib.sha256(first[1])
        for name, content in sorted(others):
            digest.update(name.encode() + hashlib.sha256(content).digest())
        return digest.hexdigest()


_Code: TypeAlias = Source | Callable[..., Any]
_admitted: dict[Reference, _Code] = {}
_forbidden = ContextVar("forbidden", default=False)


def admit_file(text: str, folder: Path) -> str:
    """Read the file that the user named, and return its reference. Nothing is run yet."""
    named = Reference.of(text)
    source = _read((folder / named.path).resolve(), is_python=bool(named.function))
    reference = Reference(source.path, named.function, source.digest)
    _admitted.pop(reference, None)
    _admitted[reference] = source
    return str(reference)


def admit_callable(function: Callable[..., Any], name: str) -> str:
    name = name if name.isidentifier() else "function"
    reference = Reference(_IN_MEMORY, name, 2 * uuid.uuid4().hex)
    _admitted[reference] = function
    return str(reference)


def as_admitted(text: str, folder: Path) -> str:
    """The reference under which this file was last admitted, or else `text`."""
    named = Reference.of(text)
    if named.digest or not _admitted:
        return text
    with suppress(OSError, ValueError):
        place = (str((folder / named.path).resolve()), named.function)
        return next((str(known) for known in reversed(_admitted) if known[:2] == place), text)
    return text


def find_code(text: str) -> _Code | None:
    """By the digest, so a file that has moved since a bag was recorded still counts."""
    if _forbidden.get():
        return None
    wanted = Reference.of(text)
    same = (code for reference, code in _admitted.items() if reference[1:] == wanted[1:])
    return _admitted.get(wanted) or next(same, None)


@contextmanager
def without_user_code() -> Iterator[None]:
    """Inside, it is as if none had been admitted."""
    token = _forbidden.set(True)
    try:
        yield
    finally:
        _forbidden.reset(token)


def admitted_code() -> dict[Reference, Source]:
    """For `admit_code` in a worker, which then needs none of the files."""
    return {reference: code for reference, code in _admitted.items() if isinstance(code, Source)}


def needs_this_process(job: object) -> bool:
    """Whether it names a function that was handed to the API, which no worker has."""
    return any(map(callable, _admitted.values())) and _IN_MEMORY.encode() in pickle.dumps(job)


def admit_code(code: Mapping[Reference, Source]) -> None:
    _admitted.update(code)


def admitted_files() -> list[str]:
    """For `admit_same_files` in another process on this host."""
    return list(map(str, admitted_code()))


def admit_same_files(references: list[str]) -> None:
    """One that has changed since stays out."""
    for text in references:
        with suppress(InputError):
            if not find_code(text):
                admit_file(text, Path())


def _read(path: Path, is_python: bool) -> Source:
    contents, waiting = dict[str, bytes](), [path]
    while waiting:
        name = (file := waiting.pop()).relative_to(path.parent).as_posix()
        if name not in contents:
            contents[name] = _content_of(file)
            waiting += _neighbours(file, contents[name], path.parent) if is_python else ()
        if len(contents) > MAX_MODULES:
            raise InputError(f"{path} imports more than {MAX_MODULES} modules; install them")
    return Source(str(path), contents)


def _content_of(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file")
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path} is past the limit of {MAX_BYTES // 10**6} MB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _neighbours(file: Path, content: bytes, folder: Path) -> Iterator[Path]:
    """The modules under `folder` that the import statements of `file` may mean."""
    try:
        nodes = list(ast.walk(ast.parse(content)))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return  # Running it tells the line.
    for node in nodes:
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        package, level = getattr(node, "module", None) or "", getattr(node, "level", 0)
        start = file.parents[min(level, len(file.parents)) - 1] if level else folder
        for alias in node.names:
            place = start
            for part in filter(None, f"{package}.{alias.name}".split(".")):
                place /= part
                forms = (place.with_suffix(".py"), place / "__init__.py")
                yield from (form for form in forms if form.is_file() and folder in form.parents)
