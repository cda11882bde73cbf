"""`ncs simulate` of a long mission beside a plain script: `python -m benchmarks.long_runs`.

It needs an idle machine. Every time is that of a whole process, and the least of three.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

EXPERIMENT = Path(__file__).parents[1] / "tests/data/experiments/requirements/cart_pole.yaml"
RUNS, TRIES = 1000, 3

# What an engineer would write for this file. It has no ideal loop, verdict or stationary cost,
# and holds the noise over a whole period, where `ncs` draws it eight times.
SCRIPT = """\
import numpy as np
from scipy.linalg import expm, solve_discrete_are
A = np.array([[0, 1, 0, 0], [0, 0, -0.981, 0], [0, 0, 0, 1], [0, 0, 21.58, 0]])
M = np.block([[A, np.array([[0], [1], [0], [-2]])], [np.zeros((1, 5))]])
(F, G), late = np.hsplit(expm(M * 0.02)[:4], [4]), expm(M * 0.01)[:4, 4:]
P = solve_discrete_are(F, G, np.diag([10, 1, 10, 1]), 0.5)
K = G.T @ P @ F / (0.5 + G.T @ P @ G)
rng, x, held = np.random.default_rng(0), np.zeros((4, 1000)), np.zeros((1, 1000))
lost, cost = np.zeros(1000, dtype=bool), np.zeros(1000)
for _ in range(30_000):
    lost = rng.random(1000) < np.where(lost, 0.7, 0.01)
    u = np.where(lost, held, np.clip(-K @ x, -5, 5))
    x, held = F @ x + (G - late) @ held + late @ u + G @ rng.standard_normal((1, 1000)), u
    cost += (x * x).sum(axis=0)
print(np.count_nonzero(~(cost < 1e12)))
"""
NCS = "import runpy; runpy.run_module('ncs_testbed', run_name='__main__')"
WITHOUT_NUMBA = f"import sys; sys.modules['numba'] = None; {NCS}"


def run(folder, code, *arguments):
    """Return the seconds, the peak memory in MB, and what it printed."""
    command, began = [sys.executable, "-W", "ignore", "-c", code, *arguments], time.perf_counter()
    environment = os.environ | {"NUMBA_CACHE_DIR": folder}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=folder, env=environment, **pipes) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {' '.join(arguments) or 'the script'}")
    return time.perf_counter() - began, usage.ru_maxrss / 1024, printed


def main():
    simulate = ("simulate", str(EXPERIMENT), "--runs", str(RUNS))
    cases = {
        "--json, the first time (it compiles)": (1, NCS, "--json"),
        "--json": (TRIES, NCS, "--json"),
        "with the report": (TRIES, NCS),
        "--json, without Numba": (1, WITHOUT_NUMBA, "--json"),
        "with the report, 3 times as long": (1, NCS, "--duration", "30 min"),
    }
    with tempfile.TemporaryDirectory() as folder:
        baseline, memory, printed = min(run(folder, SCRIPT) for _ in range(TRIES))
        print(f"{'the script':38} {baseline:5.2f} s {'':7} {memory:4.0f} MB  {int(printed)} fell")
        for name, (tries, code, *options) in cases.items():
            seconds, memory, printed = min(
                run(folder, code, *simulate, *options) for _ in range(tries)
            )
            fell = f"  {json.loads(printed)['diverged']} fell" if "--json" in options else ""
            ratio = seconds / baseline
            print(f"{name:38} {seconds:5.2f} s {ratio:5.2f} × {memory:4.0f} MB{fell}", flush=True)


if __name__ == "__main__":
    main()
