"""Sort the lines of `ping` into runs, and check each run against its own summary."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from ncs_testbed.errors import InputError
from ncs_testbed.files.ping_lines import Line
from ncs_testbed.files.reading import Ledger

_WRAP = 65536
_NO_REQUEST = "heading, summary or other text"
# The headers of macOS, BusyBox and GNU, which count from 0. Linux counts from 1.
_FROM_ZERO = re.compile(r"\)(?: from \S+)?: \d+ data bytes|^PING6\(|[ :]seq=")
_SOURCE = re.compile(r"[^=]*")


@dataclass
class Requests:
    """`replies` are by the request's place in the run. Only Windows has one of `lines` for each."""

    numbered: bool
    count: int = 0
    replies: dict[int, Line] = field(default_factory=dict)
    lines: list[Line] = field(default_factory=list)
    summary: Line | None = None
    agrees: bool = False


@dataclass
class _Numbered:
    """A run whose requests still have ping's own numbers, counted on past each wrap."""

    header: Line | None = None
    restarted: bool = False
    replies: dict[int, Line] = field(default_factory=dict)
    first: int | None = None
    newest: int = 0
    summary: Line | None = None

    def unwrapped(self, number: int) -> int:
        if self.first is None:
            return number
        return self.newest + (number - self.newest + _WRAP // 2) % _WRAP - _WRAP // 2

    def repeats(self, line: Line) -> bool:
        """Without the mark (DUP!), it may be a duplicate or another run's."""
        return self.unwrapped(line.number or 0) in self.replies and "!" not in line.text


def numbered_runs(lines: Sequence[Line], ledger: Ledger) -> list[Requests]:
    runs = [_Numbered()]
    for at, line in enumerate(lines):
        run = runs[-1]
        if line.number is None:
            ledger.skip(_NO_REQUEST, line.at)
            after_rule = at and lines[at - 1].kind == "rule" and line.kind == "text"
            counts = tuple(map(int, re.findall(r"\d{1,10}", line.text)[:2]))
            if line.kind == "header":
                runs.append(_Numbered(line))
            elif counts and (after_rule or "packets transmitted" in line.text):
                runs += [_Numbered(restarted=True)] if run.summary else []
                runs[-1].summary = line._replace(counts=counts)
            continue
        is_new_run = run.summary or _starts_again(run, line, lines[at + 1 : at + 3])
        if is_new_run or run.repeats(line):
            _refuse_two_at_once(lines[max(at - 1, 0) : at + 2], ledger)
        if is_new_run:
            runs.append(run := _Numbered(restarted=True))
        number = run.unwrapped(line.number)
        run.first = number if run.first is None else min(run.first, number)
        run.newest = max(run.newest, number)
        if line.kind == "reply" and run.replies.setdefault(number, line) is not line:
            ledger.skip("duplicate reply", line.at)
    return [_placed(run, ledger) for run in runs if run.first is not None or run.summary]


def _starts_again(run: _Numbered, line: Line, following: Sequence[Line]) -> bool:
    """Whether another run starts here, in a file from which the headers were filtered."""
    if run.first is None or line.number is None or "!" in line.text:
        return False
    number = run.unwrapped(line.number)
    if number > run.newest:
        return not run.header and number - run.newest > 1000 and line.number < 10 < number
    if line.kind != "reply":
        return number <= 1 and run.newest > 10 and number in run.replies
    replies = (later for later in following if later.kind == "reply")
    goes_on_from_here = any(run.repeats(later) and later.number != 1 for later in replies)
    goes_back = number < run.newest and goes_on_from_here
    if run.header:
        # The next run would have a header too, unless a part of the file was filtered.
        return goes_back and number <= 1
    return goes_back or number < run.first - 10 or (run.repeats(line) and number == run.first)


def _refuse_two_at_once(lines: Sequence[Line], ledger: Ledger) -> None:
    sources = [_SOURCE.findall(line.text)[0] for line in lines if line.kind == "reply"]
    if len(sources) == 3 and sources[0] == sources[2] != sources[1]:
        raise InputError(
            f"{ledger.path}, line {lines[1].at}: the replies of two pings are mixed; give each "
            "its own file"
        )


def _placed(run: _Numbered, ledger: Ledger) -> Requests:
    shown = [line.text for line in (run.header, next(iter(run.replies.values()), None)) if line]
    start = 0 if run.first == 0 or any(map(_FROM_ZERO.search, shown)) else 1
    lowest, newest = (start, start - 1) if run.first is None else (run.first, run.newest)
    sent, received = (*run.summary.counts, len(run.replies))[:2] if run.summary else (0, None)
    whole = received == len(run.replies) and sent > newest - start
    # Without its header, this may be an excerpt that starts anywhere.
    first = min(start, lowest) if run.header or whole or (run.restarted and lowest < 10) else lowest
    count = newest - first + 1
    if run.summary and whole:
        count = sent
    elif run.summary:
        if run.header or sent <= newest - start or (received or 0) < len(run.replies):
            raise _disagreement(run.summary, count, len(run.replies), ledger)
        count += (sent - (newest - start + 1)) % _WRAP
        _warn_of_excerpt(run.summary, count, ledger)
    replies = {number - first: line for number, line in run.replies.items()}
    return Requests(True, count, replies, summary=run.summary, agrees=whole)


def windows_runs(lines: Sequence[Line], ledger: Ledger) -> list[Requests]:
    """Windows prints one line a request, in any words if there was no reply."""
    texts = Counter(line.text for line in lines if line.kind == "text")
    runs = []
    for headed, part in _windows_parts(lines):
        run = Requests(False)
        # The counts go on after Ctrl-Break, but not after a run that has ended.
        for stretch, summary in _up_to_summaries(part):
            requests = _requests(stretch, texts, sure=(headed and not run.summary) or bool(summary))
            if summary and run.summary and not headed and summary.counts[0] <= run.count:
                runs.append(run)
                run = Requests(False)
            _extend(run, requests, summary, texts)
            if summary:
                _check(run, summary, headed, ledger)
        runs.append(run)
    used = {line.at for run in runs for line in run.lines}
    ledger.skip(_NO_REQUEST, *(line.at for line in lines if line.at not in used))
    return runs


def _windows_parts(lines: Sequence[Line]) -> Iterator[tuple[bool, Sequence[Line]]]:
    start = 0
    for at, line in enumerate(lines[:-1]):
        is_header = lines[at + 1].kind not in ("counts", "statistics", "title")
        # A header names the address and the count of bytes.
        if line.kind == "title" and is_header and re.search(r"\d\D+\d", line.text):
            yield start > 0, lines[start:at]
            start = at + 1
    yield start > 0, lines[start:]


def _up_to_summaries(lines: Sequence[Line]) -> Iterator[tuple[list[Line], Line | None]]:
    stretch: list[Line] = []
    for line in lines:
        if line.kind == "counts":
            yield stretch, line
            stretch = []
        # In some languages the share of losses has a line of its own.
        elif line.kind == "reply" or (line.kind == "text" and "%" not in line.text):
            stretch.append(line)
    yield stretch, None


def _is_failure(line: Line, texts: Counter[str]) -> bool:
    """Failures are sentences. The last two marks are 。 in code pages 936 and 932."""
    return line.text.endswith((".", "。", "¡£", "\ufffdB")) or texts[line.text] > 1


def _requests(stretch: list[Line], texts: Counter[str], sure: bool) -> list[Line]:
    """Unless it is `sure` that ping ran here, text counts only if it looks like a failure."""
    if sure:
        return stretch
    replies = [at for at, line in enumerate(stretch) if line.kind == "reply"]
    if not replies:
        among = [line for line in stretch if line.text.endswith(".") and texts[line.text] > 1]
        return among if len(among) > 1 else []
    return [
        line
        for at, line in enumerate(stretch)
        if replies[0] <= at <= replies[-1] or _is_failure(line, texts)
    ]


def _extend(run: Requests, requests: list[Line], summary: Line | None, texts: Counter[str]) -> None:
    if summary and run.count + len(requests) > summary.counts[0]:
        requests = [line for line in requests if line.kind == "reply" or _is_failure(line, texts)]
    for line in requests:
        if line.kind == "reply":
            run.replies[len(run.lines)] = line
        run.lines.append(line)
        run.count = len(run.lines)


def _check(run: Requests, summary: Line, headed: bool, ledger: Ledger) -> None:
    """Windows counts "host unreachable" as received, and Ctrl-C may leave a request unprinted."""
    (sent, received), replies = summary.counts, len(run.replies)
    run.summary = summary
    run.agrees = 0 <= sent - run.count <= 1 and replies <= received <= run.count
    if run.agrees:
        run.count = sent
    elif headed or received <= replies or sent < run.count:
        raise _disagreement(summary, run.count, replies, ledger)
    else:
        _warn_of_excerpt(summary, run.count, ledger)


def _disagreement(summary: Line, requests: int, replies: int, ledger: Ledger) -> InputError:
    return InputError(
        f"{ledger.path}, line {summary.at}: ping's summary says {summary.text[:70]!r}, but the "
        f"lines above show {requests:,} requests and {replies:,} replies; use ping's whole output, "
        "or delete the summary to take the lines as they are"
    )


def _warn_of_excerpt(summary: Line, requests: int, ledger: Ledger) -> None:
    ledger.warnings.append(
        f"The file holds only the last {requests:,} requests of a run. Its summary on line "
        f"{summary.at} says {summary.text[:70]!r}."
    )
