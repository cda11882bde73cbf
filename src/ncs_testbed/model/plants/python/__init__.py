"""A plant given by the user's Python function. Nodes import its dynamics, without its keys."""

from ncs_testbed.model.plants.python.dynamics import PythonDynamics

__all__ = ["PythonDynamics"]
