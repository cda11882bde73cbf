"""The messages of imaginary robots, as (sample, receive) and command times in seconds."""

import numpy as np

from tests.recording.made_bags import EPOCH, PLAIN, STAMPED, plain, stamped, write_mcap


def sensor(rng, period, seconds, delay=0.004, jitter=0.002, loss=0.0):
    samples = np.arange(0, seconds, period)
    samples = samples[rng.random(samples.size) >= loss]
    return samples, samples + delay + rng.uniform(0, jitter, samples.size)


def timer(rng, period, seconds, offset=0.0, jitter=0.0002):
    ticks = np.arange(offset, seconds, period)
    return ticks + rng.uniform(0, jitter, ticks.size)


def answers(rng, arrivals, computation=0.001, jitter=0.0002):
    return arrivals + computation + rng.uniform(0, jitter, arrivals.size)


def robot_bag(path, sensors, commands, command_stamps=None):
    """The sensors are /y0, /y1 … and the commands /cmd."""

    def ns(seconds):
        return EPOCH + round(seconds * 1e9)

    messages = [
        (f"/y{at}", STAMPED, ns(receive), None, stamped(ns(sample)))
        for at, stream in enumerate(sensors)
        for sample, receive in zip(*stream, strict=True)
    ]
    if command_stamps is None:
        messages += [("/cmd", PLAIN, ns(sent), None, plain()) for sent in commands]
    else:
        both = zip(commands, command_stamps, strict=True)
        messages += [("/cmd", STAMPED, ns(sent), None, stamped(ns(at))) for sent, at in both]
    return write_mcap(path, messages, chunk_size=1 << 20)
