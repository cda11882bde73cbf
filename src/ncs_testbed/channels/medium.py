"""Who sends, what they send, and the rule that decides whose turn it is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

Role = Literal["measurement", "command", "beacon", "traffic"]
Outcome = Literal["delivered", "collision", "error"]


@dataclass(frozen=True, eq=False)
class Sender:
    """One stream of messages, of `payload` bytes at most. `key` is where the file describes it."""

    name: str
    role: Role
    payload: int
    key: str = "payload"
    urgent: bool = False
    # On CAN.
    identifier: int | None = None
    extended: bool = False
    # On Wi-Fi: it waits in the access point's queue, not in that of a station of its own.
    downlink: bool = False


@dataclass(eq=False, slots=True)
class Message:
    """`done` gets the instant at which its fate is settled, and whether it arrived."""

    sender: Sender
    sent: float
    packets_left: int
    done: Callable[[float, bool], None] | None
    lost: bool = False


@dataclass(eq=False, slots=True)
class Packet:
    message: Message
    sender: Sender
    size: int
    ready: float
    attempts: int = 0


class Transmission(NamedTuple):
    """The medium is busy from `start` to `end`, and a delivered packet is in at `arrival`.

    `finished` has those of the `packets` that will not be sent again.
    """

    start: float
    arrival: float
    end: float
    outcome: Outcome
    packets: list[Packet]
    finished: list[Packet]


class Medium(ABC):
    """A medium access rule. Packets are offered in the order of their `ready` instants, and all
    that are ready by `next_start` are offered before `transmit` is called."""

    @abstractmethod
    def largest_packet(self, sender: Sender) -> int:
        """Bytes. A longer message is cut into packets."""

    @abstractmethod
    def airtime(self, sender: Sender, size: int) -> float:
        """The seconds for which one packet of `size` bytes takes the medium, at its first try."""

    @abstractmethod
    def offer(self, packet: Packet) -> bool:
        """Queue a packet, or return False if there is no room."""

    @abstractmethod
    def next_start(self) -> float:
        """When the next transmission begins unless another packet comes first; inf if never."""

    @abstractmethod
    def transmit(self) -> Transmission:
        """Carry out the transmission that begins at `next_start`."""

    def share_needed(self, sender: Sender, packets_a_second: float) -> float:
        """Where senders have reserved time: the share of its own that this one needs."""
        return 0.0


def uniform_draws(rng: np.random.Generator) -> Iterator[float]:
    """Numbers in [0, 1), drawn in blocks because NumPy is slow for one at a time."""
    while True:
        yield from rng.random(1024).tolist()
