"""A loop's timing on its `channel`, from a simulation of all the senders."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from ncs_testbed.channels.keys import ChannelKeys, TrafficKeys
from ncs_testbed.channels.loop_traffic import LoopTraffic
from ncs_testbed.channels.medium import Sender
from ncs_testbed.channels.schedules import CopySchedule, Schedules, schedules_on, values_of
from ncs_testbed.channels.simulation import SharedChannel
from ncs_testbed.channels.traffic import TrafficSource
from ncs_testbed.experiment.build import plant_and_sensors
from ncs_testbed.experiment.build_timing import build_timing, check_length, with_deadline
from ncs_testbed.experiment.channel.traffic import check_count, other_traffic
from ncs_testbed.experiment.load import load_experiment, validated
from ncs_testbed.experiment.mistakes import located
from ncs_testbed.experiment.packed_traces import packed
from ncs_testbed.experiment.schema import Experiment, Origin
from ncs_testbed.experiment.string.setup import DELAY, LOSS
from ncs_testbed.files.fields import KeyMistake, inside
from ncs_testbed.timing.distributions import Series, constant
from ncs_testbed.timing.stages import Timing, any_offset

# Seconds. Vehicles tick together here, and beacons that leave together would always collide.
BEACON_JITTER = 0.001
_last_simulated: dict[str, list[Timing]] = {}


def timings_on_channel(experiment: Experiment) -> list[Timing]:
    """One for each copy and set of phases that must be judged, the slowest first.

    The last answer is kept, since tuning and advice change the controller alone.
    """
    keys = experiment.channel
    assert keys
    loop = _loop_traffic(experiment, keys.payload)
    file = experiment.as_data()
    asked = [file["channel"], file["timing"], experiment.seed, experiment.real_network]
    asked += [[sender.name for sender in loop.senders], loop.timing.sensor_periods]
    question = json.dumps([*asked, loop.timing.period, loop.timing.trigger])
    # A file may have changed under its name.
    if question not in _last_simulated or '"file"' in question:
        with located(experiment.origin), inside("channel"):
            schedules = schedules_on(_shared(experiment, keys, _copies(loop, keys)))
        timings = [
            _on(with_deadline(experiment, loop.timing.with_stages(each.stages)), each, schedules)
            for each in schedules.found
        ]
        # The copies are equal loops, so they wait equally long.
        deadline = max(timing.deadline for timing in timings)
        timings = [replace(timing, deadline=deadline) for timing in timings]
        with located(experiment.origin):
            check_length(timings[0])
        _last_simulated.clear()
        _last_simulated[question] = timings
    return _last_simulated[question]


def links_on_channel(experiment: Experiment, links: Timing) -> Timing:
    """A string's links, where each vehicle broadcasts its beacons on the channel."""
    keys, waiting = experiment.channel, links
    assert keys
    with located(experiment.origin), inside("channel"):
        if keys.copies > 1 or keys.offsets:
            cause = "is for loops; give other vehicles' beacons as `traffic`"
            raise KeyMistake("copies" if keys.copies > 1 else "offsets", cause)
        if keys.can_collide:
            waiting = links.with_stages(
                {"sensing_delay": (any_offset(BEACON_JITTER),) * links.sensors}
            )
        beacons = [
            Sender(f"vehicle_{at + 1}", "beacon", keys.payload) for at in range(links.sensors)
        ]
        schedules = schedules_on(
            _shared(experiment, keys, (LoopTraffic(waiting, tuple(beacons), ()),))
        )
    slowest = schedules.found[0]
    waits, delays, losses = (slowest.stages[stage] for stage in ("sensing_delay", DELAY, LOSS))
    totals = [values_of(wait) + values_of(delay) for wait, delay in zip(waits, delays, strict=True)]
    delays = tuple(Series(total) if total.size > 1 else constant(total[0]) for total in totals)
    return _on(links.with_stages({DELAY: delays, LOSS: losses}), slowest, schedules)


