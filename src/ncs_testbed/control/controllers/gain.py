"""The user's own gains: u = K (r − y) + Ki z."""

from collections.abc import Mapping
from typing import ClassVar, Literal

from ncs_testbed.control.controllers.integrators import IntegratingSpec, integral_gain
from ncs_testbed.control.controllers.keys import OpenLoop
from ncs_testbed.control.controllers.state_feedback import Primary
from ncs_testbed.files.matrix_fields import Matrix, shaped


class GainSpec(IntegratingSpec):
    title = "Feedback with the given gains."
    type: Literal["gain"]
    K: Matrix
    Ki: Matrix | None = None
    gain_keys: ClassVar[Mapping[str, float]] = {"K": 1, "Ki": 1}

    def design(self, loop: OpenLoop) -> Primary:
        model, integrated = loop.model, self.integrated(loop)
        inputs, columns = len(model.inputs), "states" if model.outputs_are_states else "outputs"
        Ki = integral_gain(self.Ki, inputs, len(integrated))
        K = shaped("controller.K", self.K, inputs, len(model.C), f"inputs × {columns}")
        return Primary(K, Ki, integrated, model.input_min, model.input_max)
