"""Right equations against seeded logs of nonlinear machines: `python -m benchmarks.equations`.

`fit` counts how often the 95% intervals of `ncs identify --free` hold the truth, and `check` what
the check of a model says of the true one. Two logs in three have a drifting disturbance, which the
equations lack, and the balanced pendulum is under feedback.
"""

import sys
import tempfile
from collections import Counter
from itertools import product
from pathlib import Path

import numpy as np

from ncs_testbed import api
from ncs_testbed.experiment.build import plant_and_sensors
from ncs_testbed.fitting.plant.check import check_output
from ncs_testbed.recording.signals.samples import Signal
from ncs_testbed.studies.free_parameters import fit_parameters
from tests.nonlinear_logs import MACHINES, experiment, log, written_log


def logs(seeds):
    for seed, name, disturbance in product(range(seeds), MACHINES, (0, 0.03, 0.15)):
        rows = log(MACHINES[name], [seed, int(100 * disturbance), 1], 600, 0.03, disturbance)
        yield f"{name} {seed} {disturbance}", MACHINES[name], rows


def fit(seeds):
    counts, rng = Counter(), np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        for label, machine, rows in logs(seeds):
            start = api.load(experiment(machine, (2 ** rng.uniform(-1, 1, 2)).tolist()))
            source = written_log(Path(folder, "log.csv"), rows)
            found = fit_parameters(start, [*machine.truth], [source])
            truth, (low, high) = np.array([*machine.truth.values()]), found.fit.intervals.T
            held, errors = (low <= truth) & (truth <= high), found.fit.values / truth - 1
            counts.update(logs=1)
            if not found.warnings:
                counts.update(reliable=1, intervals=held.size, held=int(held.sum()))
                counts.update(off_by_a_fifth=int(np.sum(np.abs(errors) > 0.2)))
            print(label, held, errors.round(3), *found.warnings[:1], dict(counts), flush=True)


def check(seeds):
    counts = Counter()
    for label, machine, rows in logs(seeds):
        plant = plant_and_sensors(api.load(experiment(machine)))[0]
        u, y = (Signal(name, rows[:, 0], rows[:, at]) for at, name in ((1, "u"), (2, "y")))
        found = check_output(plant, 0, [u], y, [plant.dead_time])
        counts[found.verdict] += 1
        print(label, found.explanation, dict(counts), flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:2] or ("fit", "check"):
        {"fit": fit, "check": check}[part](int(sys.argv[2]) if len(sys.argv) > 2 else 4)
