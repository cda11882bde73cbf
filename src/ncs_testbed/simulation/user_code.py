"""What the verdict must check, say and keep where a loop runs the user's code."""

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.experiment.user_code import missing_code
from ncs_testbed.files.user_code import Reference
from ncs_testbed.model.dynamics import OperatingPoint
from ncs_testbed.model.opaque import OpaqueDynamics


def is_pushed_by_time(setup: Setup, point: OperatingPoint) -> bool:
    """Whether the plant's code adds something that depends on t, as a disturbance would.

    Raises InputError if t changes its dynamics, since no one linearisation then holds.
    """
    dynamics = setup.plant.nonlinear
    if not isinstance(dynamics, OpaqueDynamics) or missing_code(setup):
        return False
    pushed, changed = dynamics.time_dependence(point, setup.cycles * setup.period)
    if changed:
        raise InputError(
            "plant: its dynamics change with the time t, so no one linearisation holds for the "
            "run. Make what changes a parameter, and test each value; or use `ncs simulate` alone"
        )
    return pushed


def left_out(setup: Setup) -> list[str]:
    """Sentences for a bag that is read without its code."""
    if not (missing := missing_code(setup)):
        return []
    names = " and ".join(Reference.of(each).described for each in missing)
    return [
        f"The loop ran {names}, and a bag never runs code. So the replay and the ideal loop are "
        "left out, and so is all that needs a new design or a simulation, in the advice and the "
        "margins too. To have them, give the experiment with the same code (`--experiment`)."
    ]
