"""Judge what a probe learnt of other processes and hosts."""

from collections.abc import Iterator

import numpy as np

from ncs_testbed.experiment.deployment import DeploymentKeys
from ncs_testbed.experiment.node_names import CONTROLLER, PLANT
from ncs_testbed.protocol.description import RunDescription
from ncs_testbed.ros.doctor.finding import Diagnostic, Status, milliseconds
from ncs_testbed.ros.doctor.survey import Card, ProbeResult, Sighting
from ncs_testbed.ros.nodes.logic.fingerprint import differences

_TOLERATED_LOSS = 0.02
_TOLERATED_OFFSET = 0.01
_TOLERATED_SHARE_OF_PERIOD = 0.1
_DISCOVERY_ADVICE = {
    "localhost": "set network.discovery to auto, since localhost reaches no other machine",
    "multicast": "give every host an `address`, since many networks drop multicast",
    "addresses": "check each `address` under hosts",
    "server": "check that the discovery server runs at network.server",
}


def judge_loopback(outcome: ProbeResult, period: float) -> Diagnostic:
    (sighting,) = outcome.peers.values()
    if not sighting.round_trips:
        advice = (
            "Bring the interface lo up with multicast on, let UDP through the firewall there, and "
            "try a ROS_DOMAIN_ID that no other program uses."
        )
        return Diagnostic("loopback", "problem", "two processes did not hear each other", advice)
    found, values = _round_trips(sighting)
    advice = ""
    if values["loss"] > _TOLERATED_LOSS or values["p50"] / 2 > _TOLERATED_SHARE_OF_PERIOD * period:
        advice = f"That is poor for a period of {milliseconds(period)}. Stop other work here."
    found = f"{found}, over {outcome.middleware}"
    shown = {**values, "middleware": outcome.middleware}
    return Diagnostic("loopback", _warning_if(advice), found, advice, shown)


def judge_peers(
    outcome: ProbeResult, local: Card, description: RunDescription, keys: DeploymentKeys
) -> Iterator[Diagnostic]:
    if outcome.namesake:
        found = f"another machine also runs as the host {local.host}"
        yield Diagnostic("hosts", "problem", found, "Give each machine its own --host.")
        return
    for name, sighting in outcome.peers.items():
        if not sighting.round_trips or sighting.card is None:
            yield _unreached(name, sighting, keys)
            continue
        yield _agreement(local, sighting.card)
        yield _network(local.host, name, sighting, description, keys)
        if sighting.offset is not None and sighting.error_bound is not None:
            yield _clock(name, sighting.offset, sighting.error_bound)


def _unreached(name: str, sighting: Sighting, keys: DeploymentKeys) -> Diagnostic:
    if sighting.card or sighting.round_trips:
        found = "was heard, but not all messages get through"
        advice = "Let UDP through in both directions, also large packets, on both firewalls."
    else:
        found = f"nothing was heard within {keys.start_timeout:g} s (start_timeout)"
        advice = (
            f"Run ncs doctor there at the same time, with --host {name}. If you did: "
            f"{_DISCOVERY_ADVICE[keys.discovery]}; let UDP through the firewalls; use the same "
            "ROS_DOMAIN_ID and network.namespace on all hosts."
        )
    return Diagnostic("network", "problem", found, advice, peer=name)


def _agreement(local: Card, other: Card) -> Diagnostic:
    advice, found = "", "same version and experiment"
    if other.version != local.version:
        found = f"ncs_testbed is {other.version} there and {local.version} here"
        advice = "Install the same version on all hosts."
    elif other.keys != local.keys:
        found = differences({local.host: local.keys, other.host: other.keys})
        advice = "Use the same experiment file and options on all hosts."
    status: Status = "problem" if advice else "ok"
    return Diagnostic("experiment", status, found, advice, {"version": other.version}, other.host)


def _network(
    host: str, peer: str, sighting: Sighting, description: RunDescription, keys: DeploymentKeys
) -> Diagnostic:
    found, values = _round_trips(sighting)
    one_way, nodes, advice = values["p50"] / 2, description.layout.nodes, []

    def crosses(first: str, second: str) -> bool:
        return {description.placement[first], description.placement[second]} == {host, peer}

    if values["loss"] > _TOLERATED_LOSS:
        advice.append("Real losses add to the injected ones; if they are not meant, use a cable.")
    for link, ends in (("sensing", nodes.sensors), ("actuation", nodes.actuators)):
        stage = f"{link}_message_delay"
        injected = zip(ends, description.loop.timing.stages[stage], strict=bool(ends))
        if keys.network.delay_mode == "total" and any(
            crosses(end, CONTROLLER) and delay.high and delay.low < one_way
            for end, delay in injected
        ):
            advice.append(
                f"One way takes longer than the shortest timing.{stage}, which cannot be kept "
                "then: lengthen it, or set network.delay_mode to added."
            )
    if any(crosses(end, PLANT) for end in (*nodes.sensors, *nodes.actuators)):
        advice.append(
            "The plant's links to its sensors and actuators cross this network, though they "
            "stand for physics: put these nodes on one host."
        )
    return Diagnostic("network", _warning_if(advice), found, " ".join(advice), values, peer)


def _clock(peer: str, offset: float, bound: float) -> Diagnostic:
    side = "ahead of" if offset >= 0 else "behind"
    found = f"{milliseconds(abs(offset))} {side} this one, ± {milliseconds(bound)}"
    advice = ""
    if abs(offset) - bound > _TOLERATED_OFFSET:
        advice = (
            "ncs run corrects for this, but ncs link and other ROS tools do not. To remove it, "
            "synchronise the hosts with chrony or PTP."
        )
    values = {"offset": offset, "error_bound": bound}
    return Diagnostic("clock", _warning_if(advice), found, advice, values, peer)


def _round_trips(sighting: Sighting) -> tuple[str, dict[str, float]]:
    least, p50, p99 = map(float, np.quantile(sighting.round_trips, [0, 0.5, 0.99]))
    lost = sighting.sent - len(sighting.round_trips)
    found = (
        f"a round trip takes {milliseconds(p50)} at the median, {milliseconds(p99)} at p99; "
        f"{lost} of {sighting.sent} lost"
    )
    return found, {"min": least, "p50": p50, "p99": p99, "loss": lost / sighting.sent}


def _warning_if(advice: object) -> Status:
    return "warning" if advice else "ok"
