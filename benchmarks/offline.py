"""Speed of the simulator and the stability tests, against plain baselines in the same run.

python -m benchmarks.offline [THE src FOLDER OF ANOTHER RELEASE]
"""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import expm
from threadpoolctl import threadpool_limits

from ncs_testbed.arrays import Array, random_stream
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.experiment.load import load_experiment
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.model.second_moment import independent_radius
from ncs_testbed.simulation.monte_carlo import simulate
from ncs_testbed.stability.paper_test import paper_matrices
from ncs_testbed.timing.pipeline import CycleTimes, TimingSource
from ncs_testbed.timing.sampler import StageSampler

RUNS = 5000
BASELINE_RUNS = 50
# The child reads its own peak memory, since getrusage counts the parent's too. Linux only.
_MEASURED_COMMAND = """
import sys
from ncs_testbed.cli.main import main
try:
    main()
finally:
    print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0], file=sys.stderr)
"""


def timed(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The shortest of some runs, and the result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def cost_by_expm(setup: Setup, cycles: list[CycleTimes], run: int) -> float:
    """One run of a Smith-compensated loop, with one matrix exponential for each event."""
    plant, period, controller = setup.plant, setup.period, setup.controller
    count, inputs = plant.B.shape
    generator = np.zeros((count + inputs + plant.Bw.shape[1],) * 2)
    generator[:count] = np.hstack([plant.A, plant.B, plant.Bw])
    events = []
    for cycle, times in enumerate(cycles):
        begin = cycle * period
        events += [(begin + at, "sample", cycle, i) for i, at in enumerate(times.sample[:, run])]
        events += [(begin + at, "apply", cycle, j) for j, at in enumerate(times.apply[:, run])]
    events += [(cycle * period, "grid", cycle, 0) for cycle in range(setup.cycles + 1)]

    primary, smith = controller.primary, vars(controller.compensator)
    point, now, cost = np.zeros(len(generator)), 0.0, 0.0
    inner, integrals = np.zeros(smith["initial"].size), np.zeros(len(primary.integrated))
    measured, commands = np.zeros((setup.cycles, count)), list[Array]()
    references = setup.scenario.reference.at(np.arange(setup.cycles + 1) * period)
    pushes = setup.scenario.disturbance.at(np.arange(setup.cycles + 1) * period)
    for instant, kind, cycle, index in sorted(events):
        point, now = expm(generator * (instant - now)) @ point, instant
        if kind == "grid":
            cost += ((references[cycle] - point[:count]) ** 2).sum()
            point[count + inputs :] = pushes[cycle]
        elif kind == "sample":
            measured[cycle, index] = point[index]
        else:
            if cycle == len(commands):
                inner[-2 * count : -count] = measured[cycle]
                error = references[cycle] - smith["output"] @ inner
                commands.append(primary.K @ error + primary.Ki @ integrals)
                integrals += error[list(primary.integrated)]
                inner = smith["transition"] @ inner + smith["drive"] @ commands[-1]
            point[count + index] = commands[cycle][index]
    return cost


def simulator() -> None:
    setup = build_setup(load_experiment())
    seconds, result = timed(lambda: simulate(setup, RUNS))
    # The timing of the simulator's first batch, so that the answers can be compared.
    source = TimingSource(StageSampler(setup.timing, random_stream(setup.seed, "timing", 0)))
    state, cycles = source.fill(source.sampler.start(BASELINE_RUNS)), []
    for _ in range(setup.cycles):
        times, state = source.next(state)
        cycles.append(times)
    baseline, costs = timed(
        lambda: [cost_by_expm(setup, cycles, run) for run in range(BASELINE_RUNS)]
    )
    baseline *= RUNS / BASELINE_RUNS
    difference = np.abs(simulate(setup, BASELINE_RUNS).runs.costs / costs - 1).max()
    print(
        f"{result.runs.costs.size:,} runs: {seconds:.2f} s; an expm for each event: "
        f"{baseline:.0f} s (timed on {BASELINE_RUNS} runs and scaled, drawing not counted); "
        f"ratio {baseline / seconds:.0f}; costs differ by {difference:.1e}"
    )


def papers_test() -> None:
    setup = build_setup(load_experiment(None, ["compensator.orders=[5, 5, 2]"]))
    matrices = paper_matrices(setup)
    seconds, _ = timed(lambda: independent_radius(matrices))
    some = matrices[:: len(matrices) // 250]

    def mean_of_products() -> Array:
        total = np.zeros((some.shape[1] ** 2,) * 2)
        for matrix in some:
            total += np.kron(matrix, matrix)
        return total / len(some)

    baseline, mean = timed(mean_of_products, 2)
    baseline *= len(matrices) / len(some)
    difference = abs(np.abs(np.linalg.eigvals(mean)).max() - independent_radius(some))
    print(
        f"The paper's test, {len(matrices):,} samples of order {matrices.shape[1]}: "
        f"{seconds:.3f} s; averaging numpy.kron: {baseline:.0f} s (timed on {len(some)} samples "
        f"and scaled, its eigenvalues not counted); ratio {baseline / seconds:.0f}; on those "
        f"samples the radii differ by {difference:.1e}"
    )


def command(*arguments: str, repeats: int = 2, source: str | None = None) -> float:
    environment = os.environ | ({"PYTHONPATH": source} if source else {})

    def once() -> int:
        line = [sys.executable, "-c", _MEASURED_COMMAND, *arguments, "--json"]
        done = subprocess.run(line, capture_output=True, text=True, check=True, env=environment)
        return int(done.stderr.split()[-1])

    seconds, peak = timed(once, repeats)
    line = f"{source or 'this'}: ncs {' '.join(arguments)} --json"
    print(f"{line}: {seconds:.2f} s, {peak / 1024:.0f} MB")
    return seconds


def main() -> None:
    with threadpool_limits(1):
        simulator()
        papers_test()
    eight = ("--set", "plant.vehicles=8", "--set", "scenario.disturbance=[]")
    for arguments, repeats in ((("stability",), 5), (("stability", *eight), 2), (("margin",), 2)):
        own = command(*arguments, repeats=repeats)
        for source in sys.argv[1:]:
            print(f"  ratio {own / command(*arguments, repeats=repeats, source=source):.2f}")
    few = command("simulate", "--runs", str(RUNS))
    many = command("simulate", "--runs", str(10 * RUNS), repeats=1)
    print(f"Ten times the runs takes {many / few:.1f} times as long")


if __name__ == "__main__":
    main()
