"""What an identified model means for a controller."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from ncs_testbed.fitting.plant.identify import Identified


@dataclass(frozen=True)
class Tuning:
    """A proportional controller oscillates from `critical_gain` on, with `critical_period`.

    `kp` and `ki` are a cautious controller that runs every `period`.
    """

    period: float
    critical_gain: float
    critical_period: float
    kp: float
    ki: float


def tuning(found: Identified) -> Tuning:
    """The loop's delay θ is the dead time, the measurement's age and half a period for the hold."""
    shape, period = found.shape, _period(found)
    delay = shape.dead_time + (found.measurement.age or 0) + period / 2

    def phase_lag(frequency: float) -> float:
        poles = np.array(shape.poles)
        lag = np.angle(1 - 1j * frequency / poles).sum() + frequency * delay
        return float(lag + np.pi / 2 * (shape.kind == "integrating"))

    frequency = brentq(lambda each: phase_lag(each) - np.pi, 0, 1.001 * np.pi / delay)
    critical = abs(np.polyval(shape.denominator, 1j * frequency))
    # Skogestad's rules, for a closed loop with the time constant θ.
    if shape.kind == "first_order":
        kp = shape.lag / (2 * delay)
        ki = kp / min(shape.lag, 8 * delay)
    elif shape.kind == "integrating":
        kp, ki = 1 / (2 * (delay + shape.lag)), 0.0
    else:
        # The second bound keeps the loop's gain at a resonance below a half.
        kp, ki = 0.0, min(1 / (2 * (delay + shape.lag)), 2 * shape.damping**2 / shape.lag)
    gain = found.gain
    return Tuning(period, float(critical / gain), 2 * np.pi / frequency, kp / gain, ki / gain)


def _period(found: Identified) -> float:
    """The slower signal sets the pace, unless the commands come only now and then."""
    command, measured = found.command, found.measurement.interval
    regular = np.mean(np.abs(np.diff(command.times) / command.interval - 1) < 0.3) > 0.8
    return max(command.interval, measured) if regular and command.times.size > 30 else measured
