"""A process that carries out a Survey on ROS: an Assignment on its input, an Outcome on its output.

It is a process of its own because it needs the run's environment, and a broken ROS may crash it.
"""

import os
import sys
import time
from contextlib import suppress
from functools import partial
from typing import Any

from rclpy.utilities import get_rmw_implementation_identifier
from std_msgs.msg import String

from ncs_testbed.protocol.layout import Rejected
from ncs_testbed.ros.clock import HostClock, clock_anchor_ns
from ncs_testbed.ros.doctor.survey import PING_INTERVAL, Assignment, Card, ProbeResult, Survey
from ncs_testbed.ros.event_loop import EventLoop, destroy_nodes, ros_context
from ncs_testbed.ros.lifeline import Lifeline
from ncs_testbed.ros.messages import decode, make_node, qos
from ncs_testbed.ros.nodes.logic.fingerprint import digest
from ncs_testbed.ros.round_trips import Prober, Responder

_CARDS = "doctor/cards"


def _ping_topics(host: str) -> str:
    return f"doctor/host_{digest(host)}"


def survey_peers(node: Any, assignment: Assignment, lifeline: Lifeline) -> ProbeResult:
    began, clock = time.monotonic(), HostClock(clock_anchor_ns())

    def now() -> float:
        return time.monotonic() - began

    def hear_card(data: bytes, _: dict[str, Any]) -> None:
        with suppress(Rejected, ValueError):
            survey.hear_card(Card.model_validate_json(decode(data, String).data), now())

    def hear_answer(peer: str, round_trip: float) -> None:
        survey.hear_answer(peer, round_trip, now())
        # Taken at once, because the bound widens while other peers are awaited.
        if estimate := probers[peer].estimator.estimate(clock.local_ns()):
            sighting = survey.sightings[peer]
            sighting.offset, sighting.error_bound = -estimate.offset_ns / 1e9, estimate.error_bound

    def ping() -> None:
        for peer in survey.to_ping(now()):
            probers[peer].ping()
        loop.at(now() + PING_INTERVAL, ping, precise=False)

    loop, survey = EventLoop(now), Survey(assignment.card, assignment.peers, assignment.patience)
    Responder(node, loop, clock, _ping_topics(assignment.card.host))
    probers = {
        peer: Prober(node, loop, clock, _ping_topics(peer), partial(hear_answer, peer))
        for peer in assignment.peers
    }
    cards = node.create_publisher(String, _CARDS, qos(1, reliable=False))
    loop.subscribe(node, String, _CARDS, qos(100, reliable=False), hear_card, urgent=False)
    loop.add_chore(lambda: cards.publish(String(data=survey.card(now()).model_dump_json())))
    ping()
    loop.run(lambda: survey.is_over(now()) or bool(lifeline.signal_name) or lifeline.orphaned)
    middleware = get_rmw_implementation_identifier()
    return ProbeResult(middleware=middleware, namesake=survey.namesake, peers=survey.sightings)


def main() -> None:
    lifeline = Lifeline()
    assignment = Assignment.model_validate_json(sys.stdin.buffer.read())
    # DDS logs to standard output.
    with os.fdopen(os.dup(1), "wb") as results, ros_context():
        os.dup2(2, 1)
        node = make_node(f"doctor_{assignment.card.token}", assignment.namespace, {})
        results.write(survey_peers(node, assignment, lifeline).model_dump_json().encode())
        results.flush()
        destroy_nodes([node])


if __name__ == "__main__":
    main()
