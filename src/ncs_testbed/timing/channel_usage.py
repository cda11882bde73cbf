"""What a simulation showed of a channel, for the reports. Light enough for the nodes to import."""

from dataclasses import asdict, dataclass
from typing import Any

from ncs_testbed.arrays import Array
from ncs_testbed.files.stored import stored

OUTCOMES = ("delivered", "collision", "error")


@stored("SenderFigures")
@dataclass(frozen=True)
class SenderFigures:
    """The delays are in seconds, from a message's release to its arrival; NaN if none arrived."""

    name: str
    role: str
    sent: int
    lost: int
    load: float
    median: float
    p99: float
    longest: float


@stored("ChannelUsage")
@dataclass(frozen=True, eq=False)
class ChannelUsage:
    """`load` is the share of the time that the messages need, at one try each; with a saturated
    sender it is the share in which the channel was busy. `collision_rate` is the share of the tries
    that collided. `overload` says in a sentence why the channel cannot keep up, or is empty.

    A fixed schedule repeats after `pattern` cycles; with chance in it, that is 0. `copy` counts
    from 1 and names the loop that the results are for. Each row of `timeline` is a start, an end,
    a sender and an index into OUTCOMES.
    """

    title: str
    load: float
    collision_rate: float
    overload: str
    pattern: int
    simulated: float
    copies: int
    copy: int
    phasings: int  # how many sets of the senders' free phases were tried
    senders: tuple[SenderFigures, ...]
    timeline: Array

    def as_data(self) -> dict[str, Any]:
        figures = {key: value for key, value in vars(self).items() if key != "timeline"}
        return figures | {
            "overload": self.overload or None,
            "senders": [asdict(sender) for sender in self.senders],
        }
