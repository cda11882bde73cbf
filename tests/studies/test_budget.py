from pathlib import Path

import numpy as np
import pytest

from ncs_testbed import api
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.risk.estimate import QUICK_EFFORT
from ncs_testbed.studies.budget.networks import MeetsRequirements, on_network, outages
from ncs_testbed.studies.budget.outage import longest_outage
from ncs_testbed.studies.check import check_loop
from tests.tuning_cases import network_inside


def test_the_longest_outage_is_the_time_to_drift_to_the_limit():
    """A disturbance of 1 sets in as the commands stop, so x = t until it passes 0.75."""
    loop = api.load(
        {
            "period": "100 ms",
            "duration": "5 s",
            "plant": {"type": "state_space", "A": [[0]], "B": [[1]], "states": ["x"]},
            "controller": {"type": "gain", "K": [[10]]},
            "scenario": {"disturbance": [{"at": "1 s", "value": 1}]},
            "require": {"limits": {"x": {"max": 0.75}}},
        }
    )
    setup = build_setup(loop)
    # The command of the cycle in which it sets in is 0 anyway, and so six more can be lost.
    assert longest_outage(setup, loop.require.limits_of(setup.plant, None), 0.5) == 6


def test_networks_inside_the_budget_meet_the_requirements(integrator):
    loop = api.load(integrator, {"require": {}, "controller.K": [[5]]})
    margin = api.margin(loop)
    budget, rng = margin.budget, np.random.default_rng(0)
    assert 0 < budget.added_delay < margin.as_data()["added_delay"]
    assert budget.loss > 0
    meets = MeetsRequirements(loop.require)
    assert all(meets(network_inside(build_setup(loop), budget, rng)) for _ in range(4))
    assert "outage" in margin._repr_html_()


@pytest.mark.parametrize(("round_trip", "status"), [(40, 0), (150, 3)])
def test_a_ping_log_is_the_acceptance_test(ncs, integrator, round_trip, status):
    reply = "64 bytes from 192.0.2.1: icmp_seq={} ttl=64 time={} ms\n"
    Path("delivered.txt").write_text("".join(reply.format(n, round_trip) for n in range(1, 3000)))
    trace = "timing.actuation_message_delay={type: trace, file: delivered.txt, halve: true}"
    outcome = ncs("check", integrator, "--set", trace, "--set", "require={}", "--json")
    assert outcome.status == status


@pytest.mark.parametrize(("length", "verdict"), [(20, "met"), (27, "broken")])
def test_rare_outages_of_one_length_are_safe_or_not_by_that_length(length, verdict):
    """27 lost commands in a row break the limit. One begins in a mission with a chance of 2e-4."""
    loop = api.load(Path(__file__).parents[1] / "data/experiments/requirements/long_outage.yaml")
    setup = on_network(build_setup(loop), 0, outages(1e-6, length))
    assert check_loop(setup, loop.require, QUICK_EFFORT).verdict == verdict
