"""The same network with more or less loss."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ncs_testbed.arrays import random_stream
from ncs_testbed.timing.distributions import Distribution, Markov, Series, bernoulli_loss, moments
from ncs_testbed.timing.stages import LOSSES, Stages, Timing


def loss_rate(timing: Timing) -> float:
    """The share of messages that the worst link loses."""
    return max(moments([entry])[0] for stage in LOSSES for entry in timing.stages[stage])


def with_loss_rate(timing: Timing, rate: float) -> Timing:
    """The links that lose messages, or all if none does, lose more of them at random, or are
    spared some at random, so that the worst loses this share. Bursts stay where they are."""
    present = loss_rate(timing)
    if rate <= present:
        return with_losses_scaled(timing, rate / present if present else 1)
    return _changed(timing, LOSSES, 1, min((rate - present) / (1 - present), 1), not present)


def with_losses_scaled(timing: Timing, factor: float, stages: Sequence[str] = LOSSES) -> Timing:
    """Each loss of these stages stays one with the chance `factor`, from 0 to 1."""
    return _changed(timing, stages, factor, 0, False)


def _changed(
    timing: Timing, names: Sequence[str], kept: float, added: float, everywhere: bool
) -> Timing:
    def changed(stages: Stages) -> Stages:
        return dict(stages) | {
            stage: tuple(
                _mixed(entry, kept, added, f"{stage}/{channel}")
                if entry.high or everywhere
                else entry
                for channel, entry in enumerate(stages[stage])
            )
            for stage in names
            if stage in stages
        }

    return replace(
        timing, stages=changed(timing.stages), as_configured=changed(timing.as_configured)
    )


def _mixed(entry: Distribution, kept: float, added: float, name: str) -> Distribution:
    """A lost message stays lost with the chance `kept`; another is lost with the chance `added`."""
    if not kept and not added:
        return bernoulli_loss(0)
    if isinstance(entry, Series):
        draws = random_stream(0, name).random(entry.values.size)
        return Series((draws < np.where(entry.values, kept, added)).astype(float))
    if not isinstance(entry, Markov):
        rate = moments([entry])[0]
        return bernoulli_loss(rate * kept + (1 - rate) * added)
    lost = np.where(entry.values, kept, added)
    # Each state becomes two: one that delivers, and one that loses.
    chances = np.column_stack([1 - lost, lost])
    state, value = np.nonzero(chances)
    transitions = entry.transitions[np.ix_(state, state)] * chances[state, value]
    return Markov(value.astype(float), transitions, entry.shared)
