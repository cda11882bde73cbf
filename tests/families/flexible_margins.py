"""PI loops on a lag with flexible modes, and their first crossings by a dense scan."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

_POINTS, _POINTS_WITH_LOSS = 4000, 400


@dataclass(frozen=True)
class FlexibleLoop:
    """In seconds. Under a `timer` a sample waits for any time up to a period."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    kp: float
    ki: float
    period: float
    delay: float
    loss: float
    timer: bool

    @property
    def file(self):
        matrices = {key: getattr(self, key).tolist() for key in "ABC"}
        trigger = "timer" if self.timer else "arrival"
        return {
            "period": f"{self.period!r} s",
            "plant": {"type": "state_space", **matrices},
            "controller": {"type": "pid", "kp": self.kp, "ki": self.ki, "trigger": trigger},
            "timing": {
                "actuation_message_delay": f"{self.delay!r} s",
                "actuation_message_loss": self.loss,
            },
        }

    def rho(self, periods, delays):
        """Of each pair, with Tustin's integral."""
        periods, delays = np.broadcast_arrays(np.atleast_1d(periods), delays)
        whole, result = (delays // periods).astype(int), np.empty(periods.size)
        for count in np.unique(whole):
            chosen = whole == count
            sent, lost = self._matrices(periods[chosen], delays[chosen] % periods[chosen], count)
            if not self.loss:
                result[chosen] = np.abs(np.linalg.eigvals(sent)).max(axis=1) ** 2
                continue
            moments = [
                (1 - self.loss) * np.kron(one, one) + self.loss * np.kron(other, other)
                for one, other in zip(sent, lost, strict=True)
            ]
            result[chosen] = np.abs(np.linalg.eigvals(moments)).max(axis=1)
        return result

    def first_crossing(self, way, last):
        """The least added delay or period up to `last` that is unstable, or inf."""
        points = _POINTS_WITH_LOSS if self.loss else _POINTS
        if way == "period":
            values = np.linspace(self.period, last, points)
            unstable = self.rho(values, self.delay) > 1
        else:
            wait = self.period * self.timer
            values = np.linspace(0, last + wait, points // 4)
            unstable, values = self.rho(self.period, self.delay + values) > 1, values - wait
        return float(values[unstable].min(initial=np.inf))

    def _matrices(self, periods, switches, whole):
        """On [x; integral; the commands in force, newest first]. One that is `whole` periods old
        takes over from its predecessor at the switch."""
        order, (poles, vectors) = len(self.A), np.linalg.eig(self.A)
        inverse = np.linalg.inv(vectors)
        x, integral, earlier = np.split(np.eye(order + whole + 2), [order, order + 1])
        T, rest = periods[:, None, None], (periods - switches)[:, None, None]

        def pushed(seconds):
            return (
                vectors @ (np.expm1(poles[:, None] * seconds) / poles[:, None] * (inverse @ self.B))
            ).real

        error = -self.C @ x
        command = integral + (self.kp + self.ki * T / 2) * error
        earlier = np.broadcast_to(earlier, (len(periods), *earlier.shape))
        free = ((vectors * np.exp(poles * T)) @ inverse).real @ x
        for newest in (command, earlier[:, :1]):
            commands = np.concatenate([newest, earlier], axis=1)
            new, old = commands[:, [whole]], commands[:, [whole + 1]]
            moved = free + pushed(rest) @ (new - old) + pushed(T) @ old
            yield np.concatenate([moved, integral + self.ki * T * error, commands[:, :-1]], axis=1)


def flexible_loop(seed):
    """It is stable as it is. Its modes swing up to twice a period, and the feedback moves
    them about as far as their damping does. Some have two modes, loss or a timer."""
    rng = np.random.default_rng([24, seed])
    while True:
        period = float(f"{10 ** rng.uniform(-3, -1):.2g}")
        gain, lag = rng.uniform(0.2, 0.55), rng.uniform(0.005, 0.03)
        blocks, C = [[[-lag]]], [1.0]
        for _ in range(1 + (seed % 3 == 1)):
            frequency = np.exp(rng.uniform(np.log(0.8), np.log(12.5)))
            decay = frequency * 10 ** rng.uniform(-3, -1.7)
            blocks.append([[-decay, frequency], [-frequency, -decay]])
            reach = 2 * decay / gain * max(frequency / 2, 1) * 10 ** rng.uniform(-0.3, 0.6)
            C += list(reach * np.array([np.cos(phase := rng.uniform(0, 6.3)), np.sin(phase)]))
        loop = FlexibleLoop(
            block_diag(*blocks) / period,
            np.resize([1.0, 0.0], (len(C), 1)) / period,
            np.array([C]),
            gain,
            gain * rng.uniform(0.005, 0.04) / period,
            period,
            rng.uniform(0.02, 0.9) * period,
            float(rng.uniform(0.02, 0.3)) * (seed % 6 == 2),
            seed % 20 == 5,
        )
        waits = np.linspace(0, period, 200) if loop.timer else 0
        if loop.rho(period, loop.delay + waits).max() < 0.9995:
            return loop


def tally_margins(crossings, searches):
    """Each is a pair of lists, with an entry for each search of one loop. A margin is `short` if it
    is over 2% below the first crossing."""
    pairs = [
        pair for each in zip(crossings, searches, strict=True) for pair in zip(*each, strict=True)
    ]
    return {
        "loops": len(crossings),
        "searches": len(pairs),
        "with_a_crossing": sum(crossing < np.inf for crossing, _ in pairs),
        "past_the_first_crossing": sum(found.edge.value > crossing for crossing, found in pairs),
        "not_shown_to_be_first": sum(bool(found.caveat) for _, found in pairs),
        "short": sum(found.edge.value < 0.98 * crossing < np.inf for crossing, found in pairs),
    }
