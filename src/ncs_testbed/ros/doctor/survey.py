"""When a host pings its peers and when it may leave. Free of clocks and ROS.

Every host answers pings and repeats a card that says whom it has finished with. A host stays until
its peers have finished with it, so they may start in any order.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from pydantic import BaseModel

PINGS = 100
PING_INTERVAL = 0.02
_LONGEST_ROUND_TRIP = 1.0
_SILENCE = 3.0
# Time to repeat the last card, since a lossy link may drop some.
_FAREWELL = 0.3


class Card(BaseModel):
    """`keys` is the fingerprint of the host's experiment; `token` tells namesakes apart."""

    format: Literal[1] = 1
    host: str
    token: str
    version: str
    keys: dict[str, str]
    finished_with: list[str] = []


class Assignment(BaseModel):
    """What a probe is told. It gives up on a peer that has not answered after `patience`."""

    card: Card
    peers: list[str]
    namespace: str
    patience: float


class Sighting(BaseModel):
    """What a probe learnt of one peer. `offset` is the peer's clock minus this host's."""

    card: Card | None = None
    sent: int = 0
    round_trips: list[float] = []
    offset: float | None = None
    error_bound: float | None = None


class ProbeResult(BaseModel):
    middleware: str
    namesake: bool
    peers: dict[str, Sighting]


@dataclass
class _Peer:
    sighting: Sighting = field(default_factory=Sighting)
    heard: float = 0.0
    # Pings count from here: earlier ones may have left before DDS had connected both ways.
    counts_from: float | None = None
    last_ping: float = 0.0


class Survey:
    """Times are seconds since the survey began."""

    def __init__(self, card: Card, peers: Sequence[str], patience: float) -> None:
        self.namesake = False
        self._card = card
        self._patience = patience
        self._peers = {name: _Peer() for name in peers}
        self._settled: float | None = None

    @property
    def sightings(self) -> dict[str, Sighting]:
        return {name: peer.sighting for name, peer in self._peers.items()}

    def card(self, now: float) -> Card:
        finished = [name for name, peer in self._peers.items() if self._is_finished(peer, now)]
        return self._card.model_copy(update={"finished_with": finished})

    def hear_card(self, card: Card, now: float) -> None:
        if card.host == self._card.host:
            self.namesake |= card.token != self._card.token
        elif peer := self._peers.get(card.host):
            peer.sighting.card, peer.heard = card, now

    def hear_answer(self, name: str, round_trip: float, now: float) -> None:
        peer = self._peers[name]
        peer.heard = now
        if peer.counts_from is None:
            # The pause lets the answers to uncounted pings come in first.
            peer.counts_from = now + min(2 * round_trip + 0.1, _LONGEST_ROUND_TRIP)
        elif len(peer.sighting.round_trips) < peer.sighting.sent:
            peer.sighting.round_trips.append(round_trip)

    def to_ping(self, now: float) -> list[str]:
        """Call this every PING_INTERVAL, and ping the peers that it returns."""
        names = []
        for name, peer in self._peers.items():
            if peer.counts_from is None:
                names.append(name)
            elif now >= peer.counts_from and peer.sighting.sent < PINGS:
                peer.sighting.sent += 1
                peer.last_ping = now
                names.append(name)
        return names

    def is_over(self, now: float) -> bool:
        if self._settled is None and (
            self.namesake or all(self._may_part(peer, now) for peer in self._peers.values())
        ):
            self._settled = now
        return self._settled is not None and now - self._settled >= _FAREWELL

    def _is_finished(self, peer: _Peer, now: float) -> bool:
        if peer.counts_from is None:
            return now > self._patience
        answered, waited = len(peer.sighting.round_trips), now - peer.last_ping
        return peer.sighting.sent == PINGS and (answered == PINGS or waited > _LONGEST_ROUND_TRIP)

    def _may_part(self, peer: _Peer, now: float) -> bool:
        card = peer.sighting.card
        released = card is not None and self._card.host in card.finished_with
        gone = peer.counts_from is None or now - peer.heard > _SILENCE
        overdue = now - peer.last_ping > self._patience
        return self._is_finished(peer, now) and (released or gone or overdue)
