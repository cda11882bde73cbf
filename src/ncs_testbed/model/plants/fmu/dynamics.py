"""What the ways of running an FMU share."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.files.user_code import CodeLeftOut
from ncs_testbed.model.opaque import OpaqueDynamics
from ncs_testbed.model.plants.fmu.instance import Fmu, FmuFailure, Instance, Ports
from ncs_testbed.model.user_function import DIVERGED, note_failure


@dataclass(frozen=True, eq=False)
class FmuDynamics(OpaqueDynamics):
    """One instance serves all runs in turn. `shown` is there if every output is a state."""

    fmu: Fmu
    drive_ports: Ports
    output_ports: Ports
    shown: tuple[int, ...]

    @property
    def code(self) -> tuple[str, ...]:
        return (self.fmu.code,)

    @abstractmethod
    def outputs_at(self, instance: Instance, time: float, x: Array, u: Array) -> Sequence[float]:
        """Of one run."""

    def output(self, state: Array) -> Array:
        if self.shown:
            return state[list(self.shown)]
        rows, idle = len(self.output_ports.picks), np.zeros((len(self.drives), state.shape[1]))
        try:
            return self.each_run(self.outputs_at, rows, idle[0], state[: len(self.states)], idle)[0]
        except CodeLeftOut:
            return np.full((rows, state.shape[1]), np.nan)

    def each_run(
        self, call: Callable[..., Sequence[float] | Array], rows: int, *arguments: Array
    ) -> tuple[Array, InputError | None]:
        """The results (rows, runs) of call(instance, …), NaN where it failed; and the first
        failure. The first of `arguments` is the time."""
        columns = np.vstack(arguments)
        sizes, first = np.abs(columns).max(axis=0), None
        results = np.full((rows, sizes.size), np.nan)
        waiting = np.flatnonzero(sizes < DIVERGED).tolist()[::-1]
        while waiting:
            try:
                with self.fmu.running() as instance:
                    while waiting:
                        run = waiting.pop()
                        results[:, run] = call(instance, *(each[..., run] for each in arguments))
            except FmuFailure as failure:
                first = first or note_failure(failure)
        return results, first
