"""Loops with two to four free offsets and a slow mode, and their worst ρ by brute force.

The reference steps from one actuation to the next, and knows a sample only by its age. It tries
random offsets, and ever closer around the worst. It knows nothing of corners or of slow modes.
Times are in periods.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from tests.hard_loops import plant_keys, time_text

# How many earlier commands the state holds, which is the greatest age of a sample.
_KEPT = 3


@dataclass(frozen=True)
class FreeOffsetLoop:
    """u = −gains · y. `delays` (sensors, 2) has each sensor's usual delay and the one that it has
    with the chance `slow`. `ranges` (sensors + 1, 2) bounds the offsets, with the timer's last."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    gains: np.ndarray
    delays: np.ndarray
    slow: float
    actuation: float
    loss: float
    timer: bool
    ranges: np.ndarray
    period: float

    @property
    def file(self):
        def time(periods):
            return time_text(periods, self.period)

        def offset(low, high):
            return {"type": "uniform", "min": time(low), "max": time(high)} if high > low else 0

        def delay(usual, slow):
            chances = {
                "values": [time(usual), time(slow)],
                "probabilities": [1 - self.slow, self.slow],
            }
            return {"type": "discrete", **chances} if slow > usual else time(usual)

        timing = {
            "sensing_offset": [offset(*each) for each in self.ranges[:-1]],
            "sensing_message_delay": [delay(*each) for each in self.delays],
            "actuation_message_delay": time(self.actuation),
            "actuation_message_loss": self.loss,
        }
        if self.timer:
            timing["controller_offset"] = offset(*self.ranges[-1])
        trigger = "timer" if self.timer else "arrival"
        return {
            "period": f"{self.period} s",
            "plant": plant_keys(self.A, self.B, self.period) | {"C": self.C.tolist()},
            "controller": {"type": "gain", "K": [self.gains.tolist()], "trigger": trigger},
            "timing": timing,
        }

    def rho(self, offsets):
        """For offsets (points, sensors + 1)."""
        chances, matrices = zip(*self._outcomes(offsets), strict=True)
        if len(chances) == 1:
            return np.abs(np.linalg.eigvals(matrices[0])).max(axis=1) ** 2
        i, j = np.triu_indices(matrices[0].shape[1])
        moments = sum(
            chance
            * (M[:, i][:, :, i] * M[:, j][:, :, j] + M[:, i][:, :, j] * M[:, j][:, :, i] * (i != j))
            for chance, M in zip(chances, matrices, strict=True)
        )
        return np.abs(np.linalg.eigvals(moments)).max(axis=1)

    def worst_rho(self, points):
        rng, (low, high) = np.random.default_rng(0), self.ranges.T
        offsets = rng.uniform(low, high, (points, low.size))
        values = self.rho(offsets)
        for width in np.geomspace(0.2, 1e-3, 8):
            worst = np.repeat(offsets[np.argsort(values)[-3:]], points // 30, axis=0)
            near = (worst + width * rng.normal(size=worst.shape)).clip(low, high)
            offsets, values = np.vstack([offsets, near]), np.append(values, self.rho(near))
        return float(values.max())

    def _outcomes(self, offsets):
        """Each chance with its matrices, on [x; the last commands that acted, newest first]."""
        order, (poles, vectors) = len(self.A), np.linalg.eig(self.A)
        inverse, seen = np.linalg.inv(vectors), self.gains[:, None] * self.C @ vectors
        pushed = (inverse @ self.B)[:, 0] / poles
        Phi = ((vectors * np.exp(poles)) @ inverse).real
        Gamma = (vectors @ (np.expm1(poles) * pushed)).real

        def with_command(command):
            matrix = np.zeros((len(offsets), order + _KEPT, order + _KEPT))
            matrix[:, :order, :order], matrix[:, order + 1 :, order:-1] = Phi, np.eye(_KEPT - 1)
            matrix[:, :order] += Gamma[:, None] * command[..., None, :]
            matrix[:, order] = command
            return matrix

        ways = [
            [(1 - self.slow, usual), (self.slow, slow)] if slow > usual else [(1.0, usual)]
            for usual, slow in self.delays
        ]
        for way in itertools.product(*ways):
            chances, delays = np.array(way).T
            ages = self._ages(offsets, delays)[..., None]
            of_state = -(seen * np.exp(-poles * ages)).sum(axis=1) @ inverse
            # Going back in time, each command's push is taken out of the state again.
            undone = [np.exp(poles * (np.minimum(ages, k) - ages)) for k in range(_KEPT + 1)]
            of_commands = (seen * pushed * np.diff(undone, axis=0)).sum(axis=(2, 3)).T
            command = np.hstack([of_state, of_commands]).real
            yield chances.prod() * (1 - self.loss), with_command(command)
        if self.loss:
            yield self.loss, with_command(np.eye(order + _KEPT)[order])

    def _ages(self, offsets, delays):
        samples, tick = offsets[:, :-1], offsets[:, -1:]
        if self.timer:
            return delays + (tick - samples - delays) % 1 + self.actuation
        return (samples + delays).max(axis=1, keepdims=True) - samples + self.actuation


def free_offset_loop(seed):
    """Its gain is 0.8 to 1.1 times the one at which the worst offsets make it unstable. A third
    have a lightly damped mode, and a quarter have random delays or loss."""
    rng = np.random.default_rng([22, seed])
    free, timer = int(rng.integers(2, 5)), rng.random() < 0.75
    free_timer = timer and free > 2 and rng.random() < 0.6
    sensors = free - free_timer
    widths = np.where(rng.random(sensors + 1) < 0.5, 1, rng.uniform(0.2, 0.9, sensors + 1))
    lows = rng.random(sensors + 1) * (1 - widths)
    ranges = (
        np.column_stack([lows, lows + widths]) * np.append(np.ones(sensors), free_timer)[:, None]
    )
    delays = np.repeat(rng.uniform(0.05, 0.6, (sensors, 1)), 2, axis=1)
    random = seed % 4 == 2
    if random and timer:
        delays[: rng.integers(3), 1] += rng.uniform(0.1, 0.35)
    loss = float(rng.uniform(0.02, 0.25)) if random and rng.random() < 0.6 else 0.0
    weights = np.where(rng.random(sensors) < 0.25, -0.4, 1) * rng.uniform(0.5, 1, sensors)
    weights[0] += max(0.7 - weights.sum(), 0)
    loop = FreeOffsetLoop(
        *_slow_plant(rng, sensors, flexible=seed % 3 == 1),
        weights / weights.sum(),
        delays,
        float(rng.uniform(0.05, 0.5)),
        rng.uniform(0.02, 0.5),
        loss,
        timer,
        ranges,
        float(f"{10 ** rng.uniform(-3, -1):.2g}"),
    )
    stable, unstable = 0.02, 3.0
    for _ in range(7):
        gain = (stable * unstable) ** 0.5
        worst = replace(loop, gains=gain * loop.gains).worst_rho(30)
        stable, unstable = (gain, unstable) if worst < 1 else (stable, gain)
    return replace(loop, gains=stable * rng.uniform(0.8, 1.1) * loop.gains)


def _slow_plant(rng, sensors, flexible):
    """A lag, a slow mode that the loop barely reaches or barely sees, and perhaps a flexible one,
    in mixed coordinates so that nothing splits off."""
    blocks = [[[-rng.uniform(0.005, 0.1)]], [[-(10 ** rng.uniform(-3.5, -1.4))]]]
    reach, sight = rng.permutation([1, 1e-4])
    B, C = [1, reach], [np.ones(sensors), sight * rng.normal(size=sensors)]
    if flexible:
        frequency, decay = rng.uniform(1.5, 9), 10 ** rng.uniform(-1.7, -0.8)
        blocks.append([[-decay, frequency], [-frequency, -decay]])
        B += [0, 1]
        C += [decay * rng.uniform(2, 10) * rng.normal(size=sensors), np.zeros(sensors)]
    mixing = np.linalg.qr(rng.normal(size=(len(B), len(B))))[0]
    return mixing @ block_diag(*blocks) @ mixing.T, mixing @ np.array(B)[:, None], (mixing @ C).T
