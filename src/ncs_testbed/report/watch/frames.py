"""A frame is all that the page draws at one instant: the last stretch of the run, and its totals.

Its size does not grow with the run, and it depends on no earlier frame, so a page can join, reload
or fall behind at any time.
"""

import math
import threading
from dataclasses import replace
from typing import Any

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.recording.recording import Recording
from ncs_testbed.recording.string_recording import StringRecording
from ncs_testbed.report.path import is_to_scale
from ncs_testbed.report.watch.string_tracks import string_tracks
from ncs_testbed.report.watch.tracks import Curve, Gaps, PlanarPath, Tracks, loop_tracks
from ncs_testbed.simulation.monte_carlo import simulate_ideal
from ncs_testbed.simulation.string.runs import simulate_string
from ncs_testbed.timing.stages import SAME_INSTANT

_WINDOW_SECONDS, _WINDOW_CYCLES = 20.0, 200
_MOST_POINTS = 400
# Beyond this a value is a runaway, and the plotting library's arithmetic would overflow.
_LARGEST = 1e100


class Frames:
    """Cuts frames from a recording. It keeps the tracks and the ideal run between frames."""

    def __init__(self, live: bool) -> None:
        self._live = live
        self._lock = threading.Lock()
        self._latest: tuple[Recording, Tracks] | None = None
        self._ideal: Any = None
        self._ideal_cycles = 0

    def at(self, recording: Recording, until: float | None) -> dict[str, Any]:
        """`until` is in seconds since the first cycle; None stands for the recording's end."""
        tracks, grid = self._tracks_of(recording), recording.events.grid - recording.events.grid[0]
        setup, recorded = recording.system, float(grid[-1]) + recording.period
        duration = setup.cycles * setup.period if setup and self._live else recorded
        now = recorded if until is None else min(max(until, 0.0), recorded)
        width = min(max(_WINDOW_SECONDS, _WINDOW_CYCLES * recording.period), duration)
        start = max(now - width, 0.0)
        cycles = int(np.searchsorted(grid, now))
        return {
            "time": now,
            "recorded": recorded,
            "duration": duration,
            "window": [start, start + width],
            "totals": {
                "cycles": cycles,
                "complete": int(recording.events.complete[:cycles].sum()),
                **{kind: int(np.searchsorted(at, now)) for kind, at in tracks.faults.items()},
                **(_smallest_gap(tracks.road, now) if tracks.road else {}),
            },
            "alarms": [alarm.text for alarm in tracks.alarms if alarm.time <= now + SAME_INSTANT],
            "signals": [
                {"title": panel.title, "curves": [_cut(one, start, now) for one in panel.curves]}
                for panel in tracks.signals
            ],
            "signals_note": tracks.signals_note,
            "delays": [
                _cut(_slowest(curve, start, now, tracks.step), start, now)
                for curve in tracks.delays
            ],
            "stages": [_stage_row(curve, start, now) for curve in tracks.delays],
            "faults": {
                kind: _listed(_spread(at[_rows(at, start, now)], width))
                for kind, at in tracks.faults.items()
            },
            "road": tracks.road and _cut_road(tracks.road, start, now),
            "path": tracks.path and _cut_path(tracks.path, start, now),
        }

    def _tracks_of(self, recording: Recording) -> Tracks:
        with self._lock:
            if self._latest is None or self._latest[0] is not recording:
                self._latest = recording, self._new_tracks(recording)
            return self._latest[1]

    def _new_tracks(self, recording: Recording) -> Tracks:
        setup = recording.setup
        if isinstance(recording, StringRecording):
            if ahead := self._further(recording.ran.cycles, recording.planned.cycles):
                self._ideal = simulate_string(replace(recording.ran, cycles=ahead).ideal(), 1)
            return string_tracks(recording, self._ideal)
        if (
            setup
            and recording.signals
            and (ahead := self._further(recording.events.cycles, setup.cycles))
        ):
            self._ideal = simulate_ideal(replace(setup, cycles=ahead))
        return loop_tracks(recording, self._ideal)

    def _further(self, needed: int, planned: int) -> int:
        """For how many cycles to simulate the ideal loop anew, if at all. It is twice as many as
        are needed, so that a long run takes few simulations."""
        if needed <= self._ideal_cycles:
            return 0
        self._ideal_cycles = min(2 * max(needed, _WINDOW_CYCLES), planned) if self._live else needed
        return self._ideal_cycles


