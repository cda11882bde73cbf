"""A plant with one input and one output, given by its transfer function."""

from dataclasses import replace
from typing import Literal

from ncs_testbed.files.fields import KeyMistake
from ncs_testbed.files.matrix_fields import Names, names_of
from ncs_testbed.model.plant import Plant, linear_plant
from ncs_testbed.model.plants.keys import PlantSpec
from ncs_testbed.model.transfer_function import Polynomial, realise


class TransferFunctionSpec(PlantSpec):
    title = "A linear plant, given by its transfer function."
    type: Literal["transfer_function"]
    numerator: Polynomial
    denominator: Polynomial
    inputs: Names | None = None
    outputs: Names | None = None

    def dynamics(self, driven_leader: bool) -> Plant:
        A, B, C, D = realise(self.numerator, self.denominator)
        if D.any():
            cause = (
                "must have a lower degree than the denominator: a plant whose output jumps with "
                "its input is not supported; add the sensor's or the actuator's lag as a pole"
            )
            raise KeyMistake("numerator", cause)
        plant = linear_plant(A, B)
        inputs = names_of("inputs", self.inputs, plant.inputs)
        outputs = names_of("outputs", self.outputs, ("y1",))
        states = (*outputs, *plant.states[1:])
        return replace(
            plant, C=C, states=states, inputs=inputs, outputs=outputs, disturbances=inputs
        )
