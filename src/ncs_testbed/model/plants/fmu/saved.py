"""An FMU for co-simulation that hides its state, but can save and restore it.

The plant's states are then its outputs, and after them comes the number of a saved state. Such a
plant can be simulated and run live. It has no linearisation, since its state cannot be moved.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.files.stored import stored
from ncs_testbed.model.dynamics import Matrices, OperatingPoint
from ncs_testbed.model.nonlinear import NonlinearDynamics
from ncs_testbed.model.plants.fmu.dynamics import FmuDynamics
from ncs_testbed.model.plants.fmu.instance import Fmu, FmuFailure, Instance, Ports
from ncs_testbed.model.plants.fmu.restarted import NO_RATE_LIMITS
from ncs_testbed.model.user_function import DIVERGED

# Nothing tells when a saved state is done with, so those that have been unused for longest go.
_KEPT, _KEPT_PER_RUN = 10_000, 40
_numbers = count(1)


@stored("FmuSavedSimulation")
@dataclass(frozen=True, eq=False)
class SavedSimulation(FmuDynamics):
    """With a fixed `step`, every event counts as at the nearest multiple of it. `reason` says why
    its state cannot be set."""

    step: float = 0.0
    reason: str = ""

    @property
    def hidden_states(self) -> int:
        """The number of the saved state; 0 stands for the first."""
        return 1

    @property
    def caveat(self) -> str:
        return bool(self.step) * (
            f"{self.fmu.label} moves in steps of {self.step * 1e3:.3g} ms. Each sample and "
            "actuation counts as at the nearest one, so delays are off by up to a step."
        )

    def hold(self, start: Array, seconds: Array, times: Array) -> Array:
        state, inputs = np.vsplit(start.copy(), [len(self.states) + 1])
        drives, ends = self.acting(inputs), times + seconds
        in_range = np.abs(start).max(axis=0) < DIVERGED
        state[:, ~in_range] = np.nan
        with self.fmu.running() as instance:
            saved = self._saved_in(instance)
            for run in np.flatnonzero(in_range & (seconds > 0)).tolist():
                state[:, run] = self._moved(instance, state[:, run], drives[:, run], ends[run])
            instance.notes["runs"] = max(instance.notes.get("runs", 0), seconds.size)
            while len(saved) > _KEPT + _KEPT_PER_RUN * instance.notes["runs"]:
                instance.release(saved.pop(next(iter(saved)))[0])
        return state

    def _saved_in(self, instance: Instance) -> dict[int, tuple[object, float]]:
        """By its number, each saved state with its time."""
        if instance.notes.get("inputs") != self.drive_ports:
            instance.initialise(0.0, (self.drive_ports, np.zeros(len(self.drives))))
            instance.notes = {"inputs": self.drive_ports, "first": (instance.save(), 0.0)}
        saved: dict[int, tuple[object, float]] = instance.notes.setdefault("saved", {})
        return saved

    def _moved(self, instance: Instance, x: Array, u: Array, end: float) -> Sequence[float]:
        saved, number = self._saved_in(instance), int(x[-1])
        if number and number not in saved:
            raise FmuFailure("a saved state is gone: a cycle has more events than are kept.")
        if number:
            saved[number] = saved.pop(number)
        state, time = saved[number] if number else instance.notes["first"]
        if self.step:
            first, last = (math.floor(each / self.step + 0.5 + 1e-6) for each in (time, end))
            steps = [(at * self.step, self.step) for at in range(first, last)]
        else:
            steps = [(time, float(end) - time)] if end > time + 1e-12 else []
        if not steps:
            return list(x)
        instance.restore(state)
        instance.write(self.drive_ports, u)
        for step in steps:
            instance.step(*step)
        saved[number := next(_numbers)] = (instance.save(), sum(steps[-1]))
        return [*instance.read(self.output_ports), number]

    def outputs_at(self, instance: Instance, time: float, x: Array, u: Array) -> list[float]:
        """At the start, whatever `time` and `x`."""
        self._saved_in(instance)
        instance.restore(instance.notes["first"][0])
        instance.write(self.drive_ports, u)
        return instance.read(self.output_ports)

    def slopes(self, state: Array, inputs: Array, times: Array) -> tuple[Array, InputError | None]:
        """Not known. With 0, a search for an equilibrium ends at once, and `linearise` says why."""
        return np.zeros(state.shape), None

    def with_unread_states(self, start: Array) -> "SavedSimulation":
        return self

    def linearise(self, point: OperatingPoint) -> Matrices:
        raise InputError(
            f"plant.file: {self.fmu.label} cannot be linearised, since {self.reason}. Export it "
            "for model exchange, or use `ncs simulate` alone"
        )

    def with_input_states(self) -> NonlinearDynamics:
        raise InputError(f"plant.rate_limits: {NO_RATE_LIMITS}")

    def is_faithful(self) -> bool:
        """Whether it moves alike after a restored state, and in short steps as in long ones."""
        rng = np.random.default_rng(0)
        lengths = rng.permutation(np.geomspace(1.37e-5, 0.0713, 24))
        lengths = self.step * rng.integers(1, 9, 24) if self.step else lengths
        inputs, start = (
            0.1 * rng.normal(size=(24, len(self.drives))),
            np.zeros(len(self.states) + 1),
        )

        def path(instance: Instance, parts: int) -> Array:
            x, rows = start, []
            for end, seconds, u in zip(np.cumsum(lengths), lengths, inputs, strict=True):
                self._moved(instance, x, 3 * u, end + seconds * (parts - 1))  # A path not taken.
                for part in reversed(range(parts)):
                    x = np.array(self._moved(instance, x, u, end - part * seconds / parts))
                rows.append(x[:-1])
            return np.array(rows)

        with self.fmu.running() as instance:
            whole, split = path(instance, 1), path(instance, 3)
        # One with a fixed solver takes any step, and stands still in a short one.
        moves = np.asarray(np.diff(whole, axis=0).any(axis=1))
        if not self.step and not moves[moves.argmax() :].all() and moves.any():
            return False
        return bool((np.abs(whole - split) <= 1e-5 * np.ptp(whole, axis=0) + 1e-12).all())


def first_values(fmu: Fmu, drives: Ports, wanted: Ports) -> Array:
    """Of some variables, once the FMU has started with its inputs at 0."""
    instance = Instance(fmu)
    with instance.reporting():
        instance.initialise(0.0, (drives, np.zeros(len(drives.picks))))
        values = instance.read(wanted)
    instance.close()
    return np.array(values)
