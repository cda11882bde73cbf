"""What can be asked of a system. The commands and the API ask here, whatever its kind."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

from ncs_testbed.experiment.load import changed
from ncs_testbed.experiment.schema import Experiment
from ncs_testbed.experiment.string.build import is_string
from ncs_testbed.experiment.system import System
from ncs_testbed.parallel import Progress

if TYPE_CHECKING:
    from ncs_testbed.experiment.requirements import RequireSpec
    from ncs_testbed.recording.recording import Recording
    from ncs_testbed.risk.estimate import RiskEffort
    from ncs_testbed.studies.advice.findings import Advice
    from ncs_testbed.studies.check import Check
    from ncs_testbed.studies.design import Design
    from ncs_testbed.studies.sweep_point import Point
    from ncs_testbed.studies.variants import Variant

_System = TypeVar("_System", bound=System)


class Result(Protocol):
    def as_data(self) -> dict[str, Any]:
        """What the command's --json prints."""


@dataclass(frozen=True, eq=False)
class Judgement:
    """A result that ends on a verdict. A recording with no plant gives none, and no advice."""

    result: Result
    verdict: str | None
    advise: Callable[[], "Advice"] | None


@dataclass(frozen=True, eq=False)
class Studies(ABC, Generic[_System]):
    """An experiment on its configured timing, or on that of `recording`."""

    experiment: Experiment
    recording: "Recording | None" = None

    @cached_property
    def built(self) -> tuple[_System, list[str]]:
        """The system, and notes for the user on what was assumed."""
        return self.build(self.experiment)

    @property
    def system(self) -> _System:
        return self.built[0]

    def rebuild(self, changes: Mapping[str, Any]) -> _System:
        """The system with other values for some dotted keys."""
        return self.build(changed(self.experiment, changes))[0]

    def with_changes(self, changes: Mapping[str, Any]) -> "Studies[_System]":
        return type(self)(changed(self.experiment, changes), self.recording)

    @abstractmethod
    def build(self, experiment: Experiment) -> tuple[_System, list[str]]: ...

    @abstractmethod
    def as_it_ran(self, changes: Mapping[str, Any]) -> tuple[_System, list[str]]:
        """For the bag of one of our runs: the controllers that ran, on the timing that they met.
        With `changes`, they are designed for that timing."""

    @abstractmethod
    def design(self, progress: Progress | None = None) -> "Design": ...

    @abstractmethod
    def stability(self, progress: Progress | None = None, for_page: bool = False) -> Judgement: ...

    @abstractmethod
    def simulate(self, runs: int, progress: Progress | None = None) -> Result: ...

    @abstractmethod
    def variants(self, names: Sequence[str]) -> list["Variant"]:
        """The compensators to set side by side."""

    @abstractmethod
    def compare(
        self, runs: int, names: Sequence[str], workers: int | None, progress: Progress | None
    ) -> Result: ...

    @abstractmethod
    def margin(self, system: _System, workers: int | None, progress: Progress | None) -> Result: ...

    @abstractmethod
    def check(
        self, system: _System, require: "RequireSpec", effort: "RiskEffort", progress: Progress
    ) -> "Check":
        """Hold `system`, which may be a changed one, against the requirements."""

    @abstractmethod
    def at_point(self, point: Mapping[str, Any], recorded: _System | None) -> _System:
        """At a point of a sweep, on the measured timing of `recorded` if that is given."""

    @abstractmethod
    def sweep_point(self, system: _System, runs: int, progress: Progress) -> "Point": ...

    @staticmethod
    @abstractmethod
    def analyze(
        recording: "Recording",
        given: Experiment | None,
        design_on: "Recording | None" = None,
        progress: Progress | None = None,
    ) -> Judgement:
        """Judge the system that ran, or the one `given`, on the recorded timing."""


def kind_of(experiment: Experiment | None, recording: "Recording | None") -> type[Studies[Any]]:
    """The one place that tells the kinds apart. Each is imported only when it is needed."""
    several_loops = recording and recording.system and len(recording.system.loops) > 1
    if several_loops or (experiment and is_string(experiment)):
        from ncs_testbed.studies.of_string import StringStudies

        return StringStudies
    from ncs_testbed.studies.of_loop import LoopStudies

    return LoopStudies


def studies_of(experiment: Experiment, recording: "Recording | None" = None) -> Studies[Any]:
    return kind_of(experiment, recording)(experiment, recording)
