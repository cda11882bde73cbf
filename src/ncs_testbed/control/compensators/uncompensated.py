"""The type `none`. Its step, `LastValue`, is also that of the ideal loop."""

from typing import ClassVar

from ncs_testbed.control.controller import Compensator, last_value
from ncs_testbed.control.designer import CompensatorKeys, Designer


class UncompensatedKeys(CompensatorKeys):
    reads_model: ClassVar[bool] = False
    needs_controller: ClassVar[bool] = False

    def summary(self) -> str:
        return "No compensator: the controller acts on the newest measurements, however old."

    def design(self, loop: Designer) -> Compensator:
        loop.check_measured(loop.primary.reads)
        return last_value(loop.model, loop.measured)
