"""The timestamp-aware compensator with a nonlinear model: an extended Kalman filter.

    dx/dt = f(x, [u; 0] + M d),    d[k + 1] = d[k] + noise,    y(t) = h(x(t)) + noise.

The estimate moves by f, and the covariance by that motion's derivative at the estimate. Near an
equilibrium it is therefore the linear filter of that equilibrium, which the verdict tests.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.compensators.timestamp.filter import Motion, Sensing, TimestampFilter
from ncs_testbed.control.compensators.timestamp.planner import Planner
from ncs_testbed.control.equilibrium import Equilibrium
from ncs_testbed.errors import InputError
from ncs_testbed.files.stored import stored
from ncs_testbed.model.dynamics import Dynamics, OperatingPoint
from ncs_testbed.model.flow import Switches
from ncs_testbed.model.jacobian import NoDerivative, jacobian
from ncs_testbed.model.newton import is_root, newton
from ncs_testbed.model.plant import Plant

# A finite difference's step is these shares of a state's size and of one cycle's doubt about it.
_OF_SIZE, _OF_DOUBT = 1e-5, 1e-3
# Where the model cannot rest at the measured outputs, they give way to its being at rest.
_OUTPUT_WEIGHT = 1e-3


@stored("ExtendedTimestampFilter")
@dataclass(frozen=True, eq=False)
class ExtendedFilter(TimestampFilter):
    """States, inputs and outputs count from `origin`, and x has no cyclic states, as in the model's
    tangent. Under rate limits, each x is followed by the inputs that act.

    `flow` is the tangent's. It stands in wherever an estimate leaves the model's domain, as a noisy
    level may fall below 0, so that no command is NaN for it.
    """

    model: Plant = field(kw_only=True)
    origin: OperatingPoint | None = field(kw_only=True)
    routes: Array = field(kw_only=True)  # M (m + disturbances, d)
    measured: tuple[int, ...] = field(kw_only=True)
    _linear_kind: ClassVar[type[TimestampFilter]] = TimestampFilter

    @property
    def linear(self) -> TimestampFilter:
        """The filter on the tangent at the design's equilibrium, with a state that starts at 0."""
        parts = {each.name: getattr(self, each.name) for each in fields(self._linear_kind)}
        parts["initial"] = np.zeros(self.initial.size - self.window * self._ramps)
        return self._linear_kind(**parts)

    def rest(self, equilibrium: Equilibrium) -> OperatingPoint:
        """Where the model rests under the loop's inputs, with its outputs nearest to the loop's."""
        state = self._rest(equilibrium.point)[0]
        return OperatingPoint(state, equilibrium.point.inputs, self.model.output(state))

    def linearise(self, equilibrium: Equilibrium) -> TimestampFilter:
        """The filter for small deviations from `equilibrium`. Raises InputError if it has none."""
        # SciPy is slow to import, and a node never comes here.
        from ncs_testbed.model.discrete import flow_of

        if self._is_design_point(equilibrium.point):
            return self.linear
        state, d = self._rest(equilibrium.point)
        count, kept = len(state), self._kept
        try:
            matrix = jacobian(self._equations, np.concatenate([state, equilibrium.point.inputs, d]))
        except NoDerivative as flaw:
            raise InputError(
                f"compensator: its model cannot be linearised at the loop's equilibrium: {flaw}"
            ) from None
        slopes, output = matrix[kept], matrix[count:, kept]
        flow = flow_of(slopes[:, kept], slopes[:, count:], self.flow.span)
        return replace(self.linear, flow=flow, output=output)

    def _is_design_point(self, point: OperatingPoint) -> bool:
        design = self.model.point
        assert design
        ours, theirs = (np.append(each.inputs, each.outputs) for each in (design, point))
        return bool(np.allclose(ours, theirs, rtol=1e-9, atol=1e-12))

    def _equations(self, points: Array) -> Array:
        """[dx/dt; y] for [x; u; d], with the whole x, and all counted from 0."""
        model = self.model
        assert model.nonlinear
        x, u, d = np.split(points, np.cumsum([len(model.states), len(model.inputs)]))
        slopes = model.nonlinear.derivatives(x, self._drives(u, d), np.zeros(x.shape[1]))
        slopes[list(model.nonlinear.cyclic)] = 0
        return np.vstack([slopes, model.output(x)])

    @np.errstate(all="ignore")
    def _rest(self, point: OperatingPoint) -> tuple[Array, Array]:
        """The x and d at which the model rests, for constant inputs and measurements."""
        design, count, measured = self.model.point, len(self.model.states), list(self.measured)
        assert design
        if self._is_design_point(point):
            return design.state, np.zeros(self._disturbances)

        def residual(unknowns: Array) -> Array:
            x, d = np.split(unknowns, [count])
            rows = self._equations(np.vstack([x, np.tile(point.inputs[:, None], x.shape[1]), d]))
            return np.vstack([rows[:count], (rows[count:] - point.outputs[:, None])[measured]])

        # The model may have other states than the plant.
        start = point.state if point.state.shape == design.state.shape else design.state
        found = np.pad(start, (0, self._disturbances))
        if not is_root(residual, found):
            weights = np.append(np.ones(count), np.full(len(measured), _OUTPUT_WEIGHT))
            found = newton(residual, found, weights)
        return found[:count], found[count:]

    @property
    def _ramps(self) -> int:
        return 0 if self.model.rate_limits is None else len(self.model.inputs)

    @property
    def _plant_states(self) -> int:
        return len(self._kept) + self._ramps

    @cached_property
    def _kept(self) -> list[int]:
        return list(map(self.model.states.index, self.model.tangent_states))

    @cached_property
    def _rows(self) -> list[int]:
        """Where the model's dynamics have the filter's x."""
        return self._kept + [len(self.model.states) + at for at in range(self._ramps)]

    @cached_property
    def _centre(self) -> tuple[Array, Array, Array]:
        """`origin` as columns: the state of the model's dynamics, the inputs and the outputs."""
        model = self.model
        sizes = (len(model.states), len(model.inputs), len(model.outputs))
        point = self.origin or OperatingPoint(*map(np.zeros, sizes))
        # Nothing reads a cyclic state. Away from 0, it asks less accuracy of the integrator.
        state = np.ones(len(model.states))
        state[self._kept] = point.state[self._kept]
        state = np.append(state, point.inputs[: self._ramps])
        return state[:, None], point.inputs[:, None], point.outputs[:, None]

    @cached_property
    def _dynamics(self) -> Dynamics:
        return self.model.dynamics(self.flow.span)

    def _drives(self, inputs: Array, d: Array) -> Array:
        """[u; w]."""
        drives = self.routes @ d
        drives[: len(inputs)] += inputs
        return np.asarray(drives)

    def _whole(self, x: Array) -> Array:
        state = np.tile(self._centre[0], x.shape[1])
        state[self._rows] += x
        return state

    def _integrated(self, motion: Motion) -> Array:
        """[x; y] at the motion's end; NaN where it leaves the model's domain."""
        x, u, d = np.split(motion.start, np.cumsum([self._plant_states, self.delivery.size]))
        state, seconds = self._whole(x), np.nan_to_num(motion.seconds).clip(0, self.flow.span)
        start = np.vstack([state, self._drives(u + self._centre[1], d)])
        switches = _on_columns(motion, len(state))
        x = (self._dynamics.advance(start, seconds, switches) - self._centre[0])[self._rows]
        return np.vstack([x, self._model_outputs(x)])

    def _on_tangent(self, motion: Motion) -> Array:
        """As `_integrated`."""
        count, width = len(self._kept), self._plant_states
        start = np.delete(motion.start, slice(count, width), axis=0)
        x = self.flow.state(slice(None), motion.seconds, start, _on_columns(motion, count))
        acting = motion.start[width : width + self._ramps]
        return np.vstack([x, acting, super()._outputs_of(x)])

    @np.errstate(all="ignore")
    def _model_outputs(self, x: Array) -> Array:
        outputs = self.model.output(self._whole(x)[: len(self.model.states)])
        return np.asarray(outputs - self._centre[2])

    def _end(self, motion: Motion, copies: int = 1) -> Array:
        """[x; y] as (rows, copies, runs). A run's copies all move by the same model."""

        def by(model: Callable[[Motion], Array]) -> Array:
            rows = model(motion)
            return rows.reshape(len(rows), copies, -1)

        end = by(self._integrated)
        defined = np.isfinite(end).all(axis=(0, 1))
        return end if defined.all() else np.where(defined, end, by(self._on_tangent))

    def _affine(self, motion: Motion) -> tuple[Array, Array]:
        """J (rows, d and x, runs) and j (rows, runs), such that [x; y] at the motion's end is
        J [d; x] + j near its start. Forward differences, in one integration."""
        width, free, total = self._plant_states, len(self.process), len(motion.start)
        places = np.r_[total - self._disturbances : total, : len(self._kept)]
        point = motion.start[places]
        centre = np.pad(self._centre[0][self._kept], ((self._disturbances, 0), (0, 0)))
        doubts = np.sqrt(np.diag(self.process))[:, None]
        steps = _OF_SIZE * (np.abs(point) + np.abs(centre)) + _OF_DOUBT * doubts
        starts = np.repeat(motion.start[:, None], free + 1, axis=1)
        starts[places, np.arange(1, free + 1)] += steps

        def copied(values: Array) -> Array:
            return np.tile(values, free + 1)

        switches = [
            Switches(each.columns, *map(copied, np.broadcast_arrays(each.times, each.jumps)))
            for each in motion.switches
        ]
        copies = Motion(copied(motion.seconds), starts.reshape(total, -1), switches)
        end = self._end(copies, free + 1)
        slopes = (end[:, 1:] - end[:, :1]) / steps
        # The inputs that act follow the commands, and are not estimated.
        slopes[len(self._kept) : width] = 0
        offset = end[:, 0] - np.einsum("ijr,jr->ir", slopes, point)
        return np.pad(slopes, ((0, 0), (0, self._ramps), (0, 0))), offset

    def _state_after(self, motion: Motion) -> Array:
        return self._end(motion)[: self._plant_states, 0]

    def _outputs_after(self, motion: Motion) -> Array:
        return self._end(motion)[self._plant_states :, 0]

    def _outputs_of(self, x: Array) -> Array:
        outputs = self._model_outputs(x)
        return np.where(np.isfinite(outputs), outputs, super()._outputs_of(x[: len(self._kept)]))

    def _transition(self, motion: Motion) -> tuple[Array, Array]:
        slopes, offset = self._affine(motion)
        return slopes[: self._plant_states], offset[: self._plant_states]

    def _sensing(self) -> Sensing:
        # The outputs that were sampled at one instant share an integration.
        known: dict[tuple[int, bytes], tuple[Array, Array]] = {}

        def sensing(motion: Motion, age: int, row: int) -> tuple[Array, Array]:
            if (key := (age, motion.seconds.tobytes())) not in known:
                known[key] = self._affine(motion)
            slopes, offset = known[key]
            return slopes[self._plant_states + row], offset[self._plant_states + row]

        return sensing


@stored("ExtendedPlanner")
@dataclass(frozen=True, eq=False)
class ExtendedPlanner(ExtendedFilter, Planner):
    """Its plans, too, come from the nonlinear model."""

    _linear_kind: ClassVar[type[TimestampFilter]] = Planner


def _on_columns(motion: Motion, first: int) -> list[Switches]:
    """The motion's switches, for a start whose inputs begin at `first`."""
    return [
        replace(each, columns=slice(first, first + each.jumps.shape[1])) for each in motion.switches
    ]
