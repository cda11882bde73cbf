"""An array from Python as a trace. It goes through a file, so that one reader serves both."""

import hashlib
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ncs_testbed.errors import InputError
from ncs_testbed.timing.stages import DELAYS, LOSSES


def with_array_as_trace(key: str, value: Any) -> Any:
    """`value` as it is, unless it is a stage's array or a trace with `values`.

    Delays are in seconds unless a `unit` is given, and NaN is a lost message. For a loss, the array
    holds booleans, and True is a lost message.
    """
    stage = key.rpartition(".")[2]
    if isinstance(value, np.ndarray) and value.ndim == 1:
        is_delays = stage in DELAYS and value.dtype.kind in "fiu" and value.any()
        if is_delays or (stage in LOSSES and value.dtype == bool):
            value = {"type": "trace", "values": value}
    if not (isinstance(value, Mapping) and value.get("type") == "trace" and "values" in value):
        return value
    try:
        values = np.asarray(value["values"], dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{key}.values: expected numbers") from None
    if values.ndim != 1 or values.size < 2 or np.isinf(values).any():
        raise InputError(f"{key}.values: expected one row of two or more numbers, or NaN if lost")
    others = {name: item for name, item in value.items() if name != "values"}
    if stage in LOSSES:
        values = np.where(values != 0, np.nan, 1.0)
    else:
        others.setdefault("unit", "s")
    path = Path(_folder().name, f"array_{hashlib.sha256(values.tobytes()).hexdigest()[:12]}.csv")
    if not path.exists():
        path.write_text("\n".join(["delay", *map(repr, values.tolist())]) + "\n", encoding="utf-8")
    return {"file": str(path), **others}


@cache
def _folder() -> "TemporaryDirectory[str]":
    """It is removed when the program ends."""
    return TemporaryDirectory(prefix="ncs_traces_")
