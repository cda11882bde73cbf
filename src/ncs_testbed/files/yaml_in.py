"""Read YAML with the scalars of YAML 1.2, line numbers, and limits that hold for any input.

PyYAML parses; the values are built here, because its own constructor follows YAML 1.1 (`no` is
false, `1e-3` is text, `010` is 8), keeps the last of two equal keys and expands any alias.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, NoReturn

import yaml

from ncs_testbed.errors import InputError
from ncs_testbed.files.text import read_text
from ncs_testbed.files.typed_lists import split_values, with_decimal_points

MAX_BYTES = 1_000_000
MAX_DEPTH = 20
MAX_VALUES = 200_000  # with every alias expanded

_Keys = tuple[str | int, ...]
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?[0-9]{1,40}")
_FLOAT = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?\.inf|\.nan", re.IGNORECASE)
_CURLY_QUOTED = re.compile("[“”„«‘’‚](.*)[“”»‘’]", re.DOTALL)
# What word processors and web pages leave in pasted text.
_PASTED = str.maketrans(
    {"\u00a0": " ", "\u2007": " ", "\u2009": " ", "\u202f": " ", "\u200b": None, "\u2212": "-"}
)


@dataclass(frozen=True)
class Document:
    """`data` holds dicts with text keys, lists, text, numbers, booleans and None."""

    data: Any
    lines: Mapping[_Keys, int]

    def line_of(self, keys: Sequence[str | int]) -> int | None:
        """Line of the value at `keys`, or of the nearest block around it.

        Keys that the file lacks are passed over, such as the tag in a validation error's place.
        """
        found: _Keys = ()
        for key in keys:
            if (*found, key) in self.lines:
                found = (*found, key)
        return self.lines.get(found)


def read_yaml(path: Path) -> Document:
    return parse_yaml(read_text(path, MAX_BYTES), str(path))


def parse_yaml_value(text: str) -> object:
    """Return the value that `text` would have after a key in a file."""
    return parse_yaml(text, repr(text[:60])).data


def parse_yaml(text: str, source: str) -> Document:
    """Parse one document; `source` names it in messages."""
    text = _without_tabs(text.translate(_PASTED), source)
    unprintable = yaml.reader.Reader.NON_PRINTABLE.search(text)
    if unprintable:
        line = text.count("\n", 0, unprintable.start()) + 1
        code = ord(unprintable.group())
        raise InputError(f"{source}, line {line}: remove the control character U+{code:04X}")
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    try:
        return _Builder(yaml.parse(text, loader), source).document()
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(error, text, source)) from None
    except (yaml.YAMLError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{source}: not valid YAML: {error}") from None


def _without_tabs(text: str, source: str) -> str:
    tabbed = re.search(r"^ *\t[ \t]*[^\s#]", text, re.MULTILINE)
    if tabbed and re.search(r"^ [ \t]*[^\s#]", text, re.MULTILINE):
        line = text.count("\n", 0, tabbed.start()) + 1
        raise InputError(
            f"{source}, line {line}: indented with a tab, while other lines use spaces, "
            "so its depth is unclear; use spaces"
        )
    text = re.sub(r"^\t+", lambda tabs: "    " * len(tabs.group()), text, flags=re.MULTILINE)
    return text.replace("\t", " ")


def _syntax_message(error: yaml.MarkedYAMLError, text: str, source: str) -> str:
    lines = text.rstrip("\n").split("\n")
    line = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    message = f"{source}, line {line + 1}: not valid YAML: {error.problem}"
    start = min(error.context_mark.line, line) if error.context_mark else line
    if start != line:
        message += f" ({error.context} that starts on line {start + 1})"
    if re.search("[“”„‘’]", lines[line]):
        message += "; replace the curly quotes with straight ones"
    elif "escape" in str(error.problem) or "hexdecimal" in str(error.problem):
        message += "; write a Windows path with forward slashes or in single quotes"
    elif re.match(r" *\w+:[^\s]", lines[start]) or re.match(r" *\w+:[^\s]", lines[line - 1]):
        message += "; a key needs a space after its colon"
    return message


def _scalar(text: str) -> object:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text)
    if _NOT_FINITE.fullmatch(text):
        return float(text.replace(".", ""))
    return _unquoted(text)


def _unquoted(text: str) -> str:
    quoted = _CURLY_QUOTED.fullmatch(text)
    return quoted.group(1) if quoted else text


def _is_bare_number(event: Any) -> bool:
    bare = isinstance(event, yaml.ScalarEvent) and not (event.style or event.tag or event.anchor)
    return bare and bool(re.match(r"[-+]?\.?\d", event.value))


def _is_open(entries: dict[str, Any]) -> bool:
    """Whether the last value is a text that ends inside parentheses."""
    last = next(reversed(entries.values()), None)
    return isinstance(last, str) and last.count("(") > last.count(")")


def _touch(before: Any, after: Any) -> bool:
    """Whether only a comma stands between two values."""
    end, start = before.end_mark, after.start_mark
    return bool(end.line == start.line and end.column + 1 == start.column)


class _Builder:
    def __init__(self, events: Iterator[Any], source: str) -> None:
        self._events = events
        self._source = source
        self._lines: dict[_Keys, int] = {}
        self._anchors: dict[str, Any] = {}
        self._count = 0
        self._decimal_commas = False

    def document(self) -> Document:
        data = None
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                value = self._value(next(self._events), ())
                if data is not None and value is not None:
                    self._refuse(event, "a second document starts here; a file holds one")
                data = data if value is None else value
        return Document(data, self._lines)

    def _refuse(self, event: Any, cause: str) -> NoReturn:
        raise InputError(f"{self._source}, line {event.start_mark.line + 1}: {cause}")

    def _check_limits(self, event: Any, depth: int) -> None:
        self._count += 1
        if depth > MAX_DEPTH:
            self._refuse(event, f"nested deeper than the limit of {MAX_DEPTH} levels")
        if self._count > MAX_VALUES:
            self._refuse(event, f"past the limit of {MAX_VALUES:,} values, with aliases expanded")

    def _value(self, event: Any, keys: _Keys) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                self._refuse(event, f"the alias *{event.anchor} has no finished anchor above it")
            return self._copy(self._anchors[event.anchor], event, len(keys))
        self._check_limits(event, len(keys))
        tag = (event.tag or "").replace("tag:yaml.org,2002:", "!!")
        if tag not in ("", "!!str", "!!int", "!!float", "!!bool", "!!null", "!!seq", "!!map"):
            self._refuse(event, f"the tag {tag} is not supported")
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            is_text = tag == "!!str" or (event.style and not tag)
            value = event.value if is_text else _scalar(event.value)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._sequence(keys, bool(event.flow_style))
        else:
            value = self._mapping(keys, bool(event.flow_style))
        if event.anchor:
            self._anchors[event.anchor] = value
        return value

    def _sequence(self, keys: _Keys, in_brackets: bool) -> list[Any]:
        values: list[Any] = []
        items = []
        while not isinstance(item := next(self._events), yaml.SequenceEndEvent):
            self._lines[(*keys, len(values))] = item.start_mark.line + 1
            values.append(self._value(item, (*keys, len(values))))
            items.append(item)
        if in_brackets and items and all(map(_is_bare_number, items)):
            return self._as_typed(items) or values
        return values

    def _as_typed(self, items: Sequence[Any]) -> list[Any] | None:
        """YAML parts a list at every comma and nowhere else, so put it together and read again."""
        text = items[0].value + "".join(
            ("," if _touch(before, after) else ", ") + after.value
            for before, after in pairwise(items)
        )
        try:
            pointed = with_decimal_points(text, self._decimal_commas)
        except ValueError as error:
            self._refuse(items[0], str(error))
        self._decimal_commas |= pointed != text
        rows = split_values(pointed) or ()
        return [list(map(_scalar, row)) if isinstance(row, list) else _scalar(row) for row in rows]

    def _mapping(self, keys: _Keys, in_braces: bool) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        last: tuple[str, Any] | None = None
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                self._refuse(event, "a key must be plain text")
            key, item = _unquoted(event.value), next(self._events)
            if in_braces and getattr(item, "value", None) == "" and _is_open(entries):
                # In {u: min(a, b)}, YAML takes "b)" for a key without a value.
                entries[next(reversed(entries))] += f", {key}"
                continue
            if in_braces and key[:1].isdigit() and getattr(item, "value", None) == "":
                # In {min: 0,5 ms}, YAML takes "5 ms" for a key without a value.
                if not (last and type(entries[last[0]]) is int and _touch(last[1], event)):
                    self._refuse(
                        event, f"the comma before {key!r} ends a value; use a decimal point"
                    )
                entries[last[0]], self._decimal_commas = f"{last[1].value},{key}", True
                continue
            if key in entries:
                first = self._lines[(*keys, key)]
                self._refuse(event, f"the key {key!r} is given twice (first on line {first})")
            self._lines[(*keys, key)] = event.start_mark.line + 1 if event.start_mark else 1
            entries[key] = self._value(item, (*keys, key))
            last = (key, item) if _is_bare_number(item) else None
        merged = entries.pop("<<", [])
        for block in merged if isinstance(merged, list) else [merged]:
            if not isinstance(block, dict):
                self._refuse(event, "<< merges blocks of keys only")
            entries = {**block, **entries}
        return entries

    def _copy(self, value: Any, event: Any, depth: int) -> Any:
        """Copy, so that a later change to one use of an anchor leaves the others alone."""
        self._check_limits(event, depth)
        if isinstance(value, dict):
            return {key: self._copy(item, event, depth + 1) for key, item in value.items()}
        if isinstance(value, list):
            return [self._copy(item, event, depth + 1) for item in value]
        return value
