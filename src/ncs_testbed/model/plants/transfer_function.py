"""A plant with one input and one output, given by its transfer function."""

from dataclasses import replace
from typing import Literal

from ncs_testbed.files.fields import Number
from ncs_testbed.files.matrix_fields import Names, names_of
from ncs_testbed.model.plant import Plant, linear_plant
from ncs_testbed.model.plants.keys import PlantSpec
from ncs_testbed.model.transfer_function import realise


class TransferFunctionSpec(PlantSpec):
    type: Literal["transfer_function"]
    numerator: list[Number]
    denominator: list[Number]
    inputs: Names | None = None
    outputs: Names | None = None

    def dynamics(self, driven_leader: bool) -> Plant:
        A, B, C, _ = realise(self.numerator, self.denominator)
        plant = linear_plant(A, B)
        inputs = names_of("inputs", self.inputs, plant.inputs)
        outputs = names_of("outputs", self.outputs, ("y1",))
        states = (*outputs, *plant.states[1:])
        return replace(
            plant, C=C, states=states, inputs=inputs, outputs=outputs, disturbances=inputs
        )
