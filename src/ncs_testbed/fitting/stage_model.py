"""Choose the simplest model that one stage's recorded values do not contradict."""

from dataclasses import dataclass, replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.fitting.families import FamilyFit, fit_families
from ncs_testbed.fitting.finite_states import MAX_CHAIN_STATES, find_states, fit_chain
from ncs_testbed.fitting.independence import LEVEL, Independence, serial_independence
from ncs_testbed.timing.distributions import Distribution, Finite, Series, constant

FEWEST_VALUES = 20
# Seconds. Times since 1970 in a double are rounded more finely than this.
CONSTANT_WITHIN = 1e-6


@dataclass(frozen=True, eq=False)
class StageFit:
    """`values` has one entry a cycle, NaN where unseen; `reason` says why the model was chosen.

    `p_value` tests the model against the values, where there is such a test.
    """

    values: Array
    model: Distribution
    reason: str
    independence: Independence | None = None
    tested: Array | None = None  # the values without their noise, for a stage that varies
    families: tuple[FamilyFit, ...] = ()
    p_value: float | None = None

    @property
    def seen(self) -> Array:
        return np.asarray(self.values[np.isfinite(self.values)])

    def as_trace(self, reason: str) -> "StageFit":
        """Replay the values themselves. An unseen one repeats the one before it."""
        known = np.isfinite(self.values)
        series = Series(self.seen[(np.cumsum(known) - 1).clip(0)])
        return replace(self, model=series, reason=reason, p_value=None)


def fit_stage(values: Array, period: float, shared: bool = False) -> StageFit:
    """A loss stage has the values 0 and 1. With `shared`, a few values always give a chain,
    because only a chain can be common to several channels."""
    seen = values[np.isfinite(values)]
    if not seen.size or np.ptp(seen) < CONSTANT_WITHIN:
        level = round(float(np.median(seen)), 7) if seen.size else 0.0
        return StageFit(values, constant(level), "constant" if seen.size else "never seen")
    found = find_states(seen, period)
    # Noise within a state, or rounding that grows with time, would pass for dependence.
    tested = np.round(values, 9)
    if found:
        tested[np.isfinite(values)] = found[0][found[1]]
    independence = serial_independence(tested[np.isfinite(values)])
    fit = StageFit(values, constant(0), "", independence, tested)
    if seen.size < FEWEST_VALUES:
        return fit.as_trace("too few values to fit")
    if found:
        levels, states = found
        if independence.holds and not shared:
            shares = np.bincount(states) / states.size
            return replace(fit, model=Finite(levels, shares), reason="independent")
        if levels.size > MAX_CHAIN_STATES:
            return fit.as_trace("dependent")
        chain, p_value = fit_chain(levels, states)
        # Closing up many unseen cycles would shorten the bursts.
        if p_value < LEVEL or seen.size < 0.99 * values.size:
            return fit.as_trace("dependent, and no Markov chain fits")
        reason = "common to all channels" if independence.holds else "dependent"
        return replace(fit, model=replace(chain, shared=shared), reason=reason, p_value=p_value)
    fit = replace(fit, families=tuple(fit_families(seen)))
    best = fit.families[0]
    if not independence.holds:
        return fit.as_trace("dependent")
    if not best.holds:
        return fit.as_trace("no family fits")
    return replace(fit, model=best.model, reason="independent", p_value=best.p_value)
