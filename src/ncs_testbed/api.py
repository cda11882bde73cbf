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
from ncs_testbed.experiment.load import load_experiment
from ncs_testbed.experiment.schema import Experiment
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.experiment.signals import recording_spec
from ncs_testbed.experiment.string.setup import StringSetup
from ncs_testbed.experiment.systems import load_with_systems
from ncs_testbed.fitting.measured_string import concerns_string
from ncs_testbed.fitting.measured_timing import setup_on_recording
from ncs_testbed.recording.open import read_recording
from ncs_testbed.stability.verdict import Stability, check_stability
from ncs_testbed.studies.analyze import Analysis
from ncs_testbed.studies.analyze import analyze as _analyze
from ncs_testbed.studies.design import Design, describe_design
from ncs_testbed.studies.model_check import with_model_check
from ncs_testbed.studies.simulate import Study, run_study
from ncs_testbed.studies.string import (
    StringAnalysis,
    StringSimulation,
    StringStudy,
    analyze_string,
    run_string_simulation,
    study_string,
)

__all__ = ["InputError", "analyse", "analyze", "design", "load", "simulate", "stability"]


def load(
    source: str | Path | Mapping[str, Any] | Experiment | None = None,
    changes: Mapping[str, Any] | None = None,
) -> Experiment:
    """An experiment from a file, a bundled example's name, a dict, or another experiment.

    `changes` maps dotted keys to values as they would stand in the file. Arrays may stand for
    lists, and a python-control or SciPy system for `plant`, `model` or `controller`.
    """
    if isinstance(source, Mapping):
        return load_with_systems(_plain(source), _plain(changes or {}))
    experiment = source if isinstance(source, Experiment) else load_experiment(source)
    return load_with_systems(experiment, _plain(changes)) if changes else experiment


def design(experiment: Experiment, timing_from: str | Path | None = None) -> Design:
    """The gains, the filter and the sweep over α, as `ncs design` gives them."""
    return describe_design(_setup(experiment, timing_from))


def simulate(
    experiment: Experiment, runs: int = 1000, timing_from: str | Path | None = None
) -> Study | StringSimulation:
    """Monte Carlo, as `ncs simulate` runs it."""
    setup = _setup(experiment, timing_from)
    if isinstance(setup, StringSetup):
        return run_string_simulation(setup, runs)
    return run_study(setup, runs)


def stability(
    experiment: Experiment, timing_from: str | Path | None = None
) -> Stability | StringStudy:
    """The mean-square verdict, as `ncs stability` gives it."""
    setup = _setup(experiment, timing_from)
    return study_string(setup) if isinstance(setup, StringSetup) else check_stability(setup)


def analyze(source: str | Path, experiment: Experiment | None = None) -> Analysis | StringAnalysis:
    """The timing model and verdict of a bag or log, as `ncs analyze` gives them."""
    experiment = None if experiment is None else load(experiment)
    recording = read_recording(Path(source), recording_spec(experiment) if experiment else None)
    if concerns_string(recording, experiment):
        return analyze_string(recording, experiment)
    return _analyze(recording, experiment)


analyse = analyze


def _setup(experiment: Experiment, timing_from: str | Path | None) -> Setup:
    experiment = load(experiment)
    if timing_from is None:
        return build_setup(experiment)
    recording = read_recording(Path(timing_from), recording_spec(experiment))
    setup, notes = setup_on_recording(experiment, recording)
    for note in notes:
        warnings.warn(note, stacklevel=3)
    return with_model_check(setup, experiment, recording)[0]


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value
