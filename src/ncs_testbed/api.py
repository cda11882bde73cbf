"""The Python interface, for notebooks and scripts. docs/api.md describes it.

Only the names in `__all__` are public; every other module may change between releases.
"""

import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any, cast

import numpy as np

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.control_objects import load_with_systems
from ncs_testbed.experiment.load import load_experiment
from ncs_testbed.experiment.schema import Experiment
from ncs_testbed.experiment.signals import recording_spec
from ncs_testbed.files.user_code import without_user_code
from ncs_testbed.recording.open import read_recording
from ncs_testbed.stability.verdict import Stability
from ncs_testbed.studies.analyze import Analysis
from ncs_testbed.studies.design import Design
from ncs_testbed.studies.interface import Studies, kind_of, studies_of
from ncs_testbed.studies.simulate import Study
from ncs_testbed.studies.string import (
    StringAnalysis,
    StringSimulation,
    StringStudy,
)

__all__ = ["InputError", "analyse", "analyze", "design", "load", "simulate", "stability"]


def load(
    source: str | Path | Mapping[str, Any] | Experiment | None = None,
    changes: Mapping[str, Any] | None = None,
) -> Experiment:
    """An experiment from a file, a bundled example's name, a dict, or another experiment.

    `changes` maps dotted keys to values as they would stand in the file. Arrays may stand for
    lists, and a python-control or SciPy system, or a function, for `plant`, `model` or
    `controller`.
    """
    if isinstance(source, Mapping):
        return load_with_systems(_plain(source), _plain(changes or {}))
    experiment = source if isinstance(source, Experiment) else load_experiment(source)
    return load_with_systems(experiment, _plain(changes)) if changes else experiment


def design(experiment: Experiment, timing_from: str | Path | None = None) -> Design:
    """The gains, the filter and the sweep over α, as `ncs design` gives them."""
    return _studies(experiment, timing_from).design()


def simulate(
    experiment: Experiment, runs: int = 1000, timing_from: str | Path | None = None
) -> Study | StringSimulation:
    """Monte Carlo, as `ncs simulate` runs it."""
    return cast(Study | StringSimulation, _studies(experiment, timing_from).simulate(runs))


def stability(
    experiment: Experiment, timing_from: str | Path | None = None
) -> Stability | StringStudy:
    """The mean-square verdict, as `ncs stability` gives it."""
    return cast(Stability | StringStudy, _studies(experiment, timing_from).stability().result)


def analyze(source: str | Path, experiment: Experiment | None = None) -> Analysis | StringAnalysis:
    """The timing model and verdict of a bag or log, as `ncs analyze` gives them."""
    experiment = None if experiment is None else load(experiment)
    recording = read_recording(Path(source), recording_spec(experiment) if experiment else None)
    with nullcontext() if experiment else without_user_code():
        judgement = kind_of(experiment, recording).analyze(recording, experiment)
    return cast(Analysis | StringAnalysis, judgement.result)


analyse = analyze


def _studies(experiment: Experiment, timing_from: str | Path | None) -> Studies[Any]:
    experiment = load(experiment)
    if timing_from is None:
        return studies_of(experiment)
    studies = studies_of(experiment, read_recording(Path(timing_from), recording_spec(experiment)))
    for note in studies.built[1]:
        warnings.warn(note, stacklevel=3)
    return studies


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value
