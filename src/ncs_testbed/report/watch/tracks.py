"""A recording as curves over time, from which the page's frames are cut."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.model.vehicle import GAP_UNITS
from ncs_testbed.recording.recording import Recording, Signals
from ncs_testbed.report.path import poses
from ncs_testbed.report.style import COLOURS, INK
from ncs_testbed.report.watch.alarms import Alarm, collision, loop_runaway
from ncs_testbed.simulation.monte_carlo import Runs
from ncs_testbed.simulation.user_code import left_out
from ncs_testbed.timing.stages import DELAYS

MOST_PANELS = 6


@dataclass(frozen=True, eq=False)
class Curve:
    """`style` is `line`, `held` (as steps), `ideal`, `ideal held`, `reference` or `delay`."""

    name: str
    times: Array
    values: Array
    style: str = "line"
    colour: str = COLOURS[0]


@dataclass(frozen=True, eq=False)
class Panel:
    """One chart."""

    title: str
    curves: Sequence[Curve]


@dataclass(frozen=True, eq=False)
class Gaps:
    """`gaps` (times, vehicles − 1) are the metres between neighbours, from the leader back."""

    times: Array
    gaps: Array


@dataclass(frozen=True, eq=False)
class PlanarPath:
    """`real` and `ideal` (times, 2 or 3) have the states in `names`: x, y and perhaps a heading."""

    names: tuple[str, ...]
    times: Array
    real: Array
    ideal: Array


@dataclass(frozen=True, eq=False)
class Tracks:
    """`step` is the longest period of anything that is sent. `faults` has each kind's times."""

    signals: list[Panel]
    signals_note: str
    delays: list[Curve]
    step: float
    faults: dict[str, Array]
    road: Gaps | None
    alarms: list[Alarm]
    path: PlanarPath | None = None


def loop_tracks(recording: Recording, ideal: Runs | None) -> Tracks:
    """Without the `ideal` loop's run, there are no signals."""
    setup, signals = recording.setup, recording.signals
    road = platoon_gaps(setup, signals) if setup and signals else None
    alarms = collision(road.times, road.gaps) if road else []
    if setup and signals and ideal:
        alarms += loop_runaway(setup, signals, ideal)
    return Tracks(
        signal_panels(setup, signals, ideal) if setup and signals and ideal else [],
        _signals_note(recording),
        delay_curves(recording),
        max([recording.period, *(each.period for each in recording.events.samples)]),
        faults(recording),
        road,
        alarms,
        planar_path(setup, signals, ideal) if setup and signals and ideal else None,
    )


def planar_path(setup: Setup, signals: Signals, ideal: Runs) -> PlanarPath | None:
    """None unless the plant has a `pose`."""
    if not (plant := setup.plant).pose:
        return None
    times = np.arange(len(signals.states)) * setup.period
    real, wanted = poses(plant, signals.states), poses(plant, ideal.states[:, :, 0])
    return PlanarPath(plant.pose, times, real, wanted)


