"""Loops with dead time, a timer or several rates, and a way to put one in a file."""

import yaml

# Too much gain for its dead time, unless a compensator predicts.
HEATER = {
    "period": "250 ms",
    "plant": {
        "type": "transfer_function",
        "numerator": [2],
        "denominator": [5, 1],
        "dead_time": "1.5 s",
        "inputs": ["power"],
        "outputs": ["temperature"],
    },
    "controller": {"type": "pid", "kp": 2.5, "ki": 0.5},
    "timing": {"actuation_message_delay": {"type": "discrete", "values": ["50 ms", "200 ms"]}},
    "scenario": {"reference": [{"at": "0 s", "value": {"temperature": 1}}]},
}
# A pendulum that falls because its camera is slow and loses frames.
TWO_RATES = {
    "period": "20 ms",
    "plant": {
        "type": "state_space",
        "A": [[0, 1], [9.81, 0]],
        "B": [[0], [1]],
        "states": ["angle", "rate"],
        "initial_state": {"angle": 0.1},
    },
    "sensors": {
        "camera": {"measures": ["angle"], "period": "50 ms"},
        "gyro": {"measures": ["rate"], "period": "10 ms"},
    },
    "controller": {"type": "gain", "K": [[120, 12]], "trigger": "timer"},
    "timing": {
        "controller_offset": "3 ms",
        "sensing_message_delay": ["75 ms", "2 ms"],
        "sensing_message_loss": [0.4, 0],
        "actuation_message_delay": "6 ms",
    },
}


def saved(loop, folder):
    path = folder / "loop.yaml"
    path.write_text(yaml.safe_dump(loop, sort_keys=False), encoding="utf-8")
    return path