def _on(timing: Timing, schedule: CopySchedule, schedules: Schedules) -> Timing:
    """With what a verdict must know of the simulation."""
    usage, caveats = replace(schedule.usage, phasings=max(schedules.phasings, 1)), []
    if not usage.pattern:
        caveats.append(f"The {usage.title} channel was simulated for {usage.simulated:.4g} s.")
    if schedules.phasings > 1:
        caveats.append(
            f"The senders' phases are free: {schedules.phasings:,} sets of them were tried, in "
            "search of the slowest. That is a search, not a proof."
        )
    return replace(
        timing,
        channel=usage,
        caveats=(*timing.caveats, *caveats),
        withheld=(*timing.withheld, *filter(None, [usage.overload, timing.open_question])),
        as_configured={},
        open_question="",
    )


def _loop_traffic(experiment: Experiment, payload: int) -> LoopTraffic:
    plant, sensors = plant_and_sensors(experiment)
    with located(experiment.origin):
        if experiment.period is None:
            raise KeyMistake("period", "is missing")
    timing = build_timing(experiment, len(sensors), len(plant.inputs), experiment.period)
    if experiment.timing.deadline is None:
        # How long the channel takes is not known yet.
        timing = replace(timing, deadline=timing.deadline + 2 * timing.period)
    return LoopTraffic(
        timing,
        tuple(Sender(name, "measurement", payload) for name in sensors),
        tuple(Sender(name, "command", payload, downlink=True) for name in plant.inputs),
    )


def _copies(loop: LoopTraffic, keys: ChannelKeys) -> tuple[LoopTraffic, ...]:
    check_count(keys.copies * len(loop.senders), "copies")
    period, count = loop.timing.period, keys.copies
    shifts: Sequence[float] = [0.0] * count
    if keys.offsets == "spread":
        shifts = [copy * period / count for copy in range(count)]
    elif keys.offsets is not None:
        if len(keys.offsets) != count:
            cause = f"needs one entry for each copy: {count}, not {len(keys.offsets)}"
            raise KeyMistake("offsets", cause)
        shifts = [offset % period for offset in keys.offsets]
    prefixes = [f"loop_{copy + 1}/" if count > 1 else "" for copy in range(count)]
    return tuple(map(_renamed, [loop] * count, prefixes, shifts))


def _renamed(loop: LoopTraffic, prefix: str, shift: float | None) -> LoopTraffic:
    measurements, commands = (
        tuple(replace(sender, name=prefix + sender.name) for sender in senders)
        for senders in (loop.measurements, loop.commands)
    )
    return replace(loop, measurements=measurements, commands=commands, shift=shift)


def _shared(
    experiment: Experiment, keys: ChannelKeys, loops: tuple[LoopTraffic, ...]
) -> SharedChannel:
    others = other_traffic(keys, experiment.origin.folder, partial(_other_loop, experiment.origin))
    shared = SharedChannel(keys, loops, others, experiment.seed)
    check_count(len(shared.senders), "traffic")
    names, largest = set(), keys.largest_payload()
    for sender in shared.senders:
        in_traffic = sender.key.startswith("traffic")
        if largest is not None and 0 < largest < sender.payload:
            raise KeyMistake(
                f"{sender.key}.payload" if in_traffic else "payload",
                f"{sender.name} sends {sender.payload:,} B, and a frame of this {keys.title} "
                f"channel holds {largest:,} B",
            )
        if in_traffic and sender.name in names:
            raise KeyMistake(f"{sender.key}.name", f"two senders are called {sender.name!r}")
        names.add(sender.name)
    return shared


@dataclass(frozen=True)
class _LoopFile:
    data: dict[str, Any]

    def tobytes(self) -> bytes:
        return json.dumps(self.data, sort_keys=True).encode()


def _other_loop(named_in: Origin, path: Path, like: Sender, keys: TrafficKeys) -> TrafficSource:
    """Its own `channel`, if it has one, is not read. Its frames count up from the given `id`."""
    load = partial(load_experiment, path, trusted=named_in.trusted)
    file = packed((str(keys.file), 0), lambda: _LoopFile(load().as_data()))
    experiment = validated(file.data, Origin(str(path), path.parent))
    loop = _renamed(_loop_traffic(experiment, like.payload), f"{like.name}/", keys.offset)
    senders = [
        replace(
            sender,
            role="traffic",
            key=like.key,
            urgent=like.urgent,
            extended=like.extended,
            identifier=None if like.identifier is None else like.identifier + at,
        )
        for at, sender in enumerate(loop.senders)
    ]
    count = len(loop.measurements)
    return replace(loop, measurements=tuple(senders[:count]), commands=tuple(senders[count:]))
