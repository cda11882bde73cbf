"""Known answers for shared channels, and runs to set beside them."""

import math

import numpy as np
from scipy import optimize

from ncs_testbed.arrays import random_stream
from ncs_testbed.channels import CHANNELS
from ncs_testbed.channels.channel import Channel
from ncs_testbed.channels.medium import Sender
from ncs_testbed.channels.traffic import Periodic, Saturated


def run(block, sources, seconds, seed=0):
    keys = CHANNELS[block["type"]].model_validate(block)
    senders = [sender for source in sources for sender in source.senders]
    channel = Channel(keys.medium(senders, random_stream(seed, "medium")), history=1000)
    for number, source in enumerate(sources):
        source.start(channel, (), random_stream(seed, number))
    channel.run_until(seconds)
    return channel


def random_can_set(seed, count=None):
    """The bit rate, and (bytes, period) by falling priority, for a load from 30 to 95%."""
    rng = np.random.default_rng(seed)
    bitrate = float(rng.choice([125e3, 250e3, 500e3, 1e6]))
    sizes = rng.integers(0, 9, count or rng.integers(2, 30))
    periods = rng.uniform(1, 12, sizes.size)
    periods *= ((55 + 10 * sizes) / bitrate / periods).sum() / rng.uniform(0.3, 0.95)
    return bitrate, list(zip(sizes.tolist(), periods.tolist(), strict=True))


def can_response_times(bitrate, messages):
    """The worst cases, by the analysis of Davis, Burns, Bril and Lukkien (2007), with no jitter."""
    lengths = [(55 + 10 * size) / bitrate for size, _ in messages]
    periods, worst = [period for _, period in messages], []

    def fixed_point(base, among, lead):
        wait = base or lengths[0]
        while True:
            new = base + sum(
                math.ceil((wait + lead) / periods[k]) * lengths[k] for k in range(among)
            )
            if abs(new - wait) < 1e-12:
                return new
            wait = new

    for at, length in enumerate(lengths):
        blocking = max(lengths[at + 1 :], default=0)
        instances = math.ceil(fixed_point(blocking, at + 1, 0) / periods[at])
        waits = (fixed_point(blocking + q * length, at, 1 / bitrate) for q in range(instances))
        worst.append(max(wait - q * periods[at] + length for q, wait in enumerate(waits)))
    return np.array(worst)


def can_delays(bitrate, messages, offsets):
    """The longest of each message's delays."""
    sources = [
        Periodic(Sender(f"m{at}", "traffic", size, identifier=at), period, offset)
        for at, ((size, period), offset) in enumerate(zip(messages, offsets, strict=True))
    ]
    channel = run({"type": "can", "bitrate": bitrate}, sources, 12 * max(p for _, p in messages))
    return np.array([max(channel.counts[source.sender].delays) for source in sources])


def critical_offsets(messages, at):
    """The longest frame of lower priority begins just before all the others are released."""
    offsets = np.full(len(messages), 1e-9)
    if lower := [size for size, _ in messages[at + 1 :]]:
        offsets[at + 1 + int(np.argmax(lower))] = 0
    return offsets


def bianchi(stations, size=1500, mbit=54):
    """The collision rate and the bits a second of saturated stations (Bianchi, 2000)."""

    def tau(p):
        return 2 / (17 + 16 * p * sum((2 * p) ** stage for stage in range(6)))

    p = optimize.brentq(lambda p: 1 - (1 - tau(p)) ** (stations - 1) - p, 0, 1)
    idle, success = (1 - tau(p)) ** stations, stations * tau(p) * (1 - p)
    frame = 20 + 4 * math.ceil((22 + 8 * (size + 36)) / (4 * mbit))
    # In µs: an idle slot; a frame and DIFS; and after a success, SIFS and the acknowledgement.
    mean_slot = 9 * idle + (1 - idle) * (frame + 34) + success * (16 + 28)
    return p, success * 8 * size / mean_slot * 1e6


def saturated_wifi(stations, seconds, size=1500):
    sources = [Saturated(Sender(f"s{at}", "traffic", size)) for at in range(stations)]
    channel = run({"type": "wifi", "bitrate": "54 Mbit/s"}, sources, seconds, stations)
    arrived = sum(len(counts.delays) for counts in channel.counts.values())
    return channel.collisions / channel.attempts, arrived * 8 * size / seconds
