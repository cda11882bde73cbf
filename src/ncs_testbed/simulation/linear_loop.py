"""The only kind of loop that the verdict takes, and the way to it from any other."""

from dataclasses import replace

from ncs_testbed.control.linearity import is_linear
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.model.dynamics import Dynamics
from ncs_testbed.simulation.loop import Loop


class LinearLoop(Loop):
    """A loop without its scenario and limits, whose step is linear in its state. So stepping the
    identity matrix gives the matrix of a cycle."""

    limits = False

    def __init__(self, setup: Setup) -> None:
        if not all(map(is_linear, (setup.controller.primary, setup.controller.compensator))):
            raise TypeError("this loop may not be linear; take it from `linearise`")
        super().__init__(setup)

    def _dynamics_within(self, span: float) -> Dynamics:
        plant = self.setup.plant
        return replace(plant, Bw=plant.Bw[:, :0]).dynamics(span)


def linearise(setup: Setup) -> list[LinearLoop]:
    """The linear loop at each operating point. Raises InputError if there is none."""
    controller = setup.controller
    for key, step in (("controller", controller.primary), ("compensator", controller.compensator)):
        if not is_linear(step):
            raise InputError(
                f"{key}: its step, {type(step).__name__}, is not declared linear with "
                "@linear_step, so there is no verdict; `ncs simulate` runs it"
            )
    return [LinearLoop(setup)]
