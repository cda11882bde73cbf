"""Tell the lines of `ping` apart by their shape, since its words change with the language."""

import re
from typing import Literal, NamedTuple

from ncs_testbed.files.clock_times import seconds_of_day

Kind = Literal[
    "empty",
    "header",  # PING host (address) …
    "title",  # Windows: what stands above the requests, and above the summary
    "reply",
    "untimed",  # a reply that is cut short, or too small to be timed
    "unanswered",  # names a request by its number
    "rule",  # --- host ping statistics ---
    "counts",
    "statistics",
    "terminal",  # a prompt, a comment or a key that was pressed
    "text",
]

_LONGEST_LINE = 400
_SECONDS = re.compile(r"\[?(\d{10}(?:[.,]\d+)?|\d{13})\b\]?:?|\[ *(\d+[.,]\d+)\]:?")
_TIME_OF_DAY = re.compile(
    r"[^=<]{0,40}?(?:(?<![\w:])|(?<=\d[T_]))"
    r"(\d\d?:[0-5]\d:[0-5]\d(?:[.,]\d{1,9})?(?: ?[AaPp][Mm]\b)?)"
    r"(?!:?\w*:\S)(?: ?(?!PING)(?:[A-Z]{1,5}\b|[-+]\d\d(?::?\d\d)?))?"
    r"(?: 20\d\d\b(?![-/.:]\w)| \d{1,4}[-/]\d\d?[-/]\d{1,4})?[\])]?(?: *[:|,;>]+| +-(?!-))?"
)
# Only a plain space parts words: in the wrong code page, other spaces are letters.
_PAIR = re.compile(r"[=<]( *)(\d{1,10}(?:[.,]\d+)?)(?![\d/]|[.,]\d)([^=<]*)")
_NUMBERED = re.compile(r"(?:seq|req|sql)(?: ?= ?| )(\d{1,10})")
_HEADER = re.compile(r"PING6?[ (]|\S+ \S+ ?\([\da-f:.]+\):? .*\d ?\(\d+\)")
_TERMINAL = re.compile(r"(?:PS )?[A-Za-z]:\\.*>|#|.*[$#>%] ?(?:sudo )?ping|\^C$|\S+[-+]\S*[^.\s]$")
_OTHER_UNITS = frozenset(("s", "sec", "us", "µs", "ns"))


class Line(NamedTuple):
    """`text` is without the time in front, which is `stamp`. A reply's round trip is `seconds`."""

    at: int
    kind: Kind
    text: str
    stamp: float | None = None
    number: int | None = None
    seconds: float = 0.0
    counts: tuple[int, ...] = ()


def read_line(at: int, line: str) -> Line:
    stamp, text = _split_stamp(line[:_LONGEST_LINE].replace("\t", " ").strip(' "'))
    pairs = _PAIR.findall(text)
    if len(pairs) == 3 and all(space for space, _, _ in pairs):
        # Sent = 4, Received = 3, Lost = 1; or the least, greatest and mean time.
        sent, received, lost = (int(_number(digits)) for _, digits, _ in pairs)
        if sent and sent == received + lost:
            return Line(at, "counts", text, counts=(sent, received))
        return Line(at, "statistics", text)
    if _HEADER.match(text):
        return Line(at, "header", text)
    numbered = _NUMBERED.search(text)
    if pairs and text[0] != "#" and (found := _round_trip(pairs, bool(numbered))):
        return Line(at, "reply", text, stamp, *found)
    kind = _kind(text)
    if kind != "terminal" and (numbered or pairs):
        if len(pairs) > 1 and "ttl" in text.lower():
            return Line(at, "untimed", text)
        if numbered or (len(pairs) == 1 and not pairs[0][0]):
            number = int(_number(numbered[1] if numbered else pairs[0][1]))
            return Line(at, "unanswered", text, stamp, number)
    return Line(at, kind, text, stamp)


def _split_stamp(line: str) -> tuple[float | None, str]:
    """The date is left aside: only the time from one line to the next matters."""
    stamp: float | None
    if match := _SECONDS.match(line):
        digits = match[1] or match[2]
        stamp = _number(digits) / (1e3 if len(digits) == 13 and digits.isdigit() else 1)
    elif line.count(":") > 1 and (match := _TIME_OF_DAY.match(line)):
        stamp = seconds_of_day(match[1])
    else:
        return None, line
    return stamp, line[match.end() :].lstrip(" ,;|")


def _round_trip(
    pairs: list[tuple[str, str, str]], numbered: bool
) -> tuple[int | None, float] | None:
    """The request's number and its seconds, from either of

        seq=1 ttl=64 time=20 ms       the time comes last
        bytes=32 time=20ms TTL=64     Windows; over IPv6 only the time

    Windows prints "<1ms"; the bound is kept, as the cautious reading.
    """
    after = [word for word in pairs[-1][2].split(" ") if word]
    if after and after[0] in _OTHER_UNITS:
        return None
    last = _number(pairs[-1][1]) / 1e3
    if after and after[0][0] not in "(),:" and (len(pairs) > 2 or (numbered and len(pairs) > 1)):
        if "ttl" not in pairs[-2][2].lower():
            return int(_number(pairs[0][1])), last
    elif len(after) == 1 and len(after[0]) <= 4 and after[0][0] not in "(),:" and not numbered:
        return None, last
    if len(pairs) > 1 and not numbered and pairs[-2][2].rstrip().upper().endswith(" TTL"):
        return (None, _number(pairs[-2][1]) / 1e3) if len(pairs[-2][2].strip()) > 3 else None
    return None


def _kind(text: str) -> Kind:
    if not text.strip():
        return "empty"
    if text.startswith("--") and text.endswith("--"):
        return "rule"
    if _TERMINAL.match(text):
        return "terminal"
    if text.count("/") > 3:
        return "statistics"
    return "title" if text.endswith((":", "：")) else "text"


def _number(digits: str) -> float:
    return float(digits.replace(",", "."))
