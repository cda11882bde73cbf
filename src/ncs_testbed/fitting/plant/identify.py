"""A model from the commands to each measurement, or a refusal that says why there is none."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ncs_testbed.errors import InputError
from ncs_testbed.fitting.plant import advice, clipping, excitation, reliability, selection
from ncs_testbed.fitting.plant.conclusion import Conclusion
from ncs_testbed.fitting.plant.process_model import Kind
from ncs_testbed.fitting.plant.regression import InitialState, Regression
from ncs_testbed.fitting.plant.response import HeldCommand
from ncs_testbed.fitting.plant.result import (
    STRONG,
    Identified,
    IdentifiedChannel,
    IdentifiedOutput,
    OutputLimits,
)
from ncs_testbed.fitting.plant.search import DelaySearch
from ncs_testbed.fitting.plant.structure import StructureSearch
from ncs_testbed.recording.signals.samples import LoopSignals, Signal

# The structure is chosen on at most the first number of samples, and fitted to the second.
_CHOICE_SAMPLES, _FIT_SAMPLES = 6000, 200_000
# Samples are averaged in groups, as long as a response still takes this many.
_SAMPLES_A_RESPONSE = 25
# An error below this share of the measurement's movement is too small to matter.
_NEGLIGIBLE = 0.005


def identify(signals: LoopSignals, kind: Kind | None = None) -> Identified:
    """Without a `kind`, the simplest model that does as well as any."""
    notes = list(signals.notes)
    try:
        _refuse_repeats(signals)
        outputs = [
            _identify_output(_namesake_first(signals, measurement), measurement, kind, notes)
            for measurement in signals.measurements
        ]
    except InputError as error:
        raise InputError(f"{signals.source}: {error}") from None
    acting = {channel.command.name for output in outputs for channel in output.channels}
    commands = [command for command in signals.commands if command.name in acting]
    notes += [
        f"{command.name} adds nothing to what the other inputs explain, and is not in the model."
        for command in signals.commands
        if command.name not in acting and not excitation.hardly_changes(command)
    ]
    return Identified(signals.source, (*commands,), (*outputs,), (*dict.fromkeys(notes),))


def _namesake_first(signals: LoopSignals, measurement: Signal) -> list[Signal]:
    """Of commands that explain equally much, the first is taken. That is the one which shares most
    words with the measurement, as a joint's name, or else the one given in the same place."""
    place = signals.measurements.index(measurement)

    def likeness(at: int) -> tuple[int, bool]:
        ours, its = (
            set(re.findall(r"[^\W_]+", each.name.lower()))
            for each in (measurement, signals.commands[at])
        )
        return len(ours & its), at == place

    order = sorted(range(len(signals.commands)), key=likeness, reverse=True)
    return [signals.commands[at] for at in order]


def _identify_output(
    commands: Sequence[Signal], measurement: Signal, kind: Kind | None, notes: list[str]
) -> IdentifiedOutput:
    """A measurement that seems clipped is fitted once more, without the samples at its bounds."""
    found = _OutputIdentifier(commands, measurement, notes).identified(kind)
    bounds = clipping.suspected_bounds(found)
    if bounds != OutputLimits():
        with suppress(InputError):
            inside = clipping.within(measurement, bounds)
            unclipped = _OutputIdentifier(commands, inside, []).identified(kind)
            if clipping.is_borne_out(unclipped, found):
                return replace(unclipped, limits=bounds, interval=found.interval)
    return found


def _refuse_repeats(signals: LoopSignals) -> None:
    inputs = [command.name for command in signals.commands]
    outputs = [measurement.name for measurement in signals.measurements]
    for name in inputs + outputs:
        if name in inputs and name in outputs:
            raise InputError(f"the input and the output are both {name}")
        if (inputs + outputs).count(name) > 1:
            raise InputError(f"{name} is named twice")


