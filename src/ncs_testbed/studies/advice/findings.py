"""What advice consists of."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from ncs_testbed.stability.explanation import duration


@dataclass(frozen=True)
class Change:
    """With `flags` added to the command, the verdict is stable, with this `rho`. A change of a
    measured network has no flags.

    An error's mean square then halves in `half_life` seconds, and the verdict is still stable with
    `added_delay` seconds more on the way to the actuators. That is 0 if no margin was shown.
    """

    kind: str
    description: str
    flags: tuple[str, ...]
    rho: float
    half_life: float | None = None
    added_delay: float | None = None

    @property
    def sentence(self) -> str:
        how = f": `{shlex.join(self.flags)}`" if self.flags else "."
        decay = f"ρ = {rho_text(self.rho)}"
        if self.half_life:
            decay += f", the mean square halves in {duration(self.half_life)}"
        if not self.added_delay:
            return f"Only just stable with {self.description} ({decay}), with no margin shown{how}"
        margin = f"also with {duration(self.added_delay)} more delay"
        return f"Stable with {self.description} ({decay}), and {margin}{how}"


@dataclass
class Advice:
    """`complete` is false if the time ran out or a part failed. `dead_time` is the plant's, where
    that is part of the cause."""

    sentences: list[str]
    changes: list[Change]
    cause: str | None = None
    added_delay: float | None = None
    highest_loss: float | None = None
    costliest_stage: str | None = None
    complete: bool = True
    dead_time: float | None = None

    @contextmanager
    def searching_for(self, subject: str) -> Iterator[None]:
        """A failure inside, whatever its kind, costs this part of the advice and is told."""
        try:
            yield
        except Exception as error:
            self.complete = False
            cause = f"{type(error).__name__}: {error}"
            self.sentences.append(f"The search for {subject} failed ({cause}).")


def rho_text(rho: float) -> str:
    """Four digits, or as many more as tell it from 1."""
    texts = (f"{rho:.{digits}g}" for digits in range(4, 10))
    return next((text for text in texts if text != "1"), "1")
