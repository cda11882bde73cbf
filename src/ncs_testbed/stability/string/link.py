"""D, the mean response of a link: of sampling, delay, loss, hold, extrapolation and fallback.

A follower that holds a beacon of age a hears u(t − a). So D(jω) is the mean of e^(−jωa) over time,
and all that is needed of a link is how much of the time it spends at each age.
"""

import math
from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array, random_stream
from ncs_testbed.experiment.string.setup import DELAY, LOSS, StringSetup
from ncs_testbed.timing.distributions import Distribution, Markov, Series
from ncs_testbed.timing.whole_runs import earliest_from_here

BEACONS = 500_000
# The beacons are split into blocks, whose differences show how well D is known.
BLOCKS = 20
_BEACONS_WITHOUT_CHANCE = 2000
# Bins of age are this share of (their age + two beacon periods) wide.
_BIN = 0.01
_LONGEST_CHAIN = 25_000


@dataclass(frozen=True, eq=False)
class Ages:
    """For each block, the seconds spent in each bin of age, and all its seconds. The rest of
    those were spent in fallback."""

    edges: Array  # (bins + 1,)
    held: Array  # (blocks, bins)
    total: Array  # (blocks,)
    beacon_period: float
    horizon: float

    @property
    def fallback_share(self) -> float:
        return max(round(float(1 - self.held.sum() / self.total.sum()), 9), 0.0)

    def responses(self, rates: Array) -> Array:
        """(blocks, rates): each block's D(jω) times its seconds, for `rates` in rad/s."""
        held, first, last = self._used()
        ages = (first + last) / 2
        heard = np.exp(-1j * ages * rates) * np.sinc((last - first) * rates / (2 * np.pi))
        return np.asarray(held @ (heard * self._extrapolation(ages, rates)))

    def at_ticks(self, rates: Array, period: float) -> Array:
        """D as a sampled controller has it: what is heard counts at the next tick."""
        held, first, last = self._used()
        turn = -1j * rates * period

        def integral(age: Array) -> Array:
            whole, part = np.divmod(age, period)
            passed = np.expm1(whole * turn)
            return np.asarray(
                np.exp(turn) * (period * passed / np.expm1(turn) + part * (passed + 1))
            )

        heard = (integral(last) - integral(first)) / (last - first)
        heard *= self._extrapolation((first + last) / 2, rates)
        return np.asarray(held.sum(axis=0) @ heard / self.total.sum())

    def _used(self) -> tuple[Array, Array, Array]:
        """The bins in which any time was spent, and their edges as columns."""
        used = self.held.max(axis=0) > 1e-10 * self.total.max()
        return self.held[:, used], self.edges[:-1][used, None], self.edges[1:][used, None]

    def _extrapolation(self, ages: Array, rates: Array) -> Array:
        slope = (1 - np.exp(-1j * rates * self.beacon_period)) / self.beacon_period
        return np.asarray(1 + np.minimum(ages, self.horizon) * slope)


def ages_on(setup: StringSetup, link: int, beacons: int = BEACONS) -> Ages:
    """From a long row of beacons that closes on itself. A trace is used whole."""
    assert setup.v2v
    period, entries = setup.v2v.period, [setup.v2v.stages[stage][link] for stage in (DELAY, LOSS)]
    drawn = any(entry.high > entry.low and not entry.rows for entry in entries)
    count = beacons if drawn else _BEACONS_WITHOUT_CHANCE
    length = max(entry.rows for entry in entries) or count
    count = math.ceil(count / length) * length
    delays, lost = (_row(entry, count, at) for at, entry in enumerate(entries))

    numbers = np.flatnonzero(lost == 0)
    stamps = setup.beacon_ticks(numbers)
    receive = stamps + delays[numbers]
    round_again = receive.min(initial=np.inf) + count * period
    replaced = earliest_from_here(np.append(receive, round_again))[1:]
    tenure = np.maximum(replaced - receive, 0)
    first = delays[numbers]
    last = first + np.minimum(tenure, setup.hearing.silence)

    blocks = numbers % length * BLOCKS // length
    top = int(np.log1p(last.max(initial=0) / (2 * period)) / _BIN) + 2
    edges = 2 * period * np.expm1(_BIN * np.arange(top))

    def time_below_edges(ages: Array) -> Array:
        """(blocks, edges): the sum of max(edge − age, 0)."""
        bins = np.minimum(np.log1p(ages / (2 * period)) / _BIN + 1, top - 1).astype(int)
        counts, sums = (
            np.bincount(blocks * top + bins, weights, BLOCKS * top).reshape(BLOCKS, top).cumsum(1)
            for weights in (None, ages)
        )
        return np.asarray(counts * edges - sums)

    held = np.diff(time_below_edges(first) - time_below_edges(last))
    total = np.bincount(blocks, tenure, BLOCKS) if numbers.size else np.ones(BLOCKS)
    return Ages(edges, held, total, period, setup.hearing.horizon)


def _row(entry: Distribution, count: int, stream: int) -> Array:
    """The same draws for every link and seed, so that a verdict changes only with the link."""
    rng = random_stream(0, "ages", stream)
    if isinstance(entry, Series):
        return np.resize(entry.values, count)
    if not isinstance(entry, Markov):
        return entry.draw(rng, count)
    # Chains are laid end to end. Each is far longer than a burst, since a seam cuts one short.
    memory = np.sort(np.abs(np.linalg.eigvals(entry.transitions)))[:-1].max(initial=0)
    steps = min(int(400 / max(1 - memory, 1e-9)), _LONGEST_CHAIN, max(count // BLOCKS, 1))
    states = np.empty((steps, -(-count // steps)), dtype=int)
    states[0] = entry.start(rng, states.shape[1])
    for step in range(1, steps):
        states[step] = entry.advance(rng, states[step - 1])
    return np.asarray(entry.values[states.T.ravel()[:count]])
