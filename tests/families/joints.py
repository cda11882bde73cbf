"""Joints that each have their own controller and their own bursty links, and their exact ρ.

Times are in periods. The reference for many joints takes each alone, with every joint state of
the other sensors' chains. That for two or three takes the whole loop, and so assumes no splitting.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse.linalg import LinearOperator, eigs
from scipy.stats import binom

from tests.hard_loops import lqr_gain, plant_keys, stage_keys, time_text
from tests.jump_linear import Chain, JumpLoop, Sensor, held_step, true_rate

_DEADLINE = 0.6
_NO_LOSS = Chain.independent((0,))


@dataclass(frozen=True)
class Joint:
    A: np.ndarray
    B: np.ndarray
    K: np.ndarray
    sensor_loss: Chain
    command_loss: Chain


def joints_loop(seed):
    """The experiment, its true ρ and its period. In turn: up to sixteen joints whose sensors' links
    are alike; up to ten whose links all differ; and twice a few, which may push each other."""
    rng = np.random.default_rng([23, seed])
    period, kind = float(f"{10 ** rng.uniform(-3, -1):.2g}"), min(seed % 4, 2)
    count = int(rng.integers(*[(8, 17), (5, 11), (2, 4)][kind]))
    timer, alike, slowness = rng.random() < 0.25, _bursts(rng, 0.3), rng.uniform(0.03, 0.6)
    sensor_losses = [_bursts(rng, slowness) if kind else alike for _ in range(count)]
    if count == 3:
        sensor_losses = [_NO_LOSS] * 3
    joints = [_joint(rng, loss, _bursts(rng, slowness), count == 2) for loss in sensor_losses]
    sensing, actuation = rng.uniform(0.02, 0.3), rng.uniform(0.02, 0.35)
    A, B, K = (block_diag(*(getattr(joint, key) for joint in joints)) for key in "ABK")
    if kind == 2:
        # One way, by the plant or by the controller; or both ways, and then nothing splits off.
        first = len(joints[0].A)
        A[first:, :first] = rng.choice([0, 0.2]) * rng.normal(size=(len(A) - first, first))
        K[1, 0], A[0, -1] = rng.choice([0, 0.3]), rng.choice([0, 0, 0.1])
        truth = _whole_rho(joints, A, B, K, sensing, actuation, timer)
    else:
        others = [sensor_losses[:at] + sensor_losses[at + 1 :] for at in range(count)]
        truth = max(
            _joint_rho(joint, [] if timer else rest, _DEADLINE if timer else sensing, actuation)
            for joint, rest in zip(joints, others, strict=True)
        )

    order = rng.permutation(len(A))
    owner = np.repeat(np.arange(count), [len(joint.A) for joint in joints])[order]
    file = {
        "period": f"{period} s",
        "plant": plant_keys(A[np.ix_(order, order)], B[order], period),
        "sensors": {
            f"joint{at}": [f"x{state + 1}" for state in np.flatnonzero(owner == at)]
            for at in range(count)
        },
        "controller": {
            "type": "gain",
            "K": K[:, order].tolist(),
            "trigger": "timer" if timer else "arrival",
        },
        "timing": {
            "sensing_message_delay": time_text(sensing, period),
            "sensing_message_loss": [stage_keys(loss, period) for loss in sensor_losses],
            "actuation_message_delay": time_text(actuation, period),
            "actuation_message_loss": [stage_keys(joint.command_loss, period) for joint in joints],
            "controller_offset" if timer else "deadline": time_text(_DEADLINE, period),
        },
    }
    return file, truth, period


def _bursts(rng, least_leaving):
    enter, leave = 10 ** rng.uniform(-4, -1.2), rng.uniform(least_leaving, 0.95)
    return Chain((0, np.inf), ((1 - enter, enter), (leave, 1 - leave)))


def _joint(rng, sensor_loss, command_loss, first_order):
    """A lag that may be unstable, or a mass."""
    if first_order or sensor_loss is _NO_LOSS or rng.random() < 0.5:
        A, B = np.array([[rng.uniform(-0.1, 0.35)]]), np.ones((1, 1))
    else:
        A, B = np.array([[0, 0.4], [rng.uniform(-0.1, 0.2), -0.1]]), np.array([[0], [1.0]])
    return Joint(A, B, lqr_gain(A, B, 10 ** rng.uniform(-0.8, 1)), sensor_loss, command_loss)


def _whole_rho(joints, A, B, K, sensing, actuation, timer):
    def step(last, values, arrived):
        last = np.where(arrived[:, None], values, last)
        return -K @ last, last

    sensors = [Sensor([Chain.independent((sensing,)), joint.sensor_loss]) for joint in joints]
    first, *further = ([Chain.independent((actuation,)), joint.command_loss] for joint in joints)
    tick, count = _DEADLINE if timer else None, len(joints)
    return true_rate(
        JumpLoop(
            A, B, np.eye(count), step, count, sensors, first, 0, tick, _DEADLINE, count, further
        )
    )


def _joint_rho(joint, others, usual_start, actuation):
    """On [x; held input; last measurement]. The moments have the axes (the others' state, the own
    sensor lost, the own command lost); state 0 of the others is that none of them is lost."""
    order = len(joint.A)
    x, held, last = np.split(np.eye(2 * order + 1), [order, order + 1])

    def matrix(late, sensor_lost, command_lost):
        seen = last if sensor_lost else x
        command = held if command_lost else -joint.K @ seen
        switch = (_DEADLINE if late or sensor_lost else usual_start) + actuation
        middle = held_step(joint.A, joint.B, switch) @ np.vstack([x, held])
        end = held_step(joint.A, joint.B, 1 - switch) @ np.vstack([middle, command])
        return np.vstack([end, command, seen])

    waiting = _joint_chain(others)
    matrices = np.array([matrix(*case) for case in np.ndindex(2, 2, 2)])
    matrices = matrices.reshape(2, 4, *matrices.shape[1:])[np.minimum(range(len(waiting)), 1)]
    links = np.kron(joint.sensor_loss.rows, joint.command_loss.rows)

    def step(flat):
        moments = (waiting.T @ flat.reshape(len(waiting), -1)).reshape(len(waiting), 4, -1)
        moments = (links.T @ moments).reshape(matrices.shape)
        return (matrices @ moments @ matrices.swapaxes(2, 3)).ravel()

    operator = LinearOperator((matrices.size,) * 2, step, dtype=float)
    start = np.broadcast_to(np.eye(len(x.T)), matrices.shape).ravel()
    return float(eigs(operator, 1, which="LR", v0=start, tol=1e-9)[0][0].real)


def _joint_chain(chains):
    """Of chains that are alike, the state is how many are lost."""
    if len(set(chains)) != 1:
        return reduce(np.kron, (chain.rows for chain in chains), np.ones((1, 1)))
    count, ((_, enter), (_, stay)) = len(chains), chains[0].rows

    def chances(among, chance):
        return binom.pmf(np.arange(among + 1), among, chance)

    return np.array(
        [np.convolve(chances(bad, stay), chances(count - bad, enter)) for bad in range(count + 1)]
    )
