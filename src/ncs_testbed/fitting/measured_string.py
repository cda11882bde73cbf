"""A string on the links and the latencies that a live run met."""

from dataclasses import replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.load import changed
from ncs_testbed.experiment.schema import Experiment
from ncs_testbed.experiment.string.build import build_string, is_string
from ncs_testbed.experiment.string.setup import DELAY, EXTRAPOLATING, LOSS, StringSetup
from ncs_testbed.recording.recording import Recording
from ncs_testbed.recording.string_recording import StringRecording
from ncs_testbed.timing.distributions import Distribution, Series

NO_STRING = (
    "it is no recording of a vehicle string. To use a log of beacons as the link, set `v2v.loss` "
    "or `v2v.delay` to {type: trace, file: …}"
)


def experiment_on_recording(experiment: Experiment, recording: Recording) -> StringSetup:
    """The traces that a run played are inside its bag, while their files may be long gone."""
    if not is_string(experiment):
        raise InputError(
            f"{recording.source}: its links fit only a plant of the type vehicle_string"
        )
    data, ran = experiment.as_data(), _of_a_string(recording).ran
    changes: dict[str, object] = {"v2v.delay": 0, "v2v.loss": 0} if experiment.v2v else {}
    played = ran.leader.trace and all(
        data.get(key) == ran.experiment.get(key) for key in ("scenario", "duration")
    )
    if played:
        changes |= {"scenario.leader": None, "duration": f"{ran.cycles * ran.period} s"}
    setup = replace(build_string(changed(experiment, changes)), experiment=data)
    setup = string_on_recording(replace(setup, leader=ran.leader) if played else setup, recording)
    if experiment.v2v and setup.compensator == EXTRAPOLATING:
        return setup.holding().extrapolating(experiment.v2v.horizon)
    return setup


def string_on_recording(setup: StringSetup, recording: Recording) -> StringSetup:
    measured = _as_measured(_of_a_string(recording))
    try:
        return on_timing_of(setup, measured)
    except InputError as error:
        raise InputError(f"{recording.source}: {error}") from None


def _of_a_string(recording: Recording) -> StringRecording:
    if not isinstance(recording, StringRecording):
        raise InputError(f"{recording.source}: {NO_STRING}")
    return recording


def _as_measured(recording: StringRecording) -> StringSetup:
    ran, latencies = recording.ran, recording.latencies[recording.first_cycle :]
    vehicles = [
        replace(vehicle, latency=_series(column))
        for vehicle, column in zip(ran.vehicles, latencies.T, strict=True)
    ]
    withheld = list(recording.withheld)
    if missing := int(np.isnan(latencies).sum()):
        withheld.append(f"{missing:,} commands are missing, which the formula leaves out.")
    v2v = None
    if ran.v2v and recording.lost.size:
        measured: dict[str, tuple[Distribution, ...]] = {
            DELAY: tuple(map(_series, recording.delays.T)),
            LOSS: tuple(map(Series, recording.lost.T.astype(float))),
        }
        configured = {stage: ran.v2v.stages[stage] for stage in measured}
        v2v = replace(ran.v2v.with_stages(measured), as_configured=configured)
    bounds = sorted(clock.error_bound for clock in recording.clock_offsets.values())
    return replace(
        ran,
        vehicles=tuple(vehicles),
        v2v=v2v,
        withheld=tuple(withheld),
        clock_error=sum(bounds[-2:]),
    )


def on_timing_of(setup: StringSetup, measured: StringSetup) -> StringSetup:
    """One string with the links and latencies of another, over again if they run out."""
    count, known, v2v = len(setup.vehicles), len(measured.vehicles), setup.v2v
    links = [link % (known - 1) for link in range(count - 1)]
    vehicles = [
        replace(vehicle, latency=measured.vehicles[link + 1].latency)
        for vehicle, link in zip(setup.vehicles, [-1, *links], strict=True)
    ]
    if v2v and measured.v2v is None:
        raise InputError("no beacons were recorded, so there is no link for cacc")
    if v2v and (met := measured.v2v):
        if abs(met.period / v2v.period - 1) > 1e-9:
            raise InputError(
                f"the recorded beacons came every {met.period * 1e3:g} ms, and `v2v.period` is "
                f"{v2v.period * 1e3:g} ms; they must be the same"
            )
        stages, configured = (
            {stage: tuple(each[stage][link] for link in links) for stage in (DELAY, LOSS)}
            for each in (met.stages, met.as_configured)
        )
        v2v = replace(v2v.with_stages(stages), as_configured=configured, withheld=met.withheld)
    note = (
        f"The recording has {known} vehicles and the experiment has {count}. The recorded links "
        "are used in order, and over again if they run out."
    )
    return replace(
        setup,
        vehicles=tuple(vehicles),
        v2v=v2v,
        withheld=measured.withheld,
        clock_error=measured.clock_error,
        notes=(*setup.notes, note) if count != known else setup.notes,
    )


def _series(values: Array) -> Series:
    """The median stands in for what was not seen."""
    known = np.isfinite(values)
    return Series(np.where(known, values, np.median(values[known]) if known.any() else 0).clip(0))
