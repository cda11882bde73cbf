"""Import a user's Python file, and tell a failure in it by the user's own line."""

import atexit
import importlib
import linecache
import os
import shutil
import sys
import sysconfig
import tempfile
import traceback
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from ncs_testbed.errors import InputError
from ncs_testbed.files.user_code import CodeLeftOut, Reference, Source, find_code

_LIBRARIES = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    str(Path(__file__).parents[1]),
    "<frozen",
)
_ROOT = "NCS_CODE_FOLDER"
_modules: dict[str, ModuleType] = {}
_folders: set[Path] = set()


def function_of(text: str) -> Callable[..., Any]:
    """The function behind a reference. A file runs once in a process. Raises InputError."""
    reference, code = Reference.of(text), find_code(text)
    if code is None:
        raise CodeLeftOut.of(text)
    if not isinstance(code, Source):
        return code
    if reference.digest not in _modules:
        _modules[reference.digest] = _imported(code, f"ncs_user_code_{reference.digest[:12]}")
    module = _modules[reference.digest]
    try:
        function = reduce(getattr, reference.function.split("."), module)
    except AttributeError:
        function = None
    if not callable(function):
        defined = [
            name
            for name, value in vars(module).items()
            if callable(value) and getattr(value, "__module__", "") == module.__name__
        ]
        has = f"it has {', '.join(defined[:20])}" if defined else "it defines none"
        raise InputError(f"{Path(code.path).name} has no function {reference.function!r}; {has}")
    return function


def described_failure(error: BaseException) -> str:
    """As in "ValueError: too far, at pendulum.py, line 7: raise ValueError('too far')"."""
    frames = [
        (frame.filename, frame.lineno, frame.line)
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith(_LIBRARIES) and "site-packages" not in frame.filename
    ]
    cause = str(error)
    if isinstance(error, SyntaxError):
        frames, cause = [(error.filename or "", error.lineno, error.text)], error.msg
    what = ": ".join(filter(None, (type(error).__name__, " ".join(cause.split())[:300])))
    if not frames:
        return what
    file, number, line = frames[-1]
    place = f"{what}, at {Path(file).name}, line {number}"
    return f"{place}: {line.strip()[:200]}" if line else place


def temporary_folder() -> Path:
    """It lasts as long as this process. Those of its workers, which are ended without a chance to
    clean up, lie within the same one."""
    if not Path(root := os.environ.get(_ROOT, "")).is_dir() or not root:
        root = os.environ[_ROOT] = tempfile.mkdtemp(prefix="ncs_code_")
        atexit.register(shutil.rmtree, root, ignore_errors=True)
    return Path(tempfile.mkdtemp(dir=root))


def _imported(source: Source, name: str) -> ModuleType:
    """What the file prints goes to stderr, since stdout may be JSON."""
    folder = _folder_with(source)
    _forget_neighbours(source, folder)
    file, content = next(iter(source.contents.items()))
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(folder / file)
    linecache.checkcache()
    importlib.invalidate_caches()
    sys.path.insert(0, str(folder))
    # A cached module would hide an edit that was made within the same second.
    wrote, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        with redirect_stdout(sys.stderr):
            exec(compile(content, module.__file__, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{file} cannot be imported: {described_failure(error)}") from None
    finally:
        sys.dont_write_bytecode = wrote
        with suppress(ValueError):
            sys.path.remove(str(folder))
    if len(source.contents) > 1:
        # For imports within functions; last, so that its files hide no library.
        sys.path.append(str(folder))
    return module


def _folder_with(source: Source) -> Path:
    """Its own folder; or a copy, as on a worker that has other files there or none."""
    folder = Path(source.path).parent
    with suppress(OSError):
        if all((folder / name).read_bytes() == kept for name, kept in source.contents.items()):
            return folder
    folder = temporary_folder()
    for name, content in source.contents.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def _forget_neighbours(source: Source, folder: Path) -> None:
    """Python would else reuse their older versions, or those of another experiment."""
    _folders.add(folder)
    for file in list(source.contents)[1:]:
        name = file.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
        found = getattr(sys.modules.get(name), "__file__", None)
        if found and any(Path(found) == known / file for known in _folders):
            del sys.modules[name]
