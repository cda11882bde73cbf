"""Seeded loops on traces with a beat, regular outages or bounded bursts, with their true ρ.

Each trace is drawn from a hidden chain, which the verdict never sees. The true ρ is that of the
loop on this chain, by a computation that shares no code with the package.
"""

import math
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ncs_testbed import api
from ncs_testbed.experiment.build import build_setup
from tests.hard_loops import lqr_gain, plant_keys
from tests.jump_linear import JumpLoop, Sensor, _cycle, _symmetric_kronecker, held_step

PERIOD = 0.01
LOST = math.inf


@dataclass
class Link:
    """In state s a command takes `delays[s]` periods, and `moves[s]` lists (chance, next state).
    On top come a uniform `jitter` of this width, and `loss` at random."""

    delays: list
    moves: list
    jitter: float = 0.0
    loss: float = 0.0
    rows: int = 6000
    kind: str = ""

    def trace(self, rng):
        state, delays = int(rng.integers(len(self.delays))), []
        for level in rng.random(self.rows):
            delays.append(self.delays[state])
            for chance, following in self.moves[state]:
                state = following
                if (level := level - chance) < 0:
                    break
        delays = np.array(delays) + self.jitter * rng.random(self.rows)
        return np.where(rng.random(self.rows) < self.loss, LOST, delays)

    def outcomes(self, state):
        """(chance, delay). Gauss's rule with two points stands for the jitter."""
        nodes = 0.5 + np.array([-1, 1]) / 12**0.5 if self.jitter else [0]
        if self.delays[state] == LOST:
            return [(1.0, LOST)]
        kept = [
            ((1 - self.loss) / len(nodes), self.delays[state] + self.jitter * at) for at in nodes
        ]
        return kept + [(self.loss, LOST)] * bool(self.loss)


@dataclass
class TraceCase:
    """State feedback u = −K·x on a plant with two states, with time in periods."""

    A: np.ndarray
    B: np.ndarray
    K: np.ndarray
    link: Link
    trace: np.ndarray

    @property
    def setup(self):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "trace.csv"
            texts = ("" if at == LOST else f"{at * PERIOD * 1e3:.6f}" for at in self.trace)
            rows = (f"{number},{text}\n" for number, text in enumerate(texts))
            path.write_text("seq,delay_ms\n" + "".join(rows))
            trace = {"type": "trace", "file": str(path), "column": "delay_ms", "unit": "ms"}
            file = {
                "period": f"{PERIOD} s",
                "plant": plant_keys(self.A, self.B, PERIOD),
                "controller": {"type": "gain", "K": self.K.tolist()},
                "timing": {"actuation_message_delay": trace | {"counter": "seq"}},
            }
            return build_setup(api.load(file))

    def _cycles(self):
        """(messages on their way, a command's delay) → (the matrix, the messages then)."""
        sensors = [Sensor() for _ in self.A]
        loop = JumpLoop(
            self.A, self.B, np.eye(2), lambda none, x, _: (-self.K @ x, none), 0, sensors, []
        )
        flow = cache(lambda time: held_step(self.A, self.B, time))
        return cache(
            lambda waiting, delay: _cycle(loop, flow, waiting, [[0.0]] * 3, [(0,), (0,), (delay,)])
        )

    @property
    def rate_as_played(self):
        """On the trace, repeated without end."""
        cycle, waiting = self._cycles(), ()
        for delay in self.trace[-10:]:
            matrix, waiting = cycle(waiting, delay)
        product, log_size = np.eye(len(matrix)), 0.0
        for delay in self.trace:
            matrix, waiting = cycle(waiting, delay)
            product = matrix @ product
            log_size += math.log(largest := np.abs(product).max())
            product /= largest
        log_size += math.log(np.abs(np.linalg.eigvals(product)).max())
        return math.exp(2 * log_size / self.trace.size)

    @property
    def true_rate(self):
        order, link, matrices = len(self.A), self.link, self._cycles()

        @cache
        def cycle(waiting, delay):
            matrix, left = matrices(waiting, delay)
            return _symmetric_kronecker(matrix), left

        modes, numbers, blocks = [(0, ())], {(0, ()): 0}, []
        for source, (state, waiting) in enumerate(modes):
            for chance, delay in link.outcomes(state):
                block, left = cycle(waiting, delay)
                for moving, following in link.moves[state]:
                    if (following, left) not in numbers:
                        numbers[following, left] = len(modes)
                        modes.append((following, left))
                    blocks.append((numbers[following, left], source, chance * moving * block))
        return _radius([order + 1 + len(waiting) for _, waiting in modes], blocks)


def swinging_delay():
    """A delay that swings at about twice a lightly damped plant's frequency, and pumps it up."""
    delays = np.round(2.4 + 2.3 * np.sin(2 * np.pi * np.arange(10) / 10), 2)
    link = Link(delays.tolist(), [[(1.0, (phase + 1) % 10)] for phase in range(10)])
    A, B = np.array([[0, 1], [-0.04, -0.004]]), np.array([[0.0], [1.0]])
    return TraceCase(A, B, np.array([[0.03, 0.16]]), link, np.tile(delays, 600))


