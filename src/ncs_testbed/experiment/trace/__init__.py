"""A measured series of delays or losses as a stage: `{type: trace, file: …}`."""

from ncs_testbed.experiment.trace.keys import LossTraceSpec, TraceKeys, TraceSpec
from ncs_testbed.experiment.trace.load import read_trace

__all__ = ["LossTraceSpec", "TraceKeys", "TraceSpec", "read_trace"]
