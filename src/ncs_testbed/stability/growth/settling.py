"""A filter's gains in the long run, which may take thousands of cycles to reach."""

import numpy as np

from ncs_testbed.arrays import Array, random_stream
from ncs_testbed.stability.growth.cells import pick
from ncs_testbed.stability.growth.timing_model import CHAINS, Columns, TimingModel, joined, take
from ncs_testbed.time_limit import check_time

_SETTLED = 1e-3
_BLOCKS = (12, 24, 48, 96, 192, 384, 768, 1536)


def settled_covariances(model: TimingModel) -> tuple[Columns, float]:
    """The covariances after a long run, and by what share they may still be off.

    An earlier and a later covariance take the same cycles. Once they agree, both have forgotten how
    the run began.
    """
    outcomes, rng = model.outcomes, random_stream(0, "settling")
    later = take(model.start(), np.zeros(1, dtype=int))
    names = model.loop.covariances
    earlier = {name: 4 * later[name] for name in names}
    for cycles in _BLOCKS:
        both = joined([later | earlier, later])
        for _ in range(cycles):
            check_time()
            levels = np.repeat(rng.random((outcomes.levels + 1, 1)), 2, axis=1)
            outcome = pick(outcomes.source, outcomes.chance, both[CHAINS], levels[0])
            both = model.step(both, outcome, levels[1:])[1]
        earlier = {name: later[name] for name in names}
        later = take(both, np.ones(1, dtype=int))
        if (gap := max(_gap(both[name]) for name in names)) < _SETTLED:
            break
    return {name: later[name] for name in names}, gap


def _gap(covariances: Array) -> float:
    first, second = np.einsum("iir->ri", covariances)
    return float((np.abs(first - second) / np.maximum(first + second, 1e-300)).max())
