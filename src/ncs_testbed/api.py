"""The Python interface, for notebooks and scripts. docs/api.md describes it.

Only the names in `__all__` are public; every other module may change between releases.
"""

import html
import json
import warnings
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.control_objects import load_with_systems
from ncs_testbed.experiment.load import load_experiment
from ncs_testbed.experiment.schema import Experiment
from ncs_testbed.experiment.signals import recording_spec
from ncs_testbed.experiment.system import System
from ncs_testbed.experiment.trace.from_array import with_array_as_trace
from ncs_testbed.files.user_code import without_user_code
from ncs_testbed.recording.open import read_recording
from ncs_testbed.stability.verdict import Stability
from ncs_testbed.studies.analyze import Analysis
from ncs_testbed.studies.design import Design
from ncs_testbed.studies.interface import Result, Studies, kind_of, studies_of
from ncs_testbed.studies.simulate import Study
from ncs_testbed.studies.string import (
    StringAnalysis,
    StringSimulation,
    StringStudy,
)

if TYPE_CHECKING:
    from ncs_testbed.report.identification import Identification
    from ncs_testbed.studies.check import Check
    from ncs_testbed.studies.sweep import Sweep
    from ncs_testbed.studies.tuning.tune import Tuning

__all__ = [
    "InputError",
    "analyse",
    "analyze",
    "check",
    "compare",
    "design",
    "identify",
    "load",
    "margin",
    "simulate",
    "stability",
    "sweep",
    "tune",
]

_Result = TypeVar("_Result", bound=Result)


def load(
    source: str | Path | Mapping[str, Any] | Experiment | None = None,
    changes: Mapping[str, Any] | None = None,
) -> Experiment:
    """An experiment from a file, a bundled example's name, a dict, or another experiment.

    `changes` maps dotted keys to values as they would stand in the file. Arrays may stand for
    lists and traces, and a python-control or SciPy system, or a function, for `plant`, `model` or
    `controller`.
    """
    if isinstance(source, Mapping):
        return load_with_systems(_plain(source), _plain(changes or {}))
    experiment = source if isinstance(source, Experiment) else load_experiment(source)
    return load_with_systems(experiment, _plain(changes)) if changes else experiment


def design(experiment: Experiment, timing_from: str | Path | None = None) -> Design:
    """The gains, the filter and the sweep over α, as `ncs design` gives them."""
    return _shown(_studies(experiment, timing_from).design())


def simulate(
    experiment: Experiment, runs: int = 1000, timing_from: str | Path | None = None
) -> Study | StringSimulation:
    """Monte Carlo, as `ncs simulate` runs it."""
    studies = _studies(experiment, timing_from)
    return cast(Study | StringSimulation, _shown(studies.simulate(runs), studies.system))


def stability(
    experiment: Experiment, timing_from: str | Path | None = None
) -> Stability | StringStudy:
    """The mean-square verdict, as `ncs stability` gives it."""
    studies = _studies(experiment, timing_from)
    return cast(Stability | StringStudy, _shown(studies.stability().result, studies.system))


def analyze(source: str | Path, experiment: Experiment | None = None) -> Analysis | StringAnalysis:
    """The timing model and verdict of a bag or log, as `ncs analyze` gives them."""
    experiment = None if experiment is None else load(experiment)
    recording = read_recording(Path(source), recording_spec(experiment) if experiment else None)
    with nullcontext() if experiment else without_user_code():
        judgement = kind_of(experiment, recording).analyze(recording, experiment)
    return cast(Analysis | StringAnalysis, _shown(judgement.result))


analyse = analyze


def margin(
    experiment: Experiment,
    timing_from: str | Path | None = None,
    *,
    over: str | None = None,
    jobs: int = 1,
) -> Result:
    """What the design bears, or how far the key `over` can go, as `ncs margin` finds it."""
    from ncs_testbed.studies.checking import requirement_criterion
    from ncs_testbed.studies.over.search import margin_over

    studies = _studies(experiment, timing_from)
    if over is None:
        return _shown(studies.margin(studies.system, jobs, None))
    return _shown(margin_over(studies, over, requirement_criterion(studies)))


