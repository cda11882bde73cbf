"""The least time gap on slower or lossier links, and how much of either the string bears."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.experiment.string.setup import DELAY, LOSS, StringSetup
from ncs_testbed.stability.string.gain import gains
from ncs_testbed.stability.string.verdict import StringStability, doubts_on, verdict_of
from ncs_testbed.timing.distributions import Distribution, bernoulli_loss, moments

_CURVE_BEACONS, _SEARCH_BEACONS = 40_000, 200_000
_POINTS, _STEPS, _HALVINGS = 13, 10, 8
LONGEST_ADDED, HIGHEST_LOSS = 5.0, 0.99


def with_links_changed(
    setup: StringSetup, stage: str, change: Callable[[Distribution], Distribution]
) -> StringSetup:
    """Links that were alike stay so. What a recording may have missed changes with them."""
    assert setup.v2v
    v2v, change = setup.v2v, cache(change)
    configured = {
        name: tuple(map(change, entries)) if name == stage else entries
        for name, entries in v2v.as_configured.items()
    }
    v2v = v2v.with_stages({stage: tuple(map(change, v2v.stages[stage]))})
    return replace(setup, v2v=replace(v2v, as_configured=configured))


def with_added_delay(setup: StringSetup, seconds: float) -> StringSetup:
    return with_links_changed(setup, DELAY, lambda entry: entry.shifted(seconds))


def with_loss(setup: StringSetup, rate: float) -> StringSetup:
    """Independent losses in place of the links' own."""
    loss = bernoulli_loss(rate)
    return with_links_changed(setup, LOSS, lambda _: loss)


def mean_of(setup: StringSetup, stage: str, follower: int) -> float:
    assert setup.v2v
    return moments([setup.v2v.stages[stage][follower - 1]])[0]


def gap_against_delay(setup: StringSetup, follower: int) -> tuple[Array, Array]:
    """Mean delays, and the least time gap at each, with the link's own jitter and loss."""
    mean_delay = mean_of(setup, DELAY, follower)
    changed = [
        with_added_delay(setup, delay - mean_delay)
        for delay in np.linspace(0, max(0.5, 2 * mean_delay), _POINTS)
    ]
    delays = [mean_of(each, DELAY, follower) for each in changed]
    return np.array(delays), np.array([_least_gap(each, follower) for each in changed])


def gap_against_loss(setup: StringSetup, follower: int) -> tuple[Array, Array]:
    """Rates of independent loss, and the least time gap at each, with the link's own delay."""
    rates = np.linspace(0, 0.9, _POINTS)
    return rates, np.array([_least_gap(with_loss(setup, rate), follower) for rate in rates])


def _least_gap(setup: StringSetup, follower: int) -> float:
    return gains(setup, [follower], _CURVE_BEACONS)[0].min_time_gap


@dataclass(frozen=True)
class LinkMargin:
    """The last values at which the string is shown stable, at its own time gap; None if there is
    none. `added_delay` is on every link, and negative if the links must be faster."""

    added_delay: float | None = None
    highest_loss: float | None = None

    def as_data(self) -> dict[str, Any]:
        return dict(vars(self))


def link_margin(setup: StringSetup, present: StringStability) -> LinkMargin:
    """The most added delay, and the most independent loss, at which the string is shown stable. The
    delay may be negative, for a string that is not stable now."""
    if setup.v2v is None or present.vehicle_loop.verdict != "stable":
        return LinkMargin()
    least = 0.0 if present.verdict == "stable" else -setup.v2v.shortest(DELAY)
    delays = least + np.r_[0, np.geomspace(0.02, LONGEST_ADDED - least, _STEPS + 4)]
    return LinkMargin(
        _last_stable(partial(with_added_delay, setup), delays),
        _last_stable(partial(with_loss, setup), np.linspace(0, HIGHEST_LOSS, _STEPS)),
    )


def _last_stable(changed: Callable[[float], StringSetup], steps: Array) -> float | None:
    def stable(value: float) -> bool:
        setup = changed(value)
        found = gains(setup, None, _SEARCH_BEACONS, setup.clock_error)
        return verdict_of(found) == "stable" and not doubts_on(setup, found)

    first = next((at for at, value in enumerate(steps) if not stable(value)), None)
    if first in (0, None):
        return None if first == 0 else float(steps[-1])
    assert first
    low, high = steps[first - 1 : first + 1].tolist()
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if stable(middle) else (low, middle)
    return float(low) + 0.0
