"""Gain, dead time and lag from one command to one measurement, or a refusal."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.fitting.plant import excitation
from ncs_testbed.fitting.plant.estimate import Estimate, Fitter
from ncs_testbed.fitting.plant.response import KINDS, HeldCommand, Kind, Shape
from ncs_testbed.fitting.plant.search import Start, search
from ncs_testbed.recording.signals.samples import FEWEST_SAMPLES, LoopSignals, Signal

# Shares of the measurement's variance that the model must explain: at all, and to be relied on.
LEAST_FIT, GOOD_FIT = 0.3, 0.7
# A figure whose interval reaches further than this share of it is not to be relied on.
_WIDEST = 0.25
# The kind of model is chosen on this many samples, in blocks of which every third is held out.
_CHOICE_SAMPLES, _BLOCKS = 15_000, 12
# Seconds without a command after which drivers are usually set to stop a robot.
_TIMEOUTS = (0.1, 0.2, 0.25, 0.5, 1.0, 2.0)


@dataclass(frozen=True, eq=False)
class Identified:
    """`measurement` holds the samples that were used, and `modelled` the model's values for them.

    `held_out` is each kind's root-mean-square prediction error on samples that it was not fitted
    to. The figures are not to be relied on while there are `warnings`.
    """

    source: str
    command: Signal
    measurement: Signal
    shape: Shape
    gain: float
    interval: tuple[float, float]
    gain_interval: tuple[float, float]
    fit: float
    modelled: Array
    held_out: Mapping[Kind, float]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def identify(signals: LoopSignals, kind: Kind | None = None) -> Identified:
    """Without a `kind`, the one that best predicts held-out samples."""
    (command,), notes = signals.commands, list(signals.notes)
    measurement = _usable(signals, notes)
    scale = excitation.time_scale(command, measurement.interval)
    stretch = excitation.liveliest(command, measurement, _CHOICE_SAMPLES)
    held = _as_obeyed(command, stretch, scale, notes)
    starts = {each: search(each, held, stretch, scale) for each in ([kind] if kind else KINDS)}
    likeliest = max(starts.values(), key=lambda start: start.explained).shape
    stretch = _after_start(stretch, command, likeliest)
    trials, held_out = _try_kinds(starts, held, stretch)
    kind = kind or _choose(trials, held_out, stretch)

    measurement = _after_start(measurement, command, trials[kind].shape)
    fitter = Fitter(starts[kind].shape, held, measurement)
    best = fitter.fit(trials[kind])
    modelled, fit = _overlay(best, measurement, scale)
    if not fit >= LEAST_FIT:
        raise InputError(
            f"{signals.source}: {command.name} explains only {max(fit, 0):.0%} of the movement of "
            f"{measurement.name}, too little for a model. Check that this command drives that "
            f"measurement. If it does, {_advice(command)}"
        )
    interval, gain_interval = fitter.intervals(best)
    if kind == "first_order" and held_out.get("second_order", np.inf) < 1.01 * held_out[kind]:
        # The data cannot tell the two apart, so the interval covers both.
        shift = trials["second_order"].shape.response_time - trials[kind].shape.response_time
        interval = interval[0] + min(shift, 0), interval[1] + max(shift, 0)
    interval = _with_timing_doubt(best.shape.response_time, interval, command, measurement)
    found = Identified(
        *(signals.source, command, measurement, best.shape, best.gain, interval, gain_interval),
        *(fit, modelled, held_out, (), tuple(notes)),
    )
    leading = search("first_order", held, stretch, scale, backwards=True)
    return replace(found, warnings=tuple(_warnings(found, starts[kind], leading)))


def _advice(command: Signal) -> str:
    return (
        f"record a minute or more in which {command.name} steps up and down ten times or more, "
        "by amounts well above the noise, and holds each value until the response has settled"
    )


def _usable(signals: LoopSignals, notes: list[str]) -> Signal:
    (command,), (whole,) = signals.commands, signals.measurements
    place = f"{signals.source}: "
    if command.name == whole.name:
        raise InputError(f"{place}the input and the output are both {command.name}")
    if excitation.hardly_changes(command):
        low, high = command.values.min(), command.values.max()
        stays = f"is always {low:.4g}" if low == high else f"stays within {low:.4g} to {high:.4g}"
        raise InputError(
            f"{place}{command.name} {stays}, so it is not excited enough to show how "
            f"{whole.name} answers it; {_advice(command)}"
        )
    during = excitation.while_commanded(command, whole)
    if (outside := whole.times.size - during.times.size) > 0.02 * whole.times.size:
        notes.append(f"{outside:,} samples of {whole.name} lie before or after all commands.")
    unpaused = excitation.unpaused(command, during)
    if left_out := during.times.size - unpaused.times.size:
        notes.append(f"The recording pauses: {left_out:,} samples beyond a pause were left out.")
    during = unpaused
    if during.times.size < FEWEST_SAMPLES:
        raise InputError(
            f"{place}{whole.name} has {during.times.size} samples while {command.name} is "
            f"recorded, and a fit needs {FEWEST_SAMPLES}; {_advice(command)}"
        )
    if not np.ptp(during.values):
        raise InputError(
            f"{place}{whole.name} is always {during.values[0]:.4g}, so it does not answer "
            f"{command.name}; name another output, or record while the robot is free to move"
        )
    measurement = excitation.without_spikes(during)
    if spikes := during.times.size - measurement.times.size:
        notes.append(f"{spikes:,} lone spikes of {whole.name} were left out.")
    return measurement


def _as_obeyed(command: Signal, measurement: Signal, scale: float, notes: list[str]) -> HeldCommand:
    """Each command holds until the next, unless a robot that times out fits much better."""
    silences = np.diff(command.times)[command.values[:-1] != 0]
    timeouts = [each for each in _TIMEOUTS if 2 * command.interval < each or command.interval > 1]
    timeouts = [each for each in timeouts if np.sum(silences > each + measurement.interval) > 1]
    held = HeldCommand(command)
    if not timeouts:
        return held

    def unexplained(obeyed: HeldCommand) -> float:
        return 1 - max(search(kind, obeyed, measurement, scale).explained for kind in KINDS[:2])

    tried = {each: HeldCommand(excitation.timed_out(command, each)) for each in timeouts}
    left, timeout = min((unexplained(obeyed), each) for each, obeyed in tried.items())
    if left + 0.01 > unexplained(held) / 2:
        return held
    notes.append(
        f"The robot seems to stop when {command.name} pauses for about {timeout:g} s, and was "
        "fitted so. The written model does not time out."
    )
    return tried[timeout]


def _after_start(measurement: Signal, command: Signal, shape: Shape) -> Signal:
    """At first the plant answers commands that were not recorded."""
    known = np.searchsorted(measurement.times, command.times[0] + 1.2 * shape.dead_time)
    return excitation.part(measurement, slice(min(known, measurement.times.size // 3), None))


def _try_kinds(
    starts: Mapping[Kind, Start], command: HeldCommand, measurement: Signal
) -> tuple[dict[Kind, Estimate], dict[Kind, float]]:
    count = measurement.times.size
    held_out = np.arange(count) * _BLOCKS // count % 3 == 2
    trials, errors = {}, {}
    for kind, start in starts.items():
        trials[kind] = Fitter(start.shape, command, measurement, ~held_out).fit()
        errors[kind] = np.sqrt(np.mean(trials[kind].errors[held_out] ** 2))
    return trials, {kind: float(each * measurement.values.std()) for kind, each in errors.items()}


def _choose(
    trials: Mapping[Kind, Estimate], held_out: Mapping[Kind, float], measurement: Signal
) -> Kind:
    """The best on held-out samples. A lag too long to see settle only mimics an integrator, and
    a second order costs a parameter, so those must be clearly better."""
    # A likelihood ratio of e⁵ on the held-out third, and at least 1%.
    clearly = max(np.exp(15 / measurement.times.size), 1.01)
    span = np.ptp(measurement.times)

    def score(kind: Kind) -> float:
        lag = 0 if kind == "integrating" else trials[kind].shape.lag
        # Errors below a hundredth of a sample's step are rounding, on which nothing is chosen.
        error = np.hypot(held_out[kind], 0.01 * np.diff(measurement.values).std())
        doubts = (lag > span / 20) + (kind == "second_order")
        return float(error * clearly**doubts * (1.25 if lag > span / 4 else 1))

    return min(trials, key=score)


def _overlay(best: Estimate, measurement: Signal, scale: float) -> tuple[Array, float]:
    """The model's values, and the share of the variance that they explain.

    An integrator drifts, so it is set level with the measurement after every few responses.
    """
    times, values = measurement.times, measurement.values
    length = np.inf
    if best.shape.kind == "integrating":
        length = max(10 * best.shape.response_time, 6 * scale, 20 * measurement.interval)
    stretch = np.unique((times - times[0]) // length, return_inverse=True)[1]

    def level(series: Array) -> Array:
        return np.asarray((np.bincount(stretch, series) / np.bincount(stretch))[stretch])

    modelled = best.modelled + level(values - best.modelled)
    # Only what the command explains counts, and not the offset, the drift or the start-up.
    unforced = values - (best.modelled - best.forced)
    spread = min(np.sum((each - level(each)) ** 2) for each in (values, unforced))
    return modelled, float(1 - np.sum((values - modelled) ** 2) / max(spread, 1e-300))


def _with_timing_doubt(
    time: float, interval: tuple[float, float], command: Signal, measurement: Signal
) -> tuple[float, float]:
    """No amount of data resolves a time to better than 1% and a twentieth of a sample, since no
    plant has exactly the model's form. Commands that the recorder missed make it seem shorter."""
    floor = 0.01 * time + measurement.interval / 20
    below, above = (float(np.hypot(end - time, floor)) for end in interval)
    return max(time - below, 0.0), time + above + excitation.shift_by_missed_commands(command)


