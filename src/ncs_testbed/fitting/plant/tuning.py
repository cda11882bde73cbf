"""What an identified model means for a controller."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from ncs_testbed.arrays import Array
from ncs_testbed.fitting.plant.process_model import ProcessModel
from ncs_testbed.fitting.plant.result import Identified, IdentifiedChannel, IdentifiedOutput

# A cautious loop keeps its Nyquist curve this far from −1.
_CLEARANCE = 0.5
# The derivative's filter, as a share of the loop's delay.
DERIVATIVE_FILTER = 0.25


@dataclass(frozen=True)
class SuggestedGains:
    """A proportional controller oscillates from `critical_gain` on, with `critical_period`. They
    are None if it does at any gain. `kp`, `ki` and `kd` are a cautious controller's, which runs
    every `period`."""

    period: float
    critical_gain: float | None
    critical_period: float | None
    kp: float
    ki: float
    kd: float = 0.0


@dataclass(frozen=True)
class Pairing:
    """One loop of a decentralised controller. `delay` is the loop's: see `_delay`."""

    output: IdentifiedOutput
    channel: IdentifiedChannel
    tuning: SuggestedGains
    delay: float


def tuning(
    found: Identified, output: IdentifiedOutput, channel: IdentifiedChannel
) -> SuggestedGains:
    """For one channel's loop, with all other loops open."""
    model, period = channel.model, control_period(found)
    delay = _delay(found, output, model)
    frequencies = _frequencies(model.total_lag, delay)
    response = replace(model, dead_time=delay).frequency_response(frequencies) / model.gain
    # The loop oscillates first where the curve crosses the negative real axis furthest out.
    crossings = np.flatnonzero(
        (response.imag[:-1] * response.imag[1:] < 0) & (response.real[1:] < 0)
    )
    critical_gain = critical_period = None
    if crossings.size and not (model.integrators == 2 and response.imag[0] > 0):
        at = crossings[np.argmax(np.abs(response[crossings]))]
        share = response.imag[at] / (response.imag[at] - response.imag[at + 1])
        frequency = frequencies[at] + share * (frequencies[at + 1] - frequencies[at])
        size = abs(model.frequency_response(np.array([frequency]))[0])
        critical_gain, critical_period = float(np.sign(model.gain) / size), 2 * np.pi / frequency
    gains = (gain / model.gain for gain in _skogestad(model, delay))
    return SuggestedGains(period, critical_gain, critical_period, *gains)


def _skogestad(model: ProcessModel, delay: float) -> tuple[float, float, float]:
    """kp, ki and kd for a gain of 1, by his rules for a closed loop as slow as its delay."""
    lag = max(model.response_time - model.dead_time, model.total_lag / 2)
    slowness = delay + lag
    if model.integrators == 2:
        return 1 / (32 * slowness**2), 0.0, 1 / (4 * slowness)
    if model.integrators:
        return 1 / (2 * slowness), 0.0, 0.0
    # The half rule: half of the second lag, and all of the others, count as delay.
    times = sorted(1 / abs(pole) for pole in model.poles)
    if any(abs(pole.imag) > abs(pole.real) / 2 for pole in model.poles) or model.zero_count:
        return 0.0, 1 / (2 * slowness), 0.0
    second = times[-2] / 2 if len(times) > 1 else 0.0
    lag, delay = times[-1] + second, delay + sum(times[:-1]) - second
    kp = lag / (2 * delay)
    return kp, kp / min(lag, 8 * delay), 0.0


def pairings(found: Identified) -> list[Pairing]:
    """Each output with its own command, as far as there are commands, and gains that are lowered
    together until zeros, resonances and the coupling leave the loops a margin."""
    names = [command.name for command in found.commands]
    channels = [{each.command.name: each for each in output.channels} for output in found.outputs]
    shares = [[row[name].share if name in row else 0 for name in names] for row in channels]
    loops = []
    for row, column in zip(*linear_sum_assignment(-np.log(np.add(shares, 1e-9))), strict=True):
        if channel := channels[row].get(names[column]):
            output = found.outputs[row]
            delay = _delay(found, output, channel.model)
            loops.append(Pairing(output, channel, tuning(found, output, channel), delay))
    scale = _safe_scale(found, loops)
    return [
        replace(
            loop,
            tuning=replace(
                loop.tuning,
                **{key: getattr(loop.tuning, key) * scale for key in ("kp", "ki", "kd")},
            ),
        )
        for loop in loops
    ]


def _safe_scale(found: Identified, loops: list[Pairing]) -> float:
    """The gains grow from almost nothing until a characteristic locus comes too near −1."""
    if any(loop.channel.model.integrators == 2 for loop in loops):
        return 1.0
    lag = max(loop.channel.model.total_lag for loop in loops)
    frequencies = _frequencies(lag, min(loop.delay for loop in loops))
    matrix = np.zeros((frequencies.size, len(loops), len(loops)), complex)
    for row, measuring in enumerate(loops):
        for column, driving in enumerate(loops):
            for channel in measuring.output.channels:
                if channel.command.name == driving.channel.command.name:
                    delay = _delay(found, measuring.output, channel.model)
                    plant = replace(channel.model, dead_time=delay).frequency_response(frequencies)
                    law = driving.tuning.kp + driving.tuning.ki / (1j * frequencies)
                    matrix[:, row, column] = plant * law
    loci, scales = np.linalg.eigvals(matrix), np.geomspace(1 / 256, 1, 25)
    too_near = [np.abs(1 + scale * loci).min() < _CLEARANCE for scale in scales]
    return float(scales[max(too_near.index(True) - 1, 0)]) if any(too_near) else 1.0


def _frequencies(lag: float, delay: float) -> Array:
    return np.geomspace(0.003 / (lag + delay), 30 / delay, 3000)


def _delay(found: Identified, output: IdentifiedOutput, model: ProcessModel) -> float:
    """The dead time, the measurement's age, and half a period for the hold."""
    return model.dead_time + (output.measurement.age or 0) + control_period(found) / 2


def control_period(found: Identified) -> float:
    """The slowest signal sets the pace, without commands that come only now and then."""
    regular = [
        command.interval
        for command in found.commands
        if command.times.size > 30
        and np.mean(np.abs(np.diff(command.times) / command.interval - 1) < 0.3) > 0.8
    ]
    return max(*regular, *(output.interval for output in found.outputs), 0.0)
