"""Recordings drawn from an experiment's timing."""

from ncs_testbed.experiment.build import build_setup
from ncs_testbed.experiment.load import load_experiment
from ncs_testbed.recording.recording import Recording
from ncs_testbed.timing.whole_runs import draw_events

LOOP = """period: 100 ms
plant: {type: platoon, vehicles: 2, engine_lag: 0.5 s, headway: 0.7}
controller: {type: lqr, Q: 2, R: 1, integrate: [spacing]}
compensator: {type: none}
"""
LOSSY = """timing:
  sensing_offset: {type: uniform, min: 0 ms, max: 20 ms}
  sensing_jitter: {type: uniform, min: 0 ms, max: 30 ms}
  sensing_message_delay: {type: lognormal, mean: 20 ms, std: 12 ms, max: 90 ms}
  computation_delay: {type: discrete, values: [5 ms, 130 ms], probabilities: [0.9, 0.1]}
  actuation_message_delay: {type: gamma, mean: 10 ms, std: 5 ms}
  sensing_message_loss: 0.05
  actuation_message_loss: {type: gilbert_elliott, good_to_bad: 0.03, bad_to_good: 0.3}
  deadline: 90 ms
"""


def setup_of(folder, timing, loop=LOOP):
    (folder / "experiment.yaml").write_text(loop + timing, encoding="utf-8")
    return build_setup(load_experiment(folder / "experiment.yaml"))


def simulated(setup, cycles, seed=1):
    events = draw_events(setup.timing, cycles, seed)
    return Recording("simulated", events, setup.period, setup.sensor_names, setup.plant.inputs)
