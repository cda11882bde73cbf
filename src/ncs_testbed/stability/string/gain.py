"""Γ, from one vehicle's acceleration to the next's, and the least time gap that keeps |Γ| ≤ 1.

    Γ = X / (hs + 1),    X = (G·K + D·G/G₋) / (1 + G·K),    K = kp + kd·s,

where G = e^(−s·delay) / (s²(τs + 1)) is the follower and G₋ its predecessor. Their delay is the
dead time, plus half a period for holding the command. X does not depend on the time gap h, so

    |Γ| ≤ 1 at every frequency  ⇔  h² ≥ max (|X|² − 1) / ω².
"""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ncs_testbed.arrays import Array, random_stream
from ncs_testbed.experiment.string.setup import DELAY, LOSS, StringSetup, Vehicle
from ncs_testbed.model.vehicle import engine_lag
from ncs_testbed.stability.string.link import BEACONS, BLOCKS, ages_on
from ncs_testbed.stability.string.sampled import sampled_least_gap
from ncs_testbed.timing.distributions import moments

_SLOWEST, _RATES, _AROUND_RESONANCE = 1e-3, 600, 101
_RESAMPLES = 400


@dataclass(frozen=True, eq=False)
class Gain:
    """Of one follower. `interval` holds the least time gap with 95% confidence, for the
    continuous law and for the sampled one."""

    frequencies: Array  # Hz
    magnitudes: Array  # |Γ| at them
    time_gap: float
    min_time_gap: float
    interval: tuple[float, float]
    fallback_share: float

    @property
    def peak_gain(self) -> float:
        """At least 1, which is the gain at frequency 0."""
        return max(float(self.magnitudes.max()), 1.0)

    @property
    def peak_frequency(self) -> float:
        return float(self.frequencies[self.magnitudes.argmax()]) if self.peak_gain > 1 else 0.0

    def at(self, frequency: float) -> float:
        return float(np.interp(frequency, self.frequencies, self.magnitudes))


@dataclass(frozen=True, eq=False)
class _Link:
    """What `Ages` gives at some rates."""

    rates: Array
    responses: Array
    seconds: Array
    at_ticks: Array
    fallback_share: float


def gains(
    setup: StringSetup,
    followers: list[int] | None = None,
    beacons: int = BEACONS,
    clock_error: float = 0.0,
) -> list[Gain]:
    """By default of all followers. Delays may be wrong by `clock_error` either way."""
    rates = np.geomspace(_SLOWEST, np.pi / setup.period, _RATES)
    links: dict[object, _Link] = {None: _Link(rates, 0 * rates[None], np.ones(1), 0 * rates, 0.0)}
    known: dict[object, Gain] = {}
    found = []
    for at in followers or range(1, len(setup.vehicles)):
        link = setup.v2v and tuple(id(setup.v2v.stages[stage][at - 1]) for stage in (DELAY, LOSS))
        if link not in links:
            ages = ages_on(setup, at - 1, beacons)
            links[link] = _Link(
                rates,
                ages.responses(rates),
                ages.total,
                ages.at_ticks(rates, setup.period),
                ages.fallback_share,
            )
        ahead, follower = setup.vehicles[at - 1 : at + 1]
        key = (link, engine_lag(ahead.plant), ahead.plant.dead_time, follower.kind)
        if key not in known:
            known[key] = _gain(ahead, follower, setup.period, links[link], clock_error)
        found.append(known[key])
    return found


def _return_difference(follower: Vehicle, period: float, s: Array) -> Array:
    """1 + G·K"""
    G = follower.engine(s) * np.exp(-s * (moments([follower.latency])[0] + period / 2)) / s**2
    return np.asarray(1 + G * (follower.law.kp + follower.law.kd * s))


def jitter_margin(follower: Vehicle, period: float) -> float:
    """By the small-gain theorem, a stable own loop stays so while its delay moves, in any manner,
    by less than 1 / max |ω·G·K / (1 + G·K)|."""
    rates = np.geomspace(_SLOWEST, np.pi / period, 10 * _RATES)
    return float(
        1 / np.abs(rates * (1 - 1 / _return_difference(follower, period, 1j * rates))).max()
    )


def _gain(
    ahead: Vehicle, follower: Vehicle, period: float, link: _Link, clock_error: float
) -> Gain:
    coarse, seconds = link.rates, link.seconds
    latency = moments([follower.latency])[0]

    return_difference = partial(_return_difference, follower, period)

    # A lightly damped loop has a peak that is narrower than the grid.
    at = int(np.abs(return_difference(1j * coarse)).argmin())
    around = np.linspace(coarse[max(at - 1, 0)], coarse[min(at + 1, _RATES - 1)], _AROUND_RESONANCE)
    rates = np.union1d(coarse, around)
    s = 1j * rates
    responses = np.array([np.interp(rates, coarse, block) for block in link.responses])
    # A beacon's delay counts from its sender's command, so the sender's latency drops out.
    unlike = follower.engine(s) / ahead.engine(s) * np.exp(-s * latency)
    sensitivity = 1 / return_difference(s)

    def excess(D: Array) -> Array:
        """|X|² − 1, written so that nothing cancels where X is nearly 1."""
        off = (D * unlike - 1) * sensitivity
        return np.asarray(off.real * (2 + off.real) + off.imag**2)

    def least_gap(D: Array) -> Array:
        return np.asarray(np.sqrt((excess(D) / rates**2).max(axis=-1, initial=0)))

    mean = responses.sum(axis=0) / seconds.sum()
    least, others = float(least_gap(mean)), mean[None]
    if len(seconds) > 1 and np.ptp(responses.real, axis=0).max() > 1e-7 * seconds.mean():
        picks = _resamples()
        others = picks @ responses / np.maximum(picks @ seconds, 1e-300)[:, None]
    errors = {-clock_error, clock_error}
    ends = [np.quantile(least_gap(others * np.exp(-s * by)), [0.025, 0.975]) for by in errors]
    magnitudes = np.sqrt(np.maximum(1 + excess(mean), 0) / (1 + (follower.time_gap * rates) ** 2))
    heard = np.interp(rates, coarse, link.at_ticks)
    by_sampling = sampled_least_gap(ahead, follower, period, latency, rates, heard) - least
    interval = (
        min(float(np.min(ends)), least) + min(by_sampling, 0),
        max(float(np.max(ends)), least) + max(by_sampling, 0),
    )
    return Gain(
        rates / (2 * np.pi), magnitudes, follower.time_gap, least, interval, link.fallback_share
    )


@cache
def _resamples() -> Array:
    """(resamples, blocks): how often each block is picked, for the bootstrap."""
    rng = random_stream(0, "blocks")
    return rng.multinomial(BLOCKS, np.full(BLOCKS, 1 / BLOCKS), _RESAMPLES).astype(float)
