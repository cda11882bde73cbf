"""When a cycle starts is worked out three times: by the controller node as messages come, for a
whole run at once, and cycle by cycle for many runs. They must be one rule."""

import tempfile
from pathlib import Path

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ncs_testbed.ros.deployment.plan import deployment_keys, describe
from ncs_testbed.timing.pipeline import Pipeline
from ncs_testbed.timing.whole_runs import draw_stages, events_of
from tests.loops import setup_from, uniform
from tests.ros.virtual import VirtualRun

CYCLES = 30


@st.composite
def loops(draw):
    """Up to three sensors, whose measurements overtake each other, get lost or miss a deadline."""
    sensors, on_timer = draw(st.integers(1, 3)), draw(st.booleans())
    timing = {
        "sensing_offset": uniform(0, draw(st.integers(1, 45))),
        "sensing_jitter": uniform(0, draw(st.integers(1, 70))),
        "sensing_delay": "5 ms",
        "sensing_message_delay": uniform(1, draw(st.integers(2, 200))),
        "sensing_message_loss": draw(st.sampled_from([0, 0.1, 0.6])),
    }
    if not on_timer and draw(st.booleans()):
        timing["deadline"] = f"{draw(st.integers(10, 300))} ms"
    gains = {"type": "gain", "K": [[0.1] * sensors]}
    return {
        "seed": draw(st.integers(0, 1000)),
        "period": "50 ms",
        "duration": f"{CYCLES * 50} ms",
        "plant": {"type": "state_space", "A": -np.eye(sensors), "B": np.ones((sensors, 1))},
        "controller": gains | {"trigger": "timer" if on_timer else "arrival"},
        "timing": timing,
    }


def cycle_by_cycle(timing, stages):
    pipeline = Pipeline(timing)
    draws = [
        {stage: values[cycle, :, None] for stage, values in stages.items()}
        for cycle in range(CYCLES)
    ]
    queue = np.array([pipeline.fields(draw) for draw in draws[: pipeline.ahead]])
    for cycle, draw in enumerate(draws[pipeline.ahead :]):
        times, queue = pipeline.push(queue, draw)
        yield cycle * timing.period + times.start[0]


@given(loops())
def test_the_node_the_whole_run_and_the_pipeline_start_each_cycle_together(file):
    setup = setup_from(file)
    stages = draw_stages(setup.timing, CYCLES, setup.seed)
    whole_run = events_of(setup.timing, stages).compute_start

    with tempfile.TemporaryDirectory() as folder:
        run = VirtualRun(describe(setup, deployment_keys(setup))).play()
        live = run.recording(Path(folder)).events.compute_start
    piped = list(cycle_by_cycle(setup.timing, stages))

    np.testing.assert_allclose(live, whole_run, atol=1e-6)
    assert len(piped) > CYCLES / 2
    np.testing.assert_allclose(piped, whole_run[: len(piped)], atol=1e-9)
