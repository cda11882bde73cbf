"""From an experiment with a vehicle string to its StringSetup."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ncs_testbed.control.controllers.cacc.keys import FollowingSpec
from ncs_testbed.control.controllers.cacc.law import leader_law
from ncs_testbed.control.controllers.cacc.receiver import BeaconPolicy
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.build_plant import cycles_in
from ncs_testbed.experiment.build_timing import build_timing
from ncs_testbed.experiment.mistakes import located
from ncs_testbed.experiment.node_names import RECORDER, NodeNames
from ncs_testbed.experiment.packed_traces import speed_trace
from ncs_testbed.experiment.schema import BrakingSpec, Experiment, SinusoidSpec
from ncs_testbed.experiment.string.keys import SpeedTraceSpec, V2vSpec
from ncs_testbed.experiment.string.setup import (
    DELAY,
    EXTRAPOLATING,
    HOLDING,
    LOSS,
    StringSetup,
    Vehicle,
)
from ncs_testbed.experiment.timing_spec import TimingSpec
from ncs_testbed.files.fields import KeyMistake
from ncs_testbed.model.discrete import flow_of
from ncs_testbed.model.plants.vehicle_string import VehicleStringSpec, one_each
from ncs_testbed.model.scenario import Wave
from ncs_testbed.model.vehicle import Leader
from ncs_testbed.timing.stages import MAX_DELAY_PERIODS, Timing

DEFAULT_DURATION, DEFAULT_SPEED = 40.0, 25.0
_KEYS_OF_STAGES = {DELAY: "delay", LOSS: "loss"}
_NOT_FOR_STRINGS = {
    "timing": "put a vehicle's own delays in `plant.dead_time`, and the link's in `v2v`",
    "model": "its controllers use no model",
    "sensors": "each follower has a radar, and knows its own motion",
    "actuators": "a vehicle's commands cross no network; see `v2v` for lost beacons",
    "noise": "its radars and engines are exact",
    "play": "only a single loop's failing run is saved",
    "compare": "`ncs compare` sets none beside timestamp without it",
}


def is_string(experiment: Experiment) -> bool:
    return isinstance(experiment.plant, VehicleStringSpec)


def build_string(experiment: Experiment) -> StringSetup:
    with located(experiment.origin):
        spec, period, notes = _checked_controller(experiment), experiment.period, list[str]()
        if period is None:
            raise KeyMistake("period", "is missing")
        vehicles = _vehicles(experiment, spec, period)
        experiment.check_placement(NodeNames.of_string(len(vehicles)))
        leader = _leader(experiment, period, notes)
        usual = leader.times[-1] if leader.trace else DEFAULT_DURATION
        cycles = cycles_in(experiment.duration or max(usual, period), period)
        link = _link_keys(experiment, spec, period, len(vehicles) - 1, notes)
    v2v = _links(experiment, link, len(vehicles) - 1) if link else None
    if v2v and experiment.channel:
        from ncs_testbed.experiment.channel.build import links_on_channel

        v2v = links_on_channel(experiment, v2v)
        notes += v2v.caveats
    setup = StringSetup(
        experiment.name or "experiment",
        cycles,
        experiment.seed,
        experiment=experiment.as_data(),
        control_period=period,
        vehicles=vehicles,
        leader=leader,
        v2v=v2v,
        hearing=BeaconPolicy(silence=spec.fallback_after or math.inf),
        notes=tuple(notes),
    )
    compensated = experiment.compensator.type == EXTRAPOLATING
    return setup.extrapolating(link.horizon) if link and compensated else setup


def _checked_controller(experiment: Experiment) -> FollowingSpec:
    """Refuse the keys that a string would otherwise pass over in silence."""
    plain, controller = Experiment(), experiment.controller
    for key, instead in _NOT_FOR_STRINGS.items():
        if getattr(experiment, key) != getattr(plain, key):
            raise KeyMistake(key, f"does not apply to a vehicle_string: {instead}")
    for key in ("reference", "disturbance"):
        if getattr(experiment.scenario, key):
            raise KeyMistake(f"scenario.{key}", "a vehicle_string is moved by `scenario.leader`")
    if set(experiment.external) - {RECORDER}:
        raise KeyMistake("external", "of a vehicle_string, only the recorder can be left out")
    if experiment.require:
        experiment.require.check_for_string()
    if controller is None:
        raise KeyMistake("controller", "is missing")
    if not isinstance(controller, FollowingSpec):
        raise KeyMistake("controller.type", "a vehicle_string needs acc or cacc")
    if controller.trigger != "arrival":
        raise KeyMistake("controller.trigger", "a follower computes when its radar has measured")
    if (kind := experiment.compensator.type) not in (HOLDING, EXTRAPOLATING):
        cause = f"{kind} predicts a plant, not another vehicle's command; timestamp can"
        raise KeyMistake("compensator.type", cause)
    return controller


def _vehicles(experiment: Experiment, spec: FollowingSpec, period: float) -> tuple[Vehicle, ...]:
    assert isinstance(experiment.plant, VehicleStringSpec)
    try:
        plants = experiment.plant.each_vehicle()
    except KeyMistake as error:
        raise KeyMistake(f"plant.{error.key}", str(error)) from None
    if max(plant.dead_time for plant in plants) > MAX_DELAY_PERIODS * period * (1 + 1e-9):
        raise KeyMistake("plant.dead_time", f"the limit is {MAX_DELAY_PERIODS} periods")
    quickest = min(plants, key=lambda plant: plant.A[-1, -1])
    flow_of(quickest.A, quickest.B, period)
    leader, *followers = plants
    laws, gaps = spec.laws(followers, period), spec.each("standstill_gap", len(followers))
    return (Vehicle(leader, leader_law()), *map(Vehicle, followers, laws, gaps))


def _leader(experiment: Experiment, period: float, notes: list[str]) -> Leader:
    assert isinstance(experiment.plant, VehicleStringSpec)
    spec, stated = experiment.scenario.leader, experiment.plant.speed
    speed = DEFAULT_SPEED if stated is None else stated
    steady = Leader(np.zeros(1), np.array([speed]))
    match spec:
        case SinusoidSpec():
            if spec.frequency * period >= 0.5:
                cause = f"must be below half the controller's rate, which is {0.5 / period:g} Hz"
                raise KeyMistake("scenario.leader.frequency", cause)
            return replace(steady, wave=Wave(np.array([spec.amplitude]), spec.frequency, spec.at))
        case BrakingSpec():
            lost = speed if spec.speed is None else spec.speed
            if lost > speed:
                cause = f"is the speed that the leader loses, and it has only {speed:g} m/s"
                raise KeyMistake("scenario.leader.speed", cause)
            times = spec.at + np.array([0, lost / spec.deceleration])
            return Leader(times, np.array([speed, speed - lost]))
        case SpeedTraceSpec():
            try:
                times, speeds = speed_trace(spec, experiment.origin.folder)
            except InputError as error:
                raise KeyMistake("scenario.leader", str(error)) from None
            if stated not in (None, speeds[0]):
                notes.append(
                    f"The string starts at the trace's first speed, {speeds[0]:.4g} m/s, and not "
                    f"at `plant.speed`, {stated:g} m/s."
                )
            return Leader(times, speeds, trace=spec.file)
    return steady


def _link_keys(
    experiment: Experiment, spec: FollowingSpec, period: float, links: int, notes: list[str]
) -> V2vSpec | None:
    link = experiment.v2v
    if spec.type == "acc":
        if (
            link
            or experiment.channel
            or spec.fallback_after
            or experiment.compensator.type != "none"
        ):
            notes.append("ACC hears no beacons, so links, a fallback and a compensator do nothing.")
        return None
    if link is None:
        raise KeyMistake("v2v", "is missing; cacc needs a link, as in {period: 100 ms, delay: 0}")
    if link.period < period * (1 - 1e-9):
        raise KeyMistake("v2v.period", f"must be at least the controller's, {period * 1e3:g} ms")
    for key in _KEYS_OF_STAGES.values():
        one_each(f"v2v.{key}", getattr(link, key), links, "link")
    return link


def _links(experiment: Experiment, spec: V2vSpec, links: int) -> Timing:
    """Built as the sensors' links of a loop that has the beacons' period, under the keys of v2v."""
    origin = experiment.origin

    def line_of(place: Sequence[str | int]) -> int | None:
        keys = [_KEYS_OF_STAGES.get(str(part), part) for part in place[1:]]
        return origin.line_of(["v2v", *keys]) if origin.line_of else None

    stages = {stage: getattr(spec, key) for stage, key in _KEYS_OF_STAGES.items()}
    as_loop = Experiment().model_copy(update={"timing": TimingSpec().model_copy(update=stages)})
    as_loop._origin = replace(origin, line_of=line_of)
    try:
        timing = build_timing(as_loop, links, 1, spec.period)
    except InputError as error:
        raise InputError(_in_keys_of_v2v(str(error))) from None
    withheld = tuple(map(_in_keys_of_v2v, timing.withheld))
    return replace(timing, withheld=withheld, open_question=_in_keys_of_v2v(timing.open_question))


def _in_keys_of_v2v(text: str) -> str:
    for stage, key in {**_KEYS_OF_STAGES, "deadline": "delay"}.items():
        text = text.replace(f"timing.{stage}", f"v2v.{key}")
    return text.replace(DELAY, "v2v.delay").replace(LOSS, "v2v.loss")
