"""Call a function of the user's for many runs: at once if it can take that, else once a run.

Every argument and result has the runs along its last axis.
"""

import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from contextvars import ContextVar
from dataclasses import dataclass, replace
from itertools import count
from traceback import extract_tb
from typing import Any, TypeVar

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.files.stored import stored
from ncs_testbed.files.user_code import Reference
from ncs_testbed.files.user_modules import described_failure, function_of

# How it is called: with (n, runs); or once a run, with (n,) as in python-control, or with (n, 1).
TOGETHER, FLAT, COLUMN = "together", "flat", "column"
# One call in so many is repeated for a single run, in case a rare branch mixes the runs.
_CHECK_EVERY = 32
# A run that is this far out has diverged, whatever the function makes of it.
DIVERGED = 1e30
_calls = count()
_Error = TypeVar("_Error", bound=InputError)


class Failure(InputError):
    """The function raised, or returned something else than its results."""


class _WrongResult(Failure):
    pass


_noted: ContextVar[list[InputError] | None] = ContextVar("noted", default=None)


@contextmanager
def telling_failures() -> Iterator[None]:
    """A search takes a failure as NaN. If it then gives up, its message gets the first one."""
    failures: list[InputError] = []
    token = _noted.set(failures)
    try:
        yield
    except InputError as error:
        if isinstance(error, Failure) or not failures:
            raise
        raise InputError(f"{error}. On the way, {failures[0]}") from None
    finally:
        _noted.reset(token)


def note_failure(failure: _Error) -> _Error:
    """For `telling_failures`."""
    if (noted := _noted.get()) is not None:
        noted[:] = noted or [failure]
    return failure


@stored("UserFunction")
@dataclass(frozen=True, eq=False)
class UserFunction:
    """`code` is its reference, `key` its place in the experiment, and `arguments` the names of its
    arguments before the parameters. `results` has a title and the rows' names for each result."""

    code: str
    key: str
    arguments: tuple[str, ...]
    results: tuple[tuple[str, tuple[str, ...]], ...]
    parameters: Mapping[str, float]
    calling: str = FLAT

    @property
    def label(self) -> str:
        return Reference.of(self.code).label

    def __call__(self, *arguments: Array) -> tuple[Array, Failure | None]:
        """All results' rows (rows, runs), and the first failure. A run that fails is NaN."""
        with np.errstate(all="ignore"), redirect_stdout(sys.stderr):
            if self.calling != TOGETHER:
                return self._each(arguments, self.calling)
            try:
                rows = self._call(arguments, arguments[0].shape[-1])
            except Failure:
                return self._each(arguments, COLUMN)
            if rows.shape[1] > 1 and not next(_calls) % _CHECK_EVERY:
                self._check_one_run(arguments, rows)
            return rows, None

    def tried(self, *probes: Array) -> "UserFunction":
        """With the fastest way of calling it that gives the right results at these arguments.

        Raises InputError if it fails at all of them, or if its results depend on earlier calls.
        """
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            forms = {form: replace(self, calling=form)(*probes) for form in (COLUMN, FLAT)}
            works: dict[str, Any] = {
                form: np.isfinite(rows).all(axis=0) for form, (rows, _) in forms.items()
            }
            if self._takes_all_runs(probes, forms[COLUMN][0], works[COLUMN]):
                calling, single = TOGETHER, COLUMN
            else:
                calling = single = FLAT if works[FLAT].any() or not forms[FLAT][1] else COLUMN
            if not works[single].any() and (failure := forms[single][1]):
                # A wrong result tells more than what the other shape of arguments led to.
                flat = forms[FLAT][1] or failure
                only_in_columns = type(failure) is _WrongResult and type(flat) is not _WrongResult
                raise failure if only_in_columns else flat
            again = replace(self, calling=single)(*(each[..., ::-1] for each in probes))[0]
        if not _same(again[:, ::-1], forms[single][0]):
            raise Failure(
                f"{self.key}: {self.label} gives other results when it is called again with the "
                "same arguments. It is called for many runs and trial steps, so it may keep "
                "nothing between calls: put memory in `states`, and chance under `noise`"
            )
        return replace(self, calling=calling)

    def _takes_all_runs(self, probes: Sequence[Array], wanted: Array, works: Array) -> bool:
        runs = np.flatnonzero(works)
        # With as many runs as rows, a vector would broadcast along the wrong axis.
        sizes = {*(len(each) for each in probes if each.ndim > 1), *map(len, self._names)}
        while len(runs) in sizes and len(runs):
            runs = runs[:-1]
        try:
            with np.errstate(all="ignore"), redirect_stdout(sys.stderr):
                rows = self._call([each[..., runs] for each in probes], len(runs))
        except Failure:
            return False
        return len(runs) > 2 and _same(rows, wanted[:, runs])

    def _check_one_run(self, arguments: Sequence[Array], rows: Array) -> None:
        # The run nearest to 0 is the one that a norm or a maximum over all runs would change most.
        sizes = np.abs(np.vstack(arguments)).max(axis=0)
        run = int(np.where(np.isfinite(sizes), sizes, np.inf).argmin())
        alone, failure = self._each([each[..., run : run + 1] for each in arguments], COLUMN)
        if sizes[run] < DIVERGED and not failure and not _same(alone[:, 0], rows[:, run], 1e-4):
            raise Failure(
                f"{self.key}: {self.label} gives a run other results among others than alone, "
                f"{self._at([each[..., run] for each in arguments])}. Give sums, norms and maxima "
                "`axis=0`; or set `vectorized: false`, to have it called once a run"
            )

    @property
    def _names(self) -> list[tuple[str, ...]]:
        return [names for _, names in self.results]

    def _each(self, arguments: Sequence[Array], form: str) -> tuple[Array, Failure | None]:
        sizes, first = np.abs(np.vstack(arguments)).max(axis=0), None
        rows = np.full((sum(map(len, self._names)), len(sizes)), np.nan)
        for run in np.flatnonzero(np.isfinite(sizes)).tolist():
            index = run if form == FLAT else slice(run, run + 1)
            try:
                rows[:, run] = self._call([each[..., index] for each in arguments], 1)[:, 0]
            except Failure as failure:
                overflow = isinstance(failure.__cause__, OverflowError)
                if not (first or overflow or sizes[run] > DIVERGED):
                    at = self._at([each[..., run] for each in arguments])
                    first = type(failure)(f"{self.key}: {self.label} {failure}. That was {at}")
        return rows, first and note_failure(first)

    def _at(self, arguments: Sequence[Array]) -> str:
        def shown(name: str, values: Array) -> str:
            text = ", ".join(f"{value:.4g}" for value in np.ravel(values)[:12])
            return f"{name} = [{text}]" if values.ndim else f"{name} = {text}"

        return "at " + ", ".join(map(shown, self.arguments, arguments))

    def _call(self, arguments: Sequence[Array], runs: int) -> Array:
        function = function_of(self.code)
        # Copies, since it may write into them.
        copies = (each.copy() if each.ndim else float(each) for each in arguments)
        try:
            returned = function(*copies, dict(self.parameters))
        except (Exception, SystemExit) as error:
            cause = f"raised {described_failure(error)}"
            if isinstance(error, TypeError) and len(extract_tb(error.__traceback__)) == 1:
                cause += f"; it must take ({', '.join(self.arguments)}, parameters)"
            raise Failure(cause) from error
        if len(self.results) == 1:
            return _rows_of(returned, *self.results[0], runs)
        if not isinstance(returned, tuple | list) or len(returned) != len(self.results):
            titles = ", ".join(title for title, _ in self.results)
            raise _WrongResult(f"must return a pair, ({titles}), not {_told(returned)}")
        parts = zip(returned, self.results, strict=True)
        return np.vstack([_rows_of(value, *result, runs) for value, result in parts])


