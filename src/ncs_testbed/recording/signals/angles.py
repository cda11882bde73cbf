"""Angles that wrap around, in radians or degrees, told from signals that merely jump."""

import re

import numpy as np

from ncs_testbed.arrays import Array

# A whole turn, and how a note names it.
TURNS = {2 * np.pi: "2π", 360.0: "360"}
_ANGLE_NAME = re.compile(r"yaw|roll|pitch|heading|theta|psi|phi|angle|azimuth|bearing|position")
_RATE_NAME = re.compile(r"rate|vel|speed|gyro|twist|accel|effort|torque|rpm|/s\b")


def _field(name: str) -> str:
    """Without the topic, in `/velocity_controller/odom.yaw`."""
    return name.lower().partition(".")[2] or name.lower()


def is_named_as_angle(name: str) -> bool:
    return bool(_ANGLE_NAME.search(_field(name))) and not _RATE_NAME.search(name.lower())


def wrapping_turn(name: str, values: Array) -> float | None:
    """The turn at which these values wrap, if they do.

    They must stay within one turn, and jump only from one of its ends to the other, at the pace
    at which they move elsewhere. A rate that steps by 3.2 rad/s does not.
    """
    if _RATE_NAME.search(_field(name)):
        return None
    steps = np.abs(np.diff(values))
    for turn in TURNS:
        jumps = steps > turn / 2
        if not _within_a_turn(values, turn) or not jumps.any() or jumps.all():
            continue
        across, elsewhere = np.abs(turn - steps[jumps]), steps[~jumps]
        fastest = turn * (0.4 if is_named_as_angle(name) else 0.25)
        smooth = np.quantile(np.append(across, elsewhere), 0.995) < fastest
        if smooth and np.median(across) < min(fastest, 3 * elsewhere.max()):
            return turn
    return None


def follows_around(set_point: Array, angle: Array, turn: float) -> bool:
    """Whether an unwrapped `angle` goes the short way round to a wrapped `set_point`."""
    if not _within_a_turn(set_point, turn):
        return False
    unwrapped = np.std(np.unwrap(set_point, period=turn) - angle)
    return bool(unwrapped < min(turn / 6, np.std(set_point - angle) / 2))


def _within_a_turn(values: Array, turn: float) -> bool:
    low, high = values.min() / turn, values.max() / turn
    return bool((low > -0.01 and high < 1.01) or (low > -0.51 and high < 0.51))
