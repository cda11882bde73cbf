"""The keys that every primary controller has, and what its design may use."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

from ncs_testbed.arrays import Array
from ncs_testbed.control.controller import PrimaryController
from ncs_testbed.files.fields import Spec
from ncs_testbed.model.plant import Plant


@dataclass(frozen=True, eq=False)
class OpenLoop:
    """`measured` lists the outputs that have a sensor, in the plant's order."""

    model: Plant
    measured: tuple[int, ...]
    period: float
    process_noise: Array  # an intensity for each disturbance
    measurement_noise: Array  # a standard deviation for each output


class ControllerSpec(Spec):
    """A type of primary controller: its keys, its design, and its `title` in reports."""

    title: ClassVar[str] = ""
    type: str
    trigger: Literal["arrival", "timer"] = "arrival"
    # Whether the design reads the model's matrices, so that a nonlinear one is linearised first.
    reads_model: ClassVar[bool] = False
    # To lower the gain by a factor, each of these keys is multiplied by this power of it.
    gain_keys: ClassVar[Mapping[str, float]] = {}

    def tuned_keys(self) -> list[str]:
        """What `ncs tune` searches unless it is told."""
        return list(self.gain_keys)

    def design(self, loop: OpenLoop) -> PrimaryController:
        raise NotImplementedError
