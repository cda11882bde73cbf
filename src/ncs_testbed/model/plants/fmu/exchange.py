"""An FMU for model exchange: it gives dx/dt, and is integrated like any other plant."""

from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.files.stored import stored
from ncs_testbed.model.plants.fmu.dynamics import FmuDynamics
from ncs_testbed.model.plants.fmu.instance import FmuFailure, Instance

_NO_EVENTS = (
    "and model exchange is simulated without events. Use `interface: co_simulation`, in which the "
    "FMU handles them, or export it without them (in Modelica, with noEvent)."
)


@stored("FmuModelExchange")
@dataclass(frozen=True, eq=False)
class ModelExchange(FmuDynamics):
    """The instance stays in the mode that it starts in, so it is a pure function. Its equations
    hold up to its first event; a run that comes to one fails."""

    def slopes(self, state: Array, inputs: Array, times: Array) -> tuple[Array, InputError | None]:
        return self.each_run(self._slopes_at, len(self.states), times, state, self.acting(inputs))

    def _slopes_at(self, instance: Instance, time: float, x: Array, u: Array) -> list[float]:
        self._place(instance, time, x, u)
        if time > (due := instance.notes["next event"]):
            raise FmuFailure(f"it has a time event at {due:.6g} s, {_NO_EVENTS}")
        if instance.indicators and _sides(instance) != instance.notes["sides"]:
            at = ", ".join(
                f"{name} = {value:.4g}" for name, value in zip(self.states, x, strict=True)
            )
            raise FmuFailure(f"it comes to a state event near {at}, {_NO_EVENTS}")
        return instance.vector("Derivatives", len(x))

    def outputs_at(self, instance: Instance, time: float, x: Array, u: Array) -> list[float]:
        self._place(instance, time, x, u)
        return instance.read(self.output_ports)

    def _place(self, instance: Instance, time: float, x: Array, u: Array) -> None:
        self._begin(instance)
        instance.place(float(time), x)
        instance.write(self.drive_ports, u)

    def _begin(self, instance: Instance) -> None:
        # Two experiments may share an instance, and drive other inputs of it.
        if instance.notes.get("inputs") != self.drive_ports:
            instance.initialise(0.0, (self.drive_ports, np.zeros(len(self.drives))))
            instance.notes = {"inputs": self.drive_ports}
            instance.notes["next event"] = instance.enter_continuous_time()
            instance.notes["sides"] = _sides(instance) if instance.indicators else []
            instance.notes["start"] = instance.vector("ContinuousStates", len(self.states))

    def first_state(self) -> Array:
        with self.fmu.running() as instance:
            self._begin(instance)
            return np.array(instance.notes["start"])

    def remembers(self, start: Array) -> bool:
        """Whether its results depend on the steps that it has completed, as a delay line's do."""
        states, inputs, _ = self.probes(start)
        times = np.append(0, np.geomspace(1e-3, 100, 20))
        states, inputs = states[:, : times.size], inputs[:, : times.size]
        alone = self.derivatives(states, inputs, times)

        def completed(instance: Instance, time: float, x: Array, u: Array) -> list[float]:
            slopes = self._slopes_at(instance, time, x, u)
            return [np.inf] * len(x) if any(instance.native.completedIntegratorStep()) else slopes

        in_turn = self.each_run(completed, len(start), times, states, self.acting(inputs))[0]
        with self.fmu.running() as instance:
            instance.notes.clear()
        return not np.allclose(alone, in_turn, rtol=1e-6, atol=1e-12, equal_nan=True)


def _sides(instance: Instance) -> list[bool]:
    return [value > 0 for value in instance.vector("EventIndicators", instance.indicators)]
