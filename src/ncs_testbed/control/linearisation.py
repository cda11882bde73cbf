"""A nonlinear loop's plant and primary controller for small deviations from an equilibrium."""

from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.controller import PrimaryController
from ncs_testbed.control.controllers.dynamic import DynamicController
from ncs_testbed.control.controllers.trimmed import Trimmed
from ncs_testbed.control.equilibrium import Equilibrium, equilibrium, listed, trim
from ncs_testbed.control.linearity import is_linear
from ncs_testbed.errors import InputError
from ncs_testbed.model.dynamics import OperatingPoint
from ncs_testbed.model.jacobian import NoDerivative, jacobian
from ncs_testbed.model.plant import Plant, numbered

# An input that is within this share of a limit sits on it.
_ON_A_LIMIT = 1e-9


@dataclass(frozen=True, eq=False)
class Linearisation:
    """`plant` and `primary` are linear, and need none of the user's code."""

    equilibrium: Equilibrium
    plant: Plant
    primary: PrimaryController


def linearisation(plant: Plant, primary: PrimaryController, at: Equilibrium) -> Linearisation:
    """Raises InputError, with the reason, if the loop sits on a limit or has no derivative."""
    _check_limits(plant, at)
    tangent = plant_linearised(plant, at.point).tangent
    inner = primary.inner if isinstance(primary, Trimmed) else primary
    return Linearisation(at, tangent, inner if is_linear(inner) else _law(plant, primary, at))


def plant_linearised(plant: Plant, point: OperatingPoint) -> Plant:
    """`Plant.linearised_at`, with a refusal in the experiment's names."""
    try:
        return plant.linearised_at(point)
    except NoDerivative as flaw:
        rows = [f"the derivative of {name}" for name in plant.states]
        rows += [f"the output {name}" for name in plant.outputs]
        columns = (*plant.states, *plant.inputs, *plant.disturbances)
        raise _refusal("plant", plant, point, rows[flaw.row], columns[flaw.column], flaw) from None


def design_model(
    model: Plant, primary: PrimaryController, reference: Array, period: float
) -> Plant:
    """The model with its linearisation where the loop rests; if it never does, as under a relay,
    where the model alone would."""
    try:
        point = equilibrium(model, primary, reference, period).point
    except InputError:
        point = trim(model, reference, period)
    return plant_linearised(model, point)


def _law(plant: Plant, primary: PrimaryController, at: Equilibrium) -> DynamicController:
    order, inputs, reference = primary.initial.size, len(plant.inputs), at.reference[:, None]

    def step(points: Array) -> Array:
        # By the outputs, not the errors, since the outputs' size sets the rounding.
        return np.vstack(primary.step(points[:order], reference - points[order:], False, reference))

    try:
        matrix = jacobian(step, np.concatenate([at.controller_state, at.reference - at.error]))
    except NoDerivative as flaw:
        states = numbered("its state ", order)
        rows = [*(f"the law for {name}" for name in plant.inputs)]
        rows += [f"the update of {name}" for name in states]
        column = (*states, *plant.outputs)[flaw.column]
        raise _refusal("controller", plant, at.point, rows[flaw.row], column, flaw) from None
    (C, D), (A, B) = (np.hsplit(rows, [order]) for rows in np.vsplit(matrix, [inputs]))
    return DynamicController(A, -B, C, -D, 0 * B, 0 * D, 0 * C.T, plant.input_min, plant.input_max)


def _refusal(
    key: str, plant: Plant, point: OperatingPoint, row: str, column: str, flaw: NoDerivative
) -> InputError:
    place = described_point(plant, point)
    return InputError(
        f"{key}: the loop has no derivative at its equilibrium ({place}), so it "
        f"cannot be linearised: along {column}, {row} is not smooth; {flaw}. Round that off, as "
        "with tanh for sign, or use `ncs simulate` alone"
    )


def _check_limits(plant: Plant, at: Equilibrium) -> None:
    for name, value, low, high in zip(
        plant.inputs, at.point.inputs, plant.input_min, plant.input_max, strict=True
    ):
        spare = _ON_A_LIMIT * max(abs(value), 1e-3)
        if not low + spare < value < high - spare:
            raise InputError(
                f"plant.input_limits: the equilibrium for the reference "
                f"{listed(plant.outputs, at.reference)} needs {name} = {value:.4g}, on or past its "
                f"limit of {low if value <= low + spare else high:.4g}. A loop that sits on a "
                "limit has no linearisation; change the reference or the limit"
            )


def described_point(plant: Plant, point: OperatingPoint) -> str:
    state = point.state[list(map(plant.states.index, plant.tangent_states))]
    return listed(plant.tangent_states + plant.inputs, np.concatenate([state, point.inputs]))
