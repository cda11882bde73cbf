"""What the controllers that act on some of the errors r − y have in common."""

from collections.abc import Sequence

import numpy as np

from ncs_testbed.control.controllers.discretisation import StateSpace
from ncs_testbed.control.controllers.dynamic import DynamicController
from ncs_testbed.control.controllers.keys import ControllerSpec, OpenLoop
from ncs_testbed.files.fields import KeyMistake
from ncs_testbed.files.matrix_fields import Names
from ncs_testbed.model.plant import Plant
from ncs_testbed.model.plants.keys import outputs_named


class OnErrorsSpec(ControllerSpec):
    measures: Names | None = None

    def errors(self, loop: OpenLoop, count: int, why: str, key: str = "measures") -> Sequence[int]:
        """The `count` outputs that it acts on: as named, or the measured ones, or all."""
        model = loop.model
        if self.measures is not None:
            named = outputs_named("controller.measures", self.measures, model)
            if len(named) != count:
                raise KeyMistake("controller.measures", f"names {len(named)} outputs, but {why}")
            return named
        for outputs in (loop.measured, range(len(model.C))):
            if len(outputs) == count:
                return outputs
        names = ", ".join(model.outputs[output] for output in loop.measured)
        cause = f"{why}, but the sensors give {len(loop.measured)} ({names})"
        choose = "; choose among them with `controller.measures`" * (count < len(model.C))
        raise KeyMistake(f"controller.{key}", cause + choose)


def on_errors(system: StateSpace, errors: Sequence[int], model: Plant) -> DynamicController:
    """The discrete `system`, from the errors of these outputs to all the plant's inputs."""
    pick = np.eye(len(model.C))[list(errors)]
    B, D = system.B @ pick, system.D @ pick
    limits = (model.input_min, model.input_max)
    no_tracking = np.zeros(system.C.T.shape)
    return DynamicController(
        system.A, B, system.C, D, np.zeros(B.shape), np.zeros(D.shape), no_tracking, *limits
    )
