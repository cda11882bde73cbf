"""An identified machine as the `plant:` block of an experiment."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ncs_testbed.arrays import Array
from ncs_testbed.files.matrix_fields import MAX_STATES
from ncs_testbed.fitting.plant.process_model import CommandLimits, Lag, ProcessModel
from ncs_testbed.fitting.plant.result import STRONG, Identified, IdentifiedChannel, IdentifiedOutput
from ncs_testbed.model.transfer_function import realise

# In periods. A shorter lag changes nothing, and its pole would be too fast to simulate.
_SHORTEST_LAG = 0.01


@dataclass(frozen=True)
class WrittenPlant:
    """`inputs` and `outputs` give each signal's name in the plant. A plant has one dead time, so
    `extra_delays` holds what each input has beyond it. `remarks` say where it differs from the fit.
    """

    block: dict[str, Any]
    inputs: dict[str, str]
    outputs: dict[str, str]
    extra_delays: list[float]
    remarks: list[str]


def written_plant(found: Identified, period: float) -> WrittenPlant:
    """A transfer function if that will do, or else a state space, or else equations."""
    inputs, outputs = _names(found)
    remarks: list[str] = []
    channels = [
        (row, replace(channel, model=_simulable(channel.model, period)))
        for row, output in enumerate(found.outputs)
        for channel in output.channels
    ]
    limits, delays = {}, {}
    for name in inputs:
        driven = [channel for _, channel in channels if channel.command.name == name]
        strongest = max(driven, key=lambda channel: channel.share)
        strong = [channel for channel in driven if channel.share > STRONG] or [strongest]
        limits[name] = strongest.model.limits
        delays[name] = min(channel.model.dead_time for channel in strong)
    bounds = [_bounds(output) for output in found.outputs]
    nonlinear = any(each.dead_band or each.servo for each in limits.values()) or any(bounds)
    if len(channels) == 1 and not nonlinear:
        model = channels[0][1].model
        block: dict[str, Any] = {
            "type": "transfer_function",
            "numerator": [rounded(each) for each in model.numerator],
            "denominator": [rounded(each) for each in model.denominator],
        }
    else:
        servos = sum(each.servo for each in limits.values())
        parts = _realised(channels, delays, period, MAX_STATES - servos, remarks)
        block = (
            _equations(parts, inputs, outputs, limits, bounds)
            if nonlinear
            else _matrices(parts, inputs, outputs)
        )
    shared = min(delays.values())
    block |= {"dead_time": time_text(shared), "inputs": [*inputs.values()]}
    block.setdefault("outputs", [*outputs.values()])
    block |= _input_limits({inputs[name]: each for name, each in limits.items()})
    if any(each.dead_band for each in limits.values()):
        remarks.append(
            "Inside a dead band the loop is open, and the verdict is that of the working point. "
            "For the loop beyond it, set the dead band in plant.definitions to 0."
        )
    extra = [delays[name] - shared for name in inputs]
    if max(extra) > _SHORTEST_LAG * period:
        remarks.append(
            "The inputs' dead times differ. The plant has the shortest, and the rest of each is in "
            "the experiment's timing.actuation_delay."
        )
    else:
        extra = []
    return WrittenPlant(block, inputs, outputs, extra, remarks)


def _simulable(model: ProcessModel, period: float) -> ProcessModel:
    """With the same response time, and no lag that is far shorter than the period."""
    shortest, lags = _SHORTEST_LAG * period, []
    for lag in model.lags:
        too_fast = max(map(abs, lag.poles)) * shortest > 1
        lags.append(Lag(max(lag.time, shortest)) if too_fast else lag)
    limits = replace(model.limits, servo=model.limits.servo and lags[0].time > period / 4)
    slower = replace(model, lags=(*lags,), limits=limits)
    if slower.zero_count >= slower.order + slower.integrators:
        slower = replace(slower, lags=(*lags, *[Lag(shortest)] * (model.order - slower.order)))
    return replace(slower, dead_time=max(model.time_span - slower.total_lag, 0))


@dataclass(frozen=True, eq=False)
class _Realisation:
    """x' = A·x + B·u for one channel, which adds C·x + D·u to an output. D is 0 unless u is
    the state of a rate-limited lag, `servo_lag`."""

    output: int
    command: str
    A: Array
    B: Array
    C: Array
    D: float
    servo_lag: float | None


def _realised(
    channels: Sequence[tuple[int, IdentifiedChannel]],
    delays: dict[str, float],
    period: float,
    room: int,
    remarks: list[str],
) -> list[_Realisation]:
    """The strongest channels first, as far as there is `room` for their states."""
    parts, left_out, approximated = [], 0, False
    for output, channel in sorted(channels, key=lambda each: -each[1].share):
        model, name = channel.model, channel.command.name
        servo_lag = model.lags[0].time if model.limits.servo else None
        rest = replace(model, lags=model.lags[1:]) if servo_lag else model
        above, below = np.array(model.numerator), np.array(rest.denominator)
        if (more := model.dead_time - delays[name]) > 5 * _SHORTEST_LAG * period:
            pade = np.array([more**2 / 12, more / 2, 1])[int(more < 2 * period) :]
            signs = (-1.0) ** np.arange(pade.size)[::-1]
            above, below = np.convolve(above, pade * signs), np.convolve(below, pade)
            approximated |= more > period
        A, B, C, D = realise(above, below)
        if len(A) > room and channel.share < STRONG:
            left_out += 1
            continue
        room -= len(A)
        parts.append(_Realisation(output, name, A, B, C, float(D[0, 0]), servo_lag))
    if approximated:
        remarks.append(
            "Where an input reaches one output later than another, the difference is a Padé "
            "approximation, which holds up to a frequency of about 2 / difference rad/s."
        )
    if left_out:
        remarks.append(
            f"The {left_out} weakest couplings are left out, to stay within {MAX_STATES} states."
        )
    if room < 0:
        remarks.append(
            f"The plant has more than {MAX_STATES} states, so it will be refused. Name fewer "
            "signals, or a simpler --model."
        )
    return sorted(parts, key=lambda part: part.output)


def _matrices(
    parts: Sequence[_Realisation], inputs: dict[str, str], outputs: dict[str, str]
) -> dict[str, Any]:
    columns, rows = np.eye(len(inputs)), np.eye(len(outputs))
    A = block_diag(*(part.A for part in parts))
    B = np.vstack([part.B * columns[[*inputs].index(part.command)] for part in parts])
    C = np.hstack([rows[:, [part.output]] * part.C for part in parts])
    matrices = {"A": A, "B": B, "C": C}
    listed = {
        key: [[rounded(each, 6) for each in row] for row in rows] for key, rows in matrices.items()
    }
    return {"type": "state_space", **listed}


def _equations(
    parts: Sequence[_Realisation],
    inputs: dict[str, str],
    outputs: dict[str, str],
    limits: dict[str, CommandLimits],
    bounds: Sequence[dict[str, float]],
) -> dict[str, Any]:
    definitions: dict[str, Any] = {}
    derivatives: dict[str, str] = {}
    acting = dict(inputs)
    for signal, name in inputs.items():
        if width := limits[signal].dead_band:
            band = "dead_band" if len(inputs) == 1 else f"{name}_dead_band"
            beyond = f"where(abs({name}) >= {band}, {name}, 0)"
            if not limits[signal].cutoff:
                beyond = f"where(abs({name}) >= {band}, {name} - sign({name}) * {band}, 0)"
            acting[signal] = f"{name}_acting"
            definitions |= {band: rounded(width), acting[signal]: beyond}
    sums: list[list[tuple[float, str]]] = [[] for _ in outputs]
    for part in parts:
        driving = acting[part.command]
        if part.servo_lag and limits[part.command].servo:
            state, rate = f"x{len(derivatives) + 1}", rounded(limits[part.command].rate or 0)
            lagging = f"({driving} - {state}) / {rounded(part.servo_lag)}"
            derivatives[state], driving = f"clip({lagging}, {-rate}, {rate})", state
        elif part.servo_lag:
            state = f"x{len(derivatives) + 1}"
            derivatives[state], driving = (
                f"({driving} - {state}) / {rounded(part.servo_lag)}",
                state,
            )
        states = [f"x{len(derivatives) + 1 + at}" for at in range(len(part.A))]
        for state, row in zip(states, np.hstack([part.A, part.B]), strict=True):
            derivatives[state] = _sum(list(zip(row, [*states, driving], strict=True)))
        sums[part.output] += zip([*part.C[0], part.D], [*states, driving], strict=True)
    return {
        "type": "equations",
        **({"definitions": definitions} if definitions else {}),
        "derivatives": derivatives,
        "outputs": dict(zip(outputs.values(), map(_clipped, map(_sum, sums), bounds), strict=True)),
    }


def _bounds(output: IdentifiedOutput) -> dict[str, float]:
    """The function that keeps the output within each of its bounds, and that bound."""
    sides = ("max", output.limits.low), ("min", output.limits.high)
    return {name: rounded(size - output.offset) for name, size in sides if size is not None}


def _clipped(expression: str, bounds: dict[str, float]) -> str:
    for function, size in bounds.items():
        expression = f"{function}({expression}, {size})"
    return expression


def _sum(terms: Sequence[tuple[float, str]]) -> str:
    written = (f"{rounded(factor, 6)} * {name}" for factor, name in terms if factor)
    return " + ".join(term.removeprefix("1.0 * ") for term in written).replace("+ -", "- ")


def _input_limits(limits: dict[str, CommandLimits]) -> dict[str, Any]:
    """An experiment's limits must allow 0."""
    lows = {
        name: rounded(min(each.low, 0)) for name, each in limits.items() if each.low is not None
    }
    highs = {
        name: rounded(max(each.high, 0)) for name, each in limits.items() if each.high is not None
    }
    rates = {
        name: rounded(each.rate) for name, each in limits.items() if each.rate and not each.servo
    }
    sizes = {key: values for key, values in (("min", lows), ("max", highs)) if values}
    return {key: value for key, value in (("input_limits", sizes), ("rate_limits", rates)) if value}


def _names(found: Identified) -> tuple[dict[str, str], dict[str, str]]:
    """The words that tell each signal from the others of its side, as in `elbow_command`."""

    def distinct(signals: list[str], alone: str, suffix: str) -> dict[str, str]:
        words = [re.findall(r"[A-Za-z0-9]+", signal.lower()) for signal in signals]
        common = set.intersection(*map(set, words))
        names = ["_".join(word for word in each if word not in common)[-40:] for each in words]
        if len(signals) == 1:
            return {signals[0]: alone}
        if len(set(names)) < len(names) or not all(names):
            names = [str(at + 1) for at in range(len(names))]
        plain = all(re.fullmatch(r"[a-z]\w\w+", name) for name in names)
        named = [f"{name}{suffix}" if plain else f"{alone}_{name}" for name in names]
        return dict(zip(signals, named, strict=True))

    inputs = distinct([command.name for command in found.commands], "command", "_command")
    measured = [output.measurement.name for output in found.outputs]
    return inputs, distinct(measured, "measurement", "_measured")


def rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}") + 0.0


def time_text(seconds: float) -> str:
    return f"{seconds:.4g} s" if seconds >= 1 else f"{round(seconds * 1e3, 3):.4g} ms"
