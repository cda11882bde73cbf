"""What an experiment becomes: loops, joined by channels. Light enough for the nodes to import."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ncs_testbed.timing.stages import Timing

if TYPE_CHECKING:
    from ncs_testbed.experiment.setup import Setup


@dataclass(frozen=True, eq=False)
class System(ABC):
    """A `Setup` is one loop, and a `StringSetup` one for each vehicle. All share one period.

    `experiment` is the resolved file.
    """

    name: str
    cycles: int
    seed: int
    experiment: Mapping[str, Any] = field(kw_only=True)

    @property
    @abstractmethod
    def period(self) -> float: ...

    @property
    @abstractmethod
    def loops(self) -> tuple["Setup", ...]: ...

    @property
    @abstractmethod
    def network(self) -> Timing:
        """The channels whose delay and loss a study varies."""

    @abstractmethod
    def as_played(self) -> "System":
        """With measured series cut to the part that one run plays."""

    @property
    def shortest_period(self) -> float:
        return min(loop.timing.shortest_period for loop in self.loops)

    @property
    def latest_event(self) -> float:
        """The longest that any loop's cycle can last."""
        return max(loop.timing.latest_event for loop in self.loops)
