"""From an experiment to a Setup: every check that needs numbers, and the design."""

from collections.abc import Sequence
from dataclasses import replace

from ncs_testbed.control.controller import Controller
from ncs_testbed.control.controllers.keys import OpenLoop
from ncs_testbed.control.designer import Designer
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.build_controller import design_primary, prepared
from ncs_testbed.experiment.build_plant import (
    build_noise,
    build_plant,
    build_reference,
    build_scenario,
    build_sensors,
    build_timeout,
    cycles_in,
)
from ncs_testbed.experiment.build_timing import build_timing
from ncs_testbed.experiment.mistakes import located
from ncs_testbed.experiment.node_names import CONTROLLER, PLANT, NodeNames
from ncs_testbed.experiment.schema import Experiment
from ncs_testbed.experiment.script import read_script
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.experiment.string.build import build_string, is_string
from ncs_testbed.experiment.system import System
from ncs_testbed.files.fields import KeyMistake
from ncs_testbed.model.plant import Plant
from ncs_testbed.model.scenario import Steps
from ncs_testbed.timing.stages import Timing

DEFAULT_CYCLES = 200


def plant_and_sensors(experiment: Experiment) -> tuple[Plant, dict[str, tuple[int, ...]]]:
    with located(experiment.origin):
        if experiment.plant is None:
            raise KeyMistake("plant", "is missing")
        plant = build_plant("plant", experiment.plant, experiment.scenario.leader is not None)
        return plant, build_sensors(experiment, plant)


def network_timing(experiment: Experiment, sensors: int, actuators: int, period: float) -> Timing:
    """The stages as configured. On a `channel`, what the slowest copy meets there."""
    if experiment.channel is None:
        return build_timing(experiment, sensors, actuators, period)
    from ncs_testbed.experiment.channel.build import timings_on_channel

    return timings_on_channel(experiment)[0]


def build_system(experiment: Experiment, design_timing: Timing | None = None) -> System:
    if is_string(experiment):
        return build_string(experiment)
    return build_setup(experiment, design_timing=design_timing)


def build_setup(
    experiment: Experiment, timing: Timing | None = None, design_timing: Timing | None = None
) -> Setup:
    """`timing` stands in for the experiment's own. The compensator is designed on
    `design_timing`, by default the same."""
    plant, sensors = plant_and_sensors(experiment)
    with located(experiment.origin):
        if experiment.v2v:
            raise KeyMistake("v2v", "needs a plant of the type vehicle_string")
        period = experiment.period or (timing.period if timing else None)
        if period is None or experiment.controller is None:
            raise KeyMistake("controller" if period else "period", "is missing")
        experiment.check_nodes(list(sensors), plant.inputs)
        model = _design_model(experiment, plant)
        reference = build_reference(experiment, plant, period)
        measured = tuple(sorted(output for sensor in sensors.values() for output in sensor))
        open_loop = OpenLoop(model, measured, period, *build_noise(experiment, plant))
        primary = design_primary(experiment.controller, open_loop, reference)
        plant = prepared(plant, primary, reference, period)
        if experiment.model is None:
            model = plant
        elif model.nonlinear:
            model = prepared(model, primary, reference, period)
    timing = timing or network_timing(experiment, len(sensors), len(plant.inputs), period)
    with located(experiment.origin):
        scenario = build_scenario(experiment, plant, reference, timing.period)
        groups, timeout = tuple(sensors.values()), build_timeout(experiment, plant)
        outside = _outside_actuators(experiment.external, list(sensors), plant.inputs)
        designer = Designer(
            model, groups, primary, design_timing or timing, scenario, outside, timeout=timeout
        )
        controller = designer.controller(experiment.compensator)
        _check_plans(controller, experiment.external)
        setup = Setup(
            experiment.name or "experiment",
            _cycles(experiment, reference, timing.period),
            experiment.seed,
            plant,
            model,
            groups,
            tuple(sensors),
            timing,
            controller,
            scenario,
            timeout,
            experiment=experiment.as_data(),
        )
        if experiment.require:
            experiment.require.check_for_loop(plant, setup.platoon_gap is not None)
        if experiment.play is None:
            return setup
        try:
            return read_script(experiment.origin.folder / experiment.play.file).played_by(setup)
        except InputError as error:
            raise KeyMistake("play.file", str(error)) from None


def _cycles(experiment: Experiment, reference: Steps, period: float) -> int:
    if experiment.duration:
        return cycles_in(experiment.duration, period)
    if isinstance(experiment.scenario.reference, list):
        return DEFAULT_CYCLES
    return max(round(reference.times.max(initial=0) / period), DEFAULT_CYCLES)


def designer_of(setup: Setup) -> Designer:
    """Designs other compensators for the same loop and timing."""
    primary = setup.controller.primary
    external = setup.experiment.get("external", ())
    outside = _outside_actuators(external, setup.sensor_names, setup.plant.inputs)
    return Designer(
        setup.model,
        setup.sensors,
        primary,
        setup.timing,
        setup.scenario,
        outside,
        timeout=setup.timeout,
    )


def _outside_actuators(
    external: Sequence[str], sensors: Sequence[str], inputs: Sequence[str]
) -> tuple[int, ...]:
    names = NodeNames.of(sensors, inputs)
    outside = names.select("external", external)
    return tuple(index for index, node in enumerate(names.actuators) if node in outside)


def _check_plans(controller: Controller, external: Sequence[str]) -> None:
    if controller.schedule and CONTROLLER in external:
        raise KeyMistake("compensator.horizon", "an `external` controller sends no plans")
    if controller.schedule and controller.schedule.follows.any() and PLANT in external:
        cause = "an `external` plant would not hear of planned inputs; leave the actuators out too"
        raise KeyMistake("compensator.horizon", cause)


def _design_model(experiment: Experiment, plant: Plant) -> Plant:
    if experiment.model is None:
        return plant
    model = build_plant("model", experiment.model, experiment.scenario.leader is not None)
    for kind in ("inputs", "outputs", "disturbances"):
        given, wanted = len(getattr(model, kind)), len(getattr(plant, kind))
        if given != wanted:
            raise KeyMistake(
                "model", f"must have as many {kind} as the plant: {wanted}, not {given}"
            )
    return replace(model, input_min=plant.input_min, input_max=plant.input_max)