def _signals_note(recording: Recording) -> str:
    if not (recording.setup and recording.signals):
        return "Only the timing of this recording is shown."
    if missing := left_out(recording.setup):
        return missing[0]
    plant = recording.setup.plant
    if not recording.setup.platoon_gap and max(len(plant.outputs), len(plant.inputs)) > MOST_PANELS:
        return (
            f"Of the {len(plant.outputs)} outputs and {len(plant.inputs)} commands, the first "
            f"{MOST_PANELS} of each are drawn. The ideal loop is dashed."
        )
    return "The ideal loop, which has no network, is dashed."


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def signal_panels(setup: Setup, signals: Signals, ideal: Runs) -> list[Panel]:
    """A chart for each output and command; for a platoon, one for each quantity of its gaps."""
    plant, times = setup.plant, np.arange(len(signals.states)) * setup.period
    with np.errstate(invalid="ignore", over="ignore"):  # a runaway
        outputs = plant.output(signals.states.T).T
    reference = setup.scenario.reference.at(times)

    def pair(name: str, real: Array, wanted: Array, style: str, shade: str) -> list[Curve]:
        count = min(len(real), len(wanted))
        ideal_style = "ideal" if style == "line" else "ideal held"
        return [
            Curve(name, times[: len(real)], real, style, shade),
            Curve("", times[:count], wanted[:count], ideal_style, shade),
        ]

    def output(at: int, name: str, shade: str) -> list[Curve]:
        return pair(name, outputs[:, at], ideal.outputs[:, at, 0], "line", shade)

    def command(at: int, shade: str) -> list[Curve]:
        real, wanted = signals.commands[:, at], ideal.commands[:, at, 0]
        return pair(plant.inputs[at], real, wanted, "held", shade)

    if setup.platoon_gap:
        panels = [
            Panel(
                f"{name} ({unit})",
                [
                    curve
                    for gap, at in enumerate(plant.outputs_named(name))
                    for curve in output(at, f"gap {gap + 1}", colour(gap))
                ],
            )
            for name, unit in GAP_UNITS.items()
        ]
        commands = [curve for at in range(len(plant.inputs)) for curve in command(at, colour(at))]
        return [*panels, Panel("commands (m/s²)", commands)]
    panels = []
    for at, name in enumerate(plant.outputs[:MOST_PANELS]):
        curves = output(at, name, colour(0))
        if setup.scenario.reference.values[:, at].any():
            curves.append(Curve("reference", times, reference[:, at], "reference", INK))
        panels.append(Panel(name, curves))
    shown = enumerate(plant.inputs[:MOST_PANELS])
    return panels + [Panel(f"{name} (command)", command(at, colour(1))) for at, name in shown]


def platoon_gaps(setup: Setup, signals: Signals) -> Gaps | None:
    """None unless the plant is a platoon."""
    if setup.platoon_gap is None:
        return None
    gaps = setup.platoon_gap + signals.states[:, setup.plant.outputs_named("spacing")]
    return Gaps(np.arange(len(gaps)) * setup.period, gaps)


def delay_curves(recording: Recording) -> list[Curve]:
    """Milliseconds: each stage that was measured and is not always zero, with all its channels."""
    events = recording.events
    delays, grid = events.delays(), events.sensing()[0]
    stages = {name: delays[name] for name in DELAYS[1:] if name in recording.measured}
    curves = []
    for at, (name, values) in enumerate({**stages, "end_to_end": events.end_to_end}.items()):
        starts = grid if name.startswith("sensing") else events.grid[:, None]
        if (np.abs(values) > 1e-8).any() or name == "end_to_end":
            shade = INK if name == "end_to_end" else colour(at)
            curves.append(delay_curve(name, starts, values, shade))
    return curves


def delay_curve(name: str, starts: Array, seconds: Array, shade: str) -> Curve:
    """`seconds` (rows, channels) is NaN where unknown, and `starts` says when each row began."""
    known = np.isfinite(seconds)
    times = np.broadcast_to(starts, seconds.shape)[known]
    order = np.argsort(times, kind="stable")
    return Curve(name, times[order], seconds[known][order] * 1e3, "delay", shade)


def faults(recording: Recording) -> dict[str, Array]:
    """When each kind happened, once for each message or cycle. Kinds that the recording cannot
    show are left out."""
    events = recording.events
    losses, grid = events.losses(), events.sensing()[0]

    def times(happened: Array, starts: Array = events.grid[:, None]) -> Array:
        return np.sort(np.broadcast_to(starts, happened.shape)[happened])

    found = {}
    if "sensing_message_loss" in recording.measured:
        found["lost measurements"] = times(losses["sensing_message_loss"], grid)
        found["late measurements"] = times(np.isfinite(events.controller_receive) & ~events.in_time)
    if "actuation_message_loss" in recording.measured:
        found["lost commands"] = times(losses["actuation_message_loss"])
        found["stale commands"] = times(
            np.isfinite(events.actuator_receive) & np.isnan(events.actuate)
        )
    if (late := recording.late_cycles) is not None:
        found["late cycles"] = events.grid[late]
    return found
