"""The timestamp-aware compensator."""

from ncs_testbed.control.compensators.timestamp.extended import ExtendedFilter, ExtendedPlanner
from ncs_testbed.control.compensators.timestamp.planner import Planner

__all__ = ["ExtendedFilter", "ExtendedPlanner", "Planner"]