def probes_around(centre: Array, seed: int) -> Array:
    """(size, 41): `centre`, and then points from very near it to far off, in every direction."""
    rng = np.random.default_rng(seed)
    distances = np.append(0, np.geomspace(1e-3, 300, 40))
    spread = np.maximum(np.abs(centre), 1)[:, None] * rng.standard_normal((centre.size, 41))
    return np.asarray(centre[:, None] + distances * spread)


def _rows_of(value: Any, title: str, names: tuple[str, ...], runs: int) -> Array:
    """(names, runs). One number may stand for a row, and a single row for a list of one."""
    if type(value) is np.ndarray and value.shape == (len(names), runs) and value.dtype == float:
        return value.copy()
    try:
        if not names and (value is None or np.size(value) == 0):
            return np.zeros((0, runs))
        if isinstance(value, list | tuple):
            rows = np.array([_row_of(row, runs) for row in value])
        else:
            rows = np.asarray(value)
        if rows.dtype.kind in "fiub" and rows.size == len(names) * runs:
            vector = max(rows.shape, default=1) == rows.size and 1 in (runs, len(names))
            if vector or rows.shape == (len(names), runs):
                return rows.reshape(len(names), runs).astype(float)
    except ValueError:
        pass
    wanted = f"one real number for each of {', '.join(names)}"
    wanted = wanted if names else "nothing, since the block lists no `states`"
    raise _WrongResult(f"must return, as {title}, {wanted}, not {_told(value)}")


def _row_of(value: Any, runs: int) -> Array:
    row = np.asarray(value)
    return row if row.shape == (runs,) else np.full(runs, row.squeeze())


def _told(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        kind = "" if value.dtype.kind in "fiub" else f" of {value.dtype.name}"
        return f"an array{kind} with the shape {value.shape}"
    if isinstance(value, list | tuple):
        return f"a {type(value).__name__} of {len(value)}"
    return repr(value)[:60]


def _same(first: Array, second: Array, share: float = 1e-9) -> bool:
    """But for rounding, which a small row may take from the large ones of its run."""
    sizes = np.abs(np.where(np.isfinite(second), second, 0)).max(axis=0, initial=0)
    return bool(np.isclose(first, second, share, 1e-12 * (1 + sizes), equal_nan=True).all())
