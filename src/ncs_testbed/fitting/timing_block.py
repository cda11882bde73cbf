"""A fitted timing as the `timing:` block of an experiment, and the trace file that it needs."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError, RunError
from ncs_testbed.experiment.schema import EXPERIMENT_FORMAT, Experiment
from ncs_testbed.files.csv_out import write_csv
from ncs_testbed.fitting.timing_model import FittedTiming
from ncs_testbed.timing.distributions import Continuous, Distribution, Finite, Markov, Series
from ncs_testbed.timing.stages import CONTROLLER_OFFSET, DELAYS, LOSS_OF, LOSSES


def trace_path(block_path: Path, sensor: int | None = None) -> Path:
    """A sensor with its own period has its own file, with a row for each of its messages."""
    suffix = "" if sensor is None else f"_sensor_{sensor + 1}"
    return block_path.with_name(f"{block_path.stem}_trace{suffix}.csv")


def refuse_to_overwrite(block_path: Path) -> None:
    for path in (block_path, trace_path(block_path)):
        if path.exists():
            raise InputError(f"{path}: exists and is never overwritten; choose another --out")


def write_block(fitted: FittedTiming, path: Path, experiment: Experiment | None) -> dict[str, Any]:
    """Write the block and return its keys. Unmeasured stages are copied from `experiment`."""
    refuse_to_overwrite(path)
    block, lines = {}, []
    stated_offset = [CONTROLLER_OFFSET] if fitted.recording.events.timer_offset is not None else []
    for stage in (*DELAYS, *LOSSES, *stated_offset):
        measured = stage in fitted.stages
        value = _stage(fitted, stage, path) if measured else _assumed(experiment, stage)
        if value is None:
            absent = "the worst" if stage in stated_offset else "not in the recording; zero"
            lines += [] if measured else [f"  # {stage}: {absent} unless you add it"]
            continue
        block[stage] = value
        remark = "" if measured else "  # assumed: copied from the experiment"
        if isinstance(value, list) and any(isinstance(entry, dict) for entry in value):
            lines += [f"  {stage}:{remark}", *(f"    - {_inline(entry)}" for entry in value)]
        else:
            lines.append(f"  {stage}: {_inline(value)}{remark}")
    if deadline := fitted.deadline or (experiment and experiment.timing.deadline):
        block["deadline"] = _time(deadline)
        lines.append(f"  deadline: {block['deadline']}")
    heading = (
        f"# Fitted to {fitted.recording.events.cycles} cycles; for an experiment of version "
        f"{EXPERIMENT_FORMAT} with period: {_time(fitted.period)}"
        + (" and controller.trigger: timer" if stated_offset else "")
    )
    try:
        for trace, columns in _trace_columns(fitted, path).items():
            rows = (
                [cycle, *("lost" if np.isnan(delay) else delay for delay in row.tolist())]
                for cycle, row in enumerate(np.column_stack(list(columns.values())))
            )
            write_csv(trace, ["cycle", *columns], rows, overwrite=False)
        with path.open("x", encoding="utf-8") as file:
            file.write("\n".join([heading, "timing:", *lines, ""]))
    except OSError as error:
        raise RunError(f"{error.filename or path}: cannot write: {error.strerror}") from error
    return block


def describe(model: Distribution, is_loss: bool) -> Any:
    """The model as an experiment names it. A trace still lacks its file and column."""
    if isinstance(model, Series):
        return {"type": "trace"}
    if isinstance(model, Continuous):
        moments = {"mean": _time(model.mean), "std": _time(model.std)}
        bounds = {"min": _time(model.low), "max": _time(model.high)}
        return {"type": model.family, **({} if model.member.flat else moments), **bounds}
    if isinstance(model, Finite) and is_loss:
        return _rounded(float(model.values @ model.probabilities))
    values = list(map(_time, model.values))
    if isinstance(model, Finite):
        shares = list(map(_rounded, model.probabilities))
        return (
            {"type": "discrete", "values": values, "probabilities": shares}
            if values[1:]
            else values[0]
        )
    return {**_chain(model, values, is_loss), **({"shared": True} if model.shared else {})}


def _chain(model: Markov, values: list[str], is_loss: bool) -> dict[str, Any]:
    rows = [list(map(_rounded, row)) for row in model.transitions]
    if is_loss:
        return {"type": "gilbert_elliott", "good_to_bad": rows[0][1], "bad_to_good": rows[1][0]}
    return {"type": "markov", "values": values, "transitions": rows}


def _stage(fitted: FittedTiming, stage: str, path: Path) -> Any:
    entries = []
    for channel, fit in enumerate(fitted.stages[stage]):
        entry = describe(fit.model, stage in LOSSES)
        if isinstance(fit.model, Series):
            trace = _trace_file(fitted, stage, channel, path)
            source = {"file": trace.as_posix(), "column": _title(fitted, stage, channel)}
            entry = 0.0 if stage in LOSSES else {**entry, **source}
        entries.append(entry)
    if any(entry != entries[0] for entry in entries):
        return entries
    return None if entries[0] == 0 else entries[0]


def _assumed(experiment: Experiment | None, stage: str) -> Any:
    if experiment is None or stage not in experiment.timing.model_fields_set:
        return None
    value = experiment.as_data()["timing"][stage]
    for entry in value if isinstance(value, list) else [value]:
        if isinstance(entry, dict) and "file" in entry:
            entry["file"] = (experiment.origin.folder / entry["file"]).as_posix()
    return value


def _trace_file(fitted: FittedTiming, stage: str, channel: int, block_path: Path) -> Path:
    size = fitted.stages[stage][channel].values.size
    by_sample = fitted.recording.events.samples and size != fitted.recording.events.cycles
    # An absolute path stays right wherever the block is pasted.
    return trace_path(block_path, channel if by_sample else None).resolve()


def _trace_columns(fitted: FittedTiming, block_path: Path) -> Mapping[Path, Mapping[str, Array]]:
    files: dict[Path, dict[str, Array]] = {}
    for stage in DELAYS:
        for channel, fit in enumerate(fitted.stages.get(stage, ())):
            if isinstance(fit.model, Series):
                delays = np.round(1e3 * fit.model.values, 6)
                for loss in fitted.stages.get(LOSS_OF.get(stage, ""), ())[channel : channel + 1]:
                    if isinstance(loss.model, Series):
                        delays[loss.model.values > 0] = np.nan
                columns = files.setdefault(_trace_file(fitted, stage, channel, block_path), {})
                columns[_title(fitted, stage, channel)] = delays
    return files


def _title(fitted: FittedTiming, stage: str, channel: int) -> str:
    return f"{stage}_{channel + 1}_ms" if len(fitted.stages[stage]) > 1 else f"{stage}_ms"


def _time(seconds: float) -> str:
    return f"{max(round(seconds * 1e3, 6), 0.0) + 0.0:.6g} ms"


def _rounded(number: float) -> float:
    return float(f"{number:.5g}")


def _inline(value: Any) -> str:
    text = yaml.safe_dump([value], default_flow_style=True, sort_keys=False, width=10**6)
    return text.strip()[1:-1]
