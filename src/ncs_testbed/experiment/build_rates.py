"""The sensors' own periods, checked against the controller's."""

from dataclasses import replace
from decimal import Decimal

from ncs_testbed.experiment.build_plant import sensor_periods
from ncs_testbed.experiment.schema import Experiment
from ncs_testbed.files.fields import KeyMistake
from ncs_testbed.timing.rates import LONGEST_PATTERN, MOST_SAMPLES_A_CYCLE, nearest_periods
from ncs_testbed.timing.stages import Timing

_EXACT = 1e-9
_AS_STATED = 0.02


def with_rates(timing: Timing, experiment: Experiment) -> Timing:
    period, stated = timing.period, sensor_periods(experiment)
    if not stated or not isinstance(experiment.sensors, dict):
        return timing
    # A recorded period is never quite the stated one, and the sensors keep their ratios to it.
    if experiment.period and abs(period / experiment.period - 1) < _AS_STATED:
        period = experiment.period
    wanted = {name: stated.get(name, period) for name in experiment.sensors}
    if len(wanted) != timing.sensors:
        raise KeyMistake("sensors", f"names {len(wanted)}, but the recording has {timing.sensors}")
    rounding = {name: _rounding(period) + _rounding(each) + _EXACT for name, each in wanted.items()}
    for tolerance in (_EXACT, max(rounding.values())):
        periods = nearest_periods(period, list(wanted.values()), tolerance)
        found = dict(zip(wanted, periods, strict=True))
        errors = {name: abs(found[name] / wanted[name] - 1) for name in wanted}
        if max(errors.values()) <= _EXACT:
            break
    name = max(wanted, key=lambda name: errors[name] - rounding[name])
    if errors[name] > rounding[name]:
        raise KeyMistake(
            f"sensors.{name}.period",
            f"{wanted[name] * 1e3:g} ms does not fit the controller's {period * 1e3:g} ms. All "
            f"sensors' samples must fall in the same places again within {LONGEST_PATTERN} of its "
            f"periods, with at most {MOST_SAMPLES_A_CYCLE} of one sensor in a period; the nearest "
            f"that does is {found[name] * 1e3:.10g} ms",
        )
    rounded = [
        f"The period of {name} is taken as {found[name] * 1e3:.6g} ms, in step with the controller."
        for name in wanted
        if errors[name] > _EXACT
    ]
    periods = tuple(each * (timing.period / period) for each in periods)
    timing = replace(timing, sensor_periods=periods, caveats=(*timing.caveats, *rounded))
    if not timing.on_timer and not timing.awaited:
        raise KeyMistake(
            "controller.trigger",
            f"on arrival the controller waits for the sensors that have its period, "
            f"{period * 1e3:g} ms, but none has; set `trigger: timer`, or `period` to a sensor's",
        )
    return timing if timing.several_rates else replace(timing, sensor_periods=())


def _rounding(seconds: float) -> float:
    """By what share a time such as 33.3 ms may have been rounded. Two digits count as exact."""
    number = Decimal(repr(seconds)).normalize().as_tuple()
    return 0.5 * 10.0 ** int(number.exponent) / seconds if len(number.digits) > 2 else 0.0
