"""What is kept of a batch of simulated runs."""

from dataclasses import dataclass

from ncs_testbed.arrays import Array
from ncs_testbed.experiment.setup import Setup

_KEPT_RUNS = 500
_KEPT_NUMBERS = 4e6


@dataclass(frozen=True, eq=False)
class Runs:
    """Costs are those of every run, infinite if it diverged; the signals are of the first few."""

    costs: Array  # (runs,)
    peak_errors: Array  # (outputs, runs): the largest |r − y| at the sampling instants
    squared_errors: Array  # (outputs, runs): the sum of (r − y)² over them
    lowest: Array  # (outputs, runs): the smallest y at them
    mean_squares: Array  # (outputs, runs): the time average of (r − y)² over the second half
    states: Array  # (cycles + 1, states, kept); NaN after a divergence
    commands: Array  # (cycles, inputs, kept)
    missed_measurements: int
    lost_commands: int
    outputs: Array  # (cycles + 1, outputs, kept)
    highest: Array  # (outputs, runs): the largest y at the sampling instants


def kept_runs(setup: Setup, runs: int) -> int:
    """How many runs keep their signals: the longer they are, the fewer, but at least one."""
    numbers = setup.cycles * (len(setup.plant.states) + len(setup.plant.inputs))
    return min(runs, _KEPT_RUNS, max(int(_KEPT_NUMBERS / numbers), 1))
