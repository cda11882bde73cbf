"""A plant whose derivatives and outputs are expressions."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.files.equations import Named, program_of
from ncs_testbed.files.expressions import Program
from ncs_testbed.model.nonlinear import NonlinearDynamics
from ncs_testbed.model.runge_kutta import Derivatives


@dataclass(frozen=True, eq=False)
class EquationDynamics(NonlinearDynamics):
    """Only the texts are stored."""

    slopes: Named  # by state
    outputs: Named
    definitions: Named
    parameters: Mapping[str, float]

    @cached_property
    def _slopes(self) -> Program:
        return self._parsed()

    @cached_property
    def _slopes_and_kinks(self) -> Program:
        program = self._parsed()
        program.results += program.kinks()
        return program

    def _parsed(self) -> Program:
        variables = self.states + self.drives
        return program_of("derivatives", self.slopes, variables, self.parameters, self.definitions)

    @cached_property
    def _outputs(self) -> Program:
        known = (self.states, self.parameters, self.definitions)
        return program_of("outputs", self.outputs, *known, unknown=self.drives)

    def derivatives(self, state: Array, inputs: Array, times: Array) -> Array:
        return self._slopes(state, self.acting(inputs))

    @property
    def with_kinks(self) -> Derivatives:
        return lambda state, inputs, _: self._slopes_and_kinks(state, self.acting(inputs))

    @np.errstate(all="ignore")
    def output(self, state: Array) -> Array:
        return self._outputs(state)

    @property
    def driven(self) -> bool:
        """Whether any derivative depends on an input."""
        inputs = range(len(self.states), len(self.states) + len(self.inputs))
        return any(self._slopes.reads(slot).intersection(inputs) for slot in self._slopes.results)

    @cached_property
    def cyclic(self) -> tuple[int, ...]:
        reads = dict(enumerate(map(self._slopes.reads, self._slopes.results)))
        shown = set[int]().union(*map(self._outputs.reads, self._outputs.results))
        while unread := reads.keys() - shown.union(*reads.values()):
            reads = {state: read for state, read in reads.items() if state not in unread}
        return tuple(state for state in range(len(self.states)) if state not in reads)
