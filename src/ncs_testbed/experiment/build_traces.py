"""Traces as distributions, and the second reading of those that can be read in two ways."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.packed_traces import packed_trace
from ncs_testbed.experiment.trace.histogram import Histogram
from ncs_testbed.experiment.trace.keys import TraceKeys
from ncs_testbed.files.fields import KeyMistake
from ncs_testbed.files.reading import collect_readings
from ncs_testbed.timing.distributions import Distribution, Finite, Series, bernoulli_loss
from ncs_testbed.timing.stages import DELAYS, LOSS_OF, Timing

INDEPENDENT_DRAWS = (
    "A histogram shows no order, so its delays were taken as independent; bursts of long delays "
    "can do more harm."
)


def trace_distribution(
    key: str, spec: TraceKeys, folder: Path, period: float, second_reading: bool = False
) -> Series | Finite:
    """NaN stands for a lost message. The second reading is the one that `open_question` names."""
    try:
        found = packed_trace(spec, folder, period)
        if isinstance(found, Histogram):
            return Finite(
                found.upper_edges if second_reading else found.delays, found.probabilities
            )
        if not (second_reading and open_question(key, spec, folder, period)):
            return Series(found.values)
        # The user has heard how the file was read, and that this is tried too.
        with collect_readings():
            return trace_distribution(key, spec.model_copy(update={"gaps": "lost"}), folder, period)
    except InputError as error:
        raise KeyMistake(key, str(error)) from None


def open_question(key: str, spec: TraceKeys, folder: Path, period: float) -> str | None:
    """A sentence with a trace's two readings and what settles them, if it has two."""
    found = packed_trace(spec, folder, period)
    if isinstance(found, Histogram):
        if not (found.upper_edges > found.delays).any():
            return None
        return (
            f"The delays of {key} may be as its histogram gives them, or else at the upper edges "
            "of their bins: measure with finer bins, or give the delays themselves."
        )
    if not found.open_gaps or not any(stage in key for stage in LOSS_OF):
        return None
    return (
        f"The gaps in the trace of {key} may be times in which nothing was sent, or else lost "
        f"messages: give `{key}.gaps: idle` or `lost`."
    )


def is_histogram(spec: TraceKeys, folder: Path, period: float) -> bool:
    return isinstance(packed_trace(spec, folder, period), Histogram)


def with_lost_rows(timing: Timing, limit: int) -> Timing:
    """A trace's lost messages become the losses of its link. So do those later than `limit`
    periods, which the model cannot hold, and the timing says so."""
    stages, period, withheld = dict(timing.stages), timing.period, []
    for stage in DELAYS:
        delays, losses = list(stages[stage]), list(stages.get(LOSS_OF.get(stage, ""), ()))
        for channel, entry in enumerate(delays):
            if not isinstance(entry, Series | Finite):
                continue
            is_cut = bool(losses) and isinstance(entry, Series)
            late = entry.values > (limit * period * (1 + 1e-9) if is_cut else math.inf)
            lost = late | np.isnan(entry.values)
            if not lost.any():
                continue
            if not losses:
                cause = "its trace has lost rows, but only links lose any"
                raise KeyMistake(f"timing.{stage}", cause)
            if lost.all():
                cause = f"every delay in its trace is past {limit} periods; check `unit`"
                raise KeyMistake(f"timing.{stage}", cause)
            if losses[channel].high:
                cause = f"the trace of {stage} brings its own losses; leave this key out"
                raise KeyMistake(f"timing.{LOSS_OF[stage]}", cause)
            if late.any():
                withheld.append(
                    f"In {late.sum():,} of {late.size:,} messages the trace of {stage} is longer "
                    f"than the {limit} periods that the model can hold (up to "
                    f"{entry.values[late].max():.4g} s). Those messages are taken as lost, though "
                    "a late message can do more harm than a lost one."
                )
            delays[channel], losses[channel] = _delay_and_loss(entry, lost)
        stages[stage] = tuple(delays)
        if losses:
            stages[LOSS_OF[stage]] = tuple(losses)
    return replace(timing, stages=stages, withheld=tuple(dict.fromkeys(withheld)))


def _delay_and_loss(entry: Series | Finite, lost: Array) -> tuple[Distribution, Distribution]:
    arrived = entry.values[~lost]
    if isinstance(entry, Series):
        return Series(np.where(lost, np.median(arrived), entry.values)), Series(lost.astype(float))
    shares = entry.probabilities[~lost]
    return Finite(arrived, shares / shares.sum()), bernoulli_loss(1 - shares.sum())
