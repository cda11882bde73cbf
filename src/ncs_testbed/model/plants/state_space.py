"""A plant given by its matrices."""

from dataclasses import replace
from typing import Literal

import numpy as np

from ncs_testbed.files.fields import KeyMistake
from ncs_testbed.files.matrix_fields import (
    MAX_INPUTS,
    MAX_STATES,
    Matrix,
    Names,
    as_array,
    names_of,
)
from ncs_testbed.model.plant import Plant, linear_plant, numbered
from ncs_testbed.model.plants.keys import PlantSpec


class StateSpaceSpec(PlantSpec):
    title = "A linear plant, given by its matrices."
    type: Literal["state_space"]
    A: Matrix
    B: Matrix
    Bw: Matrix | None = None
    C: Matrix | None = None
    states: Names | None = None
    inputs: Names | None = None
    outputs: Names | None = None
    disturbances: Names | None = None

    def dynamics(self, driven_leader: bool) -> Plant:
        A = np.array(self.A)
        if A.shape[0] != A.shape[1]:
            raise KeyMistake("A", f"must be square, but is {A.shape[0]}×{A.shape[1]}")
        if len(A) > MAX_STATES:
            raise KeyMistake("A", f"has {len(A)} states, past the limit of {MAX_STATES}")
        B, Bw = (as_array(rows, flat_is_column=len(A) > 1) for rows in (self.B, self.Bw or self.B))
        for name, rows in (("B", B), ("Bw", Bw)):
            if len(rows) != len(A):
                raise KeyMistake(name, f"needs one row a state: {len(A)}, not {len(rows)}")
            if len(rows[0]) > MAX_INPUTS:
                cause = f"has {len(rows[0])} columns, past the limit of {MAX_INPUTS}"
                raise KeyMistake(name, cause)
        if not np.any(self.B):
            raise KeyMistake("B", "is zero, so the plant cannot be controlled or stabilised")
        plant = linear_plant(A, B, Bw)
        inputs = names_of("inputs", self.inputs, plant.inputs)
        pushes = plant.disturbances if self.Bw or not self.inputs else inputs
        states = names_of("states", self.states, plant.states)
        C = as_array(self.C or plant.C, flat_is_column=len(A) == 1)
        if C.shape[1] != len(A):
            raise KeyMistake("C", f"needs one column a state: {len(A)}, not {C.shape[1]}")
        return replace(
            plant,
            C=C,
            states=states,
            outputs=names_of("outputs", self.outputs, numbered("y", len(C)) if self.C else states),
            inputs=inputs,
            disturbances=names_of("disturbances", self.disturbances, pushes),
        )
