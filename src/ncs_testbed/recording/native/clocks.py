"""What a run's hosts found out about their clocks, and what an error in that would do."""

from collections.abc import Mapping
from itertools import pairwise, product
from statistics import median

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.node_names import CONTROLLER
from ncs_testbed.protocol.description import RunDescription
from ncs_testbed.protocol.reports import HostReport
from ncs_testbed.recording.bags import Bag
from ncs_testbed.recording.native.messages import RunMessages
from ncs_testbed.recording.recording import ClockOffset

_MOST_HOSTS_COMBINED = 3


def offsets_of(run: RunMessages, bag: Bag) -> dict[str, ClockOffset]:
    hosts = run.description.hosts
    if unknown := [host for host in hosts if host not in run.hosts]:
        raise InputError(
            f"{bag.path}: has no report of the host {unknown[0]}, so its clock is unknown"
        )
    return clock_offsets(run.hosts) if len(hosts) > 1 else {}


def clock_offsets(reports: Mapping[str, list[HostReport]]) -> dict[str, ClockOffset]:
    """The offset is the run's median; the bound holds for every run time that was recorded."""
    offsets = {}
    for host, series in reports.items():
        # A node uses an estimate until the next one reaches it.
        steps = [
            abs(before.clock.run_time(after.clock.local_ns(after.time)) - after.time)
            for before, after in pairwise(series)
        ]
        bound = max(each.clock_error + step for each, step in zip(series, [0, *steps], strict=True))
        offset = median(each.clock_offset for each in series)
        offsets[host] = ClockOffset(offset, round(bound, 8), series[-1].clock_drift or None)
    return offsets


def clock_errors(
    description: RunDescription, offsets: Mapping[str, ClockOffset]
) -> tuple[dict[str, Array], ...]:
    """Shifts of the stages with the hosts' clocks at the edges of their bounds."""
    nodes, placement = description.layout.nodes, description.placement
    sensors = [placement[node] for node in nodes.sensors]
    actuators = [placement[node] for node in nodes.actuators]
    bounds = {
        host: offsets[host].error_bound
        for host in dict.fromkeys((*sensors, placement[CONTROLLER], *actuators))
        if host in offsets and offsets[host].error_bound
    }
    if not bounds:
        return ()
    corners: list[tuple[int, ...]]
    if len(bounds) <= _MOST_HOSTS_COMBINED:
        corners = list(product((-1, 1), repeat=len(bounds)))
    else:
        # Too many to combine: take the longest and shortest loops, the controller early and late.
        corners = [
            tuple(loop if h in actuators else -loop if h in sensors else middle for h in bounds)
            for loop, middle in product((-1, 1), repeat=2)
        ]

    def shifts(signs: tuple[int, ...]) -> dict[str, Array]:
        error = {host: sign * bounds[host] for host, sign in zip(bounds, signs, strict=True)}
        at_sensors = np.array([error.get(host, 0.0) for host in sensors])
        at_actuators = np.array([error.get(host, 0.0) for host in actuators])
        at_controller = error.get(placement[CONTROLLER], 0.0)
        return {
            "sensing_offset": at_sensors,
            "sensing_message_delay": at_controller - at_sensors,
            "actuation_message_delay": at_actuators - at_controller,
        }

    return tuple(
        {stage: shift for stage, shift in shifts(signs).items() if shift.any()}
        for signs in dict.fromkeys(corners)
    )
