"""Continuous linear plants."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ncs_testbed.arrays import Array

GAP_STATES = ("spacing", "velocity", "acceleration")


@dataclass(frozen=True, eq=False)
class Plant:
    """dx/dt = A x + B u(t − dead_time) + Bw w and y = C x, with A (n, n), B (n, m),
    Bw (n, disturbances) and C (p, n). The inputs are 0 before their first command acts.

    `gap` is set for a platoon: the metres between two vehicles when their spacing state is zero.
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
    gap: float | None = None
    dead_time: float = 0.0

    @property
    def limited(self) -> bool:
        return bool(np.isfinite([self.input_min, self.input_max]).any())

    def states_named(self, name: str) -> list[int]:
        """Indices of one state, or in a platoon of that state of every gap."""
        if self.gap is not None and name in GAP_STATES:
            return list(range(GAP_STATES.index(name), len(self.states), len(GAP_STATES)))
        return [index for index, state in enumerate(self.states) if state == name]

    def outputs_named(self, name: str) -> list[int]:
        if self.outputs == self.states:
            return self.states_named(name)
        return [index for index, output in enumerate(self.outputs) if output == name]

    @cached_property
    def outputs_are_states(self) -> bool:
        return bool(np.array_equal(self.C, np.eye(len(self.A))))

    def output(self, state: Array) -> Array:
        """y = C x, for x of the shape (n,) or (..., n, runs)."""
        return state if self.outputs_are_states else self.C @ state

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
