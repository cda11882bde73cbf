"""The report of `ncs identify`."""

import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ncs_testbed.fitting.plant.files import EXPERIMENT_FILE, PLANT_FILE
from ncs_testbed.fitting.plant.process_model import ProcessModel
from ncs_testbed.fitting.plant.result import Identified, IdentifiedChannel, IdentifiedOutput
from ncs_testbed.fitting.plant.tuning import Pairing
from ncs_testbed.fitting.plant.written_plant import WrittenPlant
from ncs_testbed.report.page import Cell, Chart, Page, Section, Table, Tone
from ncs_testbed.report.signal_charts import overlay_chart

_INITIAL_STATES = {
    "steady": "The machine was at rest under its first command.",
    "from_zero": "The machine was at rest under a command of 0, and the first command was a step.",
    "free": "The machine was not taken to start at rest: its initial state was fitted.",
}
_METHODS = {
    "prediction_error": "The fit makes the prediction errors least, with a model of the noise.",
    "output_error": "The fit makes the free run's errors least, since that did better on held-out "
    "samples than prediction errors did.",
}


def identify_page(
    found: Identified, plant: WrittenPlant, loops: Sequence[Pairing], folder: Path
) -> Page:
    single = len(found.outputs) == 1 and len(found.outputs[0].channels) == 1
    title = "The best guess" if found.warnings else "The model"
    charts = [_chart(output, _stem("response", at)) for at, output in enumerate(found.outputs)]
    sections = [
        Section("Warnings", found.warnings),
        Section(title, [*(_one_channel(found.outputs[0]) if single else _machine(found)), *charts]),
        Section("What follows", [] if found.warnings else _next_steps(found, loops, folder)),
        Section("Notes", (*found.notes, *plant.remarks)),
        Section("The choice of model", _choice(found), detail=True),
    ]
    data = [
        Table(
            _stem("response", at),
            ("time (s)", "measured", "model"),
            list(zip(each.measurement.times, each.measurement.values, each.modelled, strict=True)),
        )
        for at, each in enumerate(found.outputs)
    ]
    tone: Tone = "inconclusive" if found.warnings else "neutral"
    return Page(
        f"A plant model from {found.source}", _headline(found, single), sections, tone, data
    )


def _stem(name: str, output: int) -> str:
    return f"{name}_{output + 1}" if output else name


def _headline(found: Identified, single: bool) -> str:
    if not single:
        if len(found.outputs) == 1:
            names = " and ".join(command.name for command in found.commands)
            opening = "No reliable" if found.warnings else "A"
            return f"{opening} model from {names} to {found.outputs[0].measurement.name}."
        sure = sum(not output.warnings for output in found.outputs)
        return f"The model is reliable for {sure} of {len(found.outputs)} outputs."
    (output,) = found.outputs
    command, measured, model = output.main.command.name, output.measurement.name, output.main.model
    if found.warnings:
        return f"No reliable model from {command} to {measured}."
    low, high = output.main.interval
    limited = ", within its limits" if any(_limits(output, output.main)) else ""
    return (
        f"{measured} follows {command} after {model.response_time:.3g} s ({low:.3g} to "
        f"{high:.3g}), with a gain of {model.gain:.3g}{limited}."
    )


def _chart(output: IdentifiedOutput, name: str) -> Chart:
    measurement, model = output.measurement, output.main.model
    caption = "The free run: the model is driven by the recorded commands alone."
    if model.integrators:
        caption += " An integrator drifts, so it is set level with the measurement now and then."
    ramp = np.ptp(output.main.command.values) / model.limits.rate if model.limits.rate else 0
    close_up = max(12 * model.time_span, 3 * ramp, 30 * measurement.interval)
    close_up = min(close_up, np.ptp(measurement.times) / 2)
    commands = [channel.command for channel in output.channels]
    return overlay_chart(name, caption, commands, measurement, {"model": output.modelled}, close_up)


def formula(model: ProcessModel) -> str:
    """In time constants, as in 2·(0.6·s + 1)·e^(−0.2·s) / ((0.3·s + 1)·(0.1·s + 1))."""

    def factors(roots: Sequence[complex]) -> list[str]:
        texts = []
        for root in sorted(roots, key=abs):
            if not root.imag:
                texts.append(f"({-1 / root.real:.3g}·s + 1)")
            elif root.imag > 0:
                square, linear = abs(root) ** -2, -2 * root.real / abs(root) ** 2
                texts.append(f"({square:.3g}·s² + {linear:.3g}·s + 1)".replace("+ -", "- "))
        return texts

    above = [f"{model.gain:.3g}", *factors(np.roots(model.numerator).tolist())]
    below = [*("", "s", "s²")[model.integrators].split(), *factors(model.poles)]
    divisor = below[0] if len(below) == 1 else f"({'·'.join(below)})"
    return f"{'·'.join(above)}·e^(-{model.dead_time:.3g}·s) / {divisor}".replace("-", "−").replace(
        "e−", "e-"
    )


