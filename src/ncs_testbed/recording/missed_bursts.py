"""A live run may be too short to meet its own configured bursts and losses."""

from collections.abc import Mapping

from ncs_testbed.recording.recording import Recording
from ncs_testbed.timing.distributions import Distribution, Finite, Markov
from ncs_testbed.timing.stages import OFFSETS
from ncs_testbed.timing.statistics import statistics

Stages = Mapping[str, tuple[Distribution, ...]]

# As a share of the period. A stage that took this much longer than drawn had a real network in it.
_AS_DRAWN = 0.05


def stages_left_to_luck(recording: Recording, measured: Stages) -> Stages:
    """The stages of one of our runs, as configured, whose worst the recording may have missed."""
    return {
        stage: tuple(stated or seen for stated, seen in zip(entries, measured[stage], strict=True))
        for stage, entries in rare_stages(recording).items()
        if len(entries) == len(measured[stage])
    }


def rare_stages(recording: Recording) -> Mapping[str, tuple[Distribution | None, ...]]:
    """Those with rare values, if the run played them as configured."""
    if recording.setup is None:
        return recording.rare_stages
    delays, stages = recording.events.delays(), {}
    for stage, entries in recording.setup.timing.stages.items():
        rare = any(isinstance(one, Markov | Finite) and one.high > one.low for one in entries)
        drawn = recording.drawn.get(stage)
        extra = 0 if drawn is None else statistics(delays[stage] - drawn).mean
        if rare and stage not in OFFSETS and not extra > _AS_DRAWN * recording.period:
            stages[stage] = entries
    return stages
