"""The step of a controller whose law is a set of expressions."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.description import Description, Listing
from ncs_testbed.files.equations import Named, program_of
from ncs_testbed.files.expressions import Program
from ncs_testbed.files.stored import stored
from ncs_testbed.model.plant import Plant


@stored("EquationLaw")
@dataclass(frozen=True, eq=False)
class EquationLaw:
    """u = law(s, y, r), clipped to the limits, and s⁺ = updates(s, y, r, u)."""

    output_names: tuple[str, ...]
    law: Named  # by input
    updates: Named  # by state
    definitions: Named
    parameters: Mapping[str, float]
    initial: Array
    input_min: Array
    input_max: Array
    updates_key: str = "states"  # for messages

    @property
    def outputs(self) -> int:
        return len(self.output_names)

    @cached_property
    def _programs(self) -> tuple[Program, Program]:
        references = [f"{name}_ref" for name in self.output_names]
        known = [*self.output_names, *references, *dict(self.updates)]
        inputs, named = list(dict(self.law)), (self.parameters, self.definitions)
        law = program_of("law", self.law, known, *named, unknown=inputs)
        return law, program_of(self.updates_key, self.updates, known + inputs, *named)

    @property
    def reads(self) -> tuple[int, ...]:
        read = {at for each in self._programs for slot in each.results for at in each.reads(slot)}
        return tuple(sorted(at for at in read if at < self.outputs))

    @np.errstate(all="ignore")
    def step(
        self, state: Array, error: Array, /, limits: bool = True, reference: Array | None = None
    ) -> tuple[Array, Array]:
        reference = np.zeros((self.outputs, 1)) if reference is None else reference
        (law, update), known = self._programs, (reference - error, reference, state)
        commands = law(*known)
        if limits:
            commands = commands.clip(self.input_min[:, None], self.input_max[:, None])
        return commands, update(*known, commands)

    def describe(self, plant: Plant, model: Plant, period: float) -> Description:
        updates = [(f"next {name}", text) for name, text in self.updates]
        listing = Listing("law", ("Result", "Expression"), [*self.definitions, *self.law, *updates])
        items: list[str | Listing] = [f"Every {period * 1e3:.4g} ms, it computes:", listing]
        return Description("Primary controller", items, {"law": dict(self.law)})