def check(
    experiment: Experiment,
    timing_from: str | Path | None = None,
    *,
    effort: float = 1.0,
    jobs: int = 1,
) -> "Check":
    """Whether the requirements are met, as `ncs check` tells it."""
    from ncs_testbed.studies.checking import check_system, effort_on

    studies = _studies(experiment, timing_from)
    return _shown(check_system(studies, studies.system, effort_on(effort, jobs)), studies.system)


def tune(
    experiment: Experiment,
    free: str | Sequence[str] | Mapping[str, tuple[Any, Any] | None] = (),
    timing_from: str | Path | None = None,
    *,
    command_weight: float = 0.0,
    effort: float = 1.0,
    jobs: int = 1,
) -> "Tuning":
    """The best values of the `free` keys, as `ncs tune` finds them. A mapping gives ranges."""
    from ncs_testbed.studies.checking import effort_on
    from ncs_testbed.studies.tuning import tune as tuning

    if isinstance(free, Mapping):
        free = [f"{key}={ends[0]}:{ends[1]}" if ends else key for key, ends in free.items()]
    studies = _studies(experiment, timing_from)
    return _shown(tuning.tune(studies, _listed(free), command_weight, effort_on(effort, jobs)))


def sweep(
    experiment: Experiment,
    vary: Mapping[str, Any],
    timing_from: str | Path | None = None,
    *,
    compensators: str | Sequence[str] = (),
    runs: int = 200,
    jobs: int = 1,
) -> "Sweep":
    """Verdicts and costs over one or two keys, each with its values, as `ncs sweep` maps them."""
    from ncs_testbed.studies.sweep import plan_sweep, run_sweep

    axes = [
        f"{key}={values if isinstance(values, str) else json.dumps(_plain(list(values)))[1:-1]}"
        for key, values in vary.items()
    ]
    plan = plan_sweep(_studies(experiment, timing_from), axes, _listed(compensators), runs)
    return _shown(run_sweep(plan, workers=jobs))


def compare(
    experiment: Experiment,
    compensators: str | Sequence[str] = (),
    timing_from: str | Path | None = None,
    *,
    runs: int = 1000,
    jobs: int = 1,
) -> Result:
    """The compensators on the same random timings, as `ncs compare` sets them side by side."""
    studies = _studies(experiment, timing_from)
    return _shown(studies.compare(runs, _listed(compensators), jobs, None))


def identify(
    sources: str | Path | Sequence[str | Path],
    inputs: str | Sequence[str],
    outputs: str | Sequence[str],
    *,
    model: str = "auto",
    time_column: str | None = None,
    time_unit: str | None = None,
) -> "Identification":
    """A plant from the commands and measurements of a bag or of logs, as `ncs identify` fits it."""
    from ncs_testbed.report.identification import identification

    paths = [Path(each) for each in ([sources] if isinstance(sources, str | Path) else sources)]
    found = identification(paths, _listed(inputs), _listed(outputs), model, time_column, time_unit)
    for warning in found.found.warnings:
        warnings.warn(warning, stacklevel=2)
    return _shown(found)


def _shown(result: _Result, system: System | None = None) -> _Result:
    """A notebook shows the result as its report."""
    object.__setattr__(result, "_repr_html_", partial(_in_a_frame, result, system))
    return result


def _in_a_frame(result: Result, system: System | None) -> str:
    """The frame keeps the report's style away from the notebook's."""
    from ncs_testbed.report.pages import page_of
    from ncs_testbed.report.render import as_html

    page = html.escape(as_html(page_of(result, system)))
    return f'<iframe sandbox srcdoc="{page}" style="width:100%;height:40em;border:0"></iframe>'


def _listed(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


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
        return {
            str(key): _plain(with_array_as_trace(str(key), item)) for key, item in value.items()
        }
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value