def beat_or_regular_outages(seed):
    rng = np.random.default_rng([21, seed])
    kind = ("whole", "fraction", "outages", "fraction", "whole", "uneven", "slipping", "outages")[
        seed % 8
    ]
    if kind in ("outages", "uneven"):
        length, gap = int(rng.integers(3, 30)), int(10 ** rng.uniform(1.3, 2.4))
        spread = int(gap * rng.uniform(0.05, 0.5)) * (kind == "uneven")
        gaps = dict.fromkeys(range(gap - spread, gap + spread + 1), 1)
        link = _renewal({length: 1}, gaps, rng.uniform(0.1, 0.8), LOST)
        link.rows, plant = int(rng.uniform(20, 60) * (gap + length)), _held_up(rng, length)
    else:
        # Every other beat is near twice the plant's own frequency, which it can then pump up.
        cycles = rng.uniform(4, 24)
        phases = int(rng.choice([211, 257, 307])) if kind == "fraction" else round(cycles)
        turns = round(phases / cycles) if kind == "fraction" else 1
        link = _beat(rng, phases, turns, rng.uniform(0.01, 0.1) * (kind == "slipping"))
        link.rows = int(rng.integers(1500, 5000))
        tuned = math.pi * turns / phases * rng.uniform(0.95, 1.05)
        plant = _swinging(rng, tuned if rng.random() < 0.5 else rng.uniform(0.1, 0.7))
    return _case(rng, plant, link, kind)


def bounded_bursts(seed):
    rng = np.random.default_rng([22, seed])
    kind = ("fixed", "uniform", "two lengths", "bell", "cut geometric")[seed % 5]
    longest = int(rng.integers(4, 41))
    every = range(1, longest + 1)
    lengths = {
        "fixed": {longest: 1},
        "uniform": dict.fromkeys(every[int(rng.integers(longest // 2)) :], 1),
        "two lengths": {1: 1, longest: rng.uniform(0.05, 0.5)},
        "bell": {length: math.comb(longest, length) * 2**length for length in every},
        "cut geometric": {length: (1 - 1 / longest) ** length for length in every},
    }[kind]
    mean_gap, least_gap = 10 ** rng.uniform(1.4, 2.3), int(rng.choice([1, 1, 10]))
    late = rng.random() < 0.25
    bad = rng.uniform(1.2, 2.5) if late else LOST
    link = _renewal(lengths, {least_gap: 1}, rng.uniform(0.1, 0.8), bad, 1 / mean_gap)
    link.rows = int(min(rng.uniform(40, 300) * (mean_gap + longest), 20_000))
    plant = _swinging(rng, rng.uniform(0.2, 0.7)) if late else _held_up(rng, longest)
    return _case(rng, plant, link, kind)


def _case(rng, plant, link, kind):
    on_top = rng.choice(["", "", "jitter", "loss"])
    link.jitter = rng.uniform(0.02, 0.09) * (on_top == "jitter")
    link.loss = rng.uniform(0.005, 0.08) * (on_top == "loss")
    link.kind = f"{kind} {on_top}".strip()
    return TraceCase(*plant, link, link.trace(rng))


def _beat(rng, phases, turns, slipping):
    """A sine, square or sawtooth. With the chance `slipping`, the phase rests for a cycle."""
    place = np.arange(phases) / phases
    shapes = (0.5 + np.sin(2 * np.pi * place) / 2, place < rng.uniform(0.2, 0.7), 1 - place)
    delays = np.round(0.1 + rng.uniform(0.8, 2.6) * shapes[rng.integers(3)], 1)
    moves = [
        [(1 - slipping, (phase + turns) % phases), *[(slipping, phase)] * bool(slipping)]
        for phase in range(phases)
    ]
    return Link(delays.tolist(), moves)


def _renewal(lengths, gaps, good, bad, last_gap_ends=1.0):
    """`lengths` and `gaps` map a number of cycles to its weight."""
    delays, moves = [], []
    for weights, delay, other in ((gaps, good, max(gaps)), (lengths, bad, 0)):
        for age in range(1, max(weights) + 1):
            ends = weights.get(age, 0) / sum(w for at, w in weights.items() if at >= age)
            last, here = age == max(weights), len(delays)
            ends = last_gap_ends if last and weights is gaps else ends
            ways = [(ends, other), (1 - ends, here + (not last))]
            delays.append(delay)
            moves.append([way for way in ways if way[0] > 0])
    return Link(delays, moves)


def _swinging(rng, frequency):
    """A lightly damped mode under a strong controller."""
    A, B = np.array([[0, 1], [-(frequency**2), -0.02 * frequency]]), np.array([[0.0], [1.0]])
    K = np.array([[frequency**2 * rng.uniform(-0.3, 0.8), frequency * rng.uniform(0.3, 1.3)]])
    return A, B, K


def _held_up(rng, outage):
    """A pendulum that falls by a factor of 2 to 50 in an outage of this length."""
    pole = min(rng.uniform(0.7, 4) / outage, 0.3)
    A, B = np.array([[0, 1], [pole**2, 0]]), np.array([[0.0], [1.0]])
    return A, B, lqr_gain(A, B, 10 ** rng.uniform(1, 3.5))


def _radius(sizes, blocks):
    """By bisection: ρ < t if and only if (t − L)⁻¹ of the identity is positive definite."""
    first = np.cumsum([0, *(size * (size + 1) // 2 for size in sizes)])
    indices = cache(lambda shape: np.indices(shape).reshape(2, -1))
    places = [indices(block.shape) + first[[to, of], None] for to, of, block in blocks]
    values = np.concatenate([block.ravel() for *_, block in blocks])
    operator = sparse.csc_matrix((values, tuple(np.hstack(places))), (first[-1],) * 2)
    operator.eliminate_zeros()
    identity = np.concatenate([np.eye(size)[np.triu_indices(size)] for size in sizes])

    def above(level):
        solved = splu(level * sparse.identity(first[-1], format="csc") - operator).solve(identity)
        return bool((solved[identity > 0] > 0).all())

    low, high = 0.05, 4.0
    while high - low > 1e-8:
        middle = (low + high) / 2
        low, high = (low, middle) if above(middle) else (middle, high)
    return (low + high) / 2
