"""Arithmetic as people write it, parsed into a list of NumPy calls. No text ever reaches Python.

comparison = sum [("<" | "<=" | ">" | ">=" | "==" | "!=") sum]
sum        = product {("+" | "-") product}
product    = signed {("*" | "/") signed}
signed     = ("+" | "-") signed | atom [("^" | "**") signed]
atom       = number | name | function "(" comparison {"," comparison} ")" | "(" comparison ")"
"""

import difflib
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ncs_testbed.arrays import Array

MAX_LENGTH = 4000
MAX_DEPTH = 50
MAX_OPERATIONS = 5000

NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(
    rf"(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)|(?P<name>{NAME.pattern})"
    r"|\*\*|[<>=!]=|\S"
)


def _compare(test: np.ufunc, left: Any, right: Any) -> Any:
    """1 or 0, and NaN for NaN, so that no comparison hides a run that has diverged."""
    return np.where(np.isnan(left) | np.isnan(right), np.nan, test(left, right))


def _where(condition: Any, then: Any, otherwise: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition, then, otherwise))


def _clip(value: Any, low: Any, high: Any) -> Any:
    return np.minimum(np.maximum(value, low), high)


_COMPARISONS = {
    "<": partial(_compare, np.less),
    "<=": partial(_compare, np.less_equal),
    ">": partial(_compare, np.greater),
    ">=": partial(_compare, np.greater_equal),
    "==": partial(_compare, np.equal),
    "!=": partial(_compare, np.not_equal),
}
_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_AS_IN_NUMPY = "sin cos tan sinh cosh tanh exp expm1 log log2 log10 log1p sqrt cbrt abs sign"
_INVERTED = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
# Each function with its number of arguments; None stands for two or more.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in _AS_IN_NUMPY.split()},
    **{arc + name: (getattr(np, f"arc{name}"), 1) for name in _INVERTED for arc in ("a", "arc")},
    "ln": (np.log, 1),
    "floor": (np.floor, 1),
    "ceil": (np.ceil, 1),
    "round": (np.rint, 1),
    "atan2": (np.arctan2, 2),
    "arctan2": (np.arctan2, 2),
    "hypot": (np.hypot, 2),
    "mod": (np.mod, 2),
    "pow": (np.power, 2),
    "min": (np.minimum, None),
    "max": (np.maximum, None),
    "clip": (_clip, 3),
    "where": (_where, 3),
}
# The functions with a kink or a jump where their first argument equals another, or else 0.
_KINKED = (np.abs, np.sign, np.minimum, np.maximum, _clip, *_COMPARISONS.values())


class ExpressionError(ValueError):
    """The message has the cause and the place in the text."""


class Program:
    """Expressions of the same variables, which are computed together.

    Every value has a slot: the variables first, then constants and intermediate results. What is
    constant is computed at once, and what occurs twice is computed once.
    """

    def __init__(self, variables: Sequence[str], constants: Mapping[str, float]) -> None:
        self._count = len(variables)
        self._values: list[Any] = [None] * self._count
        self._reads = [frozenset([slot]) for slot in range(self._count)]
        self._calls: dict[tuple[Callable[..., Any], tuple[int, ...]], int] = {}
        self._constants: dict[float, int] = {}
        self.names = {
            name: self.constant(value) for name, value in {"pi": np.pi, **constants}.items()
        }
        self.names |= {name: slot for slot, name in enumerate(variables)}
        self.results: list[int] = []

    def parse(self, text: str) -> int:
        """Return the slot of its value."""
        slot = _Parser(text, self).whole()
        if len(self._calls) > MAX_OPERATIONS:
            raise ExpressionError(f"is past the limit of {MAX_OPERATIONS:,} operations in all")
        return slot

    def constant(self, value: float) -> int:
        if value not in self._constants:
            self._constants[value] = self._new_slot(np.float64(value), frozenset())
        return self._constants[value]

    def call(self, function: Callable[..., Any], *slots: int) -> int:
        if not (reads := frozenset[int]().union(*map(self.reads, slots))):
            with np.errstate(all="ignore"):
                return self.constant(float(function(*(self._values[slot] for slot in slots))))
        if (function, slots) not in self._calls:
            self._calls[function, slots] = self._new_slot(None, reads)
        return self._calls[function, slots]

    def kinks(self) -> list[int]:
        """Slots whose values change sign where an expression has a kink or a jump."""
        kinked = [slots for function, slots in self._calls if function in _KINKED]
        found = [first for first, *others in kinked if not others]
        found += [self.call(np.subtract, at, other) for at, *others in kinked for other in others]
        return list(dict.fromkeys(found))

    def reads(self, slot: int) -> frozenset[int]:
        """The variables that a value depends on."""
        return self._reads[slot]

    def value(self, slot: int) -> float:
        """Of a slot that reads no variable."""
        return float(self._values[slot])

    def __call__(self, *blocks: Array) -> Array:
        """The `results` (results, runs), for the variables as blocks of rows (rows, runs or 1)."""
        values = [row for block in blocks for row in block] + self._values[self._count :]
        for (function, slots), target in self._calls.items():
            # This is an integrator's innermost loop, and most calls have two arguments.
            if len(slots) == 2:
                values[target] = function(values[slots[0]], values[slots[1]])
            else:
                values[target] = function(*map(values.__getitem__, slots))
        results = np.empty((len(self.results), *blocks[0].shape[1:]))
        for row, slot in enumerate(self.results):
            results[row] = values[slot]
        return results

    def _new_slot(self, value: Any, reads: frozenset[int]) -> int:
        self._values.append(value)
        self._reads.append(reads)
        return len(self._values) - 1


