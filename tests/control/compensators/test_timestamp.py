from dataclasses import replace

import numpy as np
import pytest

from ncs_testbed.simulation.monte_carlo import simulate
from ncs_testbed.stability.verdict import check_stability
from ncs_testbed.timing.whole_runs import draw_events
from tests.loops import platoon_setup, run_by_events, setup_from, uniform
from tests.textbook_loops import HEATER, TWO_RATES

TIMESTAMP = {"compensator.type": "timestamp"}


def test_cost_on_the_papers_network():
    setup = platoon_setup(TIMESTAMP)
    assert np.array_equal(setup.controller.primary.K, platoon_setup().controller.primary.K)
    ratios = simulate(setup, 1000).cost_ratios
    assert ratios.mean() <= 1.10
    assert ratios.max() <= 1.25


def test_spacing_alone_is_enough():
    setup = platoon_setup(TIMESTAMP | {"sensors": ["spacing"], "duration": "40 s"})
    assert check_stability(setup, effort=0.2, paper_test=False).verdict == "stable"
    assert simulate(setup, 20).runs.states[-1, 0] == pytest.approx(1, abs=1e-4)


def test_measurements_that_all_miss_their_deadline_are_still_used():
    timing = {"sensing_message_delay": uniform(150, 260), "deadline": "20 ms"}
    result = simulate(platoon_setup(TIMESTAMP | {"timing": timing}), 20)
    assert result.runs.missed_measurements == 20 * 200 * 3
    assert result.runs.states[-1, 0] == pytest.approx(1, abs=0.01)


def test_a_command_depends_on_nothing_that_happens_after_its_computation_starts():
    setup = platoon_setup(
        TIMESTAMP | {"duration": "3 s", "timing.computation_delay": uniform(40, 250)}
    )
    events = draw_events(setup.timing, setup.cycles, 1)
    now = events.compute_start[15]
    later = ("controller_receive", "controller_send", "actuator_receive", "actuate")
    moved = {key: getattr(events, key) + 0.02 * (getattr(events, key) > now) for key in later}
    before, after = (
        run_by_events(setup, run).commands for run in (events, replace(events, **moved))
    )
    assert np.array_equal(before[:16], after[:16])
    assert not np.allclose(before[16:], after[16:])


@pytest.mark.parametrize("loop", [HEATER, TWO_RATES], ids=["dead time", "two rates"])
def test_it_settles_a_loop_that_diverges_without_it(loop):
    def late_error(kind):
        setup = setup_from(loop | {"compensator": {"type": kind}})
        setup = replace(setup, cycles=300)
        outputs = simulate(setup, 20).runs.outputs[-50:]
        return np.abs(outputs - setup.exogenous().reference(300)).max()

    assert late_error("none") > 1
    assert late_error("timestamp") < 1e-5


def test_with_an_exact_model_a_dead_time_only_delays_the_response():
    def response(dead_time, kind):
        plant = HEATER["plant"] | {"dead_time": dead_time}
        loop = HEATER | {"plant": plant, "timing": {}, "compensator": {"type": kind}}
        return simulate(setup_from(loop | {"duration": "10 s"}), 1).runs.outputs.ravel()

    assert response("1.5 s", "timestamp")[6:] == pytest.approx(response(0, "none")[:-6], abs=1e-9)
