"""The exact growth rate of a loop with finite timing, sharing no code with the package's verdict.

It plays one cycle's events in order, on a state that holds just the messages then on their way.
Every arrangement of those is a mode, and ρ is the spectral radius of the Kronecker form.
"""

import itertools
import math
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigs

TIE = 1e-9


@dataclass(frozen=True)
class Chain:
    """One step for each message. Values are in periods, and inf for a loss."""

    values: tuple
    rows: tuple

    @staticmethod
    def independent(values, chances=None):
        chances = tuple(chances or [1 / len(values)] * len(values))
        return Chain(tuple(values), (chances,) * len(values))

    def steps(self, state):
        for step, chance in enumerate(self.rows[state]):
            if chance:
                yield chance, self.values[step], self.rows.index(self.rows[step])


@dataclass
class Sensor:
    """It measures one output. A message's delay is the sum of the `chains`. Its `offset` is
    below one period, and needs a `spacing` of 1."""

    chains: list = field(default_factory=list)
    spacing: Fraction = Fraction(1)
    offset: float = 0.0


@dataclass
class JumpLoop:
    """Times are in periods. `controller(state, values, arrived)` takes matrices with a column for
    each of the loop's states, and returns the commands and its next state. With a `tick` it runs on
    a timer, and else when the first `awaited` sensors' messages are in, or at the `deadline`.

    `commands` has the chains on the way to the first input, and `further_commands` a list of
    chains for each other input."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    controller: object
    controller_states: int
    sensors: list
    commands: list
    dead_time: float = 0.0
    tick: float | None = None
    deadline: float = 0.0
    awaited: int = 1
    further_commands: list = field(default_factory=list)


def held_step(A, B, time):
    order = len(A)
    return expm(np.block([[A, B], [np.zeros((B.shape[1], order + B.shape[1]))]]) * time)[:order]


def true_rate(loop):
    flow = cache(lambda time: held_step(loop.A, loop.B, time))
    chains = [sensor.chains for sensor in loop.sensors] + [loop.commands, *loop.further_commands]
    pattern = math.lcm(*(sensor.spacing.numerator for sensor in loop.sensors))
    modes = [(0, tuple((0,) * len(own) for own in chains), ())]
    numbers, sizes, blocks = {modes[0]: 0}, [], {}
    for source, (phase, states, waiting) in enumerate(modes):
        places = [_places(sensor, phase) for sensor in loop.sensors] + [[0.0]] * loop.B.shape[1]
        for draws in itertools.product(*map(_messages, chains, states, map(len, places))):
            chances, delays, following = zip(*draws, strict=True)
            matrix, left = _cycle(loop, flow, waiting, places, delays)
            mode = ((phase + 1) % pattern, following, left)
            if mode not in numbers:
                numbers[mode] = len(modes)
                modes.append(mode)
            key = (numbers[mode], source)
            blocks[key] = blocks.get(key, 0) + math.prod(chances) * _symmetric_kronecker(matrix)
        sizes.append(matrix.shape[1])
    return _radius(blocks, len(modes))


def _places(sensor, phase):
    spacing = sensor.spacing
    numbers = range(math.ceil(phase / spacing), math.ceil((phase + 1) / spacing))
    return [float(number * spacing - phase) + sensor.offset for number in numbers]


def _messages(chains, states, count):
    """Every way for so many messages to go: its chance, their delays, and the chains' states."""
    if not count:
        return [(1.0, (), states)]
    ways = {}
    for steps in itertools.product(*map(Chain.steps, chains, states)):
        chances, values, after = zip(*steps, strict=True) if steps else ((), (), ())
        for chance, delays, last in _messages(chains, after, count - 1):
            key = ((sum(values), *delays), last)
            ways[key] = ways.get(key, 0) + chance * math.prod(chances)
    return [(chance, *key) for key, chance in ways.items()]