def _warnings(found: Identified, start: Start, leading: Start) -> Iterator[str]:
    command, output, time = found.command, found.measurement.name, found.shape.response_time
    interval, advice = found.measurement.interval, f"To do better, {_advice(command)}."
    (low, high), (least, most) = found.interval, found.gain_interval
    if found.fit < GOOD_FIT:
        yield (
            f"{command.name} explains only {found.fit:.0%} of the movement of {output}. Noise, "
            f"another input, a limit or a dead band makes the rest. {advice}"
        )
    elif (high - low) / 2 > max(_WIDEST * time, interval) or (most - least) / 2 > _WIDEST * abs(
        found.gain
    ):
        yield (
            f"{command.name} does not vary enough to fix the model: the response time may be "
            f"{low:.3g} to {high:.3g} s, and the gain {least:.3g} to {most:.3g}. {advice}"
        )
    elif _changes(command, found.measurement) < 2:
        yield f"{command.name} changes only once, which cannot be told from chance. {advice}"
    if start.rival and time < start.rival < 2 * time:
        yield (
            f"{command.name} repeats itself, so a response time of {start.rival:.3g} s fits as "
            f"well. {advice}"
        )
    if time < interval / 2 and leading.explained > start.explained + 0.02:
        yield (
            f"{output} moves before {command.name} does. Either the input and the output are "
            "swapped, or the fit has found the controller in place of the plant, as it does when "
            f"only disturbances move the loop. {advice}"
        )


def _changes(command: Signal, measurement: Signal) -> int:
    values = HeldCommand(command).at(np.append(command.times[0], measurement.times))
    return int(np.sum(np.abs(np.diff(values)) > 1e-3 * np.ptp(values)))
