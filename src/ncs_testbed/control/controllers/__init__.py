"""The primary controllers. Each type's module has a subclass of `keys.ControllerSpec`, which
designs one of the steps imported here, or a step of its own."""

from ncs_testbed.control.controllers.dynamic import DynamicController
from ncs_testbed.control.controllers.equation_law import EquationLaw
from ncs_testbed.control.controllers.state_feedback import Primary
from ncs_testbed.control.controllers.trimmed import Trimmed
from ncs_testbed.files.catalogue import TypeRegistry

__all__ = ["CONTROLLERS", "DynamicController", "EquationLaw", "Primary", "Trimmed"]

CONTROLLERS = TypeRegistry(
    __name__,
    {
        "lqr": "lqr.LqrSpec",
        "gain": "gain.GainSpec",
        "pid": "pid.PidSpec",
        "transfer_function": "transfer_function.TransferFunctionControllerSpec",
        "state_space": "state_space.StateSpaceControllerSpec",
        "observer": "observer.ObserverSpec",
        "lqg": "lqg.LqgSpec",
        "equations": "equations.EquationControllerSpec",
        "python": "python.keys.PythonControllerSpec",
        "acc": "cacc.keys.FollowingSpec",
        "cacc": "cacc.keys.FollowingSpec",
    },
)
