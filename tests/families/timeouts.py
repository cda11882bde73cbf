"""Loops whose actuators time out, on links that lose commands in bursts, and their exact ρ.

The exact computation shares nothing with the product. It keeps each command on its way with its
arrival in whole ticks, lists every mode, and takes the spectral radius of Σ p · (A ⊗ A).
"""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse
from scipy.linalg import expm, solve_discrete_are
from scipy.sparse.linalg import eigs

from ncs_testbed.stability.verdict import check_stability
from tests.loops import setup_from

PERIOD, TICKS = 0.05, 10


@dataclass(frozen=True, eq=False)
class TimedOut:
    """u = −K x. Times are in ticks, and each input has a chain of its own."""

    A: np.ndarray
    B: np.ndarray
    K: np.ndarray
    delays: tuple[int, ...]  # equally likely
    dead_time: int
    timeout: int
    good_to_bad: float
    bad_to_good: float

    def file(self):
        def time(ticks):
            return f"{ticks * PERIOD / TICKS * 1e3:g} ms"

        plant = {"type": "state_space", "A": self.A.tolist(), "B": self.B.tolist()}
        chain = {"good_to_bad": self.good_to_bad, "bad_to_good": self.bad_to_good}
        return {
            "period": time(TICKS),
            "plant": plant | {"dead_time": time(self.dead_time), "initial_state": 1},
            "controller": {"type": "gain", "K": self.K.tolist()},
            "actuators": {"timeout": time(self.timeout)},
            "timing": {
                "actuation_message_delay": {
                    "type": "discrete",
                    "values": [time(delay) for delay in self.delays],
                    "probabilities": [1 / len(self.delays)] * len(self.delays),
                },
                "actuation_message_loss": {"type": "gilbert_elliott", **chain},
            },
        }

    @property
    def setup(self):
        return setup_from(self.file())


def timed_out_loop(seed):
    """The timeout is from a third of a period to eight, and some end exactly on other events."""
    rng = np.random.default_rng([seed, 215])
    inputs = 2 if seed % 5 == 4 else 1
    count = int(rng.integers(inputs, 4 - inputs // 2))
    A, B = (
        rng.normal(scale=rng.choice([1, 3]), size=(count, count)),
        rng.normal(size=(count, inputs)),
    )
    step = expm(np.block([[A, B], [np.zeros((inputs, count + inputs))]]) * PERIOD)
    F, G = step[:count, :count], step[:count, count:]
    R = np.eye(inputs) * 10 ** rng.uniform(-3, -0.5)
    P = solve_discrete_are(F, G, np.eye(count), R)
    latest, longest = (10, 25) if inputs == 2 else (rng.choice([6, 16]), rng.choice([25, 80]))
    delays = rng.choice(latest + 1, rng.integers(1, 5 - inputs), replace=False)
    return TimedOut(
        A,
        B,
        np.linalg.solve(R + G.T @ P @ G, G.T @ P @ F),
        tuple(sorted(map(int, delays))),
        int(rng.choice([0, 0, 3, 10])) * (inputs == 1),
        int(rng.choice([10, 20, *rng.integers(3, longest, 4)])),
        float(rng.choice([0.002, 0.05, 0.3])),
        float(rng.uniform(0.08, 0.7)),
    )


def judge_timeouts(seed, exact=True):
    """Without `exact`, the verdict lumps its timing states, as it must with continuous jitter."""
    loop = timed_out_loop(seed)
    return exact_rate(loop), check_stability(loop.setup, paper_test=False, exact=exact), PERIOD


def _cycle_of_one_input(loop, mode, delay):
    """A mode is (ticks left of the command in force, the arrivals of earlier commands). Returns
    which value acts in each tick, which is then in force, and the next mode. Value 0 is the held
    one, the others are the commands from the oldest on, and None is zero."""
    left, arrivals = mode[0], [*mode[1], delay]
    acting, in_force = [], 0
    for tick in range(TICKS):
        for value, arrival in enumerate(arrivals, 1):
            if arrival == tick and value > in_force:
                in_force, left = value, loop.timeout
        acting.append(in_force if left else None)
        left = max(left - 1, 0)
    later = tuple(
        arrival - TICKS if arrival is not None and arrival >= TICKS and value > in_force else None
        for value, arrival in enumerate(arrivals, 1)
    )
    return tuple(acting), in_force if left else None, (left, later[1:])


def exact_rate(loop):
    count, inputs = loop.B.shape
    waiting = (max(loop.delays) + loop.dead_time) // TICKS
    size = count + inputs * (1 + waiting)
    tick = expm(np.block([[loop.A, loop.B], [np.zeros((inputs, count + inputs))]]) * PERIOD / TICKS)
    x, kept = np.split(np.eye(size), [count])
    values = np.concatenate([kept.reshape(-1, inputs, size), [-loop.K @ x]])

    def row(value, actuator):
        return np.zeros(size) if value is None else values[value, actuator]

    @cache
    def squared(acting, held):
        moved = x
        for now in zip(*acting, strict=True):
            moved = tick[:count] @ np.vstack([moved, *map(row, now, range(inputs))])
        matrix = np.vstack([moved, *map(row, held, range(inputs)), *values[2:]])
        return sparse.coo_matrix(np.kron(matrix, matrix))

    @cache
    def steps(bad, mode):
        loses = 1 - loop.bad_to_good if bad else loop.good_to_bad
        ways = [(delay + loop.dead_time, (1 - loses) / len(loop.delays)) for delay in loop.delays]
        return [
            (chance, delay is None, *_cycle_of_one_input(loop, mode, delay))
            for delay, chance in [*ways, (None, loses)]
        ]

    modes, entries = [((True, (0, (None,) * waiting)),) * inputs], []
    numbers = {modes[0]: 0}
    for source, mode in enumerate(modes):
        for joint in itertools.product(*(steps(*each) for each in mode)):
            chances, bad, acting, held, after = zip(*joint, strict=True)
            if (target := tuple(zip(bad, after, strict=True))) not in numbers:
                numbers[target] = len(modes)
                modes.append(target)
            block = squared(acting, held)
            places = (numbers[target] * size**2 + block.row, source * size**2 + block.col)
            entries.append((np.prod(chances) * block.data, *places))
    data, *places = map(np.concatenate, zip(*entries, strict=True))
    operator = sparse.csr_matrix((data, places), (len(modes) * size**2,) * 2)
    if operator.shape[0] < 200:
        return float(np.abs(np.linalg.eigvals(operator.toarray())).max())
    start = np.tile(np.eye(size).ravel(), len(modes))
    return float(eigs(operator, 1, which="LR", v0=start, ncv=40, tol=1e-10)[0].real[0])
