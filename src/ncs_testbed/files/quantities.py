"""Times, rates, shares and numbers, as people type them. Mistakes are raised as ValueError."""

import math
import re
from collections.abc import Mapping
from decimal import Decimal

# Each unit's spellings, in small letters. The Greek mu looks the same as the micro sign.
UNIT_SPELLINGS = {
    "ns": ("ns", "nsec", "nsecs", "nanosec", "nanosecond", "nanoseconds"),
    "us": ("us", "µs", "μs", "usec", "usecs", "µsec", "μsec", "microsecond", "microseconds"),
    "ms": ("ms", "msec", "msecs", "millis", "millisec", "millisecond", "milliseconds"),
    "s": ("s", "sec", "secs", "second", "seconds"),
    "min": ("min", "mins", "minute", "minutes"),
    "h": ("h", "hr", "hrs", "hour", "hours"),
}
_SECONDS = {"ns": "1e-9", "us": "1e-6", "ms": "1e-3", "s": "1", "min": "60", "h": "3600"}
TIME_UNITS = {
    word: Decimal(_SECONDS[unit]) for unit, words in UNIT_SPELLINGS.items() for word in words
}
_RATE_UNITS = {"hz": Decimal(1), "khz": Decimal(1000)}
_QUANTITY = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d{1,3})?)\s*(\S*)")
_BITRATE = re.compile(r"(\d+\.?\d*(?:e\+?\d{1,2})?) ?([kKmMgG]?)(?:(bit|b|B)(?:/s|ps)?)?")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
# A smaller number with no unit is more likely meant in hertz, or in Mbit/s.
_LEAST_BARE_BITRATE = 1000
_SIZE_UNITS = {
    **dict.fromkeys(("", "B", "byte", "bytes", "Byte", "Bytes"), 1),
    "kB": 1000,
    "KB": 1000,
    "KiB": 2**10,
    "MB": 10**6,
    "MiB": 2**20,
}
_AMBIGUOUS_COMMA = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def refuse_ambiguous_comma(digits: str, value: object) -> None:
    if _AMBIGUOUS_COMMA.fullmatch(digits):
        raise ValueError(f"the comma in {value!r} could mark decimals or thousands; use a point")


def _split(value: object) -> tuple[Decimal, str] | None:
    match = None if isinstance(value, bool) else _QUANTITY.fullmatch(str(value).strip()[:400])
    if not match:
        return None
    refuse_ambiguous_comma(match[1], value)
    return Decimal(match[1].replace(",", ".")), match[2]


def _quantity(value: object, units: Mapping[str, Decimal], listed: str, example: str) -> float:
    if not (parts := _split(value)):
        raise ValueError(f"expected a value such as '{example}', not {str(value)[:40]!r}")
    number, unit = parts
    if not unit and number:
        raise ValueError(f"{value} needs a unit ({listed}), as in '{example}'")
    if unit and unit.lower() not in units:
        raise ValueError(f"unknown unit {unit!r}; use one of {listed}")
    result = float(number * units.get(unit.lower(), 1))
    if result < 0 or not math.isfinite(result):
        raise ValueError(f"must be finite and not negative, but is {value}")
    return result


def parse_time(value: object) -> float:
    """Return the seconds in a text such as '20 ms'."""
    return _quantity(value, TIME_UNITS, "ns, us, µs, ms, s, min, h", "20 ms")


def parse_frequency(value: object) -> float:
    return _quantity(value, _RATE_UNITS, "Hz, kHz", "0.2 Hz")


def parse_bitrate(value: object) -> float:
    """Return the bits a second in a text such as '2 Mbit/s' or '250 kB/s'."""
    match = _BITRATE.fullmatch(str(value).strip())
    if not match:
        raise ValueError(f"expected bits a second, as in '2 Mbit/s', not {str(value)[:40]!r}")
    number, prefix, unit = float(match[1]), match[2], match[3]
    if not prefix and not unit and 0 < number < _LEAST_BARE_BITRATE:
        raise ValueError(f"{value} needs a unit (bit/s, kbit/s, Mbit/s), as in '2 Mbit/s'")
    return number * _PREFIXES[prefix.lower()] * (8 if unit == "B" else 1)


def parse_size(value: object) -> int:
    """Return the bytes in a text such as '8 B' or '1.5 kB'. A bare number is bytes."""
    parts = _split(value)
    if not parts or parts[1] not in _SIZE_UNITS:
        raise ValueError(f"expected a size such as '8 B' or '1.5 kB', not {str(value)[:40]!r}")
    if (size := parts[0] * _SIZE_UNITS[parts[1]]) != size.to_integral_value():
        raise ValueError(f"{value} is no whole number of bytes")
    return int(size)


def rate_as_period(value: object) -> object:
    """'20 Hz' gives '0.05 s'. Anything else is left as it is."""
    if not isinstance(value, str) or not value.strip().lower().endswith("hz"):
        return value
    if not (hertz := parse_frequency(value)):
        raise ValueError("a rate must be above 0 Hz")
    return f"{1 / hertz!r} s"


def plain_number(value: object) -> object:
    """'0,05' gives 0.05. Anything else is left as it is."""
    parts = _split(value) if isinstance(value, str) and "," in value else None
    return float(parts[0]) if parts and not parts[1] else value


def plain_share(value: object) -> object:
    """'5%' gives 0.05."""
    parts = _split(value) if isinstance(value, str) else None
    if parts and parts[1] == "%":
        return float(parts[0] / 100)
    if isinstance(value, int | float) and 1 < value <= 100:
        raise ValueError(f"must be less than or equal to 1; for a percentage write {value}%")
    return value
