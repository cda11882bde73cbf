"""A script: all that one run drew, so that the same run can be played again."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.files.text import read_text
from ncs_testbed.timing.distributions import Distribution, Series, constant
from ncs_testbed.timing.stages import LOSSES, MAX_DELAY_PERIODS, OFFSETS

SCRIPT_FORMAT = 1
_KIND = "ncs_testbed script"
_MOST_BYTES = 200 * 2**20


@dataclass(frozen=True, eq=False)
class Script:
    """Each stage is (rows, channels) in seconds, with a few more rows than `cycles`. The `noise` is
    standard normals: `process_noise` (rows, substeps, disturbances), `measurement_noise` (rows,
    outputs)."""

    period: float
    cycles: int
    stages: dict[str, Array]
    noise: dict[str, Array]

    def played_by(self, setup: Setup) -> Setup:
        """The loop as it is designed, on this run's timing and noise."""
        self._check_fit(setup)
        stages = {
            stage: tuple(_replayed(stage, column) for column in self.stages[stage].T)
            for stage in setup.timing.stages
        }
        return replace(
            setup,
            cycles=self.cycles,
            timing=replace(setup.timing.with_stages(stages), scripted=True, as_configured={}),
            scenario=replace(setup.scenario, script=self.noise),
        )

    def as_json(self) -> str:
        arrays = {
            key: {name: values.tolist() for name, values in getattr(self, key).items()}
            for key in ("stages", "noise")
        }
        head = {
            "kind": _KIND,
            "format": SCRIPT_FORMAT,
            "period": self.period,
            "cycles": self.cycles,
        }
        return json.dumps(head | arrays)

    def _check_fit(self, setup: Setup) -> None:
        timing, scenario = setup.timing, setup.scenario
        if timing.several_rates:
            raise InputError("a script cannot be played where sensors have periods of their own")
        if abs(self.period / setup.period - 1) > 1e-9:
            raise InputError(f"it is of a loop with a period of {self.period * 1e3:g} ms")
        for stage, entries in timing.stages.items():
            values = self.stages.get(stage, np.zeros(0))
            if values.shape[1:] != (len(entries),) or len(values) < self.cycles:
                raise InputError(f"it is of another loop: its {stage} does not fit this one's")
            if (
                not 0
                <= values.min()
                <= values.max()
                <= max(MAX_DELAY_PERIODS * self.period, stage in LOSSES)
            ):
                raise InputError(f"its {stage} has values that no run can draw")
        for kind, size in (
            ("process_noise", scenario.substeps * scenario.process_noise.size),
            ("measurement_noise", scenario.measurement_noise.size),
        ):
            drawn = self.noise.get(kind, np.zeros(0))
            if getattr(scenario, kind).any() and drawn[:1].size != size:
                raise InputError(f"it is of another loop: its {kind} does not fit this one's")


def read_script(path: Path) -> Script:
    try:
        file = json.loads(read_text(path, _MOST_BYTES))
        if (file["kind"], file["format"]) != (_KIND, SCRIPT_FORMAT):
            raise InputError(f"{path}: it has format {file['format']!r}; upgrade ncs_testbed")
        stages, noise = (
            {name: np.array(values, dtype=float) for name, values in file[key].items()}
            for key in ("stages", "noise")
        )
        if file["cycles"] < 1 or not all(np.isfinite(each).all() for each in noise.values()):
            raise ValueError
        return Script(float(file["period"]), int(file["cycles"]), stages, noise)
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError):
        raise InputError(f"{path}: it is no failing run that `ncs check` saved") from None


def _replayed(stage: str, values: Array) -> Distribution:
    return constant(values[0]) if stage in OFFSETS or not np.ptp(values) else Series(values)
