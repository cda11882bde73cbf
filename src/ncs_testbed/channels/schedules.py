"""The timings that the copies of a loop can meet on a shared channel."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.channels.phases import search_phases, slowness
from ncs_testbed.channels.simulation import ChannelRun, Phases, SharedChannel
from ncs_testbed.files.fields import KeyMistake
from ncs_testbed.timing.channel_usage import ChannelUsage
from ncs_testbed.timing.distributions import Distribution, Series, moments
from ncs_testbed.timing.stages import LONGEST_MESSAGE_PERIODS, LOSSES, Stages

# Unless `simulated` says otherwise, a random channel runs for so many cycles, or so many packets.
_USUAL_CYCLES, _FEWEST_CYCLES, _USUAL_PACKETS = 5000, 300, 200_000
MOST_PACKETS = 20_000_000
# The first cycles meet an empty channel, and are left out.
_WARM_UP = 3
_MOST_FIXED_SCHEDULES = 40
_SHORT_TRIAL = 30


@dataclass(frozen=True, eq=False)
class CopySchedule:
    """What one copy meets at one set of phases. Where its series repeat exactly, `repeats` is the
    number of cycles after which they do; else 0."""

    stages: Stages
    repeats: int
    copy: int
    run: ChannelRun

    @property
    def usage(self) -> ChannelUsage:
        return self.run.usage(self.copy, self.repeats)

    @property
    def features(self) -> Array:
        """The mean and the largest value of each stage."""
        entries = (entry for stage in self.stages.values() for entry in stage)
        return np.array([(moments([entry])[0], entry.high) for entry in entries]).ravel()


@dataclass(frozen=True, eq=False)
class Schedules:
    """`found` are to be judged, and the slowest is first. They are the most unlike ones of `seen`
    different schedules, at `phasings` sets of phases."""

    found: list[CopySchedule]
    seen: int
    phasings: int


def schedules_on(shared: SharedChannel) -> Schedules:
    """The timings that a verdict must cover: the fixed ones if the traffic repeats, and else a long
    run at the slowest phases found, for the copies that may fare worst."""
    if shared.pattern and (fixed := _fixed_schedules(shared, shared.pattern)):
        return fixed
    trials = (
        search_phases(shared, _SHORT_TRIAL + shared.cycles_in_flight) if shared.free_phases else []
    )
    run = long_run(shared, trials[0].phases if trials else ())
    copies = sorted(range(len(shared.loops)), key=lambda copy: -slowness(run, copy))
    each = [CopySchedule(run.stages(copy, _WARM_UP, run.settled), 0, copy, run) for copy in copies]
    lossiest = max(each, key=lambda one: sum(moments(one.stages[loss])[0] for loss in LOSSES))
    # Where nothing ranks the senders, the copies differ by luck alone.
    quickest = each[-1:] if shared.keys.has_priorities or shared.keys.offsets else []
    return Schedules(list(dict.fromkeys([each[0], lossiest, *quickest])), len(each), len(trials))


def long_run(shared: SharedChannel, phases: Phases) -> ChannelRun:
    """For as long as `simulated` says, and then until the last of those cycles is through."""
    affordable = int(_USUAL_PACKETS / shared.packets_a_cycle)
    cycles = min(max(affordable, _FEWEST_CYCLES), _USUAL_CYCLES)
    if shared.keys.simulated:
        cycles = math.ceil(shared.keys.simulated / shared.period)
    cycles += _WARM_UP + shared.cycles_in_flight + 2 * LONGEST_MESSAGE_PERIODS
    if (packets := cycles * shared.packets_a_cycle) > MOST_PACKETS:
        raise KeyMistake(
            "simulated" if shared.keys.simulated else "traffic",
            f"{cycles:,} cycles take about {packets:,.0f} packets; the limit is {MOST_PACKETS:,}",
        )
    run = shared.run(phases, cycles)
    if run.settled <= _WARM_UP:
        raise KeyMistake("simulated", "is too short for one cycle's messages to come through")
    return run


def _fixed_schedules(shared: SharedChannel, pattern: int) -> Schedules | None:
    """None if the schedule does not settle into its pattern, as on an overloaded channel."""
    first = pattern * math.ceil(_WARM_UP / pattern)
    cycles = first + 2 * pattern + shared.cycles_in_flight + 2
    if cycles * shared.packets_a_cycle > _USUAL_PACKETS:
        return None
    trials = search_phases(shared, cycles)
    distinct: dict[bytes, CopySchedule] = {}
    for trial in trials:
        run = trial.run
        if run.settled < first + 2 * pattern:
            run = shared.run(trial.phases, cycles + 2 * LONGEST_MESSAGE_PERIODS)
        if run.overload():
            return None
        for copy in sorted(range(len(shared.loops)), key=lambda copy: -slowness(run, copy)):
            once, again = (run.stages(copy, at, at + pattern) for at in (first, first + pattern))
            if _fingerprint(once) != _fingerprint(again):
                return None
            distinct.setdefault(_fingerprint(once), CopySchedule(once, pattern, copy, run))
    every = list(distinct.values())
    chosen = _most_unlike(every, _MOST_FIXED_SCHEDULES) if shared.free_phases else every
    repeated = [replace(each, stages=_repeated(each.stages, pattern)) for each in chosen]
    return Schedules(repeated, len(every), len(trials))


def _fingerprint(stages: Stages) -> bytes:
    entries = (entry for stage in stages.values() for entry in stage)
    return b"|".join((np.round(values_of(entry), 8) + 0.0).tobytes() for entry in entries)


def values_of(entry: Distribution) -> Array:
    """Of a schedule's stage, which is a series or a constant."""
    return entry.values if isinstance(entry, Series) else np.array([entry.low])


def _repeated(stages: Stages, pattern: int) -> Stages:
    """Long enough to show the beat where something random is put on top."""
    laps = max(math.ceil(2000 / pattern), 10)
    return {
        stage: tuple(entry.with_rows(lambda values: np.tile(values, laps)) for entry in entries)
        for stage, entries in stages.items()
    }


def _most_unlike(schedules: list[CopySchedule], most: int) -> list[CopySchedule]:
    """The first, and then always the one that is farthest from those already taken."""
    features = np.array([each.features for each in schedules])
    taken, distance = [0], np.full(len(schedules), np.inf)
    while len(taken) < min(most, len(schedules)):
        distance = np.minimum(distance, np.abs(features - features[taken[-1]]).sum(axis=1))
        distance[taken] = -1
        taken.append(int(distance.argmax()))
    return [schedules[at] for at in taken]
