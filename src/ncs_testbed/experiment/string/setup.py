"""A string as numbers: a loop for each vehicle, and the links between them."""

from collections import Counter
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.controller import Controller, last_value
from ncs_testbed.control.controllers.cacc.law import CaccLaw
from ncs_testbed.control.controllers.cacc.receiver import BeaconPolicy
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.experiment.system import System
from ncs_testbed.files.stored import stored
from ncs_testbed.model.plant import Plant, numbered
from ncs_testbed.model.scenario import quiet_scenario
from ncs_testbed.model.vehicle import STATES, Leader, engine_lag
from ncs_testbed.timing.distributions import Distribution, Series, constant, moments
from ncs_testbed.timing.rates import Rate
from ncs_testbed.timing.stages import Timing, plain_timing

# A follower's link is a sensor of its predecessor's command, so it has a sensor's stages.
DELAY, LOSS = "sensing_message_delay", "sensing_message_loss"
# The two values of `compensator.type` that a string takes; see BeaconPolicy.
HOLDING, EXTRAPOLATING = "none", "timestamp"
NO_LATENCY = constant(0)


@stored("Vehicle")
@dataclass(frozen=True, eq=False)
class Vehicle:
    """`latency` runs from a tick to its command. Only a recording shows any."""

    plant: Plant
    law: CaccLaw
    standstill_gap: float = 0.0
    latency: Distribution = NO_LATENCY

    @property
    def time_gap(self) -> float:
        return float(self.law.time_gap[0])

    def engine(self, s: Array) -> Array:
        """From the command to the acceleration: e^(−s·dead_time) / (τs + 1)."""
        return np.asarray(np.exp(-s * self.plant.dead_time) / (engine_lag(self.plant) * s + 1))

    @property
    def kind(self) -> tuple[object, ...]:
        """Equal for vehicles whose linear loops are the same."""
        gains = (self.time_gap, float(self.law.kp[0]), float(self.law.kd[0]))
        latency = id(self.latency) if self.latency.high else None
        return (engine_lag(self.plant), self.plant.dead_time, *gains, latency)


@stored("StringSetup")
@dataclass(frozen=True, eq=False)
class StringSetup(System):
    """Vehicle 0 leads.

    `v2v` has the beacons' period and one sensor for each follower; under ACC it is None.
    """

    control_period: float
    vehicles: tuple[Vehicle, ...]
    leader: Leader
    v2v: Timing | None
    hearing: BeaconPolicy  # bags store it under this name
    notes: tuple[str, ...] = ()
    # By how much measured delays may be wrong, for an error of the hosts' clocks.
    clock_error: float = 0.0
    # See Timing.withheld.
    withheld: tuple[str, ...] = ()

    @property
    def period(self) -> float:
        return self.control_period

    @cached_property
    def loops(self) -> tuple[Setup, ...]:
        """Each vehicle behind a predecessor that keeps its speed."""
        radar = tuple(range(len(STATES)))
        timing = replace(plain_timing(self.period, 1, 1), withheld=self.withheld)
        return tuple(
            Setup(
                self.name,
                self.cycles,
                self.seed,
                plant=vehicle.plant,
                model=vehicle.plant,
                sensors=(radar,),
                sensor_names=("radar",),
                timing=timing.with_stages({"computation_delay": (vehicle.latency,)}),
                controller=Controller(vehicle.law, last_value(vehicle.plant, radar)),
                scenario=quiet_scenario(len(STATES), 1),
                experiment=self.experiment,
            )
            for vehicle in self.vehicles
        )

    @property
    def network(self) -> Timing:
        return self.v2v or self.loops[0].timing

    @property
    def names(self) -> tuple[str, ...]:
        return numbered("vehicle_", len(self.vehicles))

    @property
    def compensator(self) -> str:
        return EXTRAPOLATING if self.v2v and self.hearing.horizon else HOLDING

    @property
    def compensators(self) -> tuple[str, ...]:
        """The types that can make a difference."""
        return (HOLDING, EXTRAPOLATING) if self.v2v else (HOLDING,)

    @property
    def mean_latencies(self) -> Array:
        return np.array([moments([vehicle.latency])[0] for vehicle in self.vehicles])

    def holding(self) -> "StringSetup":
        """With no compensator."""
        return replace(self, hearing=replace(self.hearing, horizon=0.0))

    def extrapolating(self, horizon: float | None = None) -> "StringSetup":
        """With the compensator `timestamp`. By default it reaches far enough to bridge two lost
        beacons; further on, a slope says little."""
        assert self.v2v
        usual = self.hearing.horizon or moments(self.v2v.stages[DELAY])[0] + 3 * self.v2v.period
        return replace(self, hearing=replace(self.hearing, horizon=horizon or usual))

    def ideal(self) -> "StringSetup":
        """With a beacon in every period, and no delay or loss."""
        v2v = self.v2v and plain_timing(self.period, len(self.vehicles) - 1, 1)
        vehicles = tuple(replace(each, latency=NO_LATENCY) for each in self.vehicles)
        return replace(self, vehicles=vehicles, v2v=v2v, hearing=BeaconPolicy())

    def unlike_followers(self) -> list[int]:
        """The first follower of each kind."""
        firsts = {each.kind: at for at, each in reversed(list(enumerate(self.vehicles))) if at}
        return sorted(firsts.values())

    @property
    def beacon_rate(self) -> Rate:
        """A beacon leaves with the command of the cycle in which it is due."""
        assert self.v2v
        cycles = Fraction(self.v2v.period / self.period).limit_denominator(1000)
        return Rate(cycles.denominator, cycles.numerator)

    @property
    def beacons(self) -> int:
        """How many each vehicle sends in a run."""
        return self.beacon_rate.before(self.cycles) if self.v2v else 0

    def beacon_ticks(self, numbers: Array) -> Array:
        rate = self.beacon_rate
        return np.asarray(numbers * rate.cycles // rate.samples * self.period)

    def start(self) -> Array:
        """(3, vehicles): all at the leader's speed and at their wanted gaps, the leader at 0."""
        speed = np.full(len(self.vehicles), self.leader.speeds[0])
        gaps = [each.standstill_gap + each.time_gap * speed[0] for each in self.vehicles]
        return np.array([-np.cumsum(gaps), speed, 0 * speed])

    def with_traces_apart(self, beacons: int | None = None) -> Timing:
        """The links, of which those with the same trace start at evenly spread places in it, so
        that they do not all fail at once. Traces are cut after so many `beacons`."""
        assert self.v2v
        stages = {stage: _apart(self.v2v.stages[stage], beacons) for stage in (DELAY, LOSS)}
        return self.v2v.with_stages(stages)

    def as_played(self) -> "StringSetup":
        v2v = self.v2v and self.with_traces_apart(self.beacons)
        kept = int(np.searchsorted(self.leader.times, self.cycles * self.period)) + 1
        times, speeds = self.leader.times[:kept], self.leader.speeds[:kept]
        return replace(self, v2v=v2v, leader=replace(self.leader, times=times, speeds=speeds))


def _apart(entries: tuple[Distribution, ...], count: int | None) -> tuple[Distribution, ...]:
    apart, uses = [], Counter(map(id, entries))
    for link, entry in enumerate(entries):
        if isinstance(entry, Series):
            first = link * entry.values.size // len(entries) if uses[id(entry)] > 1 else 0
            entry = Series(np.roll(entry.values, -first)[:count].copy())
        apart.append(entry)
    return tuple(apart)
