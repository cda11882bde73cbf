"""Experiments for tests, and a second way to run one: event by event, as the nodes do."""

from pathlib import Path

import numpy as np

from ncs_testbed import api
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.recording.recording import Recording, Signals
from ncs_testbed.timing.pipeline import draw_events

EXPERIMENTS = Path(__file__).parent / "data" / "experiments"


def platoon_setup(changes=None):
    return build_setup(api.load(None, changes))


def setup_from(file):
    return build_setup(api.load(file))


def uniform(low, high):
    return {"type": "uniform", "min": f"{low} ms", "max": f"{high} ms"}


def random_plant(rng, states, inputs):
    return {
        "type": "state_space",
        "A": rng.normal(size=(states, states)),
        "B": rng.normal(size=(states, inputs)),
    }


def random_experiment(seed, compensator):
    """Any order of events, losses, a deadline that some measurements miss, noise and limits."""
    rng = np.random.default_rng(seed)
    states, inputs = int(rng.integers(1, 5)), int(rng.integers(1, 3))
    limits = {"min": -6, "max": 5} if rng.random() < 0.5 else {}
    extras = {"initial_state": rng.normal(size=states), "input_limits": limits}
    return {
        "seed": seed,
        "period": "50 ms",
        "duration": "3 s",
        "plant": random_plant(rng, states, inputs) | extras,
        "controller": {"type": "lqr"},
        "compensator": {"type": compensator},
        "timing": {
            "sensing_offset": uniform(0, 20),
            "sensing_jitter": uniform(0, rng.choice([10, 70])),
            "sensing_message_delay": uniform(1, rng.choice([20, 140])),
            "computation_delay": uniform(0, rng.choice([5, 90])),
            "actuation_message_delay": uniform(2, rng.choice([15, 120])),
            "sensing_message_loss": rng.choice([0, 0.15]),
            "actuation_message_loss": rng.choice([0, 0.15]),
            "deadline": rng.choice(["80 ms", "300 ms"]),
        },
        "scenario": {
            "reference": [{"at": "0.5 s", "value": {"x1": 1}}],
            "disturbance": [{"at": "1.234 s", "value": 0.7}],
        },
        "noise": {"process": rng.choice([0, 0.01]), "measurement": rng.choice([0, 0.01])},
    }


def run_by_events(setup, events):
    """The signals of one run, from the nodes' own plant and controller objects."""
    timeline, session = setup.timeline(), setup.session()
    count, inputs = setup.plant.B.shape
    measurements = np.full((events.cycles, count), np.nan)
    commands = np.full((events.cycles, inputs), np.nan)
    kinds = (events.sample, events.controller_receive, events.compute_start[:, None])
    kinds += (events.controller_send[:, None], events.actuate)
    happenings = [
        (times[cycle, channel], kind, cycle, channel)
        for kind, times in enumerate(kinds)
        for cycle, channel in zip(*np.nonzero(np.isfinite(times)), strict=True)
    ]
    world = setup.surroundings()
    for time, kind, cycle, channel in sorted(happenings):
        states = list(setup.sensors[channel]) if kind < 2 else None
        if kind == 0:
            sensed = timeline.state_at(time) + world.measurement_noise(cycle)[:, 0]
            measurements[cycle, states] = sensed[states]
        elif kind == 1:
            session.receive(
                cycle, channel, events.sample[cycle, channel], measurements[cycle, states]
            )
        elif kind == 2:
            commands[cycle] = session.step(cycle, time)
        elif kind == 3:
            session.sent(cycle, time)
        else:
            timeline.actuate(time, channel, commands[cycle, channel])
    grid = np.arange(events.cycles + 1) * setup.period
    return Signals(measurements, commands, np.array([timeline.state_at(time) for time in grid]))


def recorded_run(setup):
    """What the bag of a live run on ideal machines would hold."""
    events = draw_events(setup.timing, setup.cycles, setup.seed)
    names = (setup.sensor_names, setup.plant.inputs)
    signals = run_by_events(setup, events)
    return Recording("made.bag", events, setup.period, *names, setup=setup, signals=signals)
