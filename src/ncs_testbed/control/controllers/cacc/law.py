"""h·u̇ = −u + kp·e + kd·ė + (the command heard from ahead), with e = gap − standstill gap − h·v."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.linearity import linear_step
from ncs_testbed.files.stored import stored
from ncs_testbed.model.vehicle import ACCELERATION, POSITION, SPEED


@stored("Following")
@linear_step
@dataclass(frozen=True, eq=False)
class CaccLaw:
    """A primary controller whose reference is the vehicle ahead: its position less the standstill
    gap, its speed, and the mean of its command as heard during the last period.

    The law is integrated over one period by the trapezoid rule. With f = kp·e + kd·ė,

        u[k] = kept·u[k−1] + gained·((f[k] + f[k−1]) / 2 + heard[k]).

    Every field has one entry, or one for each run, so that one step serves unlike vehicles.
    """

    time_gap: Array
    kp: Array
    kd: Array
    kept: Array
    gained: Array
    low: Array
    high: Array
    outputs: ClassVar[int] = 3
    reads: ClassVar[tuple[int, ...]] = (POSITION, SPEED, ACCELERATION)

    @property
    def initial(self) -> Array:
        return np.zeros(1)

    def step(
        self, state: Array, error: Array, /, limits: bool = True, reference: Array | None = None
    ) -> tuple[Array, Array]:
        ahead = np.zeros((3, 1)) if reference is None else reference
        follower = ahead - error
        spacing_error = error[POSITION] - self.time_gap * follower[SPEED]
        its_rate = error[SPEED] - self.time_gap * follower[ACCELERATION]
        half = self.gained / 2 * (self.kp * spacing_error + self.kd * its_rate)
        command = state + half + self.gained * ahead[ACCELERATION]
        if limits:
            # The state follows the limited command, so nothing winds up.
            command = np.minimum(np.maximum(command, self.low), self.high)
        return command, self.kept * command + half


def follower_law(
    time_gap: float, kp: float, kd: float, period: float, low: float, high: float
) -> CaccLaw:
    gained = period / (time_gap + period / 2)
    return CaccLaw(*np.array([[time_gap], [kp], [kd], [1 - gained], [gained], [low], [high]]))


def leader_law() -> CaccLaw:
    """The first vehicle's command is what it hears, which is the scenario."""
    return CaccLaw(*np.array([[0], [0], [0], [0], [1], [-np.inf], [np.inf]]))


def side_by_side(laws: Sequence[CaccLaw], runs: int) -> CaccLaw:
    """One law for `runs` columns of each of these."""
    return CaccLaw(
        *(np.repeat([getattr(law, key.name) for law in laws], runs) for key in fields(CaccLaw))
    )
