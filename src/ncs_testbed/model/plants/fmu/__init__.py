"""A plant given by an FMU. Nodes import its dynamics, without its keys; FMPy comes only with the
first instance."""

from ncs_testbed.model.plants.fmu.exchange import ModelExchange
from ncs_testbed.model.plants.fmu.restarted import RestartedSimulation
from ncs_testbed.model.plants.fmu.saved import SavedSimulation

__all__ = ["ModelExchange", "RestartedSimulation", "SavedSimulation"]
