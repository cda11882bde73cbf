"""Every term by which the interval of ρ is wider than the proved bounds on one graph's radius.

The bounds hold for the graph. The terms are for how the graph differs from the loop: by averaging,
and by being fitted to a measured series. They are estimates, not proofs.

Most rest on one fact. With X and P the leading forms and moments, scaled to ⟨X, P⟩ = 1, a small
change ΔL of the moment map moves ρ by ⟨X, ΔL(P)⟩. So ρ is a sum of shares, one for each edge, which
is its `flow`, and an error in some edges is an error in that sum.

tests/stability/test_safety_terms.py has, for each term, a loop whose ρ is missed without it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ncs_testbed.arrays import Array, random_stream
from ncs_testbed.stability.growth.as_played import Played
from ncs_testbed.stability.growth.averaging_error import hypercube_error, lumping_error
from ncs_testbed.stability.growth.cells import AveragedGraph
from ncs_testbed.stability.growth.estimate import Growth, Solution
from ncs_testbed.stability.growth.graph import Graph
from ncs_testbed.stability.growth.matrices import JumpCoordinates, images
from ncs_testbed.stability.growth.outages import long_outage_bias
from ncs_testbed.stability.growth.recorded_steps import RecordedSteps
from ncs_testbed.stability.growth.sampling_error import ConfidenceRegion, error_within_steps
from ncs_testbed.stability.growth.short_bursts import with_bursts_up_to
from ncs_testbed.stability.growth.timing_model import TimingModel

_MODES_AT_THEIR_WORST = 16
# A larger difference than this is luck or a misfit, and not from the rounding of a beat.
_MOST_ROUNDING = 0.01


@dataclass(frozen=True)
class SafetyTerms:
    """All are shares of the graph's ρ, but for the last three. A term of 0 changes nothing."""

    # An edge's flow is an average over a few points. Independent hypercubes give the variance of
    # the sum, and Student's t its bound at 99.99%.
    scatter: float = 0.0
    # A mode stands for many timing states, and each cycle draws one anew, as if the loop's state
    # said nothing of it. Runs that take each cycle both ways measure ⟨X, ΔL(P)⟩ for that. It is
    # added to ρ, and half of it to the error, since it is right only to first order.
    lumping_bias: float = 0.0
    # Four standard errors of that measurement.
    lumping_noise: float = 0.0
    # See `unsettled_filter`.
    unsettled_filter: float = 0.0
    # See `cut_tail`. It raises the upper end only.
    cut_tail: float = 0.0
    # See `hidden_mode`. The upper end is at least this far above ρ.
    hidden_mode: float = 0.0
    # Outages longer than the modes count share one mode, which overstates their growth; see
    # `long_outage_bias`. It lowers the lower end, and ρ by half as much.
    long_outages: float = 0.0

    # A measured series fixes the chain's chances only to within their likelihood-ratio region.
    # These are how far ρ falls and rises in it, along its gradient. A chain that is known to be
    # worse than its series gives no lower end.
    chances_below: float = 0.0
    chances_above: float = 0.0
    # How far it rises by a burst that the gradient does not show: one behind a slower mode, or
    # one longer than any that was seen.
    hidden_burst: float = 0.0
    # The rows that a step plays are a sample too: 3.3 standard errors of their mean flow.
    rows_in_steps: float = 0.0
    # How far ρ falls if bursts are no longer and no closer than was measured. The chain allows
    # those, so without this, bursts that nobody has seen could make a loop "unstable".
    unseen_bursts: float = 0.0
    # A beat that is not locked to the cycles is played on a ring of nearly its frequency, with its
    # phases rounded. That error is known to be there, so it need not stand out from luck: both ends
    # move by twice the difference between the series as played and one drawn from the ring.
    rounded_beat: float = 0.0
    # ln of the growth on the series as played, over that on a series drawn from the chain, if luck
    # cannot explain it. The chain is then wrong by about this factor, which moves ρ, and twice as
    # far the end on that side, since the mean square weighs the worse stretches more than a run.
    misfit: float = 0.0
    # The growth as played, and its lower confidence bound. By Jensen's inequality the mean square
    # grows at least as fast as a typical run, so the ends are raised to these.
    played: float = 0.0
    played_at_least: float = 0.0

    def around(self, found: Solution) -> Growth:
        """The estimate and its interval. Independent errors add as squares, and biases in full."""
        rho, shift = found.rho, 1 + self.lumping_bias
        error = math.hypot(self.scatter, self.lumping_noise) + abs(self.lumping_bias) / 2
        error += self.unsettled_filter + self.rounded_beat
        below = max(rho - found.low, rho * self.chances_below, rho * self.unseen_bursts)
        above = max(found.high - rho, rho * self.chances_above, rho * self.hidden_burst)
        low = rho - math.hypot(below, rho * self.rows_in_steps)
        high = rho + math.hypot(above, rho * self.rows_in_steps)
        low = max(low, 0) * max(shift - error - self.long_outages, 0)
        hidden = rho * (1 + self.hidden_mode)
        high = max(high * (shift + error + self.cut_tail), hidden * shift)
        estimate = rho * (shift - self.long_outages / 2) * math.exp(self.misfit)
        low = max(low * math.exp(2 * min(self.misfit, 0)), self.played_at_least)
        high = max(high * math.exp(2 * max(self.misfit, 0)), self.played)
        averaging = error - self.rounded_beat + self.long_outages
        return Growth(
            max(estimate, low),
            low,
            high,
            averaging_error=max(averaging * rho, hidden - found.high),
            scatter=self.scatter * rho,
        )


