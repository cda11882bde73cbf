"""Experiments for tests, and a second way to run one: event by event, as the nodes do."""

from pathlib import Path

import numpy as np

from ncs_testbed import api
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.recording.recording import Recording, Signals
from ncs_testbed.timing.stages import SAME_INSTANT
from ncs_testbed.timing.whole_runs import draw_events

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


def random_polled_experiment(seed, compensator):
    """As above, with outputs, dead time, a dynamic controller, and a timer or several rates."""
    file, rng = random_experiment(seed, compensator), np.random.default_rng([seed, 1])
    states, inputs = file["plant"]["B"].shape
    file["plant"] |= {"C": rng.normal(size=(3, states)), "outputs": ["a", "b", "c"]}
    file["plant"]["dead_time"] = f"{rng.choice([0, 13, 50, 170])} ms"
    periods = rng.choice([10, 20, 30, 50, 50, 75, 100, 125], size=2)
    trigger = str(rng.choice(["timer", "arrival"]))
    periods[0] = periods[0] if trigger == "timer" else 50
    file["sensors"] = {
        "first": {"measures": ["c", "a"], "period": f"{periods[0]} ms"},
        "second": {"measures": ["b"], "period": f"{periods[1]} ms"},
    }
    shapes = {"A": (2, 2), "B": (2, 3), "C": (inputs, 2), "D": (inputs, 3)}
    matrices = {name: rng.normal(size=shape) / 2 for name, shape in shapes.items()}
    file["controller"] = {"type": "state_space", "trigger": trigger, **matrices}
    file["scenario"]["reference"][0]["value"] = {"a": 1}
    return file


def run_by_events(setup, events):
    """The signals of one run, from the nodes' own plant and controller objects."""
    timeline, session, plant = setup.timeline(), setup.session(), setup.plant
    _, sample, _, receive = events.sensing()
    sensed = np.full((len(sample), len(plant.C)), np.nan)
    commands = np.full((events.cycles, len(plant.inputs)), np.nan)
    # On one instant, whichever way it was rounded, these come in this order.
    kinds = (sample - 2 * SAME_INSTANT, receive - SAME_INSTANT, events.compute_start[:, None])
    kinds += (events.controller_send[:, None], events.actuate)
    happenings = [
        (times[row, channel], kind, row, channel)
        for kind, times in enumerate(kinds)
        for row, channel in zip(*np.nonzero(np.isfinite(times)), strict=True)
    ]
    world = setup.exogenous()
    for time, kind, row, channel in sorted(happenings):
        outputs = list(setup.sensors[channel]) if kind < 2 else None
        if kind == 0:
            state = timeline.state_at(sample[row, channel])
            values = plant.output(state) + world.measurement_noise(row)[:, 0]
            sensed[row, outputs] = values[outputs]
        elif kind == 1:
            session.receive(row, channel, sample[row, channel], sensed[row, outputs])
        elif kind == 2:
            commands[row] = session.step(row, time)
        elif kind == 3:
            session.sent(row, time)
        else:
            timeline.actuate(time, channel, commands[row, channel])
    measurements = np.full((events.cycles, len(plant.C)), np.nan)
    for sensor, outputs in enumerate(map(list, setup.sensors)):
        rows = np.arange(events.cycles)
        if sensor in events.polled:
            rows = events.samples[sensor].newest(events.compute_start)
        measurements[:, outputs] = np.where(rows[:, None] < 0, np.nan, sensed[rows][:, outputs])
    grid = np.arange(events.cycles + 1) * setup.period
    return Signals(measurements, commands, np.array([timeline.state_at(time) for time in grid]))


def recorded_run(setup):
    """What the bag of a live run on ideal machines would hold."""
    events = draw_events(setup.timing, setup.cycles, setup.seed)
    names = (setup.sensor_names, setup.plant.inputs)
    signals = run_by_events(setup, events)
    return Recording("made.bag", events, setup.period, *names, setup=setup, signals=signals)
