"""What the controller finds of the sensors' messages in each cycle, for many runs at once."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.controller import Memory
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.simulation.polled import Capacity, Measure, Poll, PolledSensor, capacity_for
from ncs_testbed.timing.pipeline import CycleTimes, cycles_late
from ncs_testbed.timing.stages import SAME_INSTANT


@dataclass(frozen=True, eq=False)
class Readings:
    """The first three fields of an Observation, and each polled sensor's samples."""

    values: Array
    arrived: Array
    sample: Array
    polls: dict[int, Poll]


class Sensors:
    """The state holds the values of measurements on their way: the awaited ones by their age in
    cycles, then each polled sensor's. A replay brings `capacities`, and may have any lateness.
    """

    def __init__(self, setup: Setup, capacities: Mapping[int, Capacity] | None = None) -> None:
        timing, compensator = setup.timing, setup.controller.compensator
        self._count, self._outputs = timing.sensors, len(setup.plant.outputs)
        self._awaited = {sensor: list(setup.sensors[sensor]) for sensor in timing.awaited}
        self._late = compensator.window - 1 if timing.awaited else 0
        if timing.polled and capacities is None:
            self._late = min(self._late, cycles_late(timing))
        self._polled = {
            sensor: PolledSensor(
                setup.sensors[sensor],
                capacities[sensor] if capacities else capacity_for(timing, sensor),
                stamped=compensator.history > 0,
            )
            for sensor in timing.polled
        }
        # The awaited outputs, and for each the place of its sensor among the awaited ones.
        self._rows = [output for outputs in self._awaited.values() for output in outputs]
        self._sensor_of = [at for at, rows in enumerate(self._awaited.values()) for _ in rows]
        sizes = [self._late * len(self._rows), *(each.size for each in self._polled.values())]
        *self._bounds, self.size = np.cumsum(sizes).tolist()

    def start(self, runs: int) -> Memory:
        shape = (self._late, len(self._awaited), runs)
        polled = {f"polled/{sensor}": each.start(runs) for sensor, each in self._polled.items()}
        return {"sample": np.zeros(shape), "receive": np.full(shape, np.inf), **polled}

    def find(
        self, state: Array, memory: Memory, times: CycleTimes, measure: Measure, noise: Array | None
    ) -> Readings:
        """Row 0 has this cycle's awaited measurements and the newest of the polled sensors."""
        late, *stored = np.split(state, self._bounds)
        runs = state.shape[1]
        shape = (self._late + 1, self._outputs, runs)
        values, sample, arrived = np.zeros(shape), np.zeros(shape), np.zeros(shape, dtype=bool)
        for sensor, outputs in self._awaited.items():
            values[0, outputs] = measure(outputs, times.sample[sensor])
        values[1:, self._rows] = late.reshape(self._late, len(self._rows), runs)
        taken, received = self._awaited_instants(memory, times)
        sample[:, self._rows] = taken[:, self._sensor_of]
        arrived[:, self._rows] = (received <= times.start + SAME_INSTANT)[:, self._sensor_of]

        polls = {}
        for (sensor, each), kept in zip(self._polled.items(), stored, strict=True):
            new = times.sample[sensor :: self._count], times.receive[sensor :: self._count]
            polls[sensor] = each.poll(kept, memory[f"polled/{sensor}"], *new, times.start)
            values[0, each.outputs], instant = each.newest(polls[sensor], measure)
            arrived[0, each.outputs] = instant < np.inf
            sample[0, each.outputs] = np.where(instant < np.inf, instant, 0)
        # A polled sample is used once at most, so its noise can wait until then.
        if noise is not None:
            values[0] += noise
        return Readings(values, arrived, sample, polls)

    def carry(
        self, readings: Readings, memory: Memory, times: CycleTimes, measure: Measure
    ) -> tuple[list[Array], Memory]:
        """The parts of the next state, and the next memory."""
        now = times.start + SAME_INSTANT
        sample, receive = (part[:-1] for part in self._awaited_instants(memory, times))
        # A sample taken after its own cycle was computed has no place in that cycle's model.
        waiting = (receive > now) & (receive < np.inf) & (sample <= now)
        parts = [readings.values[:-1, self._rows].reshape(-1, now.size)]
        later = {
            "sample": np.where(waiting, sample - times.interval, 0),
            "receive": np.where(waiting, receive - times.interval, np.inf),
        }
        for sensor, each in self._polled.items():
            part, later[f"polled/{sensor}"] = each.carry(
                readings.polls[sensor], measure, times.interval
            )
            parts.append(part)
        return parts, later

    def _awaited_instants(self, memory: Memory, times: CycleTimes) -> tuple[Array, Array]:
        """Sample and receive as (ages, awaited sensors, runs)."""
        awaited = list(self._awaited)
        return (
            np.concatenate([times.sample[None, awaited], memory["sample"]]),
            np.concatenate([times.receive[None, awaited], memory["receive"]]),
        )
