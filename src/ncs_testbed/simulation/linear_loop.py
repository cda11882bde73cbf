"""The only kind of loop that the verdict takes, and the way to it from any other."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.controller import Controller, LastValue
from ncs_testbed.control.equilibrium import Equilibrium, equilibrium
from ncs_testbed.control.ideal_loop import ideal_poles, unmoved_poles
from ncs_testbed.control.linearisation import Linearisation, linearisation
from ncs_testbed.control.linearity import is_linear
from ncs_testbed.control.steady_estimate import steady_estimate
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.experiment.user_code import code_of, missing_code
from ncs_testbed.files.user_code import CodeLeftOut
from ncs_testbed.model.dynamics import Dynamics
from ncs_testbed.model.user_function import telling_failures
from ncs_testbed.simulation.loop import Loop
from ncs_testbed.simulation.user_code import is_pushed_by_time
from ncs_testbed.timing.distributions import moments

# Of more references than this, the verdict tests as many, spread over their range.
MAX_OPERATING_POINTS = 12


class NoLinearisation(InputError):
    """The loop can be simulated, but has no verdict."""


class LinearLoop(Loop):
    """A loop without its scenario and limits, whose step is linear in its state. So stepping the
    identity matrix gives the matrix of a cycle.

    `equilibrium` is the point that it is about, unless the loop was linear all along.
    """

    limits = False

    def __init__(self, setup: Setup, equilibrium: Equilibrium | None = None) -> None:
        if not _is_linear(setup):
            raise TypeError("this loop may not be linear; take it from `linearise`")
        self.equilibrium = equilibrium
        super().__init__(setup)

    def _plant_within(self, span: float) -> tuple[Dynamics, Array]:
        plant = replace(self.setup.plant, Bw=self.setup.plant.Bw[:, :0], rate_limits=None)
        return plant.dynamics(span), plant.start


def linearise(setup: Setup) -> list[LinearLoop]:
    """The linear loop at the equilibrium of each reference; a linear loop gives itself.

    Raises NoLinearisation, with the reason, if one of them has none.
    """
    if _is_linear(setup):
        return [LinearLoop(setup)]
    try:
        found = list(linearisations(setup))
    except InputError as error:
        raise NoLinearisation(f"{setup.name}: {error}") from None
    loops = []
    for each in found:
        compensator = setup.controller.compensator
        if not is_linear(compensator):
            if not hasattr(compensator, "linearise"):
                raise NoLinearisation(
                    f"compensator: its step, {type(compensator).__name__}, is neither marked "
                    "@linear_step nor has `linearise`, so there is no verdict; use `ncs simulate`"
                )
            try:
                compensator = compensator.linearise(each.equilibrium)
            except InputError as error:
                raise NoLinearisation(f"{setup.name}: {error}") from None
        linear = replace(setup, plant=each.plant, controller=Controller(each.primary, compensator))
        loops.append(LinearLoop(linear, each.equilibrium))
    return loops


def linearisations(setup: Setup) -> Iterator[Linearisation]:
    """Of the plant and the primary controller, for each tested reference that gives another.

    Those of a bag that is read without its code are the ones that it stored.
    """
    if missing := missing_code(setup):
        if isinstance(setup.linearised, str):
            raise InputError(setup.linearised)
        if not setup.linearised:
            raise InputError(f"plant: {CodeLeftOut.of(missing[0])}")
        yield from setup.linearised
        return
    plant, primary, seen = setup.plant, setup.controller.primary, list[Array]()
    for reference in tested_references(setup):
        with telling_failures():
            each = linearisation(plant, primary, _equilibrium(setup, reference))
        is_pushed_by_time(setup, each.equilibrium.point)
        order, outputs = each.primary.initial.size, len(plant.outputs)
        state, error = np.split(np.eye(order + outputs), [order])
        gains = each.primary.step(state, error, limits=False)
        numbers = np.concatenate([part.ravel() for part in (*each.plant.matrices, *gains)])
        rounding = 1e-14 * np.abs(numbers).max()
        if not any(np.allclose(numbers, other, rtol=1e-7, atol=rounding) for other in seen):
            seen.append(numbers)
            yield each


def with_linearisations(setup: Setup) -> Setup:
    """So that its bag has a verdict without the user's code."""
    if not code_of(setup):
        return setup
    try:
        return replace(setup, linearised=tuple(linearisations(setup)))
    except InputError as error:
        return replace(setup, linearised=str(error))


def _equilibrium(setup: Setup, reference: Array) -> Equilibrium:
    plant, controller, timing = setup.plant, setup.controller, setup.timing
    found = partial(equilibrium, plant, controller.primary, reference, setup.period)
    # A compensator that has the true plant, at this very point, makes no error.
    exact = setup.model is plant and (
        not plant.nonlinear or np.array_equal(reference, setup.scenario.reference.first)
    )
    if exact or isinstance(step := controller.compensator, LastValue):
        return found()
    if not is_linear(step):
        if setup.model is plant or not (hasattr(step, "rest") and hasattr(step, "linearise")):
            return found()
        # The shift is of the order of the model's error, and is found to that order.
        near = found()
        controller = Controller(controller.primary, step.linearise(near), origin=step.rest(near))
    travel = (timing.stages[stage] for stage in ("sensing_delay", "sensing_message_delay"))
    age = min(sum(moments(entries)[0] for entries in travel), timing.deadline)
    measured = [output for outputs in setup.sensors for output in outputs]
    return found(steady_estimate(controller, measured, len(plant.inputs), setup.period, age))


def tested_references(setup: Setup) -> Array:
    """(count, outputs). Of too many, each next one is the farthest from those before it."""
    references = setup.scenario.references
    if len(references) <= MAX_OPERATING_POINTS:
        return references
    scaled = references / np.maximum(np.ptp(references, axis=0), 1e-300)
    chosen, distances = [0], np.full(len(scaled), np.inf)
    while len(chosen) < MAX_OPERATING_POINTS:
        distances = np.minimum(distances, np.linalg.norm(scaled - scaled[chosen[-1]], axis=1))
        chosen.append(int(distances.argmax()))
    return references[sorted(chosen)]


def without_network(setup: Setup) -> tuple[Array, list[str]]:
    """`ideal_poles` and `unmoved_poles` at the worst operating point. A loop that has no
    linearisation has no poles, and the sentence says why."""
    plant, primary = setup.plant, setup.controller.primary
    loops = [(plant, primary)]
    if plant.nonlinear or not is_linear(primary):
        try:
            loops = [(each.plant, each.primary) for each in linearisations(setup)]
        except InputError as error:
            cause = str(error).partition(": ")[2]
            return np.zeros(0), [f"{cause[0].upper()}{cause[1:]}."]
    found = [
        (ideal_poles(*loop, setup.period), unmoved_poles(*loop, setup.period)) for loop in loops
    ]
    return max(found, key=lambda pair: abs(pair[0][0]))


def _is_linear(setup: Setup) -> bool:
    controller = setup.controller
    steps = (controller.primary, controller.compensator)
    return not setup.plant.nonlinear and not controller.origin and all(map(is_linear, steps))