def averaging_terms(
    model: TimingModel,
    graph: AveragedGraph,
    coordinates: JumpCoordinates,
    found: Solution,
    edges: int,
    covariance_gap: float,
) -> SafetyTerms:
    """For a graph that was asked to have so many `edges`."""
    rng = random_stream(0, "forgotten past")
    bias, noise = lumping_error(
        model, graph, coordinates, found.leading, found.flow, 2 * edges, rng
    )
    return SafetyTerms(
        scatter=hypercube_error(graph, found.flow),
        lumping_bias=bias,
        lumping_noise=noise,
        unsettled_filter=unsettled_filter(found.rho, covariance_gap),
        cut_tail=cut_tail(model, graph, coordinates, found),
        hidden_mode=hidden_mode(graph, found, edges),
        long_outages=long_outage_bias(model, graph, found),
    )


def unsettled_filter(rho: float, covariance_gap: float) -> float:
    """A Kalman filter's covariance may not have reached its long-run value.

    Two covariances that began apart still differ by the gap g = |P₁ − P₂| / (P₁ + P₂), so each may
    be off by a share of 2g. A filter that settles slowly has a small gain K ∝ P, and a pole at
    1 − K. Where that is the loop's slowest, ln ρ ≈ −2K is off by the same share: 2g · |ln ρ|.
    """
    return 2 * covariance_gap * abs(math.log(max(rho, 1e-9)))


