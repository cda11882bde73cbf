"""Vehicle strings: speed and memory, the formula against the simulator, and a live run.

python -m benchmarks.strings [speed] [formula] [live]
"""

import json
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial

import numpy as np

from benchmarks.offline import timed
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.experiment.load import load_experiment
from ncs_testbed.simulation.string.runs import simulate_string
from ncs_testbed.stability.string.verdict import check_string
from ncs_testbed.stability.verdict import check_stability
from tests.strings import CACC, formula_error, random_string, string

SCATTERED = "cacc_scattered_loss"


def ncs(*arguments: object) -> dict:
    command = [sys.executable, "-m", "ncs_testbed", *map(str, arguments), "--json"]
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def speed() -> None:
    print("100 runs of 40 s: vehicles, seconds and peak MB, each also as a ratio to five vehicles")
    baseline = None
    for vehicles in (5, 10, 20, 50):
        work = partial(simulate_string, string(f"plant.vehicles={vehicles}", name=SCATTERED), 100)
        seconds, _ = timed(work, 1)
        tracemalloc.start()
        work()
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        baseline = baseline or (seconds, megabytes)
        print(
            f"  {vehicles:2}  {seconds:5.2f} s ({seconds / baseline[0]:.1f})"
            f"  {megabytes:5.1f} MB ({megabytes / baseline[1]:.1f})"
        )
    five = string(name=SCATTERED)
    print(f"1,000 runs of five vehicles: {timed(partial(simulate_string, five, 1000), 1)[0]:.1f} s")
    pairs = {
        "the verdict alone": (
            partial(check_string, five),
            partial(check_stability, build_setup(load_experiment())),
        ),
        "ncs stability, with the string's 100 runs": (
            partial(ncs, "stability", CACC / f"{SCATTERED}.yaml"),
            partial(ncs, "stability"),
        ),
    }
    for name, works in pairs.items():
        seconds, platoon = (timed(work)[0] for work in works)
        print(
            f"{name}: {seconds:.2f} s, the platoon {platoon:.2f} s, ratio {seconds / platoon:.2f}"
        )


def formula() -> None:
    errors = np.array([formula_error(random_string(seed)) for seed in range(100)])
    print(
        f"|Γ| against simulated sinusoids, 100 random strings: median error {np.median(errors):.4f}"
        f", largest {errors.max():.4f} (seed {errors.argmax()}), {(errors > 0.01).sum()} past 0.01"
    )


def live() -> None:
    with tempfile.TemporaryDirectory() as folder:
        result = ncs("run", CACC / f"{SCATTERED}.yaml", "--duration", "20s", "--out", folder)
    link, latency = result["v2v"], result["timing"]["end_to_end"]
    print(
        f"live: {result['complete_cycles']} of 1000 cycles, "
        f"delay {link['delay']['mean'] * 1e3:.2f} ms of 50, "
        f"loss {link['loss']:.3f} of 0.2, radar to command {latency['p50'] * 1e3:.2f} ms "
        f"(p99 {latency['p99'] * 1e3:.2f}), replay error {result['replay_error']:.1e}, "
        f"string {result['string']['verdict']}"
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, formula, live)}
    for wanted in sys.argv[1:] or parts:
        parts[wanted]()
