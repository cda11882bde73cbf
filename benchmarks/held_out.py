"""The free run of `ncs identify` on the last third of real recordings, beside a plain fit's.

Both see only the first two thirds. The plain fit shares no code with the product: one lag and a
dead time, from rest, by least squares on the output error.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.fitting.plant.excitation import part
from ncs_testbed.fitting.plant.identify import identify
from ncs_testbed.fitting.plant.noise import NoiseModel
from ncs_testbed.fitting.plant.regression import Regression
from ncs_testbed.fitting.plant.result import IdentifiedOutput
from ncs_testbed.recording.signals.read import read_signals
from ncs_testbed.recording.signals.samples import LoopSignals, Signal

DATA = Path(__file__).parents[2] / "shared" / "data"
RECORDINGS: Sequence[tuple[str, ...]] = (
    ("signals/two_heaters_from_cold.txt", "Heater 1", "Temperature 1"),
    ("signals/two_heaters_steps.txt", "Heater 1", "Temperature 1"),
    ("signals/model_car_steering.csv", "steering", "W (IMU)", "elapsed time sensors", "s"),
    ("signals/px4_flight.ulg", "vehicle_rates_setpoint.roll", "vehicle_attitude.rollspeed"),
    ("bags/neato_obstacle_avoider", "/cmd_vel.angular.z", "/odom.twist.twist.angular.z"),
)


def plain_fit(command: Signal, measurement: Signal, seen: Array) -> Array:
    """The best of several starts, with the command before the first at that value or at 0."""
    step, times = measurement.interval / 8, measurement.times
    grid = np.arange(command.times[0], times[-1] + step, step)
    held = command.values[np.searchsorted(command.times, grid, side="right") - 1]

    def run(logs: Array, before: float) -> Array:
        dead_time, kept = np.exp(logs[0]), np.exp(-step / np.exp(logs[1]))
        lagged = lfilter([0, 1 - kept], [1, -kept], held - before)
        columns = np.c_[np.interp(times - dead_time, grid, lagged), np.ones(times.size)]
        return columns @ np.linalg.lstsq(columns[seen], measurement.values[seen], None)[0]

    def errors(logs: Array, before: float) -> Array:
        return (run(logs, before) - measurement.values)[seen]

    bounds = np.log([step / 10, 10 * np.ptp(times)])
    fits = [
        (least_squares(errors, np.log([size, 2 * size]), bounds=bounds, args=(before,)), before)
        for size in np.geomspace(8 * step, np.ptp(times) / 10, 4)
        for before in (held[0], 0.0)
    ]
    best, before = min(fits, key=lambda fit: fit[0].cost)
    return run(best.x, before)


def free_run(found: IdentifiedOutput, command: Signal, measurement: Signal) -> Array:
    """The offset and the initial state come from the samples that the model was fitted to."""
    regression, model = Regression([command], measurement, 0), found.main.model
    fit = regression.solve({0: model}, found.initial, NoiseModel())
    forced = np.array(model.numerator) @ fit.rows[fit.is_response]
    first, last = found.measurement.times[[0, -1]]
    seen = (measurement.times >= first) & (measurement.times <= last)
    columns = fit.rows[~fit.is_response].T
    rest = np.linalg.lstsq(columns[seen], (measurement.values - forced)[seen], None)[0]
    return forced + columns @ rest


def compared(signals: LoopSignals) -> str:
    """The thirds are those of the time in which the command moves."""
    (command,), (whole,) = signals.commands, signals.measurements
    moves = np.cumsum(np.abs(np.diff(command.values, prepend=command.values[0])))
    end = command.times[-1]
    if np.count_nonzero(np.diff(moves)) > 50:
        end = command.times[np.searchsorted(moves, 0.97 * moves[-1])]
    measurement = part(whole, (whole.times >= command.times[0]) & (whole.times <= end))
    seen = np.arange(measurement.times.size) < 2 / 3 * measurement.times.size
    earlier = part(command, command.times <= measurement.times[seen][-1])
    known = replace(signals, commands=(earlier,), measurements=(part(measurement, seen),))
    (found,) = identify(known).outputs
    ours, plain = (
        np.sqrt(np.mean((run - measurement.values)[~seen] ** 2))
        for run in (free_run(found, command, measurement), plain_fit(command, measurement, seen))
    )
    return f"held-out error {ours:.3g}, {ours / plain:.2f} times a plain fit's (goal 1)"


def real(_: Path) -> None:
    for name, command, output, *log_keys in RECORDINGS:
        try:
            signals = read_signals(DATA / name, [command], [output], *log_keys)
            (found,) = identify(signals).outputs
            model, (least, most), (low, high) = (
                found.main.model,
                found.main.gain_interval,
                found.main.interval,
            )
            print(
                f"ncs identify, {name}: {model.kind}, gain {model.gain:.3g} ({least:.3g} to "
                f"{most:.3g}), {model.response_time:.3g} s ({low:.3g} to {high:.3g}), fit "
                f"{found.fit:.3f}, {'not ' * bool(found.warnings)}reliable; {compared(signals)}"
            )
        except InputError as error:
            print(f"ncs identify, {name}: refused: {error}")