def value_of(text: str, constants: Mapping[str, float]) -> float:
    program = Program((), constants)
    return program.value(program.parse(text))


class _Token(NamedTuple):
    kind: str | None
    text: str
    place: int


class _Parser:
    def __init__(self, text: str, program: Program) -> None:
        if len(text) > MAX_LENGTH:
            raise ExpressionError(f"has {len(text):,} characters, past the limit of {MAX_LENGTH:,}")
        self._text, self._program, self._depth = text, program, 0
        tokens = [_Token(each.lastgroup, each[0], each.start()) for each in _TOKEN.finditer(text)]
        self._tokens = [_Token("end", "", len(text)), *reversed(tokens)]

    def whole(self) -> int:
        slot = self._comparison()
        self._expect("", "an operator")
        if not self._program.reads(slot) and not np.isfinite(self._program.value(slot)):
            raise ExpressionError(f"{self._text[:60]!r} is not a finite number")
        return slot

    def _take(self, *wanted: str) -> str | None:
        return self._tokens.pop().text if self._tokens[-1].text in wanted else None

    def _expect(self, wanted: str, meaning: str) -> None:
        if self._take(wanted) is None:
            self._unexpected(self._tokens[-1], meaning)

    def _comparison(self) -> int:
        slot = self._sum()
        if operator := self._take(*_COMPARISONS):
            slot = self._program.call(_COMPARISONS[operator], slot, self._sum())
            if self._tokens[-1].text in _COMPARISONS:
                self._fail(self._tokens[-1], "a second comparison", "write (a < x) * (x < b)")
        return slot

    def _sum(self) -> int:
        slot = self._product()
        while operator := self._take("+", "-"):
            slot = self._program.call(_ARITHMETIC[operator], slot, self._product())
        return slot

    def _product(self) -> int:
        slot = self._signed()
        while operator := self._take("*", "/"):
            slot = self._program.call(_ARITHMETIC[operator], slot, self._signed())
        return slot

    def _signed(self) -> int:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            self._fail(self._tokens[-1], f"nested too deeply, past {MAX_DEPTH} levels,")
        if sign := self._take("+", "-"):
            slot = self._signed()
            slot = self._program.call(np.negative, slot) if sign == "-" else slot
        else:
            slot = self._atom()
            if self._take("^", "**"):
                slot = self._program.call(np.power, slot, self._signed())
        self._depth -= 1
        return slot

    def _atom(self) -> int:
        token = self._tokens.pop()
        if token.kind == "number":
            return self._program.constant(float(token.text))
        if token.kind == "name":
            return self._function(token) if self._take("(") else self._name(token)
        if token.text != "(":
            self._unexpected(token, "a number, a name or '('")
        slot = self._comparison()
        self._expect(")", "an operator or ')'")
        return slot

    def _name(self, token: _Token) -> int:
        if token.text not in (names := self._program.names):
            self._fail(token, f"unknown name {token.text[:40]!r}", _suggestion(token.text, names))
        return names[token.text]

    def _function(self, token: _Token) -> int:
        if token.text not in FUNCTIONS:
            hint = _suggestion(token.text, FUNCTIONS)
            hint = "a product needs its *" if token.text in self._program.names else hint
            self._fail(token, f"unknown function {token.text[:40]!r}", hint)
        (function, count), slots = FUNCTIONS[token.text], [self._comparison()]
        while self._take(","):
            slots.append(self._comparison())
        self._expect(")", "an operator, ',' or ')'")
        if len(slots) != (count or max(len(slots), 2)):
            wanted = f"{count or '2 or more'} argument{'s' * (count != 1)}"
            self._fail(token, f"{token.text} takes {wanted}, not {len(slots)},")
        call = partial(self._program.call, function)
        return call(*slots) if count else reduce(call, slots)

    def _unexpected(self, token: _Token, meaning: str) -> NoReturn:
        found = repr(token.text[:40]) if token.text else "the end"
        self._fail(token, f"expected {meaning}, not {found},")

    def _fail(self, token: _Token, cause: str, hint: str = "") -> NoReturn:
        first, last = max(token.place - 30, 0), token.place + 30
        shown = "…" * (first > 0) + self._text[first:last] + "…" * (last < len(self._text))
        place = f"at character {token.place + 1} of {shown!r}"
        raise ExpressionError(f"{cause} {place}; {hint}" if hint else f"{cause} {place}")


def _suggestion(word: str, known: Mapping[str, object]) -> str:
    if close := difflib.get_close_matches(word[:100], known, n=1):
        return f"did you mean {close[0]!r}?"
    return f"known here are {', '.join(list(known)[:60])}"
