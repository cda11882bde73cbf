"""A transmitter that sends one message at a time, at a limited rate, for all topics of a link."""

import math
import re

_RATE = re.compile(r"(\d+\.?\d*(?:e\+?\d{1,2})?) ?([kKmMgG]?)(?:(bit|b|B)(?:/s|ps)?)?")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
# A smaller number with no unit is more likely meant in hertz, or in Mbit/s.
_LEAST_BARE = 1000


def parse_rate(value: object) -> float:
    """Return the bits a second in a text such as '2 Mbit/s' or '250 kB/s'. 0 is no limit."""
    match = _RATE.fullmatch(str(value).strip())
    if not match:
        raise ValueError(
            f"expected bits a second, as in '2 Mbit/s', or 0 for no limit, not {str(value)[:40]!r}"
        )
    number, prefix, unit = float(match[1]), match[2], match[3]
    if not prefix and not unit and 0 < number < _LEAST_BARE:
        raise ValueError(f"{value} needs a unit (bit/s, kbit/s, Mbit/s), as in '2 Mbit/s'")
    return number * _PREFIXES[prefix.lower()] * (8 if unit == "B" else 1)


class Radio:
    def __init__(self) -> None:
        self._busy_until = -math.inf

    def send(self, size: int, ready: float, rate: float, backlog: float) -> float | None:
        """Return when the last bit has left, or None if it would wait for more than `backlog`.

        end = max(ready, the end of the message before) + 8 · size / rate
        """
        if not rate:
            return ready
        if self._busy_until - ready > backlog:
            return None
        self._busy_until = max(ready, self._busy_until) + 8 * size / rate
        return self._busy_until
