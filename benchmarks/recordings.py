"""How reading recordings scales. Run as `python -m benchmarks.recordings [PART …]`.

The parts are `topics`, `memory`, `cycles` and `traces`. Every figure is a ratio of two whole
processes in the same run. `memory` needs 2 GB of temporary disk space, and Linux or macOS.
"""

import os
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

NCS = ("-m", "ncs_testbed")
BARE_READ = """
import sys
from rosbags.rosbag2 import Reader
with Reader(sys.argv[1]) as reader:
    for message in reader.messages():
        pass
"""
LOAD_TRACE = """
import sys
from pathlib import Path
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.trace.keys import TraceSpec
from ncs_testbed.experiment.trace.load import read_trace
try:
    read_trace(TraceSpec(type="trace", file=sys.argv[1]), Path(), 0.1)
except InputError as error:
    assert "limit" in str(error)
"""
EVENTS = "sample,sensor_send,controller_receive,controller_send,actuator_receive,actuate"
LOOP = """period: 50 ms
plant: {type: platoon, vehicles: 2, engine_lag: 0.5 s, headway: 0.7}
controller: {type: lqr, Q: 2, R: 1, integrate: [spacing]}
"""


def write_bag(path: Path, storage: StoragePlugin, kind: str, count: int, size: int) -> Path:
    """`count` stamped messages of `size` bytes on four topics."""
    store, rng = get_typestore(Stores.LATEST), np.random.default_rng(0)
    body, ages = rng.bytes(size - 20), rng.integers(10**5, 10**6, count).tolist()
    with Writer(path, version=9, storage_plugin=storage) as bag:
        topics = [bag.add_connection(f"/topic{at}", kind, typestore=store) for at in range(4)]
        for at, age in enumerate(ages):
            stamp = 1_750_000_000 * 10**9 + at * 10**6
            header = struct.pack("<4siII4s", b"\0\1\0\0", *divmod(stamp, 10**9), 4, b"map")
            bag.write(topics[at % 4], stamp + age, header + body)
    return path


def fastest(*commands: Sequence[object], repeats: int = 3) -> list[float]:
    """The shortest time of each command, taken in turns so that a busy spell hits all alike."""
    seconds = np.empty((repeats, len(commands)))
    for repeat, column in np.ndindex(seconds.shape):
        start = time.perf_counter()
        arguments = [sys.executable, *map(str, commands[column])]
        subprocess.run(arguments, check=True, capture_output=True)
        seconds[repeat, column] = time.perf_counter() - start
    return list(seconds.min(axis=0))


def peak_megabytes(*arguments: object) -> float:
    # A child starts with its parent's peak, so a small process in between does the measuring.
    measure = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", measure, sys.executable, *map(str, arguments)]
    return int(subprocess.check_output(command)) / (1e6 if sys.platform == "darwin" else 1e3)


def topics(folder: Path) -> None:
    for storage in StoragePlugin:
        bag = write_bag(folder / storage.name, storage, "sensor_msgs/msg/Imu", 10**6, 324)
        command = (*NCS, "topics", bag)
        bare, plain, full = fastest(
            ("-c", BARE_READ, bag), (*command, "--json"), (*command, "--out", folder / "report")
        )
        print(
            f"ncs topics, a million messages, {storage.name}: {plain / bare:.2f} times a bare read "
            f"with --json, {full / bare:.2f} with the report (bare read {bare:.2f} s; goal 1.5)"
        )


def memory(folder: Path) -> None:
    for storage in StoragePlugin:
        peaks = []
        for size in (100_000, 1_000_000):
            with tempfile.TemporaryDirectory(dir=folder) as place:
                bag = write_bag(Path(place, "bag"), storage, "sensor_msgs/msg/Image", 2000, size)
                peaks.append(peak_megabytes(*NCS, "topics", bag, "--json"))
        print(
            f"ncs topics, 2,000 images, {storage.name}: peak memory on 2 GB is "
            f"{peaks[1] / peaks[0]:.2f} times that on 0.2 GB ({peaks[1]:.0f} MB)"
        )


def cycles(folder: Path) -> None:
    (folder / "loop.yaml").write_text(LOOP)
    logs = []
    for count in (20_000, 200_000):
        times = np.random.default_rng(0).gamma(4, 0.001, (count, 6))
        times[:, 0] += 0.05 * np.arange(count)
        times = times.cumsum(axis=1) + np.array([0, 0, 12, 12, 0, 0])
        logs.append(folder / f"{count}.csv")
        np.savetxt(logs[-1], times, "%.7f", ",", header=EVENTS, comments="")
    for what, options in (("timing", ()), ("verdict", ("--experiment", folder / "loop.yaml"))):
        commands = [(*NCS, "analyze", log, "--json", *options) for log in logs]
        short, long = fastest(*commands, repeats=2)
        print(
            f"ncs analyze, {what}: 200,000 cycles take {long / short:.1f} times as long as 20,000 "
            f"({long:.1f} s; goal 12)"
        )


def traces(folder: Path) -> None:
    forms = {
        "table": ("time_ms,seq,delay_ms\n", "{time},{number},{delay}\n"),
        "ping": ("", "64 bytes from edge: icmp_seq={number} ttl=64 time={delay} ms\n"),
    }
    for name, (header, row) in forms.items():
        commands = []
        for count in (90_000, 900_000, 1_100_000):
            rows = (
                row.format(time=100 * at, number=at % 65536, delay=20 + at % 7)
                for at in range(count)
            )
            (folder / f"{count}.txt").write_text(header + "".join(rows))
            commands.append(("-c", LOAD_TRACE, folder / f"{count}.txt"))
        short, long, refused = fastest(*commands, repeats=1)
        print(
            f"trace, {name}: 900,000 rows take {long / short:.1f} times as long as 90,000 "
            f"({long:.1f} s), and refusing 1,100,000 takes {refused / short:.2f} times"
        )


def main() -> None:
    parts = {part.__name__: part for part in (topics, memory, cycles, traces)}
    if not parts.keys() >= set(sys.argv[1:]):
        sys.exit(__doc__)
    print(f"{os.cpu_count()} cores, Python {sys.version.split()[0]}")
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory(prefix="ncs-benchmark-") as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