def cut_tail(
    model: TimingModel, graph: AveragedGraph, coordinates: JumpCoordinates, found: Solution
) -> float:
    """No average draws what lies past a tail's cut end, or a value that is very rare.

    An edge of chance p that multiplies the leading form by γ·ρ has a share p·γ of its mode's flow.
    The unseen share is given the highest γ of any edge, or of a cycle in which every averaged stage
    takes its highest value.
    """
    outcomes = model.outcomes
    if not outcomes.unseen_share:
        return 0.0
    of_mode = np.maximum(np.bincount(graph.source, found.flow), 1e-9)
    highest = float((found.flow / graph.chance / of_mode[graph.source]).max())
    # Each mode's last outcome is in the furthest range of the tails.
    mode = np.argsort(of_mode)[-_MODES_AT_THEIR_WORST:]
    outcome = np.searchsorted(outcomes.source, graph.cells.chains[mode], side="right") - 1
    levels = np.full((outcomes.levels, mode.size), 1 - 1e-12)
    cycles, after, _ = model.step(graph.clouds.draw(mode, levels[0] / 2), outcome, levels)
    matrices = coordinates.of_state @ images(model.loop, cycles, coordinates.to_state)
    forms, moments = found.leading
    moved = matrices @ moments[mode] @ matrices.swapaxes(1, 2)
    before = found.rho * (forms[mode] * moments[mode]).sum(axis=(1, 2))
    gains = (forms[graph.cells.locate(after)[0]] * moved).sum(axis=(1, 2)) / (before + 1e-300)
    return outcomes.unseen_share * max(highest, float(np.average(gains, weights=of_mode[mode])))


def hidden_mode(graph: AveragedGraph, found: Solution, edges: int) -> float:
    """The other terms see only the leading mode, which may be a slow one that timing hardly moves.

    A mode just behind it may have been averaged too low. Timing adds to a mode's growth through the
    variance of the matrices, which n points give to within a share of √(2/n). So ρ is found again
    with that variance larger by 8/√n, over five standard errors, which brings such a mode in front.
    """
    factor = math.sqrt(1 + min(8 / math.sqrt(edges), 1))
    return found.high_when_spread(graph.group, factor) / max(found.rho, 1e-300) - 1


def recording_terms(
    terms: SafetyTerms,
    recorded: RecordedSteps,
    model: TimingModel,
    graph: Graph,
    found: Solution,
    played: Played | None,
) -> SafetyTerms:
    """Add those of a measured series to the `terms` of the average."""
    step, rho = model.outcomes.recorded_step[graph.outcome], max(found.rho, 1e-300)
    counter, region = recorded.contexts.counter, ConfidenceRegion(recorded, step, found)
    low, high = region.lowest(), region.highest()
    hidden = region.highest_from_the_worst(high) if high < 1 else high
    if counter and counter.outlasting is not None:
        hidden = max(hidden, region.highest_with(recorded.row_sets.group.size + counter.outlasting))
    terms = replace(
        terms,
        chances_below=1.0 if recorded.overstated else 1 - low / rho,
        chances_above=high / rho - 1,
        hidden_burst=(hidden / rho - 1) * (hidden > high),
    )
    if isinstance(graph, AveragedGraph):
        terms = replace(terms, rows_in_steps=error_within_steps(recorded, step, graph, found.flow))
    if played:
        # Windows that are joined agree only roughly on a filter's gains and on a sensor's chains.
        joined_exactly = not model.filtering and model.pattern == 1
        at_least = played.rho * math.exp(-played.error) * joined_exactly
        terms = replace(terms, misfit=played.misfit, played=played.rho, played_at_least=at_least)
        if counter and counter.rounded:
            difference = abs(math.log(played.rho / played.drawn))
            terms = replace(terms, rounded_beat=2 * min(difference, _MOST_ROUNDING))
    if low > 1 and (not played or played.rho < 1):
        terms = replace(terms, unseen_bursts=1 - _lowest_as_seen(recorded, step, found, low) / rho)
    return terms


def _lowest_as_seen(recorded: RecordedSteps, step: Array, found: Solution, low: float) -> float:
    """The lower end with no burst longer, and no counted gap shorter, than was measured."""
    if recorded.as_seen is not None and not recorded.as_seen.all():
        found = found.with_chances(np.maximum(recorded.as_seen[step], 1e-100))
        low = ConfidenceRegion(recorded, step, found).lowest()
    if low <= 1 or not recorded.longest_trouble:
        return low
    short = with_bursts_up_to(recorded.longest_trouble, found, recorded.troubled[step])
    # The sampling error is taken as the same share of ρ as with bursts of any length.
    return short.low * low / found.rho if short else low
