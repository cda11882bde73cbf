"""Continuous linear plants."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.model.dynamics import Dynamics, LinearDynamics, Matrices


@dataclass(frozen=True, eq=False)
class Plant:
    """dx/dt = A x + B u(t − dead_time) + Bw w and y = C x, with A (n, n), B (n, m),
    Bw (n, disturbances) and C (p, n). The inputs are 0 before their first command acts.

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

    @property
    def limited(self) -> bool:
        return bool(np.isfinite([self.input_min, self.input_max]).any())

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
        return bool(np.array_equal(self.C, np.eye(len(self.A))))

    def output(self, state: Array) -> Array:
        """y = C x, for x of the shape (n,) or (..., n, runs)."""
        return state if self.outputs_are_states else self.C @ state

    def dynamics(self, span: float | None = None) -> Dynamics:
        """For many runs that move at most `span` seconds at a time; with none, for one run."""
        from ncs_testbed.model.exponential import Exponential

        matrices = Matrices(self.A, self.B, self.Bw, self.C)
        return Exponential(matrices) if span is None else LinearDynamics(matrices, span)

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


def numbered(stem: str, count: int) -> tuple[str, ...]:
    return tuple(f"{stem}{index + 1}" for index in range(count))
