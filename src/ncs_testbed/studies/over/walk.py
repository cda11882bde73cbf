"""Walk along one key until a test is first failed. Any test will do, so none of this knows of ρ."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.numeric_keys import NumericKey
from ncs_testbed.experiment.system import System

_MOST_HALVINGS = 16


@dataclass(frozen=True)
class Finding:
    """What a test says of one system: a word such as 'stable', the figure behind it with its
    interval, and for one that fails the `reason`, where the word does not say it all."""

    acceptable: bool
    verdict: str
    figure: float | None = None
    interval: tuple[float, float] | None = None
    reason: str = ""


Criterion = Callable[[System], Finding]


@dataclass(frozen=True)
class End:
    """`reached` is the last value that passed, and `beyond` the next one tried, which failed. It
    is None where the search ended without an edge. `caveat` says why it may not be the first."""

    reached: float
    beyond: float | None = None
    caveat: str | None = None

    @property
    def edge(self) -> float | None:
        return None if self.beyond is None else self.reached


@dataclass(frozen=True)
class Pace:
    """A step is `step`, or the share `growth` of the way gone if that is more. An edge is
    narrowed to `precision`, as a share of its value or of one step."""

    step: float
    growth: float
    precision: float

    def values(self, key: NumericKey, start: float, last: float) -> Iterator[float]:
        gone = 0.0
        while gone < abs(last - start):
            gone += max(self.step, self.growth * gone, key.whole)
            value = start + gone if last > start else start - gone
            yield key.number(value if gone < abs(last - start) else last)


@dataclass(frozen=True, eq=False)
class EdgeWalk:
    """`build` gives the system at a value. One that it refuses fails the test."""

    key: NumericKey
    build: Callable[[float], System]
    criterion: Criterion
    pace: Pace
    tried: dict[float, Finding] = field(default_factory=dict)

    def passes(self, value: float) -> bool:
        if value not in self.tried:
            try:
                self.tried[value] = self.criterion(self.build(value))
            except InputError as error:
                self.tried[value] = Finding(False, "refused", reason=str(error))
        return self.tried[value].acceptable

    def outwards(self, start: float, last: float) -> End:
        """From a `start` that passes."""
        for value in self.pace.values(self.key, start, last):
            if not self.passes(value):
                return self.narrowed(start, value)
            start = value
        return End(start)

    def narrowed(self, passing: float, failing: float) -> End:
        pace = self.pace
        for _ in range(_MOST_HALVINGS):
            fine = pace.precision * max(abs(passing), pace.step / 10)
            if abs(failing - passing) <= max(fine, self.key.whole):
                break
            middle = self.key.number((passing + failing) / 2)
            passing, failing = (middle, failing) if self.passes(middle) else (passing, middle)
        return End(passing, failing)

    def nearest_passing(self, lowest: float, highest: float) -> float | None:
        """For a present value that fails: the first that passes, looking both ways in turn."""
        start = self.key.value
        values = [
            at for last in (lowest, highest) for at in self.pace.values(self.key, start, last)
        ]
        return next(filter(self.passes, sorted(values, key=lambda at: abs(at - start))), None)
