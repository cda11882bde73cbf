"""The timestamp-aware compensator's design, in words and tables."""

import numpy as np

from ncs_testbed.control.compensators.timestamp.extended import ExtendedFilter
from ncs_testbed.control.compensators.timestamp.filter import TimestampFilter
from ncs_testbed.control.description import Description, Listing
from ncs_testbed.control.designer import Designer
from ncs_testbed.control.plans import Schedule
from ncs_testbed.model.plant import Plant

_NONLINEAR = "It predicts with the nonlinear model, and linearises it anew at each estimate."
_LINEARISED = "It predicts with the model's linearisation, which is off far from the equilibrium."


def describe_filter(estimator: TimestampFilter, loop: Designer, doubt: str) -> Description:
    """`doubt` says what its doubt about a measurement is made of."""
    model, schedule = loop.model, getattr(estimator, "schedule", None)
    oldest = estimator.lag + estimator.window - 1
    late = f", up to {oldest} cycle(s) late" if oldest else ""
    actuators = zip(model.inputs, estimator.downstream, estimator.delivery, strict=True)
    nonlinear = isinstance(estimator, ExtendedFilter)
    deviations = np.sqrt(estimator.measurement)
    items: list[str | Listing] = [
        f"It takes each measurement at the instant of its stamp{late}, and predicts the state "
        "at the coming actuation. It expects the computation to take "
        f"{estimator.computation * 1e3:.4g} ms, and of the actuators:",
        Listing(
            "actuators",
            ("Actuator", "Delay after the send (ms)", "Commands delivered (%)"),
            [[name, delay * 1e3, share * 100] for name, delay, share in actuators],
        ),
        *([_NONLINEAR if nonlinear else _LINEARISED] if loop.nonlinear_model else []),
        *([_plans(schedule, model)] if schedule else []),
        f"Its doubt about a measurement is {doubt}:",
        Listing(
            "measurements",
            ("Output", "Standard deviation"),
            [[model.outputs[output], deviations[output]] for output in loop.measured],
        ),
    ]
    data = {
        "computation_delay": estimator.computation,
        "actuation_delays": estimator.downstream.tolist(),
        "delivery": estimator.delivery.tolist(),
        "prediction": "nonlinear" if nonlinear else "linear",
        "window": estimator.window,
        "measurement_std": deviations.tolist(),
        "horizon": schedule.horizon if schedule else 1,
        "plan_due": schedule.due.tolist() if schedule else None,
    }
    headline = "Compensator timestamp: a Kalman filter, which has no pole α to choose."
    return Description("Estimator", items, {"filter": data}, headline)


def _plans(schedule: Schedule, model: Plant) -> str:
    when = ", ".join(
        f"{name} after {due * 1e3:.4g} ms" if follows else f"{name} never (an outside node)"
        for name, due, follows in zip(model.inputs, schedule.due, schedule.follows, strict=True)
    )
    return (
        f"Each command has a plan for {schedule.horizon} cycles, and actuators report what they "
        "apply. One that lacks a cycle's command goes on with its plan. From the cycle's start, "
        f"that is: {when}."
    )
