"""Shared channels beside theory and ns-3. `python -m benchmarks.channels [can wifi ns3 scaling]`

The comparison with ns-3 needs g++ and Debian's libns3-dev, libgsl-dev and libsqlite3-dev.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from ncs_testbed.channels import CHANNELS
from ncs_testbed.channels.loop_traffic import LoopTraffic
from ncs_testbed.channels.medium import Sender
from ncs_testbed.channels.simulation import SharedChannel
from ncs_testbed.timing.stages import plain_timing
from tests import channel_theory as theory

PERIOD, BYTES, MBIT, CYCLES, COMPUTATION = 0.01, 200, 54, 400, 0.0005


def can():
    exceeded = reached = small = 0
    for seed in range(200):
        bitrate, messages = theory.random_can_set(seed)
        bound, rng = theory.can_response_times(bitrate, messages), np.random.default_rng(seed)
        tried = [rng.random(len(messages)) * [p for _, p in messages] for _ in range(3)]
        tried += [theory.critical_offsets(messages, at) for at in range(len(messages))][-6:]
        longest = np.max([theory.can_delays(bitrate, messages, each) for each in tried], axis=0)
        exceeded += (longest > bound + 1e-9).any()
        small += len(messages) <= 6
        reached += len(messages) <= 6 and np.allclose(longest, bound, 0, 1e-8)
    print(
        f"CAN: {exceeded} of 200 sets exceed the analysis; {reached} of {small} small ones reach it"
    )


def wifi():
    ours, known = (
        np.array([figures(stations) for stations in range(2, 31)])
        for figures in (lambda stations: theory.saturated_wifi(stations, 5), theory.bianchi)
    )
    print(
        f"Wi-Fi beside Bianchi, 2 to 30 stations: collision rate within "
        f"{np.abs(ours - known)[:, 0].max():.3f}, throughput within "
        f"{np.abs(ours / known - 1)[:, 1].max():.1%}"
    )


def robots_on(block, offsets, size, period=PERIOD):
    loops = tuple(
        LoopTraffic(
            plain_timing(period, 1, 1, COMPUTATION),
            (Sender(f"y{at}", "measurement", size),),
            (Sender(f"u{at}", "command", size, downlink=True),),
            offset,
        )
        for at, offset in enumerate(offsets)
    )
    return SharedChannel(CHANNELS[block["type"]](**block), loops, (), 0)


def ns3():
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "wifi_ns3")
        libraries = [f"-lns3-{name}" for name in ("wifi", "mobility", "network", "core")]
        source = Path(__file__).with_name("wifi_ns3.cc")
        subprocess.run(["g++", "-std=c++17", "-O2", source, "-o", program, *libraries], check=True)
        for robots in (8, 16, 24):
            for phases, span in (("together", 0), ("scattered", PERIOD)):
                offsets = np.random.default_rng(robots).random(robots) * span
                _beside_ns3(program, offsets, phases)


def _beside_ns3(program, offsets, phases):
    shared = robots_on({"type": "wifi", "bitrate": MBIT * 1e6}, offsets.tolist(), BYTES)
    begun = time.process_time()
    run = shared.run((), CYCLES)
    our_time = time.process_time() - begun
    ours = np.concatenate([counts.delays for counts in run.channel.counts.values()])
    arguments = (offsets.size, PERIOD, BYTES, CYCLES * PERIOD, MBIT, *offsets)
    begun = _time_of_children()
    printed = subprocess.run([program, *map(str, arguments)], capture_output=True, check=True)
    their_time = _time_of_children() - begun
    a, b = (
        np.quantile(each, [0.5, 0.99]) * 1e3
        for each in (ours, np.array(printed.stdout.split(), float))
    )
    print(
        f"{offsets.size} robots {phases}, load {run.usage(0, 0).load:.0%}: median {a[0]:.3f} ms "
        f"(ns-3 {b[0]:.3f}), p99 {a[1]:.3f} ms ({b[1]:.3f}); "
        f"{their_time / our_time:.0f} times as fast"
    )


def _time_of_children():
    return os.times().children_user + os.times().children_system


def scaling():
    blocks = ({"type": "can", "bitrate": 1e6}, {"type": "wifi", "bitrate": 54e6})
    for block in blocks:
        each = []
        for copies in (5, 50):
            shared = robots_on(block, [0.0] * copies, 8, period=0.02)
            begun = time.process_time()
            frames = shared.run((), 1000).channel.attempts
            each.append((time.process_time() - begun) / frames)
        print(
            f"{block['type']}: {each[0] * 1e6:.1f} µs a frame with 5 copies, and "
            f"{each[1] / each[0]:.2f} times that with 50"
        )


if __name__ == "__main__":
    for name in sys.argv[1:] or ("can", "wifi", "scaling", "ns3"):
        {"can": can, "wifi": wifi, "ns3": ns3, "scaling": scaling}[name]()
