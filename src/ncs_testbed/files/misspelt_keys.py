"""Which key an unknown one was meant to be.

A user who takes a hint gets no further error. So a key is named only if it has the same words:
`sensing_loss` looks much like `sensing_offset`, and means something else.
"""

import re
from collections.abc import Callable, Collection

_ENDING = re.compile(r"(?<=...)(s|e|ors?|ers?|ing|ion)$")
# These are a letter away from a key, and no slip of the finger.
_REAL_WORDS = {"speed", "feed", "need", "mode", "modes", "plan", "same", "game", "node", "nose"}
_SHORTEST_WITH_SLIP = 4


def meant_key(key: str, known: Collection[str]) -> str | None:
    """The only one of `known` that is `key` in another spelling, or with words left out."""
    typed = _words(key[:100])
    if not typed or "_".join(typed) in _REAL_WORDS:
        return None
    likenesses: tuple[Callable[[list[str]], bool], ...] = (
        lambda words: "".join(words) == "".join(typed),
        lambda words: len(words) == len(typed) and all(map(_is_spelling_of, typed, words)),
        lambda words: len(words) != len(typed) and _is_slip("".join(typed), "".join(words)),
        lambda words: _is_part_of(typed, words),
    )
    for is_like in likenesses:
        if found := [name for name in known if is_like(_words(name))]:
            return found[0] if len(found) == 1 else None
    return None


def _words(key: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", key).lower())


def _is_spelling_of(typed: str, word: str) -> bool:
    """The word with a slip, another ending (sensor, sensing), or cut short (num, numerator)."""
    is_cut_short = len(typed) >= 3 and word.startswith(typed)
    return is_cut_short or _ENDING.sub("", typed) == _ENDING.sub("", word) or _is_slip(typed, word)


def _is_slip(typed: str, word: str) -> bool:
    """Two letters swapped; or in a longer word, one letter added, left out or replaced."""
    pairs = enumerate(zip(typed, word, strict=False))
    at = next((at for at, (one, other) in pairs if one != other), min(len(typed), len(word)))
    typed_end, end = typed[at:], word[at:]
    if len(word) > 2 and typed_end == end[1:2] + end[:1] + end[2:]:
        return True
    one_edit = typed_end[1:] in (end, end[1:]) or typed_end == end[1:]
    return one_edit and len(word) >= _SHORTEST_WITH_SLIP


def _is_part_of(typed: list[str], words: list[str]) -> bool:
    """Words may be left out, but not the last, which says what kind of thing the key is."""
    if len("".join(typed)) <= _SHORTEST_WITH_SLIP or not _is_spelling_of(typed[-1], words[-1]):
        return False
    ahead = iter(words[:-1])
    return all(any(_is_spelling_of(one, word) for word in ahead) for one in typed[:-1])
