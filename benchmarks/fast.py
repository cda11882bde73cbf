"""Fast loops beside bare rclpy: `python -m benchmarks.fast [SECONDS]`, on an idle machine."""

import re
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.bare_loop import run_bare
from benchmarks.live import faster_platoon, run_bag, verdict
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.experiment.load import load_experiment
from ncs_testbed.recording.native.messages import gather
from ncs_testbed.recording.native.reader import recording_of
from ncs_testbed.timing.whole_runs import draw_events

SERVO = """\
plant: {type: state_space, A: [[-5]], B: [[20]], initial_state: 1}
controller: {type: gain, K: [[1]]}
timing:
  sensing_delay: 1 ms
  sensing_message_delay: 1 ms
  computation_delay: 0.5 ms
  actuation_message_delay: 1 ms
"""


def servo(period, seconds):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "servo.yaml")
        path.write_text(f"{SERVO}period: {period} s\nduration: {seconds} s\n", encoding="utf-8")
        return build_setup(load_experiment(path))


def platoon(period, seconds):
    return faster_platoon(period, seconds, "auto")


def finite_p99(values):
    finite = values[np.isfinite(values)]
    return np.quantile(finite, 0.99) if finite.size else np.inf


def measure(setup):
    """Print how the testbed fares. Return its share on time, p99 lateness, CPU time and notes."""
    with run_bag(setup) as bag:
        run = gather(bag)
        recording = recording_of(run, bag)
    events = recording.events
    ideal = draw_events(setup.timing, events.cycles, setup.seed)
    punctual = (np.abs(events.actuate - ideal.actuate) <= setup.period / 2).all(axis=1)
    share = np.sum(events.complete & punctual) / setup.cycles
    p99 = finite_p99(events.end_to_end - ideal.end_to_end)
    cpu = sum({node.pid: node.cpu_time for node in run.nodes.values()}.values()) / setup.cycles
    print(
        f"  testbed     {share:7.2%} on time, {events.complete.sum()} of {setup.cycles} complete, "
        f"end_to_end p99 {p99 * 1e3:.2f} ms late, CPU {cpu * 1e3:.2f} ms a cycle, "
        f"{recording.late_plant_events} late plant events"
    )
    for note in recording.notes:
        print(f"  note: {note}")
    return share, p99, cpu, " ".join(recording.notes)


def beside_bare(name, setup):
    print(f"{name} at {setup.period * 1e3:g} ms")
    share, p99, cpu, _ = measure(setup)
    ideal = draw_events(setup.timing, setup.cycles, setup.seed)
    times = (ideal.sensor_send, ideal.controller_send[:, None], ideal.actuate)
    sends = [float(np.nanmean(each - ideal.grid[:, None])) for each in times]
    shape = (len(setup.sensors), len(setup.plant.inputs))
    lateness, bare_cpu = run_bare(*shape, setup.period, setup.cycles, sends)
    complete = np.isfinite(lateness)
    print(
        f"  bare rclpy  {np.mean(lateness <= setup.period / 2):7.2%} on time, {complete.sum()} of "
        f"{setup.cycles} complete, actuation p99 {finite_p99(lateness) * 1e3:.2f} "
        f"ms late, CPU {bare_cpu * 1e3:.2f} ms a cycle"
    )
    print(f"  CPU {cpu / bare_cpu:.2f} times bare; 99% on time: {verdict(share >= 0.99)}")
    return p99


def overload(seconds):
    print("The platoon at 2 ms, and then at the period that the run names")
    *_, notes = measure(platoon(0.002, seconds / 4))
    if named := re.search(r"a period of about (\d+) ms", notes):
        share, *_ = measure(platoon(int(named[1]) / 1000, seconds))
        print(f"  99% on time at {named[1]} ms: {verdict(share >= 0.99)}")


if __name__ == "__main__":
    length = float(sys.argv[1]) if sys.argv[1:] else 8.0
    print("On time: complete, and applied within half a period of the drawn instant")
    beside_bare("The platoon", platoon(0.010, length))
    late = beside_bare("One sensor and one actuator", servo(0.004, length))
    print(f"  end_to_end p99 under 2 ms late: {verdict(late < 0.002)}")
    overload(length)
