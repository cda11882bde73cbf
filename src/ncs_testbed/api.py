"""The Python interface, for notebooks and scripts. docs/api.md describes it.

Only the names in `__all__` are public; every other module may change between releases.
"""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.experiment.load import changed, load_experiment, validated
from ncs_testbed.experiment.schema import Experiment, Origin
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.fitting.measured_timing import setup_on_recording
from ncs_testbed.recording.open import read_recording
from ncs_testbed.stability.verdict import Stability, check_stability
from ncs_testbed.studies.analyze import Analysis
from ncs_testbed.studies.analyze import analyze as _analyze
from ncs_testbed.studies.design import Design, describe_design
from ncs_testbed.studies.simulate import Study, run_study

__all__ = ["InputError", "analyse", "analyze", "design", "load", "simulate", "stability"]


def load(
    source: str | Path | Mapping[str, Any] | Experiment | None = None,
    changes: Mapping[str, Any] | None = None,
) -> Experiment:
    """An experiment from a file, a bundled example's name, a dict, or another experiment.

    `changes` maps dotted keys to values as they would stand in the file. Arrays may stand for
    lists, and a python-control or SciPy `StateSpace` for `plant` or `model`.
    """
    changes = _plain(changes or {})
    if isinstance(source, Mapping):
        return validated(_plain(source), Origin(folder=Path.cwd()), changes)
    experiment = source if isinstance(source, Experiment) else load_experiment(source)
    return changed(experiment, changes) if changes else experiment


def design(experiment: Experiment, timing_from: str | Path | None = None) -> Design:
    """The gains, the filter and the sweep over α, as `ncs design` gives them."""
    return describe_design(_setup(experiment, timing_from))


def simulate(
    experiment: Experiment, runs: int = 1000, timing_from: str | Path | None = None
) -> Study:
    """Monte Carlo, as `ncs simulate` runs it."""
    return run_study(_setup(experiment, timing_from), runs)


def stability(experiment: Experiment, timing_from: str | Path | None = None) -> Stability:
    """The mean-square verdict, as `ncs stability` gives it."""
    return check_stability(_setup(experiment, timing_from))


def analyze(source: str | Path, experiment: Experiment | None = None) -> Analysis:
    """The timing model and verdict of a bag or log, as `ncs analyze` gives them."""
    experiment = None if experiment is None else load(experiment)
    recording = read_recording(Path(source), experiment.recording if experiment else None)
    return _analyze(recording, experiment)


analyse = analyze


def _setup(experiment: Experiment, timing_from: str | Path | None) -> Setup:
    experiment = load(experiment)
    if timing_from is None:
        return build_setup(experiment)
    recording = read_recording(Path(timing_from), experiment.recording)
    setup, notes = setup_on_recording(experiment, recording)
    for note in notes:
        warnings.warn(note, stacklevel=3)
    return setup


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if all(hasattr(value, name) for name in "ABCD"):
        return _state_space(value)
    return str(value) if isinstance(value, Path) else value


def _state_space(system: Any) -> dict[str, Any]:
    if getattr(system, "dt", None):
        raise InputError("plant: needs a continuous-time system, since delays fall between samples")
    if not np.array_equal(system.C, np.eye(len(system.A))):
        warnings.warn("C and D are ignored: `sensors` says which states are measured", stacklevel=2)
    block = {"type": "state_space", "A": _plain(system.A), "B": _plain(system.B)}
    for key, attribute in (("states", "state_labels"), ("inputs", "input_labels")):
        labels = getattr(system, attribute, None)
        # python-control's own numbering, x[0] …, would not work in a dotted key.
        if labels and not any("[" in label for label in labels):
            block[key] = list(labels)
    return block
