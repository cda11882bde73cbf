"""The stages and the event times of whole runs."""

import math
from itertools import islice

import numpy as np

from ncs_testbed.arrays import Array, random_stream
from ncs_testbed.timing.events import EventTimes, SampleTimes, held_samples
from ncs_testbed.timing.sampler import OFFSET, StageSampler, chains
from ncs_testbed.timing.stages import CONTROLLER_OFFSET, INTERVAL, SAME_INSTANT, Timing


def draw_stages(timing: Timing, cycles: int, seed: int) -> dict[str, Array]:
    """Each stage as (cycles, channels): the values that a live run with this seed draws."""
    return {
        stage: np.column_stack(
            [
                np.fromiter(islice(timing.stream(stage, channel, seed), cycles), float, cycles)
                for channel in range(len(entries))
            ]
        )
        for stage, entries in timing.stages.items()
    }


def draw_events(timing: Timing, cycles: int, seed: int) -> EventTimes:
    """The event times of one run on ideal machines."""
    rows = max(cycles, *(rate.before(cycles) for rate in timing.rates))
    return events_of(timing, draw_stages(timing, rows, seed), cycles)


def events_of(timing: Timing, stages: dict[str, Array], cycles: int | None = None) -> EventTimes:
    """Row j of a sensor's stages is its sample j; a fast sensor starts over when they run out."""
    cycles = cycles or len(stages[INTERVAL])
    every, stages = stages, {stage: values[:cycles] for stage, values in stages.items()}
    intervals = stages[INTERVAL][:, 0]
    grid = np.arange(intervals.size) * timing.period
    grid[1:] += np.cumsum(intervals[:-1] - timing.period)
    sample, sensor_send, receive = _sensing(grid[:, None], stages)
    if timing.on_timer:
        start = grid + stages[CONTROLLER_OFFSET][:, 0]
    else:
        ready = receive[:, list(timing.awaited)].max(axis=1)
        start = earliest_from_here(np.fmin(ready, grid + timing.deadline))
    # A measurement that comes at the very deadline is in time, whichever way the sums were rounded.
    receive = np.where(abs(receive - start[:, None]) < SAME_INSTANT, start[:, None], receive)
    send = start + stages["computation_delay"][:, 0]
    arrival = send[:, None] + stages["actuation_message_delay"]
    arrival[stages["actuation_message_loss"] > 0] = np.nan
    actuate = arrival + stages["actuation_delay"]
    actuate[actuate > earliest_from_here(actuate) + SAME_INSTANT] = np.nan
    offsets = stages[OFFSET][0]
    events = EventTimes(grid, sample, sensor_send, receive, start, send, arrival, actuate, offsets)
    if not timing.polled:
        return events
    samples = [_samples(timing, every, sensor, cycles) for sensor in range(timing.sensors)]
    tick = float(stages[CONTROLLER_OFFSET][0, 0]) if timing.on_timer else None
    return held_samples(events, samples, timing.polled, tick)


def _sensing(grid: Array, stages: dict[str, Array]) -> tuple[Array, Array, Array]:
    sample = grid + stages[OFFSET] + stages["sensing_jitter"]
    send = sample + stages["sensing_delay"]
    receive = send + stages["sensing_message_delay"]
    receive[stages["sensing_message_loss"] > 0] = np.nan
    return sample, send, receive


def _samples(timing: Timing, stages: dict[str, Array], sensor: int, cycles: int) -> SampleTimes:
    period, numbers = timing.sensor_period(sensor), np.arange(timing.rates[sensor].before(cycles))
    delays = {
        stage: values[numbers % len(values), sensor]
        for stage, values in stages.items()
        if stage.startswith("sensing")
    }
    return SampleTimes(period, numbers * period, *_sensing(numbers * period, delays))


def earliest_from_here(times: Array) -> Array:
    """For each row, the earliest time in it or any later row: when it is applied or overtaken."""
    return np.asarray(np.fmin.accumulate(times[::-1], axis=0)[::-1])


def pooled_stages(timing: Timing, cycles: int, seed: int = 0) -> dict[str, Array]:
    """About `cycles` values of each stage from short runs laid end to end, each with its own
    offsets. Measured series are played from end to end, or in evenly spread pieces."""
    sampler = StageSampler(timing, random_stream(seed, "pooled"))
    # Short runs pool many offsets, but each seam looks like a jump of every chain.
    length = 250 if chains(timing) else 40
    runs = math.ceil(cycles / length)
    state = sampler.start(runs)
    if "row" in state:
        state["row"] = np.arange(runs) * max(length, timing.series_length // runs) - 1
    draws = []
    for _ in range(length):
        draw, state = sampler.draw(state)
        draws.append(draw)
    return {
        stage: np.stack([draw[stage].T for draw in draws], axis=1).reshape(runs * length, -1)
        for stage in timing.stages
    }
