"""The closed loop on the nominal grid: one exact cycle of many runs at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.controller import Memory, Observation
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.model.discrete import flow_of
from ncs_testbed.model.flow import Switches, held_and_switches
from ncs_testbed.model.scenario import Surroundings, quiet_scenario
from ncs_testbed.timing.pipeline import CycleTimes, cycles_within
from ncs_testbed.timing.stages import INTERVAL, SAME_INSTANT

_OWN = "controller/"


@dataclass(frozen=True, eq=False)
class Cycle:
    """What happened in one cycle. `state_at` takes a time (runs,) within it."""

    measurements: Array
    commands: Array
    state_at: Callable[[Array], Array]


class Loop:
    """The state (size, runs) is [x; held inputs; commands on their way; measurements on their
    way; controller]. A step is linear in it. `memory` holds what depends on timing alone.

    `linear` leaves out the scenario and the input limits. `pending` (cycles that a command can
    be on its way) and `span` (the longest stretch of one cycle) default to the timing's bounds.
    """

    def __init__(
        self, setup: Setup, linear: bool = False, pending: int | None = None, span: float = 0.0
    ) -> None:
        plant, timing = setup.plant, setup.timing
        self.setup, self._linear = setup, linear
        self._controller = setup.controller
        self._count, self._inputs = plant.B.shape
        self._pending = (
            cycles_within(timing, timing.latest_actuation) if pending is None else pending
        )
        self._late = setup.controller.compensator.window - 1
        latest_sample = min(timing.longest("sensing_offset", "sensing_jitter"), timing.deadline)
        span = max(span, latest_sample, timing.longest(INTERVAL))
        self._cycles_spanned = int((span - SAME_INSTANT) // timing.period) + 1
        self._flow = flow_of(plant.A, plant.B if linear else np.hstack([plant.B, plant.Bw]), span)
        self._quiet = Surroundings(quiet_scenario(self._count, 0), timing.period, 0)
        self._sensors = [list(states) for states in setup.sensors]
        self._sensor_of = np.zeros(self._count, dtype=int)
        self._measured = np.zeros((self._count, 1), dtype=bool)
        for sensor, states in enumerate(self._sensors):
            self._sensor_of[states], self._measured[states] = sensor, True
        sizes = [self._count, (self._pending + 1) * self._inputs, self._late * self._count]
        self._bounds = np.cumsum(sizes).tolist()
        self.size = self._bounds[-1] + self._controller.initial.size

    @property
    def floats_per_run(self) -> int:
        """About how many numbers a step handles for each run."""
        memory = sum(array.size for array in self.start(1)[1].values())
        return int(self.size + memory + len(self._flow.series) * (self._count + self._inputs))

    def start(self, runs: int) -> tuple[Array, Memory]:
        state = np.zeros((self.size, runs))
        state[: self._count] = self.setup.plant.initial_state[:, None]
        state[self._bounds[-1] :] = self._controller.initial[:, None]
        compensator, sensors = self._controller.compensator, len(self._sensors)
        memory = {
            "apply": np.zeros((self._pending, self._inputs, runs)),
            "sample": np.zeros((self._late, sensors, runs)),
            "receive": np.full((self._late, sensors, runs), np.inf),
            "send": np.full((compensator.history, runs), -np.inf),
            "elapsed": np.full(runs, self.setup.period),
        }
        return state, memory | {_OWN + key: own for key, own in compensator.start(runs).items()}

    def step(
        self,
        state: Array,
        memory: Memory,
        times: CycleTimes,
        world: Surroundings | None = None,
        cycle: int = 0,
    ) -> tuple[Array, Memory, Cycle]:
        world, runs = world or self._quiet, state.shape[1]
        x, commands, on_the_way, own = np.split(state, self._bounds)
        commands = commands.reshape(-1, self._inputs, runs)
        instants, disturbance = world.disturbance(cycle, self._cycles_spanned)
        changes = Switches(
            slice(self._count + self._inputs, None),
            instants[1:, None, None],
            disturbance[1:] - disturbance[:-1],
        )
        pushed = np.broadcast_to(disturbance[0], (disturbance.shape[1], runs))
        changing = [changes] if disturbance[1:].size else []

        held, switches = held_and_switches(self._count, commands, memory["apply"])
        start = np.concatenate([x, held, pushed])
        measurements = np.zeros((self._count, runs))
        for states, sample in zip(self._sensors, times.sample, strict=True):
            measurements[states] = self._flow.state(states, sample, start, [switches, *changing])
        if world.scenario.noisy:
            measurements += world.measurement_noise(cycle)

        values = np.concatenate([measurements, on_the_way]).reshape(-1, self._count, runs)
        seen, later = self._observe(values, memory, times, world.reference(cycle))
        own_memory = {key[len(_OWN) :]: memory[key] for key in memory if key.startswith(_OWN)}
        command, own, own_memory = self._controller.step(own, own_memory, seen, not self._linear)

        commands = np.concatenate([commands, command[None]])
        apply = np.concatenate([memory["apply"], times.apply[None]])
        held, switches = held_and_switches(self._count, commands, apply)
        start[switches.columns] = held

        def state_at(seconds: Array) -> Array:
            return self._flow.state(slice(None), seconds, start, [switches, *changing])

        x = state_at(times.interval)
        commands[1] = np.where(apply[0] < np.inf, commands[1], commands[0])
        parts = [x, commands[1:].reshape(-1, runs), values[:-1].reshape(-1, runs), own]
        later["apply"] = np.maximum(apply[1:] - times.interval, 0)
        later |= {_OWN + key: array for key, array in own_memory.items()}
        return np.concatenate(parts), later, Cycle(measurements, command, state_at)

    def matrices(self, memory: Memory, times: CycleTimes) -> tuple[Array, Memory]:
        """The linear loop's matrix (runs, size, size) for each run, and the next memory."""
        runs, size = times.start.size, self.size
        repeated = CycleTimes(*(np.repeat(part, size, axis=-1) for part in vars(times).values()))
        memory = {key: np.repeat(array, size, axis=-1) for key, array in memory.items()}
        columns, memory, _ = self.step(np.tile(np.eye(size), runs), memory, repeated)
        following = {key: array[..., ::size] for key, array in memory.items()}
        return np.ascontiguousarray(columns.reshape(size, runs, size).swapaxes(0, 1)), following

    def _observe(
        self, values: Array, memory: Memory, times: CycleTimes, reference: Array
    ) -> tuple[Observation, Memory]:
        now = times.start + SAME_INSTANT
        sample = np.concatenate([times.sample[None], memory["sample"]])
        receive = np.concatenate([times.receive[None], memory["receive"]])
        arrived = receive <= now
        seen = Observation(
            values,
            arrived[:, self._sensor_of] & self._measured,
            sample[:, self._sensor_of],
            np.where(memory["send"] <= now, memory["send"], np.inf),
            times.start,
            memory["elapsed"],
            reference,
        )
        # A sample taken after its own cycle was computed has no place in that cycle's model.
        waiting = ~arrived[:-1] & (sample[:-1] <= now)
        return seen, {
            "sample": np.where(waiting, sample[:-1] - times.interval, 0),
            "receive": np.where(waiting, receive[:-1] - times.interval, np.inf),
            "send": np.concatenate([memory["send"], times.send[None]])[1:] - times.interval,
            "elapsed": times.interval,
        }
