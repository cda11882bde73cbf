"""dx/dt = function(t, x, u, parameters), as in python-control."""

from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.files.stored import stored
from ncs_testbed.files.user_code import CodeLeftOut
from ncs_testbed.model.opaque import OpaqueDynamics
from ncs_testbed.model.user_function import TOGETHER, UserFunction


@stored("PythonDynamics")
@dataclass(frozen=True, eq=False)
class PythonDynamics(OpaqueDynamics):
    """The outputs are those of `output_function`, or else the states listed in `shown`."""

    function: UserFunction
    shown: tuple[int, ...]
    output_function: UserFunction | None = None

    @property
    def code(self) -> tuple[str, ...]:
        return tuple(each.code for each in (self.function, self.output_function) if each)

    @property
    def called_once_a_run(self) -> bool:
        return self.function.calling != TOGETHER

    def slopes(self, state: Array, inputs: Array, times: Array) -> tuple[Array, InputError | None]:
        return self.function(times, state, self.acting(inputs))

    def output(self, state: Array) -> Array:
        if not (function := self.output_function):
            return state[list(self.shown)]
        idle = np.zeros((len(self.drives), state.shape[1]))
        try:
            return function(idle[0], state, idle)[0]
        except CodeLeftOut:
            return np.full((len(function.results[0][1]), state.shape[1]), np.nan)

    def hold(self, start: Array, seconds: Array, times: Array) -> Array:
        state = super().hold(start, seconds, times)
        # `output` serves the searches too, so it cannot tell a failure.
        idle = np.zeros((len(self.drives), state.shape[1]))
        if self.output_function and (failure := self.output_function(idle[0], state, idle)[1]):
            raise failure
        return state
