"""How well and how fast `ncs identify` works. Run as `python -m benchmarks.signals [PART …]`.

The parts are `accuracy`, `speed` and `memory`. `memory` needs 1 GB of temporary disk space.
"""

import struct
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.recordings import NCS, fastest, peak_megabytes
from ncs_testbed.errors import InputError
from ncs_testbed.fitting.plant.identify import identify
from ncs_testbed.recording.signals.read import read_signals
from tests.driving import COMMAND, RATE, YAW, Robot, bag_messages, drive, random_robot, write_drive
from tests.recording.made_bags import EPOCH, write_mcap

# Apart from the seeds of the tests.
SEEDS = range(1000, 1200)
SIGNALS = ("--input", COMMAND, "--output", RATE, "--json")


def accuracy(folder: Path) -> None:
    """A refusal counts as a miss."""
    rows, widths = [], []
    for seed in SEEDS:
        robot = random_robot(seed)
        bag, truth = write_drive(folder / "drive.mcap", robot, seed), robot.response_time
        output = YAW if robot.kind == "integrating" else RATE
        try:
            found = identify(read_signals(bag, [COMMAND], [output]))
        except InputError:
            rows.append([False] * 6)
            continue
        gain = abs(found.gain / robot.gain - 1) <= 0.1
        time = abs(found.shape.response_time - truth) <= max(0.05 * truth, 0.5 / robot.rate)
        held = found.interval[0] <= truth <= found.interval[1]
        rows.append(
            [gain, time, gain and time, held, found.shape.kind == robot.kind, not found.warnings]
        )
        widths.append((found.interval[1] - found.interval[0]) / 2 / truth)
    names = ("gain within 10%", "response time within 5% or half a sample", "both (goal 190)")
    names += ("the interval holds the truth (goal 180)", "the right kind of model", "no warning")
    for name, count in zip(names, np.sum(rows, axis=0), strict=True):
        print(f"ncs identify, {len(SEEDS)} bags: {name}: {count}")
    print(f"ncs identify: the median interval is ±{np.median(widths):.1%} of the response time")


def speed(folder: Path) -> None:
    bags = [
        write_drive(folder / f"{minutes}.mcap", Robot(rate=50, seconds=60 * minutes))
        for minutes in (10, 100)
    ]
    short, long = fastest(*((*NCS, "identify", bag, *SIGNALS) for bag in bags), repeats=2)
    print(
        f"ncs identify, ten minutes at 50 Hz: {short:.1f} s (goal about 10); ten times the length "
        f"takes {long / short:.1f} times as long (goal 12)"
    )


def memory(folder: Path) -> None:
    motion, peaks = list(bag_messages(drive(Robot(rate=50, seconds=600)))), []
    image = struct.pack("<4siII4s", b"\0\1\0\0", 1, 0, 4, b"map")
    image += np.random.default_rng(0).bytes(10**6)
    for count in (100, 1000):
        times = np.linspace(EPOCH, EPOCH + 600 * 10**9, count).astype(int).tolist()
        images = [("/camera", "sensor_msgs/msg/Image", time, None, image) for time in times]
        bag = write_mcap(folder / "images.mcap", motion + images, chunk_size=1 << 19)
        peaks.append(peak_megabytes(*NCS, "identify", bag, *SIGNALS))
    print(
        f"ncs identify: peak memory with 1 GB of images is {peaks[1] / peaks[0]:.2f} times that "
        f"with 0.1 GB ({peaks[1]:.0f} MB)"
    )


def main() -> None:
    parts = {part.__name__: part for part in (accuracy, speed, memory)}
    if not parts.keys() >= set(sys.argv[1:]):
        sys.exit(__doc__)
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory(prefix="ncs-benchmark-") as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
