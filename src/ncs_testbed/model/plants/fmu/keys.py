"""The keys of a plant that is an FMU, and the choice of how to run it."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PrivateAttr, Tag

from ncs_testbed.arrays import Array
from ncs_testbed.files.fields import (
    KeyMistake,
    Name,
    Number,
    PositiveTime,
    by_form,
    nearest,
    shape_of,
)
from ncs_testbed.files.matrix_fields import MAX_INPUTS, MAX_STATES, Names, Vector, names_of
from ncs_testbed.files.parameters import parameters_in_scope
from ncs_testbed.model.function_keys import failing_at
from ncs_testbed.model.plant import Plant, nonlinear_plant
from ncs_testbed.model.plants.fmu.archive import model_description
from ncs_testbed.model.plants.fmu.dynamics import FmuDynamics
from ncs_testbed.model.plants.fmu.exchange import ModelExchange
from ncs_testbed.model.plants.fmu.instance import CO_SIMULATION, EXCHANGE, Fmu, FmuFailure
from ncs_testbed.model.plants.fmu.restarted import NO_RATE_LIMITS, RestartedSimulation
from ncs_testbed.model.plants.fmu.saved import SavedSimulation, first_values
from ncs_testbed.model.plants.fmu.variables import Element, Variables
from ncs_testbed.model.plants.keys import PlantSpec


def _names_or_block(value: object) -> str:
    return "block" if shape_of(value) == "block" else "names"


def _depth(value: object) -> str:
    if not isinstance(value, list):
        return "single"
    return "rows" if value and isinstance(value[0], list) else "list"


_Signals = Annotated[
    Annotated[Names, Tag("<names>")] | Annotated[dict[Name, Name], Tag("<block>")],
    by_form(_names_or_block),
]
_Value = Annotated[
    Annotated[Number, Tag("<single>")]
    | Annotated[list[Number], Tag("<list>")]
    | Annotated[list[list[Number]], Tag("<rows>")],
    by_form(_depth),
    BeforeValidator(lambda value: int(value) if isinstance(value, bool) else value),
]
_Parameters = Annotated[
    Annotated[Names, Tag("<names>")] | Annotated[dict[Name, _Value], Tag("<block>")],
    by_form(_names_or_block),
]


class FmuPlantSpec(PlantSpec):
    """`parameters` has values by the FMU's names, or lists those that the experiment's own give."""

    title = "A plant given by an FMU."
    type: Literal["fmu"]
    file: str
    interface: Literal["model_exchange", "co_simulation"] | None = None
    inputs: _Signals | None = None
    disturbances: _Signals | None = None
    outputs: _Signals | None = None
    states: Names | None = None
    parameters: _Parameters | None = None
    step: Annotated[PositiveTime, Field(ge=1e-7)] | None = None
    initial_state: Vector | None = None  # type: ignore[assignment]
    _parameters: dict[str, float] = PrivateAttr(default_factory=parameters_in_scope)

    def dynamics(self, driven_leader: bool) -> Plant:
        with failing_at("file"):
            description = model_description(self.file)
            variables = Variables(description, self._values())
            fmu = Fmu(self.file, self._interface(description), variables.settings())
            inputs, pushes = self._inputs(variables, fmu)
            outputs = variables.named("outputs", self.outputs or ())
            outputs = outputs or variables.of_causality("output") or variables.states()
            names = _names("outputs", outputs, 2 * MAX_STATES)
            shared = {
                "inputs": _names("inputs", inputs, MAX_INPUTS),
                "disturbances": _names("disturbances", pushes or inputs, MAX_INPUTS),
                "fmu": fmu,
                "drive_ports": variables.ports(inputs + pushes),
                "output_ports": variables.ports(outputs),
            }
            if fmu.interface == EXCHANGE:
                dynamics, start = self._exchange(variables, outputs, shared)
            else:
                dynamics, start = self._co_simulation(description, variables, outputs, shared)
            if caveat := dynamics.caveat:
                warnings.warn(caveat, stacklevel=1)
            _check_outputs(dynamics, names, start)
            plant = nonlinear_plant(dynamics.with_unread_states(start), names)
        return replace(plant, initial_state=start)

    def _values(self) -> dict[str, Any]:
        if not isinstance(self.parameters, list):
            return self.parameters or {}
        for name in self.parameters:
            if name not in self._parameters:
                hint = nearest(name, self._parameters) if self._parameters else "it has none"
                raise KeyMistake("parameters", f"the experiment has no parameter {name!r}; {hint}")
        return {name: self._parameters[name] for name in self.parameters}

    def _interface(self, description: Any) -> str:
        """Model exchange is more exact, but cannot take events."""
        offers = {
            "model_exchange": description.modelExchange,
            "co_simulation": description.coSimulation,
        }
        offered = [name for name, offer in offers.items() if offer]
        if self.interface not in (*offered, None) or not offered:
            wanted = self.interface or "model exchange or co-simulation"
            raise KeyMistake("interface" if self.interface else "file", f"the FMU has no {wanted}")
        exchange = (self.interface or offered[0]) == "model_exchange"
        for key in ("step", "states") if exchange else ("rate_limits",):
            if getattr(self, key) is not None:
                cause = "is for `interface: co_simulation`" if exchange else NO_RATE_LIMITS
                raise KeyMistake(key, cause)
        return EXCHANGE if exchange else CO_SIMULATION

    def _inputs(self, variables: Variables, fmu: Fmu) -> tuple[list[Element], list[Element]]:
        """And the disturbances. Other inputs of the FMU keep their start values."""
        pushes = variables.named("disturbances", self.disturbances or ())
        taken, offered = {each.identity for each in pushes}, variables.of_causality("input")
        inputs = variables.named("inputs", self.inputs or ())
        inputs = inputs or [each for each in offered if each.identity not in taken]
        if not inputs:
            raise KeyMistake("file", f"{fmu.label} has no real input, so it cannot be controlled")
        for key, each in (*(("inputs", e) for e in inputs), *(("disturbances", e) for e in pushes)):
            if each.variable.causality != "input":
                hint = (
                    nearest(each.name, [one.name for one in offered]) if offered else "it has none"
                )
                raise KeyMistake(key, f"{each.name!r} is no input of the FMU; {hint}")
            if fmu.interface == EXCHANGE and each.variable.variability == "discrete":
                cause = f"{each.name!r} is discrete, which needs `interface: co_simulation`"
                raise KeyMistake(key, cause)
        if len({each.identity for each in inputs + pushes}) < len(inputs + pushes):
            raise KeyMistake("inputs", "the same variable stands twice, here or in `disturbances`")
        return inputs, pushes

    def _exchange(
        self, variables: Variables, outputs: list[Element], shared: dict[str, Any]
    ) -> tuple[FmuDynamics, Array]:
        if not (states := variables.states()):
            raise KeyMistake(
                "file", "the FMU has no continuous state of 64 bits; a plant needs one"
            )
        dynamics = ModelExchange(**_of_states(states, outputs), **shared)
        start = dynamics.first_state()
        if dynamics.remembers(start):
            raise KeyMistake(
                "file",
                "the FMU keeps more than its states, such as a delay line, which model exchange "
                "cannot follow here; use `interface: co_simulation`, or `dead_time` for a delay",
            )
        return dynamics, start

    def _co_simulation(
        self, description: Any, variables: Variables, outputs: list[Element], shared: dict[str, Any]
    ) -> tuple[FmuDynamics, Array]:
        """Restarted, if that gives the motion of an unbroken run; else from saved states."""
        states = variables.named("states", self.states or ()) or variables.states() or outputs
        steps, fmu = self._steps(description), shared["fmu"]
        if unset := [each.name for each in states if each.variable.start is None]:
            reason = f"{unset[0]} has no start value, so its state cannot be set"
        elif description.numberOfEventIndicators or variables.with_memory():
            reason = "it has events or discrete variables, whose state cannot be set"
        else:
            reason = f"its state is more than {', '.join(each.name for each in states)}"
            ports = variables.ports(states)
            start = first_values(fmu, shared["drive_ports"], ports)
            for step in steps:
                keys = {"state_ports": ports, "step": step, **_of_states(states, outputs), **shared}
                with suppress(FmuFailure):
                    if (restarted := RestartedSimulation(**keys)).is_faithful(start):
                        return restarted, start
        if not description.coSimulation.canGetAndSetFMUstate:
            cause = f"{reason}; and it cannot save its state. Export it for model exchange"
            raise KeyMistake("file", f"{fmu.label} cannot be simulated: {cause}")
        if self.initial_state is not None:
            raise KeyMistake("initial_state", f"cannot be given, since {reason}; use `parameters`")
        start = first_values(fmu, shared["drive_ports"], shared["output_ports"])
        for step in steps:
            saved = SavedSimulation(
                step=step, reason=reason, **_of_states(outputs, outputs), **shared
            )
            if saved.is_faithful():
                return saved, start
        cause = "its motion depends on how it is stepped; give a short `step` for it to take"
        raise KeyMistake("file", f"{fmu.label} cannot be simulated: {cause}")

    def _steps(self, description: Any) -> list[float]:
        """Those to try in turn, where 0 stands for steps of any length."""
        offer, usual = description.coSimulation, description.defaultExperiment
        if fixed := self.step or offer.fixedInternalStepSize:
            return [float(fixed)]
        steps = [0.0] * offer.canHandleVariableCommunicationStepSize
        if usual and usual.stepSize:
            steps.append(float(usual.stepSize))
        if not steps:
            raise KeyMistake(
                "step", "is missing: the FMU takes steps of one length, and names none"
            )
        return steps


def _names(key: str, elements: Sequence[Element], most: int) -> tuple[str, ...]:
    if not 1 <= len(elements) <= most:
        raise KeyMistake(key, f"needs from 1 to {most} variables, not {len(elements)}")
    names = tuple(each.name for each in elements)
    return names_of(key, names, names)


def _of_states(states: list[Element], outputs: list[Element]) -> dict[str, Any]:
    """A state that is an output takes that one's name."""
    places = {each.identity: at for at, each in enumerate(states)}
    as_output = {each.identity: each for each in outputs}
    names = _names("states", [as_output.get(each.identity, each) for each in states], MAX_STATES)
    for each in outputs:
        if each.identity not in places and each.name in names:
            raise KeyMistake("outputs", f"{each.name!r} is the name of a state; give it another")
    every = as_output.keys() <= places.keys()
    shown = tuple(places[each.identity] for each in outputs) if every else ()
    return {"states": names, "shown": shown}


def _check_outputs(dynamics: FmuDynamics, names: tuple[str, ...], start: Array) -> None:
    state, inputs, times = dynamics.probes(start)
    drives, call = dynamics.acting(inputs), dynamics.outputs_at
    moved = dynamics.each_run(call, len(names), times, state, drives)[0]
    idle, failure = dynamics.each_run(call, len(names), 0 * times, state, 0 * drives)
    if failure and np.isnan(idle[:, 0]).all():
        raise failure
    for row, _ in np.argwhere(np.abs(moved - idle) > 1e-9 * (1 + np.abs(idle)))[:1]:
        cause = f"{names[row]} jumps with an input or the time, which is not supported"
        raise KeyMistake("outputs", f"{cause}; leave it out, or put a sensor's lag before it")
