"""Random loops with Markov delay and loss, and their exact growth rate.

The computation shares no code with the package: it lists every pair of consecutive cycles, plays
their events in order, and takes the spectral radius of the Kronecker form.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm, solve_discrete_are
from scipy.sparse import bmat, csr_matrix
from scipy.sparse.linalg import eigs

from ncs_testbed.experiment.build import build_setup
from ncs_testbed.experiment.load import validated
from ncs_testbed.experiment.schema import Origin
from ncs_testbed.fitting.measured_timing import setup_on_recording
from ncs_testbed.recording.recording import Recording
from ncs_testbed.stability.verdict import check_stability
from ncs_testbed.timing.pipeline import draw_events

PERIOD = 0.1
DEADLINE = 0.03


@dataclass
class RandomLoop:
    seed: int
    A: np.ndarray
    B: np.ndarray
    K: np.ndarray
    delays: np.ndarray
    delay_chain: np.ndarray
    loss_chain: np.ndarray  # over (delivered, lost) commands
    sensing_loss: float

    def experiment(self):
        good_to_bad, bad_to_good = self.loss_chain[0, 1], self.loss_chain[1, 0]
        timing = {
            "actuation_message_delay": {
                "type": "markov",
                "values": [f"{delay:.6f} s" for delay in self.delays],
                "transitions": self.delay_chain.tolist(),
            },
            "actuation_message_loss": {
                "type": "gilbert_elliott",
                "good_to_bad": float(good_to_bad),
                "bad_to_good": float(bad_to_good),
            },
            "sensing_message_loss": self.sensing_loss,
            "deadline": f"{DEADLINE} s",
        }
        file = {
            "seed": self.seed,
            "period": f"{PERIOD} s",
            "plant": {"type": "state_space", "A": self.A.tolist(), "B": self.B.tolist()},
            "sensors": {"all": [f"x{index + 1}" for index in range(len(self.A))]},
            "controller": {"type": "gain", "K": self.K.tolist()},
            "timing": timing,
        }
        return validated(file, Origin())


def held_step(A, B, seconds):
    order = len(A)
    return expm(np.block([[A, B], [np.zeros((1, order + 1))]]) * seconds)[:order]


def random_loop(seed):
    rng = np.random.default_rng([2024, seed])
    order, levels = rng.integers(1, 4), rng.integers(2, 4)
    A, B = rng.normal(size=(order, order)) * rng.uniform(0.5, 2.5), rng.normal(size=(order, 1))
    Phi, Gamma = np.hsplit(held_step(A, B, PERIOD), [order])
    R = np.array([[10 ** rng.uniform(-2.5, 0.5)]])
    P = solve_discrete_are(Phi, Gamma, np.eye(order), R)
    K = np.linalg.solve(R + Gamma.T @ P @ Gamma, Gamma.T @ P @ Phi)
    stickiness = rng.choice([0, 0.5, 0.9, 0.97])
    chain = stickiness * np.eye(levels) + (1 - stickiness) * rng.dirichlet([2] * levels, levels)
    enter, leave = rng.uniform(0.01, 0.25), rng.uniform(0.2, 0.95)
    delays = np.round(rng.uniform(0, rng.uniform(0.3, 1.65), levels) * PERIOD, 6)
    losses = np.array([[1 - enter, enter], [leave, 1 - leave]])
    sensing_loss = float(rng.choice([0, rng.uniform(0.02, 0.2)]))
    return RandomLoop(seed, A, B, K, delays, chain, losses, sensing_loss)


def cycle_matrix(loop, previous, current):
    """On [x; input held at the cycle's start; previous command; last measurement]."""
    order = len(loop.A)
    x, held, old, measured = np.split(np.eye(2 * order + 2), [order, order + 1, order + 2])
    measured = measured if current[2] else x
    new = -loop.K @ measured
    events = []
    for age, (level, lost, unheard), command in ((1, previous, old), (0, current, new)):
        time = DEADLINE * unheard + loop.delays[level] - age * PERIOD
        if not lost and 0 < time + 1e-12 * (age == 0) <= PERIOD:
            events.append((time, age, command))
    now, newest = 0, 2
    for time, age, command in sorted(events, key=lambda event: event[:2]):
        x, now = held_step(loop.A, loop.B, time - now) @ np.vstack([x, held]), time
        if age < newest:
            held, newest = command, age
    x = held_step(loop.A, loop.B, PERIOD - now) @ np.vstack([x, held])
    return np.vstack([x, held, new, measured])


def true_rate(loop):
    heard = [(0, 1 - loop.sensing_loss), (1, loop.sensing_loss)][: 1 + (loop.sensing_loss > 0)]
    kinds = list(itertools.product(range(loop.delays.size), (0, 1), range(len(heard))))
    blocks = [[None] * len(kinds) for _ in kinds]
    for (i, previous), (j, current) in itertools.product(enumerate(kinds), repeat=2):
        chance = loop.delay_chain[previous[0], current[0]] * heard[current[2]][1]
        chance *= loop.loss_chain[previous[1], current[1]]
        matrix = cycle_matrix(loop, previous, current)
        blocks[j][i] = csr_matrix(chance * np.kron(matrix, matrix))
    operator = bmat(blocks).tocsr()
    start = np.tile(np.eye(len(matrix)).ravel(), len(kinds))
    return float(abs(eigs(operator, 1, which="LR", v0=start, ncv=40, tol=1e-12)[0][0]))


def recording_of(setup, cycles, seed=0):
    events = draw_events(setup.timing, cycles, seed)
    return Recording("synthetic", events, setup.period, setup.sensor_names, setup.plant.inputs)


def three_verdicts(loop):
    """Exact, forced to sample, and from a synthetic recording of 10,000 cycles."""
    experiment = loop.experiment()
    setup = build_setup(experiment)
    recorded, _ = setup_on_recording(experiment, recording_of(setup, 10_000, loop.seed))
    return {
        "exact": check_stability(setup, paper_test=False),
        "sampled": check_stability(setup, paper_test=False, exact=False),
        "recording": check_stability(replace(setup, timing=recorded.timing), paper_test=False),
    }


def tally(truths, results):
    """Counts over some loops, for one way of testing them."""
    pairs = list(zip(truths, results, strict=True))
    clear = [result for truth, result in pairs if abs(truth - 1) > 0.05]
    return {
        "loops": len(pairs),
        "wrong": sum(
            result.verdict == ("unstable" if truth < 1 else "stable") for truth, result in pairs
        ),
        "covered": sum(
            bool(result.interval[0] <= truth <= result.interval[1]) for truth, result in pairs
        ),
        "clear": len(clear),
        "clear_but_inconclusive": sum(result.verdict == "inconclusive" for result in clear),
    }
