"""The closed loop on the nominal grid: one cycle of many runs at once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.controller import Memory, Observation
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.model.dynamics import Dynamics
from ncs_testbed.model.flow import Switches, held_and_switches
from ncs_testbed.model.scenario import ExogenousInputs, quiet_scenario
from ncs_testbed.simulation.actuators import actuators_of
from ncs_testbed.simulation.polled import Capacity
from ncs_testbed.simulation.sensors import Sensors
from ncs_testbed.timing.pipeline import CycleTimes, cycles_within
from ncs_testbed.timing.stages import INTERVAL, SAME_INSTANT

_COMPENSATOR = "controller/"


@dataclass(frozen=True, eq=False)
class Cycle:
    """What happened in one cycle. `state_at` takes a time (runs,) within it, and gives x and
    after it whatever else the plant's dynamics keep."""

    measurements: Array  # (outputs, runs); of a polled sensor, only valid if a new one was used
    commands: Array
    state_at: Callable[[Array], Array]


class Loop:
    """The state (size, runs) is [x; held inputs; commands on their way; measurements on their
    way; controller]. `memory` holds what depends on timing alone.

    `pending` (cycles that a command can be on its way, dead time included), `span` (the longest
    stretch of one cycle) and the polled sensors' `capacities` default to the timing's bounds.
    """

    limits: ClassVar[bool] = True

    def __init__(
        self,
        setup: Setup,
        pending: int | None = None,
        span: float = 0.0,
        capacities: Mapping[int, Capacity] | None = None,
    ) -> None:
        plant, timing = setup.plant, setup.timing
        self.setup = setup
        self._controller = setup.controller
        self._inputs = len(plant.inputs)
        latest_effect = timing.latest_actuation + plant.dead_time
        self.pending = cycles_within(timing, latest_effect) if pending is None else pending
        self._actuators = actuators_of(setup, self.pending, linear=not self.limits)
        self._sensors = Sensors(setup, capacities)
        latest_sample = min(timing.longest("sensing_offset", "sensing_jitter"), timing.deadline)
        if timing.polled:
            latest_sample = timing.latest_start
        self.span = span = max(span, latest_sample, timing.longest(INTERVAL))
        self._cycles_spanned = int((span - SAME_INSTANT) // timing.period) + 1
        self._dynamics, self._plant_start = self._plant_within(span)
        self._count = len(self._plant_start)
        self._quiet = ExogenousInputs(quiet_scenario(len(plant.outputs), 0), timing.period, 0)
        sizes = [self._count, self._actuators.rows * self._inputs, self._sensors.size]
        self._bounds = np.cumsum(sizes).tolist()
        self.size = self._bounds[-1] + self._controller.initial.size

    def _plant_within(self, span: float) -> tuple[Dynamics, Array]:
        return self.setup.plant.dynamics(span), self.setup.plant.start

    def _within_limits(self, plan: Array) -> Array:
        """As the live plant does, should a controller not keep to them."""
        plant = self.setup.plant
        if not (self.limits and plant.limited):
            return plan
        return plan.clip(plant.input_min[:, None], plant.input_max[:, None])

    @property
    def floats_per_run(self) -> int:
        """About how many numbers a step handles for each run."""
        memory = sum(array.size for array in self.start(1)[1].values())
        return int(self.size + memory + self._dynamics.terms * (self._count + self._inputs))

    @property
    def covariances(self) -> tuple[str, ...]:
        """The keys in `memory` of `Controller.covariances`."""
        return tuple(_COMPENSATOR + key for key in self._controller.covariances)

    def start(self, runs: int) -> tuple[Array, Memory]:
        state = np.zeros((self.size, runs))
        state[: self._count] = self._plant_start[:, None]
        state[self._bounds[-1] :] = self._controller.initial[:, None]
        compensator = self._controller.compensator
        memory = {
            **self._actuators.start(runs),
            **self._sensors.start(runs),
            "send": np.full((compensator.history, runs), -np.inf),
            "elapsed": np.full(runs, self.setup.period),
        }
        return state, memory | {
            _COMPENSATOR + key: part for key, part in compensator.start(runs).items()
        }

    def step(
        self,
        state: Array,
        memory: Memory,
        times: CycleTimes,
        exogenous: ExogenousInputs | None = None,
        cycle: int = 0,
        fills: Array | None = None,
    ) -> tuple[Array, Memory, Cycle]:
        """`fills` is when a recording's actuators went on with a plan; see `PlanActuators.take`."""
        exogenous, runs, time = exogenous or self._quiet, state.shape[1], cycle * self.setup.period
        x, commands, on_the_way, inner = np.split(state, self._bounds)
        commands = commands.reshape(-1, self._inputs, runs)
        instants, disturbance = exogenous.disturbance(cycle, self._cycles_spanned)
        changes = Switches(
            slice(self._count + self._inputs, None),
            instants[1:, None, None],
            disturbance[1:] - disturbance[:-1],
        )
        pushed = np.broadcast_to(disturbance[0], (disturbance.shape[1], runs))
        changing = [changes] if disturbance[1:].size else []

        held, switches = held_and_switches(self._count, *self._actuators.inputs(commands, memory))
        start = np.concatenate([x, held, pushed])

        def measure(outputs: list[int], seconds: Array) -> Array:
            """With the commands that are known when it is called."""
            return self._dynamics.measure(outputs, start, seconds, [switches, *changing], time)

        noise = exogenous.measurement_noise(cycle) if exogenous.scenario.noisy else None
        readings = self._sensors.find(on_the_way, memory, times, measure, noise)
        sent = np.where(memory["send"] <= times.start + SAME_INSTANT, memory["send"], np.inf)
        context = (sent, times.start, memory["elapsed"], exogenous.reference(cycle))
        reports = self._actuators.reports(commands, memory, times.start)
        seen = Observation(readings.values, readings.arrived, readings.sample, *context, reports)
        its_memory = {
            key[len(_COMPENSATOR) :]: memory[key] for key in memory if key.startswith(_COMPENSATOR)
        }
        plan, inner, its_memory = self._controller.plan(inner, its_memory, seen, self.limits)

        update = self._actuators.take(commands, memory, self._within_limits(plan), times, fills)
        held, switches = held_and_switches(self._count, *update.inputs)
        start[switches.columns] = held

        def state_at(seconds: Array) -> Array:
            return self._dynamics.advance(start, seconds, [switches, *changing], time)

        x = state_at(times.interval)
        carried, later = self._sensors.carry(readings, memory, times, measure)
        parts = [x, update.rows.reshape(-1, runs), *carried, inner]
        later["send"] = np.concatenate([memory["send"], times.send[None]])[1:] - times.interval
        later["elapsed"] = times.interval
        later |= update.memory
        later |= {_COMPENSATOR + key: array for key, array in its_memory.items()}
        return np.concatenate(parts), later, Cycle(readings.values[0], plan[0], state_at)
