"""The keys of the type `timestamp`."""

from ncs_testbed.control.compensators.timestamp.design import design_timestamp
from ncs_testbed.control.controller import Compensator
from ncs_testbed.control.designer import CompensatorKeys, Designer
from ncs_testbed.files.fields import KeyMistake
from ncs_testbed.files.matrix_fields import Positive
from ncs_testbed.model.discrete import discretise
from ncs_testbed.model.poles import in_s_plane, unreachable_pole


class TimestampKeys(CompensatorKeys):
    disturbance_change: Positive = 1.0
    smoothing: Positive = 0.1

    def design(self, loop: Designer) -> Compensator:
        model, period = loop.model, loop.timing.period
        Phi = discretise(model.A, model.B[:, :0], period)
        if (pole := unreachable_pole(Phi.T, model.C[loop.measured].T)) is not None:
            place = in_s_plane(pole, period)
            raise KeyMistake("sensors", f"none of them sees the plant's pole at {place}")
        doubts = (self.disturbance_change, self.smoothing)
        return design_timestamp(model, loop.sensors, loop.timing, loop.scenario, *doubts)
