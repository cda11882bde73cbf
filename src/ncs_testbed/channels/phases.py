"""Search the free phases of a channel's senders for those that delay the loop most.

A message waits longest if the others are released just before it (the critical instant of
response-time analysis), or if it just misses its slot. So each phase in turn is moved to such
instants and over a grid, and stays where the loop is slowest. All that was tried is kept, since
the slowest schedule need not be the least stable.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import random_stream
from ncs_testbed.channels.simulation import ChannelRun, Phases, SharedChannel
from ncs_testbed.timing.distributions import Finite
from ncs_testbed.timing.stages import LONGEST_MESSAGE_PERIODS, LOSS_OF

# Seconds: "just before". It is under one bit at 1 Mbit/s.
_HAIR = 1e-8
_GRID, _RANDOM_STARTS = 12, 8
_FEWEST_TRIALS, _MOST_TRIALS = 4, 400
# The packets that all trials together may take.
_MOST_PACKETS = 150_000


@dataclass(frozen=True, eq=False)
class PhaseTrial:
    phases: Phases
    run: ChannelRun
    slowness: float


def search_phases(shared: SharedChannel, cycles: int) -> list[PhaseTrial]:
    """Runs of so many cycles, the slowest first."""
    affordable = _MOST_PACKETS / (cycles * shared.packets_a_cycle)
    budget = int(np.clip(affordable, _FEWEST_TRIALS, _MOST_TRIALS))
    trials: dict[Phases, PhaseTrial] = {}

    def attempt(phases: Phases) -> None:
        if phases not in trials and len(trials) < budget:
            run = shared.run(phases, cycles)
            trials[phases] = PhaseTrial(
                phases, run, max(map(slowness, [run] * copies, range(copies)))
            )

    def slowest() -> PhaseTrial:
        return max(trials.values(), key=lambda trial: trial.slowness)

    copies, free, rng = len(shared.loops), shared.free_phases, random_stream(shared.seed, "phases")
    attempt(tuple(phase.low for phase in free))
    for instant in _critical_instants(slowest()):
        attempt(tuple(_within(shared, at, instant - _HAIR) for at in range(len(free))))
    for _ in range(_RANDOM_STARTS if free else 0):
        attempt(tuple(float(phase.quantile(rng.random())) for phase in free))
    # The critical instants come first, since many senders leave no time for the grid.
    for candidates in (_near_critical_instants, _on_a_grid, _near_critical_instants):
        for at in range(len(free)):
            if len(trials) < budget:
                best = slowest()
                for value in candidates(shared, best, at):
                    attempt((*best.phases[:at], _within(shared, at, value), *best.phases[at + 1 :]))
    return sorted(trials.values(), key=lambda trial: -trial.slowness)


def slowness(run: ChannelRun, copy: int) -> float:
    """The mean time of a copy's slowest measurement plus that of its slowest command."""
    loop, lost = run.loops[copy], LONGEST_MESSAGE_PERIODS * run.shared.period
    legs = [stage for stage in LOSS_OF if loop.sends_in(stage)]
    rows = max(run.settled, 1)
    return sum(float(loop.stages[leg][:rows].clip(max=lost).max(axis=1).mean()) for leg in legs)


def _critical_instants(trial: PhaseTrial) -> list[float]:
    """When the slowest copy's messages are ready."""
    run = trial.run
    copy = max(range(len(run.shared.loops)), key=lambda copy: slowness(run, copy))
    return sorted(set(run.loops[copy].ready))[:4]


def _near_critical_instants(shared: SharedChannel, best: PhaseTrial, at: int) -> Iterator[float]:
    if shared.keys.has_free_phase and at == len(best.phases) - 1:
        # The medium's own schedule moves, so that a message just misses the turn that it had.
        for transmission in best.run.channel.transmissions[: 2 * len(shared.loops[0].senders)]:
            yield best.phases[at] + transmission.packets[0].ready - transmission.start - _HAIR
        return
    for instant in _critical_instants(best):
        # Two hairs, to begin before the others that were moved there.
        yield from (instant - _HAIR, instant - 2 * _HAIR)


def _on_a_grid(shared: SharedChannel, best: PhaseTrial, at: int) -> Iterator[float]:
    yield from np.linspace(shared.free_phases[at].low, shared.free_phases[at].high, _GRID).tolist()


def _within(shared: SharedChannel, at: int, value: float) -> float:
    """A value that this phase can take: wrapped into its range, or the nearest of its few."""
    phase = shared.free_phases[at]
    if isinstance(phase, Finite):
        return float(phase.values[np.abs(phase.values - value).argmin()])
    if phase.low <= value <= phase.high:
        return value
    return phase.low + (value - phase.low) % (phase.high - phase.low)
