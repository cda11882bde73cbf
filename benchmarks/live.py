"""Measure the live loop: `python -m benchmarks.live [injection startup vehicles memory]`.

With no argument, all parts but `memory` (ten minutes) run. Keep the machine otherwise idle.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from ncs_testbed.experiment.build import build_setup
from ncs_testbed.experiment.load import load_experiment
from ncs_testbed.protocol.reports import DONE
from ncs_testbed.recording.bags import open_bag
from ncs_testbed.recording.native.messages import gather
from ncs_testbed.recording.native.reader import read_native_bag
from ncs_testbed.ros.deployment.plan import make_plan
from ncs_testbed.ros.deployment.supervisor import supervise
from ncs_testbed.timing.stages import DELAYS

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"

# Sleeps to random deadlines until its input closes, then prints each with how late it woke.
SLEEPER = """
import random, select, time
due, rows = time.time(), []
while not select.select([0], [], [], 0)[0]:
    due = max(due, time.time()) + random.uniform(0.002, 0.012)
    time.sleep(max(due - time.time(), 0))
    rows.append((due, time.time() - due))
print(*(value for row in rows for value in row))
"""
BARE_NODE = "import rclpy; rclpy.init(args=['--ros-args', '--disable-external-lib-logs']); "
BARE_NODE += "rclpy.create_node('bare').destroy_node(); rclpy.shutdown()"


def platoon(*settings):
    return build_setup(load_experiment(None, settings))


@contextmanager
def run_bag(setup, watch=lambda status: None):
    with tempfile.TemporaryDirectory() as folder:
        plan = make_plan(setup, None, lambda: Path(folder))
        ending = supervise(plan, watch)
        if ending.phase != DONE:
            sys.exit(f"the run failed: {ending.cause}")
        yield open_bag(plan.bag)


def run_live(setup, watch=lambda status: None):
    """Return the recording, and the wall clock at cycle 0."""
    with run_bag(setup, watch) as bag:
        return read_native_bag(bag), start_of(bag.path)


def start_of(bag):
    (reports,) = gather(open_bag(bag)).hosts.values()
    return reports[-1].zero_ns / 1e9


@contextmanager
def bare_sleeper():
    """Yield a function that gives the sleeper's lateness between two readings of the wall clock."""
    command = [sys.executable, "-c", SLEEPER]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as sleeper:

        def lateness(begin, end):
            due, late = np.array(sleeper.communicate()[0].split(), float).reshape(-1, 2).T
            return late[(due > begin) & (due < end)]

        yield lateness


def verdict(met):
    return "met" if met else "MISSED"


def injection(seconds=40):
    with bare_sleeper() as lateness:
        recording, start = run_live(platoon(f"duration={seconds} s"))
        bare = lateness(start, start + seconds)
    delays, events = recording.events.delays(), recording.events
    errors = {stage: (delays[stage] - recording.drawn[stage]).ravel() for stage in DELAYS[1:]}
    ours = np.concatenate(list(errors.values()))
    (median, p99), (bare_median, bare_p99) = (np.nanquantile(e, (0.5, 0.99)) for e in (ours, bare))
    print(f"Injection: {events.complete.sum()} of {events.cycles} cycles complete")
    print(f"  nodes         median {median * 1e6:6.0f} µs  p99 {p99 * 1e6:6.0f} µs  n={ours.size}")
    print(
        f"  bare sleeper  median {bare_median * 1e6:6.0f} µs  p99 {bare_p99 * 1e6:6.0f} µs"
        f"  n={bare.size}"
    )
    print(f"  median at most 100 µs: {verdict(median <= 100e-6)}")
    print(f"  p99 ratio {p99 / bare_p99:.2f}, at most 1.5: {verdict(p99 <= 1.5 * bare_p99)}")
    worst = max(abs(np.nanmean(error)) for error in errors.values())
    print(f"  largest error of a stage's mean {worst * 1e3:.3f} ms: {verdict(worst <= 1e-3)}")


def startup(repeats=3, processes=9):
    ours, bare = [], []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            began = time.time()
            command = [sys.executable, "-m", "ncs_testbed", "run", "--duration", "1 s", "--json"]
            subprocess.run([*command, "--out", folder], check=True, capture_output=True)
            ours.append(start_of(Path(folder, "bag")) - began)
        began = time.time()
        for node in [subprocess.Popen([sys.executable, "-c", BARE_NODE]) for _ in range(processes)]:
            node.wait()
        bare.append(time.time() - began)
    median = np.median(ours)
    print(f"From ncs run to cycle 0: {', '.join(f'{each:.2f}' for each in ours)} s")
    print(f"  median {median:.2f} s, at most 5 s: {verdict(median <= 5)}")
    print(
        f"  {median / np.median(bare):.1f} times {processes} bare rclpy nodes starting and ending"
    )


def faster_platoon(length, seconds, processes):
    """The paper's delays shrink with the period, so the loop keeps its shape."""
    paper = platoon().timing
    factor = length / paper.period
    stages = {name: tuple(each.scaled(factor) for each in paper.stages[name]) for name in DELAYS}
    settings = [f"period={length} s", f"duration={seconds} s", f"processes={processes}"]
    experiment = load_experiment(None, [*settings, "timing={}"])
    timing = build_setup(experiment).timing.with_stages(stages)
    timing = replace(timing, deadline=paper.deadline * factor)
    return replace(build_setup(experiment, design_timing=timing), timing=timing)


def vehicles(count=8):
    recording, _ = run_live(platoon(f"plant.vehicles={count}", "scenario.disturbance=[]"))
    complete = recording.events.complete
    print(f"{count} vehicles: {complete.sum()} of {complete.size} cycles complete", end=", ")
    print(f"at least 99%: {verdict(complete.mean() >= 0.99)}")


def memory(seconds=600):
    settled, resident = seconds / 10, {}

    def watch(status):
        if status.time and settled < status.time < seconds:
            for child in psutil.Process().children():
                node = " ".join(child.cmdline()).split()[-1]
                # Libraries and DDS's shared segments come and go with the page cache.
                sizes = child.memory_info()
                resident.setdefault(node, []).append((sizes.rss - sizes.shared) / 1e6)

    recording, _ = run_live(platoon(f"duration={seconds} s"), watch)
    complete = recording.events.complete
    print(f"Private memory, {complete.sum()} of {complete.size} cycles complete")
    for node, sizes in resident.items():
        print(
            f"  {node:20} {sizes[0]:6.1f} MB at {settled:g} s, {sizes[-1]:6.1f} MB at {seconds} s"
        )


PARTS = {part.__name__: part for part in (injection, startup, vehicles, memory)}

if __name__ == "__main__":
    asked = sys.argv[1:] or [name for name in PARTS if name != "memory"]
    if unknown := [name for name in asked if name not in PARTS]:
        sys.exit(f"no part {unknown[0]!r}; choose from {', '.join(PARTS)}")
    for name in asked:
        PARTS[name]()
