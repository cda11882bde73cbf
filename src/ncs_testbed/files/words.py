"""The words that a key can take, however they are spelled: `state-space`, `3SFSP`, `msec`."""

import re
from collections.abc import Iterable, Iterator
from typing import Literal, get_args, get_origin

from ncs_testbed.files.quantities import UNIT_SPELLINGS

_UNITS = {word: unit for unit, words in UNIT_SPELLINGS.items() for word in words}
_TRUTH = {"yes": True, "on": True, "no": False, "off": False}
# Every `type` of the schema, since a block's type is read before its class is known.
_TYPES: set[str] = set()


def _letters(word: str) -> str:
    return re.sub(r"[-_\s–]", "", word.lower())


def spelled_as(word: object, known: Iterable[str]) -> object:
    """The known word with these letters, or else `word` itself."""
    known = list(known)
    if not isinstance(word, str) or word in known:
        return word
    letters = _letters(word[:100])
    return next((one for one in known if _letters(one) in (letters, _UNITS.get(letters))), word)


def add_types(types: Iterable[str]) -> None:
    _TYPES.update(types)


def type_spelled(word: object) -> object:
    """The `type` that `word` spells, or else `word` itself."""
    return spelled_as(word, _TYPES)


def words_of(annotation: object) -> Iterator[str]:
    """The words in a Literal, or in a union that has one."""
    for part in get_args(annotation):
        if get_origin(annotation) is not Literal:
            yield from words_of(part)
        elif isinstance(part, str):
            yield part


def as_annotated(value: object, annotation: object) -> object:
    """A word in the spelling that a key's annotation has for it."""
    if not isinstance(value, str):
        return value
    if annotation is bool:
        return _TRUTH.get(value.lower(), value)
    return spelled_as(value, words_of(annotation))
