"""How well and how fast `ncs identify` works. Run as `python -m benchmarks.signals [PART …]`.

The parts are `accuracy`, `logs`, `real`, `speed`, `joints` and `memory`. `real` reads the public
recordings in ../shared/data, and `memory` needs 1 GB of temporary disk space.
"""

import json
import struct
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from benchmarks.held_out import real
from benchmarks.recordings import NCS, fastest, peak_megabytes
from ncs_testbed.errors import InputError
from ncs_testbed.fitting.plant.identify import identify
from ncs_testbed.recording.signals.read import read_signals
from tests.driving import COMMAND, RATE, YAW, Robot, bag_messages, drive, random_robot, write_drive
from tests.logged_plants import FAMILIES, NOISES, logged_plant
from tests.recording.made_bags import EPOCH, write_mcap

# Apart from the seeds of the tests.
SEEDS, LOG_SEEDS = range(1000, 1200), range(1200, 1600)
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
        model, (low, high) = found.outputs[0].main.model, found.outputs[0].main.interval
        gain = abs(model.gain / robot.gain - 1) <= 0.1
        time = abs(model.response_time - truth) <= max(0.05 * truth, 0.5 / robot.rate)
        held, kind = low <= truth <= high, model.kind == robot.kind
        rows.append([gain, time, gain and time, held, kind, not found.warnings])
        widths.append((high - low) / 2 / truth)
    names = ("gain within 10%", "response time within 5% or half a sample", "both (goal 190)")
    names += ("the interval holds the truth (goal 180)", "the right kind of model", "no warning")
    for name, count in zip(names, np.sum(rows, axis=0), strict=True):
        print(f"ncs identify, {len(SEEDS)} bags: {name}: {count}")
    print(f"ncs identify: the median interval is ±{np.median(widths):.1%} of the response time")


def logs(_: Path) -> None:
    """A refusal counts as not reliable."""
    plants, rows = [logged_plant(seed) for seed in LOG_SEEDS], []
    for plant in plants:
        try:
            (output,) = identify(plant.signals).outputs
        except InputError:
            rows.append([plant.well_excited, *[False] * 6])
            continue
        channel, reliable = output.main, not output.warnings
        gain = channel.gain_interval[0] <= plant.gain <= channel.gain_interval[1]
        time = channel.interval[0] <= plant.response_time <= channel.interval[1]
        ratios = channel.model.gain / plant.gain, channel.model.response_time / plant.response_time
        wrong = np.abs(np.subtract(ratios, 1)).max() > 0.2
        counted = plant.well_excited, True, gain, time, gain and time, wrong
        rows.append([plant.well_excited, *(reliable and each for each in counted)])
    groups = {"all": [True] * len(plants)}
    groups |= {name: [plant.family == name for plant in plants] for name in FAMILIES}
    groups |= {name: [plant.noise == name for plant in plants] for name in NOISES}
    groups["closed loop"] = [plant.closed_loop for plant in plants]
    print("Goals: 80% of the well excited are reliable; 93% of the reliable hold; none is far off.")
    print("| Logs | Count | Well excited | Of those, reliable | All reliable | Gain holds ", end="")
    print("| Response time holds | Both hold | Off by over 20% |")
    for name, chosen in groups.items():
        counts = [sum(chosen), *np.sum(np.array(rows)[chosen], axis=0)]
        print(f"| {name} | {' | '.join(map(str, counts))} |")


def joints(folder: Path) -> None:
    """Each joint follows its own steps, and a fifth of the one before it."""
    rng, count, names = np.random.default_rng(0), 60_000, [f"joint_{at}" for at in range(1, 7)]
    holds = rng.integers(50, 300, (6, count // 50))
    commands = np.array([np.repeat(rng.uniform(-1, 1, row.size), row)[:count] for row in holds])
    lags, delays = rng.uniform(5, 20, 6), rng.integers(3, 15, 6)
    positions = rng.normal(0, 0.003, commands.shape)
    for at, (command, kept, delay) in enumerate(
        zip(commands, np.exp(-1 / lags), delays, strict=True)
    ):
        once = lfilter([*[0] * delay, 1 - kept], [1, -kept], command)
        positions[at] += once
        positions[at + 1 : at + 2] += 0.2 * lfilter([0.1], [1, -0.9], once)
    named = b"".join(struct.pack("<I8s", 8, name.encode()) for name in names)

    def message(topic: str, time: int, values: np.ndarray) -> tuple:
        head = struct.pack("<4siII4sI", b"\0\1\0\0", *divmod(time, 10**9), 4, b"arm", 6)
        data = head + named + struct.pack("<I6dII", 6, *values, 0, 0)
        return topic, "sensor_msgs/msg/JointState", time + 10**5, None, data

    messages = [
        message(topic, EPOCH + at * 10**7, rows[:, at])
        for at in range(count)
        for topic, rows in (("/joint_commands", commands), ("/joint_states", positions))
    ]
    bag = write_mcap(folder / "arm.mcap", messages, chunk_size=1 << 19)
    flags = [f"--input=/joint_commands.position[{name}]" for name in names]
    flags += [f"--output=/joint_states.position[{name}]" for name in names]
    command = (*NCS, "identify", bag, *flags, "--out", folder / "model")
    whole, one = fastest(command, (*NCS, "identify", bag, flags[0], flags[6], "--json"), repeats=1)
    found = json.loads((folder / "model/result.json").read_text())
    print(
        f"ncs identify, six joints for ten minutes at 100 Hz, with the report: {whole:.1f} s (goal "
        f"30), {whole / one:.1f} times one joint's JSON. It finds {len(found['channels'])} of 11 "
        f"channels; reliable: {found['reliable']}"
    )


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
    parts = {part.__name__: part for part in (accuracy, logs, real, speed, joints, memory)}
    if not parts.keys() >= set(sys.argv[1:]):
        sys.exit(__doc__)
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory(prefix="ncs-benchmark-") as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
