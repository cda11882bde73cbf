"""The same loop and network at another period."""

from dataclasses import replace

from ncs_testbed.experiment.build import build_setup
from ncs_testbed.experiment.load import validated
from ncs_testbed.experiment.schema import Origin
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.stability.changed_delays import checked
from ncs_testbed.timing.stages import CONTROLLER_OFFSET, INTERVAL, Stages, usual_deadline


def at_period(setup: Setup, period: float) -> Setup:
    """The controller and the compensator are designed anew, as the experiment says. The delays
    stay; sensors' own periods and a timer's offset keep their ratio to the period."""
    # The reference stays as it was read, since a table may be out of reach here.
    reference = setup.scenario.reference
    first = [{"value": reference.first.tolist()}]
    moved = _built_at(setup, period, {"scenario.reference": first})
    return replace(moved, scenario=replace(moved.scenario, reference=reference))


def _built_at(setup: Setup, period: float, changes: dict[str, object]) -> Setup:
    changes = {**changes, "period": f"{period:.9f} s", "duration": None}
    experiment = validated(setup.experiment, Origin(), changes)
    if setup.timing.channel:
        # The period changes the channel's load, and so the delays.
        return build_setup(experiment)
    timing, factor = setup.timing, period / setup.period

    def stretched(stages: Stages) -> Stages:
        return dict(stages) | {
            stage: tuple(entry.scaled(factor) for entry in stages[stage])
            for stage in (INTERVAL, CONTROLLER_OFFSET)
            if stage in stages
        }

    new = replace(
        timing,
        period=period,
        stages=stretched(timing.stages),
        as_configured=stretched(timing.as_configured),
        sensor_periods=tuple(factor * each for each in timing.sensor_periods),
    )
    if not setup.experiment["timing"].get("deadline"):
        moved = timing.deadline + usual_deadline(new) - usual_deadline(timing)
        new = replace(new, deadline=max(moved, min(timing.deadline, period / 2)))
    return build_setup(experiment, checked(new))
