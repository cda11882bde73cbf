"""Tell totals, titles and footers from the rows of a table."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

from ncs_testbed.files.numbers import is_text, is_value

Row = Sequence[str]

_LONGEST_FOOTER = 30
_SUMMARY = re.compile(
    r"(?i)\W*((grand |sub)?totals?|sum(me|ma|mary)?|count|mean|average|avg|median|min(imum)?"
    r"|max(imum)?|std|st\.? ?dev|standard deviation|variance|p\d\d|gesamt|mittelwert|anzahl"
    r"|moyenne|somme|promedio|totale|итого|合计|合計|平均)(?![^\W\d])"
)
_TITLE = re.compile(
    r"(?i)[-=_*~+]{3}|\W*(run|test|trial|measurement|experiment|session|series|messung|lauf)\b"
)
# A row with one of these may be a message that failed, so it is never passed over.
_FAILURE = re.compile(r"(?i)time.{0,2}out|lost|drop|fail|err|unreach|no (reply|answer|resp)|^#")
LOSS_COMMENT = "comment on a loss"


def comment_kind(line: str) -> str:
    return LOSS_COMMENT if _FAILURE.search(line.lstrip('# "')) else "comment"


class Labels:
    """`sample` is the first rows, which show what the columns hold."""

    def __init__(self, sample: Sequence[Row], width: int, values: Collection[str]) -> None:
        rows = [row for row in sample if len(row) >= width and any(map(is_value, row))]
        columns = list(zip(*rows, strict=False))[:width]
        self._width, self._values = width, values
        self._numeric = [sum(map(is_value, c)) >= max(sum(map(is_text, c)), 1) for c in columns]
        usual = Counter(cell for column in columns for cell in column)
        self._usual = {cell for cell, count in usual.items() if count > 1}

    def is_plain_row(self, cells: Row) -> bool:
        pairs = zip(cells, self._numeric, strict=False)
        fits = not any(numeric and is_text(cell) for cell, numeric in pairs)
        return fits and self._has_width(cells) and any(map(is_value, cells))

    def is_title(self, cells: Row) -> bool:
        label = self._odd_label(cells)
        return bool(_TITLE.match(label)) and not _FAILURE.search(" ".join(cells))

    def is_summary(self, cells: Row) -> bool:
        """A label with its figures, wherever it stands."""
        return bool(_SUMMARY.match(self._odd_label(cells))) and any(map(is_value, cells))

    def footer_length(self, rows: Sequence[Row]) -> int:
        """How many of the last rows are remarks, or figures about the others."""
        footer: list[Row] = []
        tail = list(rows[-_LONGEST_FOOTER:])
        while len(tail) > 1:
            if self._is_footer(tail[-1]) and tail[-1] != tail[-2]:
                footer.append(tail.pop())
            elif len(tail) > 2 and self._names_figures(tail[-2]):
                footer += [tail.pop(), tail.pop()]
            else:
                break
        return len(footer)

    def _names_figures(self, cells: Row) -> bool:
        """'mean, max' on one row, with the figures on the next."""
        return any(cells) and all(_SUMMARY.fullmatch(cell.strip(": ")) for cell in cells if cell)

    def _is_footer(self, cells: Row) -> bool:
        label = next((cell for cell in cells if cell), "")
        if _SUMMARY.match(label) and (self._odd_label(cells) or label not in self._usual):
            return True
        mistyped_number = re.fullmatch(r"[-+]?\d\S*", label) and not label.endswith("%")
        failure = self._has_width(cells) or len(label.split()) < 5
        # One short word, such as x or n.r., may be how this logger marks a loss.
        mark = re.fullmatch(r"\w.{0,3}", label) and label.lower() not in (
            "end",
            "eof",
            "done",
            "stop",
            "ende",
            "fin",
        )
        if (
            (mark and self._has_width(cells) and not any(map(is_value, cells)))
            or mistyped_number
            or (failure and _FAILURE.search(label))
        ):
            return False
        return bool(self._odd_label(cells))

    def _odd_label(self, cells: Row) -> str:
        """The first filled cell, if it is text among numbers, or the row does not fit."""
        at, label = next(((at, cell) for at, cell in enumerate(cells) if cell), (0, ""))
        in_numbers = at < len(self._numeric) and self._numeric[at]
        odd = in_numbers or not (self._has_width(cells) or label in self._usual)
        return label if odd and is_text(label) and label.lower() not in self._values else ""

    def _has_width(self, cells: Row) -> bool:
        return len(cells) >= self._width and not any(cells[self._width :])
