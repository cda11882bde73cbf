"""A controller given by the user's Python function. Nodes import its step, without its keys."""

from ncs_testbed.control.controllers.python.law import PythonLaw

__all__ = ["PythonLaw"]
