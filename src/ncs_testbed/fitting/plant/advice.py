"""Why a recording gives no model, or none to rely on, and which test would."""

from collections.abc import Iterator, Sequence

import numpy as np

from ncs_testbed.fitting.plant import excitation
from ncs_testbed.fitting.plant.result import IdentifiedChannel, IdentifiedOutput, StepTest
from ncs_testbed.recording.signals.samples import Signal

# Shares of the measurement's variance that the model must explain: at all, and to be relied on.
LEAST_FIT, GOOD_FIT = 0.3, 0.7
# A figure whose interval reaches further than this share of it is not to be relied on.
WIDEST = 0.2
_STEPS = 12


def first_test(command: Signal, measurement: Signal) -> str:
    """The test to run when there is no model to size it by."""
    low, high = command.values.min(), command.values.max()
    size = max(high - low, 0.2 * max(abs(low), abs(high)))
    levels = f"within ±{size:.2g} of {(low + high) / 2:.3g}" if size else "on both sides of 0"
    hold = max(5.0, 20 * measurement.interval)
    return (
        f"Record {_STEPS} steps of {command.name} to random levels {levels}, or more if "
        f"{measurement.name} then moves by less than ten times its noise. Hold each until it has "
        f"settled: {hold:.2g} s makes {_STEPS * hold:.0f} s in all; a slow machine needs longer."
    )


def step_test(found: IdentifiedOutput, channel: IdentifiedChannel) -> StepTest:
    """Steps that settle, stand ten times above the errors, and stay clear of a dead band. There
    are more of them where that would take more than three times the recorded commands."""
    model, measurement, values = channel.model, found.measurement, channel.command.values
    slowest = max(1 / -pole.real for pole in model.poles)
    hold = max(model.dead_time + 4 * max(model.total_lag, slowest), 10 * measurement.interval)
    gain = abs(model.gain) * hold**model.integrators
    needed = 10 * float(np.std(measurement.values - found.modelled)) / max(gain, 1e-300)
    recorded = float(np.ptp(values)) / 2
    size = max(min(needed, 3 * recorded), recorded, 4 * (model.limits.dead_band or 0))
    steps = np.clip(_STEPS * (needed / size) ** 2, _STEPS, 5 * _STEPS)
    centre = float(values.min()) + (size if values.min() >= 0 else recorded)
    hold = _rounded(hold)
    duration = hold * round(steps)
    return StepTest(channel.command.name, _rounded(centre, 3), _rounded(size), hold, duration)


def described(test: StepTest) -> str:
    return (
        f"To do better, record {test.duration:g} s in which {test.command} steps to a random level "
        f"within ±{test.size:g} of {test.centre:g} every {test.hold:g} s, if the machine allows it."
    )


def _rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")


def vagueness(channel: IdentifiedChannel, measurement: Signal) -> Iterator[str]:
    """A sentence if an interval is too wide to rely on."""
    model, (low, high), (least, most) = channel.model, channel.interval, channel.gain_interval
    time, gain = model.response_time, model.gain
    allowed = max(WIDEST * max(abs(time), model.time_span), measurement.interval)
    if _reach(time, low, high) > allowed or _reach(gain, least, most) > WIDEST * abs(gain):
        yield (
            f"The recording does not fix how {measurement.name} answers {channel.command.name}: "
            f"the response time may be {low:.3g} to {high:.3g} s, and the gain {least:.3g} to "
            f"{most:.3g}."
        )


def _reach(value: float, low: float, high: float) -> float:
    """Half the interval; more if the value lies near one end."""
    return max((high - low) / 2, 0.75 * (high - value), 0.75 * (value - low))


def leads(command: Signal, measurement: Signal) -> str:
    return (
        f"{measurement.name} moves before {command.name} does. Either the input and the output "
        "are swapped, or the fit has found the controller in place of the plant, as it does when "
        "only disturbances move the loop."
    )


def why_unexplained(commands: Sequence[Signal], measurement: Signal, leading: bool) -> str:
    """The likeliest cause of a fit below `LEAST_FIT`, and what to do about it."""
    name, values, command = measurement.name, measurement.values, commands[0]
    steps, test = np.abs(np.diff(values)), first_test(command, measurement)
    jumps = steps > 0.8 * np.ptp(values)
    if jumps.any() and np.median(steps) < 0.05 * np.ptp(values) and np.unique(values).size > 20:
        return (
            f"It jumps across its whole range, {values.min():.4g} to {values.max():.4g}, "
            f"{jumps.sum():,} time(s), as a counter or an angle does that wraps. Unwrap it."
        )
    if leading:
        return f"{leads(command, measurement)} {test}"
    # White noise of variance σ² has second differences of variance 6σ².
    if np.var(np.diff(values, 2)) / 6 > 0.5 * values.var():
        return f"{name} is mostly noise: the command is too small, or does not drive it. {test}"
    if sum(map(excitation.change_count, commands)) < 3:
        return f"The command changes too seldom to tell its effect from what else moves it. {test}"
    return (
        "Something else moves it: another input, which a further --input can name, or a "
        f"disturbance. Or the plant is unstable or far from linear, which is not fitted. {test}"
    )
