"""The primary controller, as `ncs design` shows it."""

from collections.abc import Sequence

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.controllers.dynamic import DynamicController, ObserverController
from ncs_testbed.control.controllers.state_feedback import Primary
from ncs_testbed.model.plant import Plant, numbered
from ncs_testbed.report.page import Cell, Section, Table
from ncs_testbed.studies.design import Design


def controller_section(design: Design) -> Section:
    plant, model, primary = design.setup.plant, design.setup.model, design.setup.controller.primary
    items: list[str | Table] = []
    if isinstance(primary, Primary):
        law = "u = K (r − x)" if plant.outputs_are_states else "u = K (r − y)"
        items = _feedback(law, primary, plant, plant.outputs)
    elif isinstance(primary, ObserverController):
        items = _feedback("u = u_r + K (x_r − x̂)", primary, plant, model.states)
        measured = [plant.outputs[output] for output in primary.measured]
        items += [
            "x_r and u_r are the equilibrium for the reference. The observer's gain L is:",
            Table("observer_gain", ("State", *measured), _rows(model.states, primary.L)),
        ]
    elif isinstance(primary, DynamicController):
        items = _dynamics(primary, plant, design.setup.period)
    if (radius := design.ideal_pole_radius) is None:
        return Section("Primary controller", [*items, *design.notes])
    where = "no network, but the dead time" if plant.dead_time else "no delay"
    poles = f"With {where}, the largest pole of the loop has magnitude {radius:.4f}"
    poles += "." if radius < 1 else ", so without a compensator it fails on a perfect network."
    return Section("Primary controller", [*items, poles, *design.notes])


def _feedback(
    law: str, primary: Primary | ObserverController, plant: Plant, columns: Sequence[str]
) -> list[str | Table]:
    summed = [plant.outputs[output] for output in primary.integrated]
    rows: list[list[Cell]] = [["K", *row] for row in _rows(columns, primary.K.T)]
    rows += [["Ki", *row] for row in _rows(summed, primary.Ki.T)]
    if summed:
        law += f" + Ki z, where z sums the errors of {', '.join(summed)}"
    heading = "State" if plant.outputs_are_states else "On"
    return [f"{law}.", Table("gains", ("Gain", heading, *plant.inputs), rows)]


def _dynamics(primary: DynamicController, plant: Plant, period: float) -> list[str | Table]:
    states, reads = numbered("s", len(primary.A)), list(primary.reads)
    header = [*states, *(f"e, {plant.outputs[output]}" for output in reads)]
    matrix = np.block([[primary.A, primary.B[:, reads]], [primary.C, primary.D[:, reads]]])
    direct = np.vstack([primary.Br, primary.Dr])
    weighted = np.flatnonzero(direct.any(axis=0))
    header += [f"r, {plant.outputs[output]}" for output in weighted]
    names = [*(f"next {state}" for state in states), *plant.inputs]
    rows = _rows(names, np.hstack([matrix, direct[:, weighted]]) + 0.0)
    return [
        f"Every {period * 1e3:.4g} ms, the controller takes the errors e = r − y and gives its "
        "next states s and its commands. Each row is the sum of the columns, with these factors:",
        Table("controller", ("Result", *header), rows),
    ]


def _rows(names: Sequence[str], matrix: Array) -> list[list[Cell]]:
    return [[name, *row] for name, row in zip(names, matrix.tolist(), strict=True)]
