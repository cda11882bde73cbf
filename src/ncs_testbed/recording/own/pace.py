"""Whether the machine kept up with a run's period, and which period it could hold."""

import math
from collections import defaultdict

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.protocol.journal import messages_a_cycle
from ncs_testbed.recording.own.messages import RunMessages
from ncs_testbed.recording.own.table import RunTable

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


def pace_notes(run: RunMessages, first: int, end: int) -> list[str]:
    """A cycle is late if its stages together took half a period longer than was drawn."""
    period = run.description.setup.period
    lateness = _lateness(run, first, end)
    late = lateness > period / 2
    if late.sum() < _FEWEST_LATE or late.mean() <= 1 - _ON_TIME:
        return []
    worst, work = float(np.quantile(lateness, _ON_TIME)), _work_a_cycle(run)
    if work > _CROWDED * period:
        reason = f"The nodes need {work / period:.0%} of its processors"
        held = _RESTED_COST * work / _COMFORTABLE
    else:
        reason = f"The slowest 1% were late by {worst * 1e3:.3g} ms or more"
        held = max(2 * worst, work / _COMFORTABLE)
    return [
        f"The machine did not keep up with the period of {period * 1e3:g} ms: {late.mean():.1%} of "
        f"the cycles were over half a period late, and the measured timing includes that. {reason}"
        f"; it could hold a period of about {math.ceil(held * 1e3):g} ms."
    ]


def _lateness(run: RunMessages, first: int, end: int) -> Array:
    """Of each cycle, and then of each sample if the controller does not wait for its sensors."""
    description, table = run.description, RunTable(run, first, end)
    delays, drawn = table.events().delays(), table.drawn()
    added = (description.setup.experiment.get("network") or {}).get("delay_mode") == "added"
    # A real network's delay is not the machine's.
    has_network = len(description.hosts) > 1 or added or bool(description.external)

    def excess(*stages: str) -> Array:
        total = np.zeros(delays[stages[0]].shape)
        for stage in stages:
            if stage in drawn and (stage in _WITHIN_A_NODE or not has_network):
                total += np.nan_to_num(delays[stage] - drawn[stage])
        return np.asarray(total.max(axis=1))

    sensing, rest = excess(*_SENSING), excess("computation_delay") + excess(*_ACTUATION)
    return np.concatenate([rest, sensing]) if description.loop.timing.polled else sensing + rest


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
