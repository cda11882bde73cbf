"""Lists of numbers as people type them: with decimal commas, or with MATLAB's spaces and rows."""

import re

from ncs_testbed.files.quantities import refuse_ambiguous_comma

_NUMBER = re.compile(r"[-+]?(?:(?:0|[1-9]\d*)\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_QUANTITY = re.compile(rf"{_NUMBER.pattern} ?(?:[^\W\d]+|%)")
# Digits on both sides of a comma, and the unit that follows them.
_PAIR = re.compile(r"(?<![\w.])(\d+),(\d+(?:[eE][-+]?\d+)?)(?![\d.])( ?(?:[^\W\d]+|%))?")


def with_decimal_points(text: str, seen_before: bool) -> str:
    """`text` is what stands between the brackets. `[0,1]` stays a list of two.

    A comma marks decimals where nothing else makes sense: before a zero that starts more digits,
    as in 0,02, and in 1,5 ms, whose 1 has no unit. The list's other commas follow that example if
    its values are parted in another way. So does [0,5, 0,5], once one was `seen_before`.
    """
    pairs = list(_PAIR.finditer(text))
    certain = [
        pair for pair in pairs if re.match(r"0\d", pair[2]) or (pair[3] and pair[1].strip("0"))
    ]
    rest = _PAIR.sub("0", text)
    parted_by_tight_commas = bool(re.search(r",\S", rest))
    parted_otherwise = bool(re.search(r"[ ;]", rest)) and not parted_by_tight_commas
    if certain:
        chosen = [pair for pair in pairs if pair in certain or pair[3] or parted_otherwise]
    else:
        shares = seen_before and ";" not in text and all(pair[1] == "0" for pair in pairs)
        chosen = pairs if shares and parted_otherwise else []
        for pair in pairs if not chosen and not parted_by_tight_commas else ():
            if pair[3] and sum(bool(other[3]) for other in pairs) > 1:
                chosen.append(pair)
            elif pair[3]:
                raise ValueError(
                    f"{pair[0]!r} could be one value or two; use a decimal point, or a space "
                    "after the comma"
                )
    characters = list(text)
    for pair in chosen:
        refuse_ambiguous_comma(f"{pair[1]},{pair[2]}", pair[0])
        characters[pair.end(1)] = "."
    return "".join(characters)


def split_values(text: str) -> list[str] | list[list[str]] | None:
    """The values, by row if there are several rows and columns. None if some are not numbers."""
    rows = []
    for row in text.strip(" ;").split(";"):
        cells = [cell.strip() for cell in row.split(",")]
        rows.append([one for cell in cells for one in _apart(cell)])
    values = [value for row in rows for value in row]
    if not all(_NUMBER.fullmatch(value) or _QUANTITY.fullmatch(value) for value in values):
        return None
    # A space may also group thousands, as in 1 000.
    if re.search(r"\d 0\d\d(?!\d)", text):
        return None
    return values if len(rows) in (1, len(values)) else rows


def _apart(cell: str) -> list[str]:
    return [cell] if _QUANTITY.fullmatch(cell) else cell.split() or [""]
