"""What advice consists of, and the trials that it rests on."""

import shlex
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.stability.growth.offsets import drawn_offsets
from ncs_testbed.stability.growth.rate import Effort
from ncs_testbed.stability.verdict import Stability, check_stability, worst_point
from ncs_testbed.stability.worst_case import contexts_in, worst_growth

# The loop that the same command would judge with these changes, by dotted key.
Rebuild: TypeAlias = Callable[[Mapping[str, Any]], Setup]


@dataclass(frozen=True)
class Change:
    """With `flags` added to the command, the verdict is stable, with this `rho`. A change of a
    measured network has no flags."""

    kind: str
    description: str
    flags: tuple[str, ...]
    rho: float

    @property
    def sentence(self) -> str:
        how = f": `{shlex.join(self.flags)}`" if self.flags else "."
        return f"Stable with {self.description} (ρ = {self.rho:.4g}){how}"


@dataclass
class Advice:
    """`complete` is false if the time for it ran out."""

    sentences: list[str]
    changes: list[Change]
    cause: str | None = None
    added_delay: float | None = None
    highest_loss: float | None = None
    costliest_stage: str | None = None
    complete: bool = True


class OutOfTimeError(Exception):
    pass


class Trials:
    """Verdicts on variants of one loop, until the processor has spent `seconds` on them."""

    def __init__(self, setup: Setup, stability: Stability, seconds: float) -> None:
        self.setup, self.stability = setup, stability
        self._end = time.process_time() + seconds

    def check_time(self, _share: float = 0.0) -> None:
        if time.process_time() > self._end:
            raise OutOfTimeError

    def rough_rho(self, variant: Setup) -> float:
        """At the present worst offsets, where those still fit. It only chooses what to test."""
        self.check_time()
        point, entries = worst_point(self.setup, self.stability), drawn_offsets(variant.timing)
        fits = entries.keys() == drawn_offsets(self.setup.timing).keys() and all(
            entry.low <= value <= entry.high
            for entry, value in zip(entries.values(), point, strict=True)
        )
        quick = Effort(0.125, refine=False)
        return worst_growth(variant, contexts_in(variant.timing), quick, point if fits else None)[
            0
        ].rho

    def verdict(self, variant: Setup) -> Stability:
        self.check_time()
        return check_stability(variant, paper_test=False)

    def first_stable(self, variants: Sequence[Callable[[], Setup]]) -> tuple[int, float] | None:
        """The place and ρ of the first that the verdict calls stable. Some cannot be built."""
        for place, build in enumerate(variants):
            self.check_time()
            try:
                if self.rough_rho(variant := build()) < 1:
                    found = self.verdict(variant)
                    if found.verdict == "stable":
                        return place, found.rho
            except InputError:
                continue
        return None
