"""The growth of one loop on one timing, whose offsets are constants."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ncs_testbed.arrays import random_stream
from ncs_testbed.simulation.loop import Loop
from ncs_testbed.stability.growth.as_played import play
from ncs_testbed.stability.growth.assumptions import notes_on
from ncs_testbed.stability.growth.cells import AveragedGraph, averaged_graph
from ncs_testbed.stability.growth.estimate import Growth, Solution, radius_of
from ncs_testbed.stability.growth.graph import MOST_EXACT_EDGES, MOST_MOMENTS, Graph, exact_graph
from ncs_testbed.stability.growth.matrices import JumpCoordinates, jumps_of
from ncs_testbed.stability.growth.mean_poles import RoughGrowth, mean_poles
from ncs_testbed.stability.growth.moments import Jumps
from ncs_testbed.stability.growth.outages import count_outages
from ncs_testbed.stability.growth.outcomes import chain_steps
from ncs_testbed.stability.growth.recorded_steps import RecordedSteps, recorded_steps
from ncs_testbed.stability.growth.renewal import MOST_RENEWAL_WORK
from ncs_testbed.stability.growth.safety_terms import SafetyTerms, averaging_terms, recording_terms
from ncs_testbed.stability.growth.settling import settled_covariances
from ncs_testbed.stability.growth.silences import between, countable_loops, states_of_every_silence
from ncs_testbed.stability.growth.timing_model import Columns, TimingModel, joined
from ncs_testbed.timing.contexts import contexts_of
from ncs_testbed.timing.distributions import Markov, constant
from ncs_testbed.timing.pipeline import Pipeline
from ncs_testbed.timing.sampler import chains
from ncs_testbed.timing.stages import PER_SAMPLE, REPORT_STAGES, Timing

# The first graph of a small loop. Each refinement has four times the edges.
_EDGES = 2048
_REFINEMENTS = 2
# Edges times the square of the loop's size: the first graph of a large loop, and the last.
_USUAL_SIZE, _LARGEST_SIZE = 5e6, 4e7
# An interval that is clear of 1 is narrowed only if it is wider than this.
_WIDE, _WIDE_IF_CHEAP = 0.15, 0.02
# How loose the bounds on a graph's radius may be, as a share of |ln ρ|. A recording's sampling
# error makes far wider ones.
_SLACK, _RECORDED_SLACK = 3e-3, 1e-2
# A rough rate of a large loop is looser still. The error that it shows widens the interval.
_LARGE, _LARGE_SLACK = 100, 0.3
# Modes times the square of the loop's size, in the first graph.
_USUAL_MOMENTS = 6e4
# About the multiplications in one call of a moment map that a fine search of offsets can afford.
_QUICK = 5e5


@dataclass(frozen=True)
class Effort:
    """`share` scales the first graph, and `refine` allows larger ones while they could help.
    Without `exact`, stages are averaged even where every timing state could be listed."""

    share: float = 1.0
    refine: bool = True
    exact: bool = True

    @property
    def halved(self) -> "Effort":
        return replace(self, share=self.share / 2)


class GrowthEstimator:
    """`recorded` is needed if the timing has measured series."""

    def __init__(self, loop: Loop, recorded: RecordedSteps | None, effort: Effort) -> None:
        loop, *sooner = countable_loops(loop)
        self._sooner = GrowthEstimator(sooner[0], recorded, effort) if sooner else None
        if recorded and recorded.order is not None and not _can_count(loop, recorded):
            drawn = Pipeline(loop.setup.timing).drawn
            plain = recorded_steps(drawn, contexts_of(drawn, counting=False))
            recorded = replace(plain, counter_left_out=True)
        self._loop, self._recorded, self._effort = loop, recorded, effort
        # A counter repeats the rest of the timing for each of its states.
        counter = recorded.contexts.counter if recorded else None
        self._counted = counter.states if counter else 1
        self._exact = effort.exact
        self._covariances: Columns = {}
        self._unsettled, self._quick = 0.0, True
        self._slack = _RECORDED_SLACK if recorded else _SLACK
        self._edges = int(min(max(_USUAL_SIZE / loop.size**2, 128), _EDGES))

    def lists_quickly(self, timing: Timing) -> bool:
        """Whether `rough` can afford the exact graph, and so has no noise. If not, it averages
        from now on."""
        listed = None if self._too_large(timing) else self._listed(timing)
        if listed:
            modes, edges, size = listed[1].source.max() + 1, listed[1].source.size, self._loop.size
            self._quick = (modes * size + edges) * size**2 < _QUICK
        return bool(listed) and self._quick

    def rough(self, timing: Timing) -> RoughGrowth:
        """A quick figure without bounds, for comparing timings that are much alike."""
        if self._too_large(timing):
            return RoughGrowth(self._lower_bound(timing).rho)
        listed = self._listed(timing) if self._quick else None
        model, graph = listed or self._averaged(timing, self._edges // 16)
        jumps = self._jumps(model, graph)[0]
        if listed or self._loop.size < _LARGE:
            return RoughGrowth(Solution(jumps, graph.chance, self._slack).rho, jumps, graph.chance)
        rho = radius_of(jumps.transposed(), graph.chance, _LARGE_SLACK, upper_only=True).rho
        return RoughGrowth(rho, jumps, graph.chance)

    def growth(self, timing: Timing) -> Growth:
        """ρ and its interval, on the exact graph if that is small enough, and else on averaged
        ones, which grow while their error is what leaves the verdict open."""
        growth = self._refined(timing)
        if self._sooner and (timeout := self._sooner._loop.setup.timeout):
            return between(growth, self._sooner.growth(timing), timeout.seconds)
        return growth

    def _refined(self, timing: Timing) -> Growth:
        if self._too_large(timing):
            return self._lower_bound(timing)
        if listed := self._listed(timing):
            return self._on_graph(*listed)
        for edges in self._budgets():
            growth = self._on_graph(*self._averaged(timing, edges), edges)
            width, error = growth.high - growth.low, growth.averaging_error
            wide = _WIDE if 4 * edges * self._loop.size**2 > _USUAL_SIZE else _WIDE_IF_CHEAP
            good = growth.decided and width < wide * max(growth.rho, 1)
            # A finer graph only shrinks its own error. That is worth less once the verdict stands.
            stays_open = growth.low + error < 1 < growth.high - error
            settled = growth.decided or (self._recorded and stays_open)
            if good or error < width / (3 if settled else 8):
                break
        return growth

    def _budgets(self) -> Iterator[int]:
        edges = max(int(self._effort.share * self._edges), 64)
        yield edges
        for _ in range(_REFINEMENTS if self._effort.refine else 0):
            edges *= 4
            if edges * self._loop.size**2 <= self._effort.share * _LARGEST_SIZE:
                yield edges

    def _model(self, timing: Timing, most_outcomes: int) -> TimingModel:
        model = TimingModel(self._loop, timing, self._recorded, most_outcomes)
        if model.filtering:
            if not self._covariances:
                self._covariances, self._unsettled = settled_covariances(model)
            model.begin_with(self._covariances)
        return model

    def _listed(self, timing: Timing) -> tuple[TimingModel, Graph] | None:
        if self._exact:
            model = self._model(timing, MOST_EXACT_EDGES)
            finite = model.outcomes.finite and not model.filter_has_outages
            if finite and (graph := exact_graph(model)):
                return model, graph
            # Other offsets will not make it smaller.
            self._exact = False
        return None

    def _averaged(self, timing: Timing, edges: int) -> tuple[TimingModel, AveragedGraph]:
        model = self._model(timing, max(self._edges // 32, 32, 8 * self._counted))
        outcomes = model.outcomes
        if self._counted > 1:
            edges = max(edges, 4 * outcomes.chance.size * edges // self._edges)
        # Modes and edges grow together, but few edges for each outcome will do.
        ways = outcomes.chance.size / outcomes.states
        modes = outcomes.states * math.sqrt(edges * ways) / 5
        for_outages = math.sqrt(edges) * model.filter_has_outages
        modes = min(modes + for_outages, edges / (2 * ways))
        affordable = _USUAL_MOMENTS * max(edges / self._edges, 1) / self._loop.size**2
        modes = min(modes, max(affordable, 2 * outcomes.states, 4))
        longest = int(min(for_outages, 2 * modes / 3) / max(outcomes.states / 2, 1))
        rare = [count_outages(model, longest)] if longest else []
        if self._loop.setup.timeout:
            rare.append(states_of_every_silence(model))
            kinds = np.unique(model.kinds(rare[-1]), axis=1).shape[1]
            modes += kinds * math.sqrt(max(edges / self._edges, 1))
            edges = max(edges, int(8 * modes * ways * min(edges / self._edges, 1)))
        rng = random_stream(0, "stability")
        return model, averaged_graph(model, edges, int(modes), rng, joined(rare) if rare else None)

    def _jumps(self, model: TimingModel, graph: Graph) -> tuple[Jumps, JumpCoordinates]:
        jumps, coordinates = jumps_of(model, graph)
        if not self._recorded or self._recorded.order is None or not self._recorded.order.any():
            return jumps, coordinates
        order = np.zeros(graph.source.max() + 1, dtype=int)
        state = self._recorded.source[model.outcomes.recorded_step[graph.outcome]]
        order[graph.source] = self._recorded.order[state]
        return replace(jumps, order=order), coordinates

    def _on_graph(self, model: TimingModel, graph: Graph, edges: int = 0) -> Growth:
        """`edges` is how many an averaged graph was asked to have."""
        jumps, coordinates = self._jumps(model, graph)
        exact = not edges and not self._recorded
        found = Solution(jumps, graph.chance, 0 if exact else self._slack)
        terms = SafetyTerms()
        if isinstance(graph, AveragedGraph):
            terms = averaging_terms(model, graph, coordinates, found, edges, self._unsettled)
        if self._recorded:
            played = play(model, self._recorded, coordinates, self._effort.share)
            terms = recording_terms(terms, self._recorded, model, graph, found, played)
        growth = replace(terms.around(found), exact=exact, poles=mean_poles(jumps, graph.chance))
        if not self._recorded:
            return growth
        return replace(growth, notes=notes_on(self._recorded, growth, terms, played, model.period))

    def _too_large(self, timing: Timing) -> bool:
        steps, size = chain_steps(Pipeline(timing).drawn), self._loop.size
        outcomes = steps * (self._recorded.chance.size if self._recorded else 1)
        too_many = outcomes > MOST_EXACT_EDGES or 2 * outcomes * size**2 > _LARGEST_SIZE
        return steps > 1 and (too_many or math.sqrt(outcomes) * size**2 > MOST_MOMENTS)

    def _lower_bound(self, timing: Timing) -> Growth:
        """If every chain stays in one state with a joint chance p, then ρ ≥ p · (ρ in that state).

        Tried are the states that last longest, with each stage or all of them in their worst.
        """
        staged = {name.partition("/")[0] for name in chains(timing)}
        low = 0.0
        for bad in [set(), staged, *({stage} for stage in staged)]:
            held, chance = _held(timing, bad)
            if chance > 0:
                rate = GrowthEstimator(self._loop, self._recorded, Effort(0.25))
                low = max(low, chance * rate.growth(held).low)
        return Growth(low, low, math.inf, too_large=True)


def _can_count(loop: Loop, recorded: RecordedSteps) -> bool:
    return bool(recorded.chance.size * loop.size**3 <= MOST_RENEWAL_WORK)


def _held(timing: Timing, bad: set[str]) -> tuple[Timing, float]:
    """The timing with every chain held in one state, and the chance that they all stay there."""

    def state(stage: str, chain: Markov) -> int:
        staying = np.diag(chain.transitions)
        return int(np.lexsort((staying, chain.values))[-1] if stage in bad else staying.argmax())

    chance = 1.0
    for name, chain in chains(timing.with_stages(timing.report_stages)).items():
        stage = name.partition("/")[0]
        # A sensor's chain steps once for each of its samples.
        steps = max(rate.slots for rate in timing.rates) if stage in PER_SAMPLE else 1
        chance *= np.diag(chain.transitions)[state(REPORT_STAGES.get(stage, stage), chain)] ** steps
    stages = {
        stage: tuple(
            constant(entry.values[state(stage, entry)]) if isinstance(entry, Markov) else entry
            for entry in entries
        )
        for stage, entries in timing.stages.items()
    }
    return timing.with_stages(stages), float(chance)
