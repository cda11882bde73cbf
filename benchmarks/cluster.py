"""What Dask adds to a point of a sweep, and what that leaves of 100 workers.

python -m benchmarks.cluster [EMPTY_JOBS]
"""

import operator
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import psutil

from ncs_testbed.cluster import run_on_cluster
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.experiment.load import load_experiment
from ncs_testbed.studies.interface import studies_of
from ncs_testbed.studies.sweep import plan_sweep, run_sweep
from tests.dask_cluster import Cluster

WORKERS, POINTS = 100, 2500


def spent(action, processes):
    """The wall time of an action, and the CPU time that it takes in each process."""

    def clocks():
        cpu = (sum(psutil.Process(pid).cpu_times()[:2]) for pid in processes)
        return [time.perf_counter(), *cpu]

    before = clocks()
    action()
    return [end - start for start, end in zip(before, clocks(), strict=True)]


def main():
    count = int(sys.argv[1]) if sys.argv[1:] else 2000
    experiment = load_experiment()
    setup = build_setup(experiment)
    plan = plan_sweep(studies_of(experiment), ["delay=0.8:1.2:2"], ["3sfsp", "timestamp"])
    # Each carries the experiment, as a point does, and computes nothing.
    empty = {job: partial(operator.is_, setup.experiment) for job in range(count)}
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder)) as cluster:
        (worker,) = cluster.add_workers()
        local = partial(run_sweep, plan, workers=1)
        spread = partial(run_sweep, plan, scheduler=cluster.address)
        assert local().points == spread().points
        point, there = (spent(way, [])[0] / 4 for way in (local, spread))
        jobs = partial(run_on_cluster, cluster.address, empty, lambda *_: None)
        times = spent(jobs, [None, cluster.scheduler.pid, worker.pid])
    wall, client, scheduler, working = (each / count for each in times)
    print(f"A point of the platoon: {point:.2f} s here; on one worker {there / point:.3f} of that")
    print(f"An empty job: {wall * 1e3:.1f} ms, or {wall / point:.2%} of a point")
    print(f"  CPU in ms: command {client * 1e3:.1f}, scheduler {scheduler * 1e3:.1f}, ", end="")
    print(f"worker {working * 1e3:.1f}")
    # The command and the scheduler are one process each, so their part does not divide.
    serial = client + scheduler
    projected = POINTS * ((point + working) / WORKERS + serial)
    print(f"Projected for {POINTS:,} points: {POINTS * point:.0f} s on one core, ", end="")
    print(
        f"{projected:.0f} s on {WORKERS} workers ({POINTS * point / projected:.0f} times as fast)"
    )


if __name__ == "__main__":
    main()
