"""The filtered Smith predictors, `fsp` and `3sfsp`."""

from ncs_testbed.control.compensators.smith.predictor import SmithPredictor

__all__ = ["SmithPredictor"]