class _OutputIdentifier:
    def __init__(self, commands: Sequence[Signal], whole: Signal, notes: list[str]) -> None:
        self._notes, self._assumptions = notes, list[str]()
        self._recorded = self._moving(commands, whole)
        self._measurement = measurement = selection.usable_samples(self._recorded, whole, notes)
        self._scales = [self._time_scale(command) for command in self._recorded]
        self._commands, searches = [], []
        for command, scale in zip(self._recorded, self._scales, strict=True):
            stretch = excitation.liveliest(command, measurement, _count(measurement, 300 * scale))
            self._commands.append(selection.as_obeyed(command, stretch, scale, notes))
            searches.append(DelaySearch(HeldCommand(self._commands[-1]), stretch, scale))
        starts = [search.likeliest() for search in searches]
        explained = np.array([start.explained for start in starts])
        self._main = int(np.argmax(explained >= 0.95 * explained.max()))
        self._start, search = starts[self._main], searches[self._main]
        self._leading = search.explained_backwards() > self._start.explained + 0.02
        settling = search.first_order()
        # A slow lag looks much like an integrator, and then its time is the one that counts.
        likely = settling.explained > 0.8 * self._start.explained
        self._slowness = (settling if likely else self._start).model.time_span
        self._floor = _NEGLIGIBLE**2 * search.movement

    def _moving(self, commands: Sequence[Signal], measurement: Signal) -> list[Signal]:
        """The commands that change, or else one that may have been switched on at the start."""
        moving = [command for command in commands if not excitation.hardly_changes(command)]
        for command in commands:
            if excitation.hardly_changes(command):
                low, high = command.values.min(), command.values.max()
                stays = (
                    f"is always {low:.4g}"
                    if low == high
                    else f"stays within {low:.4g} to {high:.4g}"
                )
                if moving:
                    self._notes.append(f"{command.name} {stays}, so its effect is not known.")
                elif len(commands) == 1 and (step := selection.switched_on(command, measurement)):
                    self._assumptions.append(
                        f"{command.name} {stays}. The figures hold if it was 0 until the recording "
                        "began, with the machine at rest; a first row that says so would settle it."
                    )
                    return [step]
                else:
                    raise InputError(
                        f"{command.name} {stays}, so it is not excited enough to show how "
                        f"{measurement.name} answers it. {advice.first_test(command, measurement)}"
                    )
        return moving

    def _time_scale(self, command: Signal) -> float:
        if excitation.change_count(command) < 3:
            return float(np.ptp(self._measurement.times)) / 4
        return excitation.time_scale(command, self._measurement.interval)

    def _searched(self, kind: Kind | None) -> tuple[StructureSearch, Regression]:
        """The search for a structure, and all the samples to fit it to.

        A start at rest says much about a slow plant's gain, so it is assumed while it holds up.
        """
        measurement, commands = self._measurement, self._commands
        at_rest = selection.looks_at_rest(measurement)
        if sum(map(excitation.change_count, commands)) < 2:
            changes = np.concatenate([HeldCommand(each).times[1:] for each in commands])
            lead_in = np.sum(measurement.times < changes.min()) >= 10
            states: list[InitialState] = ["free", "steady"] if lead_in else ["steady"]
            return self._search(measurement, states[::-1] if at_rest else states, kind)
        resting: list[InitialState] = ["steady"]
        if any(command.values[0] for command in commands):
            resting.append("from_zero")
        short = np.ptp(measurement.times) < 30 * self._slowness
        if short and at_rest:
            search, whole = self._search(measurement, [*resting, "free"], kind)
            if _rest_holds_up(search):
                return search, whole
        measurement = selection.after_start(commands, measurement, self._start.model.dead_time)
        return self._search(measurement, ["free", *resting], kind)

    def _search(
        self, measurement: Signal, states: list[InitialState], kind: Kind | None
    ) -> tuple[StructureSearch, Regression]:
        rough, main = self._start.model, self._commands[self._main]
        group = rough.time_span / _SAMPLES_A_RESPONSE / measurement.interval
        measurement = excitation.averaged(
            measurement, int(min(group, measurement.times.size / 1500))
        )

        def regression(count: int) -> Regression:
            samples = excitation.liveliest(main, measurement, count)
            first, last = samples.times[[0, -1]]
            earliest = first - (last - first) / 2
            step = samples.interval / 2
            commands = [excitation.thinned(each, earliest, last, step) for each in self._commands]
            return Regression(commands, samples, self._floor)

        whole = regression(_FIT_SAMPLES)
        if whole.times.size < measurement.times.size:
            self._notes.append(
                f"{measurement.name} was fitted over the {whole.span:,.0f} s in which {main.name} "
                "moves most."
            )
        count = _CHOICE_SAMPLES * len(self._commands) ** 0.5
        part = regression(int(count)) if whole.times.size > count else whole
        if part.times[0] > measurement.times[0]:
            states = ["free"]
        search = StructureSearch(part, self._scales, states, kind)
        search.run(self._main)
        return search, whole

    def identified(self, kind: Kind | None) -> IdentifiedOutput:
        search, whole = self._searched(kind)
        conclusion = Conclusion(search, whole, self._main)
        modelled, fit = conclusion.free_run()
        if not fit >= advice.LEAST_FIT:
            names = " and ".join(command.name for command in self._recorded)
            raise InputError(
                f"{names} explains only {max(fit, 0):.0%} of the movement of "
                f"{self._measurement.name}, too little for a model. "
                + advice.why_unexplained(self._recorded, self._measurement, self._leading)
            )
        channels = [self._channel(conclusion, index) for index in conclusion.fit.models]
        channels.sort(key=lambda channel: -channel.share)
        found = IdentifiedOutput(
            *(whole.measurement, self._measurement.interval, (*channels,), modelled, fit),
            *(
                conclusion.held_out_errors(),
                conclusion.method,
                conclusion.fit.initial,
                conclusion.offset,
            ),
        )
        doubts = [
            *reliability.collinear(self._recorded, whole, conclusion),
            *reliability.poorly_excited(found, conclusion, self._start.alias, self._leading),
        ]
        faults = reliability.misfits(self._recorded, self._measurement, conclusion)
        warnings = [*self._assumptions, *faults, *doubts]
        if not doubts:
            return replace(found, warnings=(*warnings,))
        vague = (
            each
            for each in channels
            if each.share > STRONG and any(advice.vagueness(each, whole.measurement))
        )
        test = advice.step_test(found, next(vague, found.main))
        warnings[-1] += f" {advice.described(test)}"
        return replace(found, warnings=(*warnings,), test=test)

    def _channel(self, conclusion: Conclusion, index: int) -> IdentifiedChannel:
        """Commands that the recorder missed make the response time seem shorter."""
        channel, command = conclusion.channel(index), self._recorded[index]
        least, most = sorted(channel.model.gain * each for each in conclusion.misfits[index].gains)
        if most - least > 0.1 * abs(channel.model.gain) and channel.share > STRONG:
            self._notes.append(
                f"The gain from {command.name} to {self._measurement.name} depends on the size of "
                f"the move, and is about {least:.3g} to {most:.3g}. Its interval covers that."
            )
        low, high = channel.interval
        high += excitation.shift_by_missed_commands(command)
        return replace(channel, command=command, interval=(low, high))


def _count(measurement: Signal, seconds: float) -> int:
    return max(int(seconds / measurement.interval), _CHOICE_SAMPLES)


def _rest_holds_up(search: StructureSearch) -> bool:
    """Whether the best free run from rest is close, and not far worse at first than later."""
    resting = [fit for fit in search.tried if fit.initial != "free"] or [search.best]
    fit = min(resting, key=lambda fit: fit.disturbance.var())
    variance = search.regression.values.var()
    first = 2 * max(model.time_span for model in fit.models.values()) / search.regression.interval
    count, squares = min(int(first) + 5, fit.errors.size // 8), fit.free_run_errors**2
    means = np.add.reduceat(squares, np.arange(0, squares.size, count)) / count
    return bool(
        squares.mean() < 0.01 * variance and means[0] < max(2 * means[1:].max(), 1e-3 * variance)
    )
