"""Whether a message's speed is the derivative of its position, or comes later or sooner.

`diff_drive_controller` averages the twist of its odometry over ten updates, and not the pose.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.recording.signals.samples import FEWEST_SAMPLES, Samples

# The ends of the paths of a speed, and of the position that goes with it.
_DERIVATIVES = (
    ("twist.twist.angular.z", ("pose.pose.orientation.yaw",)),
    ("angular_velocity.z", ("orientation.yaw",)),
    (
        "twist.twist.linear.x",
        tuple(f"pose.pose.{end}" for end in ("position.x", "position.y", "orientation.yaw")),
    ),
)
_JOINT = re.compile(r"(.*)\.(?:position|velocity)(\[.*\])")
_MOST_WINDOWS, _WINDOW = 3000, 4


@dataclass(frozen=True)
class Disagreement:
    """`speed` comes `lag` seconds after the change of `position`, and is `scale` times as large.
    Either is None where they agree in it."""

    speed: str
    position: str
    lag: float | None
    scale: float | None

    def spoils(self, signal: str) -> bool:
        """Whether a model of this signal would include the lag."""
        return self.lag is not None and (signal == self.speed) == (self.lag > 0)

    def sentence(self) -> str:
        text = f"{self.speed} and {self.position} disagree:"
        if self.scale is not None:
            text += f" the first is {self.scale:.3g} times the rate of the second."
        if self.lag is None:
            return text
        text += f" {'It' if self.scale else 'the first'} comes {abs(self.lag):.3g} s "
        if self.lag < 0:
            text += "before the change of the second, which must be filtered or late."
        else:
            text += "after the change of the second, as when it is averaged"
            if ".twist." in self.speed:
                text += " (see velocity_rolling_window_size of diff_drive_controller)"
            text += "."
        sooner, later = (self.position, self.speed)[:: 1 if self.lag > 0 else -1]
        if self.speed.endswith("linear.x"):
            return f"{text} For a controller that acts on the pose, correct the delay by that much."
        return f"{text} Identify {sooner}, unless your controller acts on {later}."


def related_signals(signal: str) -> list[str]:
    """A speed, then the signals of its position; none unless `signal` is one of such a set."""
    if joint := _JOINT.fullmatch(signal):
        return [f"{joint[1]}.{field}{joint[2]}" for field in ("velocity", "position")]
    for speed, position in _DERIVATIVES:
        for end in (speed, *position[: len(position) == 1]):
            if (topic := signal.removesuffix(f".{end}")) != signal and "." not in topic:
                return [f"{topic}.{each}" for each in (speed, *position)]
    return []


def disagreement(signal: str, read: Mapping[str, Samples]) -> Disagreement | None:
    """`read` holds those of the `related_signals` that the bag has."""
    names = related_signals(signal)
    if not names or len({read[name].values.size if name in read else 0 for name in names}) > 1:
        return None
    if names[0] not in read:
        return None
    first = read[names[0]]
    columns = np.array([read[name].values for name in names])
    times = first.stamp if np.isfinite(first.stamp).all() else first.receive
    finite = (np.abs(columns) < 1e100).all(axis=0)
    times, rows = np.unique(times[finite], return_index=True)
    speed, *position = columns[:, finite][:, rows]
    if times.size < 2 * FEWEST_SAMPLES:
        return None
    lag, scale = _compared(times, speed, _travelled(position, read[names[1]].from_quaternion))
    if lag is None and scale is None:
        return None
    return Disagreement(names[0], names[1].removesuffix(".x"), lag, scale)


def _travelled(position: list[Array], is_angle: bool) -> Array:
    if len(position) == 1:
        return np.unwrap(position[0]) if is_angle else position[0]
    x, y, yaw = position[0], position[1], np.unwrap(position[2])
    heading = (yaw[1:] + yaw[:-1]) / 2
    return np.append(0, np.cumsum(np.diff(x) * np.cos(heading) + np.diff(y) * np.sin(heading)))


def _compared(times: Array, speed: Array, position: Array) -> tuple[float | None, float | None]:
    """The shift and the factor with which the integral of the speed fits the position's changes.

    A speed from the last two positions is half a sample late, so less than a sample is no lag.
    """
    steps = np.diff(times)
    interval = float(np.median(steps))
    integral = np.append(0, np.cumsum(steps * (speed[1:] + speed[:-1]) / 2))
    starts = np.arange(0, times.size - _WINDOW, max(times.size // _MOST_WINDOWS, 1))
    ends = starts + _WINDOW
    whole = times[ends] - times[starts] < 2 * _WINDOW * interval
    starts, ends = starts[whole], ends[whole]
    lengths = times[ends] - times[starts]
    moved = (position[ends] - position[starts]) / lengths
    if moved.size < FEWEST_SAMPLES or not np.ptp(moved) > 0 or not np.ptp(speed) > 0:
        return None, None
    moved -= moved.mean()

    def fitted(lag: float) -> tuple[float, float]:
        after, before = (np.interp(times[at] + lag, times, integral) for at in (ends, starts))
        mean = (after - before) / lengths
        mean -= mean.mean()
        factor = mean @ moved / max(mean @ mean, 1e-300)
        return float(np.mean((moved - factor * mean) ** 2) / moved.var()), float(factor)

    lags = interval * np.sinh(np.linspace(-4.8, 4.8, 321))
    lags = lags[np.abs(lags) < np.ptp(times) / 8]
    # A periodic drive also fits with the other sign, or a period later.
    lag = float(min(lags, key=lambda lag: (fitted(lag)[0] + 0.01) * (1 + abs(lag))))
    (left, factor), unshifted = fitted(lag), fitted(0.0)[0]
    if left > 0.3:
        return None, None
    late = abs(lag) > 1.05 * interval and left < 0.7 * unshifted
    scaled = left < 0.02 and abs(factor - 1) > 0.2
    return lag if late else None, 1 / factor if scaled else None
