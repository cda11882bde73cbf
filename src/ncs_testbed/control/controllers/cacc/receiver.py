"""What a follower makes of its predecessor's beacons, for many links and runs at once."""

import math
from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.files.stored import stored

_STAMP, _RECEIVE, _UNTIL, _COMMAND, _SLOPE = range(5)


@stored("Hearing")
@dataclass(frozen=True)
class BeaconPolicy:
    """The newest beacon stands for command + slope·min(its age, `horizon`), until a newer one
    comes or `silence` has passed since it came. Then nothing is heard, which is ACC."""

    horizon: float = 0.0
    silence: float = math.inf

    def summary(self) -> str:
        """What it does about a beacon's age, in a line for a report."""
        if not self.horizon:
            return "No compensator: a vehicle uses the newest beacon as it is, however old."
        return f"The newest beacon is extrapolated over its age, for {self.horizon:.3g} s at most."


class Receiver:
    """Beacons are added in the order of their stamps, at any time up to their arrival."""

    def __init__(self, policy: BeaconPolicy, columns: int = 1) -> None:
        self._policy = policy
        # (beacons, fields, columns): the one being held, then those on their way.
        self._beacons = np.zeros((1, 5, columns))

    def add(
        self, stamp: float, receive: Array | float, command: Array | float, slope: Array | float
    ) -> None:
        """`receive` is inf where the beacon is lost."""
        until = self._beacons[:, _UNTIL]
        np.minimum(until, receive, out=until)
        new = np.empty((1, *self._beacons.shape[1:]))
        for row, value in enumerate((stamp, receive, receive + self._policy.silence)):
            new[0, row] = value
        new[0, _COMMAND], new[0, _SLOPE] = command, slope
        self._beacons = np.concatenate([self._beacons, new])

    def mean(self, begin: float, end: float) -> Array:
        """The mean of what was heard between two instants; ask in order of time.

        A beacon so counts from its arrival, and not from the next tick. That makes the result
        independent of how the ticks of two vehicles happen to be aligned.
        """
        self._forget_before(begin)
        beacons = self._beacons
        first = np.minimum(np.maximum(beacons[:, _RECEIVE], begin), end)
        last = np.minimum(np.maximum(beacons[:, _UNTIL], first), end)
        heard = beacons[:, _COMMAND] * (last - first)
        if self._policy.horizon:
            ahead = self._reach(last - beacons[:, _STAMP]) - self._reach(first - beacons[:, _STAMP])
            heard += beacons[:, _SLOPE] * ahead
        return np.asarray(heard.sum(axis=0) / (end - begin))

    def _reach(self, age: Array) -> Array:
        """The integral of min(age, horizon)."""
        within = np.minimum(age, self._policy.horizon)
        return np.asarray(within * (age - within / 2))

    def _forget_before(self, time: float) -> None:
        while len(self._beacons) > 1:
            held, following = self._beacons[:2]
            arrived = following[_RECEIVE] <= time
            if not (arrived | (following[_RECEIVE] == np.inf)).all():
                return
            following[:] = np.where(arrived, following, held)
            self._beacons = self._beacons[1:]