def _rows(times: Array, start: float, end: float) -> slice:
    return slice(int(np.searchsorted(times, start)), int(np.searchsorted(times, end, "right")))


def _cut(curve: Curve, start: float, end: float) -> dict[str, Any]:
    rows = _rows(curve.times, start, end)
    kept = extremes(curve.values[rows], _MOST_POINTS)
    x, y = _listed(curve.times[rows][kept]), _listed(curve.values[rows][kept])
    return {"name": curve.name, "style": curve.style, "colour": curve.colour, "x": x, "y": y}


def _slowest(curve: Curve, start: float, end: float, step: float) -> Curve:
    """Of the channels in each `step`. One line is much less work for a browser than many dots."""
    rows = _rows(curve.times, start, end)
    firsts = np.unique(np.floor(curve.times[rows] / step + 1e-6), return_index=True)[1]
    times = curve.times[rows][firsts]
    return replace(curve, times=times, values=np.maximum.reduceat(curve.values[rows], firsts))


def extremes(values: Array, most: int) -> Array:
    """Up to `most` rows: the lowest and highest of each short stretch, so that no spike is lost."""
    if values.size <= most:
        return np.arange(values.size)
    size = math.ceil(values.size / (most // 2))
    stretches = np.pad(values, (0, -values.size % size), "edge").reshape(-1, size)
    known, first = np.isfinite(stretches), np.arange(len(stretches)) * size
    lowest = np.where(known, stretches, np.inf).argmin(axis=1)
    highest = np.where(known, stretches, -np.inf).argmax(axis=1)
    return np.unique([first + lowest, first + highest])


def _spread(times: Array, width: float) -> Array:
    """One of the marks that would fall on the same spot."""
    return np.asarray(times[np.unique(times // (width / _MOST_POINTS), return_index=True)[1]])


def _stage_row(curve: Curve, start: float, end: float) -> dict[str, Any]:
    values = curve.values[_rows(curve.times, start, end)]
    figures = np.quantile(values, [0.5, 0.99, 1]) if values.size else np.full(3, np.nan)
    return {"name": curve.name, "colour": curve.colour, "figures": _listed(figures)}


def _smallest_gap(road: Gaps, now: float) -> dict[str, float | None]:
    """Of the whole run so far, to the digits that the report gives."""
    gaps = road.gaps[_rows(road.times, 0, now + SAME_INSTANT)]
    smallest = float(np.fmin.reduce(gaps, axis=None, initial=np.nan))
    return {"smallest gap (m)": float(f"{smallest:.4g}") if abs(smallest) < _LARGEST else None}


def _cut_road(road: Gaps, start: float, end: float) -> dict[str, Any]:
    times, gaps = (each[_rows(road.times, start, end)] for each in (road.times, road.gaps))
    kept = np.unique(np.linspace(0, times.size - 1, min(times.size, _MOST_POINTS)).astype(int))
    return {"times": _listed(times[kept]), "gaps": [_listed(row) for row in gaps[kept]]}


def _cut_path(path: PlanarPath, start: float, end: float) -> dict[str, Any]:
    """`pose` is the newest that is known."""
    rows = _rows(path.times, start, end + SAME_INSTANT)
    real, ideal = (
        each[(np.abs(each) < _LARGEST).all(axis=1)] for each in (path.real[rows], path.ideal[rows])
    )

    def line(points: Array) -> dict[str, Any]:
        kept = np.linspace(0, len(points) - 1, min(len(points), _MOST_POINTS)).astype(int)
        return {"x": _listed(points[kept, 0]), "y": _listed(points[kept, 1])}

    return {
        "names": path.names,
        "real": line(real),
        "ideal": line(ideal),
        "pose": _listed(real[-1]) if len(real) else None,
        # By all that is known of the ideal path, so that the scale seldom changes.
        "to_scale": is_to_scale(path.ideal),
    }


def _listed(values: Array) -> list[float | None]:
    return [float(f"{value:.7g}") if abs(value) < _LARGEST else None for value in values.tolist()]
