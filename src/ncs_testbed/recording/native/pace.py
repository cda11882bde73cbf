"""Whether the machine kept up with a run's period, and which period it could hold."""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.protocol.description import RunDescription
from ncs_testbed.protocol.journal import messages_a_cycle
from ncs_testbed.recording.native.messages import RunMessages
from ncs_testbed.recording.native.notes import has_ended
from ncs_testbed.recording.recording import Recording
from ncs_testbed.timing.events import EventTimes
from ncs_testbed.timing.stages import SAME_INSTANT

_ON_TIME = 0.99
# One stall says nothing about a period, however short the run.
_FEWEST_LATE = 3
_SENSING = ("sensing_jitter", "sensing_delay", "sensing_message_delay")
_ACTUATION = ("actuation_message_delay", "actuation_delay")
_WITHIN_A_NODE = ("sensing_jitter", "computation_delay", "actuation_delay")
# Shares of the processors: nodes that use the first seldom wait for each other, and above the
# second their lateness is mostly that wait, which a longer period removes.
_COMFORTABLE, _CROWDED = 0.3, 0.5
# A node that hardly sleeps handles a message for less, so it will need more at a longer period.
_RESTED_COST = 1.5


def pace_notes(run: RunMessages, recording: Recording) -> tuple[str, ...]:
    """A note if too many of the recording's cycles are late. A run that goes on is not judged."""
    period, lateness, late = recording.period, recording.lateness, recording.late_cycles
    if lateness is None or late is None or not has_ended(run):
        return ()
    if late.sum() < _FEWEST_LATE or late.mean() <= 1 - _ON_TIME:
        return ()
    worst, work = float(np.quantile(lateness, _ON_TIME)), _work_a_cycle(run)
    if work > _CROWDED * period:
        reason = f"The nodes need {work / period:.0%} of its processors"
        held = _RESTED_COST * work / _COMFORTABLE
    else:
        reason = f"The slowest 1% were late by {worst * 1e3:.3g} ms or more"
        held = max(2 * worst, work / _COMFORTABLE)
    # A string's vehicles wait for their radar, which crosses the network between hosts.
    description = run.description
    crosses_network = len(description.hosts) > 1 and not description.layout.measurements
    who = "The machine or the network" if crosses_network else "The machine"
    return (
        f"{who} did not keep up with the period of {period * 1e3:g} ms: {late.mean():.1%} of "
        f"the cycles were over half a period late, and the measured timing includes that. {reason}"
        f"; it could hold a period of about {math.ceil(held * 1e3):g} ms.",
    )


def loop_lateness(
    description: RunDescription, events: EventTimes, drawn: Mapping[str, Array]
) -> Array:
    """(cycles,): the seconds that each cycle's stages together took longer than was drawn."""
    delays = events.delays()
    added = (description.setup.experiment.get("network") or {}).get("delay_mode") == "added"
    # A real network's delay is not the machine's.
    has_network = len(description.hosts) > 1 or added or bool(description.external)

    def excess(*stages: str) -> Array:
        total = np.zeros(delays[stages[0]].shape)
        for stage in stages:
            if stage in drawn and (stage in _WITHIN_A_NODE or not has_network):
                total += np.nan_to_num(delays[stage] - drawn[stage])
        return total

    sensing = excess(*_SENSING)
    acting = (excess("computation_delay") + excess(*_ACTUATION)).max(axis=1)
    if not description.loop.timing.polled:
        return np.asarray(sensing.max(axis=1) + acting)
    # The controller waits for no sample, so the two do not add up. A late sample counts for the
    # cycle in which it was due.
    due = events.sensing()[0]
    known = np.isfinite(due)
    cycles = np.searchsorted(events.grid, due[known] + SAME_INSTANT, "right") - 1
    np.maximum.at(acting, np.maximum(cycles, 0), sensing[known])
    return np.asarray(acting)


def _work_a_cycle(run: RunMessages) -> float:
    """Processor time a cycle and core on the busiest host, or in the busiest process if more."""
    description = run.description
    cycles = sum(node.sent for node in run.nodes.values()) / messages_a_cycle(description)
    processes = {(description.placement[name], node.pid): node for name, node in run.nodes.items()}
    hosts: dict[str, float] = defaultdict(float)
    for (host, _), node in processes.items():
        hosts[host] += node.cpu_time / max(node.cores, 1)
    busiest = max([0.0, *hosts.values(), *(node.cpu_time for node in processes.values())])
    return busiest / max(cycles, 1)