def _cycle(loop, flow, waiting, places, delays):
    """On [x; held inputs; controller; messages on their way]. A message is (link, arrival); the
    sensors' links come first."""
    sizes = np.cumsum([*loop.B.shape, loop.controller_states, len(waiting)])
    x, held, inner, values = np.split(np.eye(sizes[-1]), sizes[:-1])
    command = len(loop.sensors)
    queues = [[] for _ in delays]
    for (sender, arrival), value in zip(waiting, values, strict=True):
        queues[sender].append((arrival, value[None]))
    start = loop.tick
    if start is None:
        start = min(max(places[at][0] + delays[at][0] for at in range(loop.awaited)), loop.deadline)
    events = [
        (place, sensor, delay)
        for sensor in range(command)
        for place, delay in zip(places[sensor], delays[sensor], strict=True)
    ]
    now = 0.0
    for time, sender, delay in sorted([*events, (start, command, 0), (1, -1, 0)]):
        while due := [at for queue in queues[command:] for at, _ in queue if at <= time + TIE]:
            x, now = flow(round(min(due) - now, 12)) @ np.vstack([x, held]), min(due)
            arrived = [_newest(queue, now) for queue in queues[command:]]
            pairs = zip(held, arrived, strict=True)
            held = np.vstack([old if new is None else new for old, new in pairs])
        x, now = flow(round(time - now, 12)) @ np.vstack([x, held]), time
        if sender == command:
            found = [_newest(queue, now) for queue in queues[:command]]
            for queue in queues[: loop.awaited if loop.tick is None else 0]:
                queue.clear()
            seen = np.vstack([0 * held[0] if value is None else value for value in found])
            sent, inner = loop.controller(inner, seen, np.array([v is not None for v in found]))
            for queue, (way,), value in zip(queues[command:], delays[command:], sent, strict=True):
                queue.append((now + way + loop.dead_time, value[None]))
        elif sender >= 0:
            queues[sender].append((now + delay, loop.C[[sender]] @ x))
    left = [
        (sender, round(max(arrival - 1, 0), 10), value)
        for sender, queue in enumerate(queues)
        for place, (arrival, value) in enumerate(queue)
        if max(arrival, 1) < min((max(later, 1) for later, _ in queue[place + 1 :]), default=np.inf)
    ]
    matrix = np.vstack([x, held, inner, *(value for *_, value in left)])
    return matrix, tuple(message[:2] for message in left)


def _newest(queue, now):
    """Take the newest message that has arrived, and drop the older ones."""
    arrived = [place for place, (arrival, _) in enumerate(queue) if arrival <= now + TIE]
    if not arrived:
        return None
    value = queue[arrived[-1]][1]
    del queue[: arrived[-1] + 1]
    return value


def _symmetric_kronecker(matrix):
    """P → M P Mᵀ, on the upper triangles."""
    (i, j), (k, m) = map(np.triu_indices, matrix.shape)
    return matrix[i][:, k] * matrix[j][:, m] + matrix[i][:, m] * matrix[j][:, k] * (k != m)


def _radius(blocks, modes):
    targets, sources = zip(*blocks, strict=True)
    links = sparse.coo_matrix((np.ones(len(blocks)), (targets, sources)), (modes, modes))
    part = connected_components(links, connection="strong")[1]
    lasting = {key: block for key, block in blocks.items() if part[key[0]] == part[key[1]]}
    kept = sorted({source for _, source in lasting})
    operator = sparse.bmat(
        [[_sparse(lasting.get((target, source))) for source in kept] for target in kept]
    ).tocsc()
    if operator.shape[0] <= 700:
        return float(np.abs(np.linalg.eigvals(operator.toarray())).max())
    # No eigenvalue lies nearer than ρ to a point on the real axis beyond it.
    rough = abs(eigs(operator, 1, ncv=60, tol=1e-3, v0=np.ones(operator.shape[0]))[0][0])
    return float(np.abs(eigs(operator, 4, sigma=1.02 * rough, ncv=60)[0]).max())


def _sparse(block):
    return None if block is None else sparse.csr_matrix(block)