def _one_channel(output: IdentifiedOutput) -> list[str | Table]:
    channel, model = output.main, output.main.model
    rows: list[list[Cell]] = [
        ["Gain", model.gain, *channel.gain_interval],
        ["Response time (s)", model.response_time, *channel.interval],
        ["Dead time (s)", model.dead_time, None, None],
        ["Sum of the lags (s)" if model.order > 1 else "Lag (s)", model.total_lag, None, None],
    ]
    if model.zero_count:
        rows.append(["Lead of the zeros (s)", model.time_span - model.response_time, None, None])
    if model.kind == "second_order":
        rows.append(["Damping", model.lags[0].damping, None, None])
    end = "stamp" if output.measurement.age is not None else "recorded time"
    parts = "dead time plus lag, less the lead" if model.zero_count else "dead time plus lag"
    return [
        f"The {model.kind.replace('_', '-')} model, {formula(model)}, explains {output.fit:.1%} of "
        f"the variance of {output.measurement.times.size:,} samples.",
        *_limits(output, channel),
        Table("model", ("Quantity", "Estimate", "From (95%)", "To"), rows),
        f"The response time is the response's mean delay, from a command's receipt to a "
        f"measurement's {end}: {parts}. It is known better than its parts.",
    ]


def _machine(found: Identified) -> list[str | Table]:
    rows: list[list[Cell]] = [
        [
            *(output.measurement.name, channel.command.name, f"{channel.share:.0%}"),
            _with_interval(channel.model.gain, channel.gain_interval),
            channel.model.dead_time,
            _with_interval(channel.model.response_time, channel.interval),
        ]
        for output in found.outputs
        for channel in output.channels
    ]
    header = ("Output", "Input", "Share", "Gain (95%)", "Dead time (s)", "Response time (s, 95%)")
    return [
        Table("model", header, rows),
        "A share is the size of the response to that input, over the size of the whole response; "
        "responses that partly cancel can pass 100%. An input that is not listed for an output has "
        "no effect on it that this recording shows.",
        *(
            text
            for each in found.outputs
            for channel in each.channels
            for text in _limits(each, channel)
        ),
    ]


def _with_interval(value: float, interval: tuple[float, float]) -> str:
    return f"{value:.3g} ({interval[0]:.3g} to {interval[1]:.3g})"


def _limits(output: IdentifiedOutput, channel: IdentifiedChannel) -> Iterator[str]:
    model, limits, command = channel.model, channel.model.limits, channel.command.name
    measured = output.measurement.name
    if limits.dead_band:
        rest = "in full" if limits.cutoff else "by what it has more"
        band = f"±{limits.dead_band:.3g}"
        yield f"A dead band: {command} does nothing within {band}, and beyond that acts {rest}."
    for size, side in ((limits.low, "below"), (limits.high, "above")):
        if size is not None:
            yield f"A saturation: {command} has no further effect {side} {size:.3g}."
    for size in (output.limits.low, output.limits.high) if channel is output.main else ():
        if size is not None:
            yield f"A bound: {measured} stops at {size:.4g}. The samples there were left out."
    if limits.rate:
        changing = ("slope", "acceleration", "jerk")[model.integrators]
        yield (
            f"A rate limit: the {changing} of {measured} is limited to "
            f"{limits.rate * abs(model.gain):.3g}, as if {command} moved by at most "
            f"{limits.rate:.3g} a second. Large steps take longer than the response time."
        )


def _next_steps(found: Identified, loops: Sequence[Pairing], folder: Path) -> list[str]:
    experiment = shlex.quote(str(folder / EXPERIMENT_FILE))
    test = f"ncs stability {experiment}"
    if found.commands[0].topic:
        test = f"ncs analyze {shlex.quote(found.source)} --experiment {experiment}"
    return [
        *(_tuning(loop, len(loops) > 1) for loop in loops),
        f"The model is in {folder / PLANT_FILE}, and with that cautious controller in "
        f"{folder / EXPERIMENT_FILE}. Put your own controller there, and test it with `{test}`.",
    ]


def _tuning(loop: Pairing, one_of_several: bool) -> str:
    tuned = loop.tuning
    gains = {"kp": tuned.kp, "ki": tuned.ki, "kd": tuned.kd}
    suggestion = " and ".join(f"{name} = {gain:.3g}" for name, gain in gains.items() if gain)
    where = f"{loop.output.measurement.name} alone" if one_of_several else "this measurement"
    edge = "at any gain"
    if tuned.critical_gain:
        edge = f"from a gain of about {tuned.critical_gain:.3g}, with a period of "
        edge += f"{tuned.critical_period:.2g} s"
    return (
        f"A proportional controller on {where}, run every {tuned.period * 1e3:.4g} ms, oscillates "
        f"{edge}. A cautious choice is {suggestion}."
    )


def _choice(found: Identified) -> list[str | Table]:
    items: list[str | Table] = [
        "A pole, a zero, a limit or a further input is added only where it predicts clearly "
        "better. The intervals also cover the models that do about as well. A slow tail that is "
        "smaller than the noise cannot be seen, and would add to the response time.",
    ]
    for at, output in enumerate(found.outputs):
        models = "; ".join(
            f"from {each.command.name}, {formula(each.model)}" for each in output.channels
        )
        rows: list[list[Cell]] = [[kind, error] for kind, error in output.held_out.items()]
        items += [
            f"{output.measurement.name}: {models}. It explains {output.fit:.1%} of the variance. "
            f"{_INITIAL_STATES[output.initial]} {_METHODS[output.method]}",
            Table(
                _stem("held_out", at),
                ("Model", "Held-out free run's error (root mean square)"),
                rows,
            ),
        ]
    return items
