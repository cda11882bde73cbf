"""One message for a mistake in an experiment: the file, the line, the key and the cause."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.schema import Experiment, Origin
from ncs_testbed.files.fields import KeyMistake, nearest

_KEY_AND_CAUSE = re.compile(r"(\w+)([^\s:]*): (.*)", re.DOTALL)
_PLAIN = {
    "model_type": "expected a block of keys",
    "model_attributes_type": "expected a block of keys",
    "dict_type": "expected a block of keys",
    "list_type": "expected a list",
}


def key_parts(key: str) -> list[str]:
    return re.findall(r"[^.\[\]]+", key)


def mistake(origin: Origin, key: str, cause: str) -> InputError:
    parts = [int(part) if part.isdecimal() else part for part in key_parts(key)]
    line = origin.line_of(parts) if origin.line_of else None
    place = f"{origin.label}, line {line}" if line else origin.label
    return InputError(f"{place}: {key[:200]}: {cause}" if key else f"{place}: {cause}")


@contextmanager
def located(origin: Origin) -> Iterator[None]:
    """Add the file and line to the mistakes raised inside, as a KeyMistake or as 'key: cause'."""
    try:
        yield
    except ValidationError as error:
        raise mistake(origin, *_explain(error.errors()[0])) from None
    except KeyMistake as error:
        raise mistake(origin, error.key, str(error)) from None
    except ValueError as error:
        match = _KEY_AND_CAUSE.fullmatch(str(error))
        if match and match[1] in Experiment.model_fields:
            raise mistake(origin, match[1] + match[2], match[3]) from None
        raise


def _explain(error: ErrorDetails) -> tuple[str, str]:
    parts = [part for part in error["loc"] if not re.fullmatch(r"<.*>|.*\[.*\]", str(part))]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in parts)
    context, given = error.get("ctx", {}), error["input"]
    if isinstance(raised := context.get("error"), ValueError):
        key += f".{raised.key}" if isinstance(raised, KeyMistake) else ""
        return key.lstrip("."), str(raised)
    key = key.lstrip(".")
    if error["type"] == "union_tag_invalid":
        types = [tag for tag in re.findall("<(.*?)>", context["expected_tags"]) if tag != "single"]
        if isinstance(given, dict) and "type" in given:
            return (
                f"{key}.type",
                f"unknown type {_short(given['type'])}; {nearest(given['type'], types)}",
            )
        return key, f"expected a block whose `type` is one of {', '.join(types)}"
    if error["type"] == "missing":
        return key, "is missing"
    cause = _PLAIN.get(
        error["type"], error["msg"].replace("Input should", "must").replace(" after validation", "")
    )
    if error["type"] in ("too_short", "too_long"):
        return key, cause
    return key, f"{cause}, not {'nothing' if given is None else _short(given)}"


def _short(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
