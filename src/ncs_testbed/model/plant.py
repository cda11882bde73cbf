"""A continuous plant: its names, its limits, and its linear or nonlinear dynamics."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.model.dynamics import Dynamics, LinearDynamics, Matrices, OperatingPoint
from ncs_testbed.model.nonlinear import NonlinearDynamics
from ncs_testbed.model.rate_limits import RateLimited, with_input_states


@dataclass(frozen=True, eq=False)
class Plant:
    """dx/dt = A x + B u(t − dead_time) + Bw w and y = C x, with A (n, n), B (n, m),
    Bw (n, disturbances) and C (p, n). The inputs are 0 before their first command acts.

    A `nonlinear` plant moves by that instead. Its matrices are then its linearisation at `point`,
    and NaN if it has none. Move a plant through `dynamics`, and design on its `tangent`.

    `units` has the unit of each state and input by its name, where the plant's type fixes them.
    """

    A: Array
    B: Array
    Bw: Array
    C: Array
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    disturbances: tuple[str, ...]
    initial_state: Array
    input_min: Array
    input_max: Array
    dead_time: float = 0.0
    units: Mapping[str, str] = field(default_factory=dict)
    rate_limits: Array | None = None  # (m,) per second; inf for an input without one
    nonlinear: NonlinearDynamics | None = None
    point: OperatingPoint | None = None
    pose: tuple[str, ...] = ()  # the states that are x, y and perhaps the heading, to draw a path

    @cached_property
    def limited(self) -> bool:
        limits = np.isfinite([self.input_min, self.input_max])
        return self.rate_limits is not None or bool(limits.any())

    @property
    def matrices(self) -> Matrices:
        return Matrices(self.A, self.B, self.Bw, self.C)

    @property
    def start(self) -> Array:
        """The first state of `dynamics`: x, and after it whatever they keep besides."""
        ramps = 0 if self.rate_limits is None else len(self.inputs)
        hidden = self.nonlinear.hidden_states if self.nonlinear else 0
        return np.pad(self.initial_state, (0, ramps + hidden))

    def outputs_named(self, name: str) -> list[int]:
        """The index of one output. Where there is none, `speed` stands for speed_1, speed_2 …"""
        if name in self.outputs:
            return [self.outputs.index(name)]
        if self.outputs_are_states and name in self.states:
            return [self.states.index(name)]
        numbered_name = re.compile(rf"{re.escape(name)}_\d+")
        return [at for at, output in enumerate(self.outputs) if numbered_name.fullmatch(output)]

    @cached_property
    def outputs_are_states(self) -> bool:
        if self.nonlinear:
            return self.outputs == self.states
        return bool(np.array_equal(self.C, np.eye(len(self.A))))

    def output(self, state: Array) -> Array:
        """y, for x of the shape (n,) or (..., n, runs)."""
        if self.outputs_are_states or not self.nonlinear:
            return state if self.outputs_are_states else self.C @ state
        rows = np.moveaxis(state, axis := -min(state.ndim, 2), 0)
        outputs = self.nonlinear.output(rows.reshape(len(rows), -1))
        return np.moveaxis(outputs.reshape(len(outputs), *rows.shape[1:]), 0, axis)

    def drift(self, state: Array, inputs: Array) -> Array:
        """What is 0 at rest: dx/dt (n, runs) with no disturbance, but for the cyclic states."""
        if not self.nonlinear:
            return np.asarray(self.A @ state + self.B @ inputs)
        inputs = np.pad(inputs, ((0, len(self.disturbances)), (0, 0)))
        slopes = self.nonlinear.derivatives(state, inputs, np.zeros(state.shape[1]))
        slopes[list(self.nonlinear.cyclic)] = 0
        return slopes

    def dynamics(self, span: float | None = None) -> Dynamics:
        """For many runs that move at most `span` seconds at a time; with none, for one run."""
        if self.rate_limits is None:
            return self.nonlinear or _exact(self.matrices, span)
        if self.nonlinear:
            ramped: Dynamics = self.nonlinear.with_input_states()
        else:
            ramped = _exact(with_input_states(self.matrices), span)
        return RateLimited(ramped, len(self.states), self.rate_limits)

    def linearised_at(self, point: OperatingPoint) -> "Plant":
        """The same plant, with the matrices of that point. Raises NoDerivative."""
        if not self.nonlinear:
            return self
        return replace(self, point=point, **self.nonlinear.linearise(point)._asdict())

    @cached_property
    def origin(self) -> OperatingPoint | None:
        """What the signals of `tangent` count from: `point`, or None for 0.

        Equations that turn out to be linear count from 0, as the same plant's matrices would.
        """
        point = self.point
        if not point or not np.any([*point.state, *point.inputs, *point.outputs]):
            return None
        matrix = np.block([[self.A, self.B], [self.C, np.zeros((len(self.C), len(self.inputs)))]])
        sizes = np.abs(np.concatenate([point.state, point.inputs]))[:, None]
        probes = np.where(sizes, sizes, 1) * np.random.default_rng(0).normal(size=(len(sizes), 4))
        x, u = np.vsplit(probes, [len(self.A)])
        with np.errstate(all="ignore"):
            errors = np.abs(matrix @ probes - np.vstack([self.drift(x, u), self.output(x)]))
        return None if (errors <= 1e-7 * np.abs(matrix) @ np.abs(probes)).all() else point

    @property
    def tangent_states(self) -> tuple[str, ...]:
        """The names of all states but the cyclic ones."""
        cyclic = self.nonlinear.cyclic if self.nonlinear else ()
        return tuple(name for at, name in enumerate(self.states) if at not in cyclic)

    @cached_property
    def tangent(self) -> "Plant":
        """The linear plant of the matrices, without the cyclic states. A linear one is its own."""
        if not self.nonlinear:
            return self
        if not self.point:
            raise TypeError("this plant has not been linearised")
        kept = list(map(self.states.index, self.tangent_states))
        state, inputs = (self.origin.state, self.origin.inputs) if self.origin else (0, 0)
        return replace(
            self,
            A=self.A[np.ix_(kept, kept)],
            B=self.B[kept],
            Bw=self.Bw[kept],
            C=self.C[:, kept],
            states=self.tangent_states,
            initial_state=(self.initial_state - state)[kept],
            input_min=self.input_min - inputs,
            input_max=self.input_max - inputs,
            nonlinear=None,
            point=None,
        )

    def disturbance_directions(self) -> Array:
        """An orthonormal basis (n, rank) of everything that inputs and disturbances can push."""
        pushes = np.hstack([self.B, self.Bw])
        lengths = np.linalg.norm(pushes, axis=0)
        basis, sizes, _ = np.linalg.svd(pushes[:, lengths > 0] / lengths[lengths > 0])
        return np.asarray(basis[:, : int((sizes > 1e-9).sum())])


def linear_plant(A: Array, B: Array, Bw: Array | None = None) -> Plant:
    """A plant at rest with numbered names and no limits, whose outputs are its states.
    Disturbances default to the inputs."""
    Bw = B if Bw is None else Bw
    return Plant(
        A,
        B,
        Bw,
        np.eye(len(A)),
        states=numbered("x", len(A)),
        inputs=numbered("u", B.shape[1]),
        outputs=numbered("x", len(A)),
        disturbances=numbered("w", Bw.shape[1]),
        initial_state=np.zeros(len(A)),
        input_min=np.full(B.shape[1], -np.inf),
        input_max=np.full(B.shape[1], np.inf),
    )


def nonlinear_plant(dynamics: NonlinearDynamics, outputs: tuple[str, ...]) -> Plant:
    """A plant that starts at 0, has no limits, and has not been linearised."""
    names = (dynamics.states, dynamics.inputs, dynamics.disturbances)
    A, B, Bw = (np.full((len(dynamics.states), len(columns)), np.nan) for columns in names)
    return replace(
        linear_plant(A, B, Bw),
        C=np.full((len(outputs), len(A)), np.nan),
        states=dynamics.states,
        inputs=dynamics.inputs,
        outputs=outputs,
        disturbances=dynamics.disturbances,
        nonlinear=dynamics,
    )


def _exact(matrices: Matrices, span: float | None) -> Dynamics:
    # SciPy is slow to import, and most nodes never move a plant.
    from ncs_testbed.model.exponential import MatrixExponential

    return MatrixExponential(matrices) if span is None else LinearDynamics(matrices, span)


def numbered(stem: str, count: int) -> tuple[str, ...]:
    return tuple(f"{stem}{index + 1}" for index in range(count))
