"""The tracks of a vehicle string: its vehicles, and the beacons between them."""

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.model.vehicle import ACCELERATION, POSITION, SPEED
from ncs_testbed.recording.string_recording import StringRecording
from ncs_testbed.report.watch.alarms import collision, string_runaway
from ncs_testbed.report.watch.tracks import Curve, Gaps, Panel, Tracks, colour, delay_curve
from ncs_testbed.simulation.string.runs import StringRuns


def string_tracks(recording: StringRecording, ideal: StringRuns) -> Tracks:
    """`ideal` is one run with a perfect link, at least as long as the recording."""
    ran, first, period = recording.ran, recording.first_cycle, recording.period
    zero, real = first * period, recording.states[first:]
    times, wanted = np.arange(len(real)) * period, ideal.motion[..., 0]

    def panel(title: str, real: Array, wanted: Array, front: int = 0) -> Panel:
        # Rounding errors in a string at rest would fill the chart, and look like a runaway.
        real, wanted, curves = real.round(9), wanted.round(9), []
        for at in range(real.shape[1]):
            name, shade = f"vehicle {front + at + 1}", colour(front + at)
            curves.append(Curve(name, times, real[:, at], "line", shade))
            curves.append(Curve("", ideal.times - zero, wanted[:, at], "ideal", shade))
        return Panel(title, curves)

    gaps = -np.diff(real[:, POSITION])
    signals = [
        panel("speed (m/s)", real[:, SPEED], wanted[:, SPEED]),
        panel("gap ahead (m)", gaps, -np.diff(wanted[:, POSITION]), front=1),
        panel("acceleration (m/s²)", real[:, ACCELERATION], wanted[:, ACCELERATION]),
    ]
    ticks, latencies = times[:-1, None], recording.latencies[first:]
    delays = [delay_curve("tick to command", ticks, latencies, colour(1))]
    faults: dict[str, Array] = {}
    step = period
    if ran.v2v:
        numbers = np.arange(len(recording.beacon_send))[recording.settled]
        due, step = ran.beacon_ticks(numbers) - zero, max(ran.v2v.period, period)
        delays.insert(0, delay_curve("v2v delay", due[:, None], recording.delays, colour(0)))
        faults["lost beacons"] = np.repeat(due, recording.lost.sum(axis=1))
    if (late := recording.late_cycles) is not None:
        faults["late cycles"] = times[:-1][late]
    note = "Vehicle 1 leads. The string with a perfect link is dashed."
    alarms = collision(times, gaps) + string_runaway(times, real[:, ACCELERATION])
    return Tracks(signals, note, delays, step, faults, Gaps(times, gaps), alarms)
