from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import linalg

from ncs_testbed import api
from ncs_testbed.studies.interface import studies_of
from ncs_testbed.studies.tuning import tune as tuning

# x⁺ = x + 0.1·u with no delay is at rest after one cycle with K = 10, and then J = 1.
LOOP = """\
# The slide.
period: 100 ms
duration: 2 s
plant: {type: state_space, A: [[0]], B: [[1]], initial_state: 1}
controller:
  type: gain
  K: [[45]]   # far too much
"""


@pytest.fixture
def slide(tmp_path):
    (tmp_path / "slide.yaml").write_text(LOOP)
    return tmp_path / "slide.yaml"


def test_from_an_unstable_start_to_the_known_best_in_the_users_own_file(ncs, slide):
    found = ncs("tune", slide, "--json", "--out", "out", "--jobs", "1", "--effort", "0.5").json
    assert (found["verdict"], found["in_the_way"]) == ("met", [])
    assert found["values"]["controller.K"][0][0] == pytest.approx(10, rel=0.03)
    assert found["added_delay"] == pytest.approx(0.0125, rel=0.05)
    written = Path(found["experiment_file"]).read_text()
    assert written.replace(str(found["values"]["controller.K"][0][0]), "45") == LOOP
    assert slide.read_text() == LOOP
    assert "margin" in Path("out/report.html").read_text()


def test_with_no_network_it_finds_the_lqr():
    loop = {
        "period": "100 ms",
        "duration": "5 s",
        "plant": {"type": "state_space", "A": [[0, 1], [0, 0]], "B": [[0], [1]]},
        "controller": {"type": "gain", "K": [[0.1, 3]]},
        "require": {"added_delay": 0},
    }
    tuned = api.tune(api.load(loop, {"plant.initial_state": [1, 0]}), command_weight=0.1)
    A, B = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])
    assert tuned.cost == pytest.approx(
        linalg.solve_discrete_are(A, B, np.eye(2), 0.1)[0, 0], rel=0.01
    )


def test_a_required_margin_holds_the_gain_back(slide):
    """With a delay τ below one period, Jury's test leaves K·τ < 1."""
    loop = api.load(slide, {"require.added_delay": "60 ms", "timing.computation_delay": "35 ms"})
    tuned = api.tune(loop, {"controller.K": (10.3, 30)}, effort=0.4)
    assert 10.3 <= tuned.values["controller.K"][0][0] < 1 / 0.095
    assert api.check(tuned.experiment).verdict == "met"


def test_it_says_what_stands_in_the_way(ncs, slide):
    asked = "--set", "require.added_delay=90ms", "--free", "controller.K=13:18", "--effort", "0.2"
    outcome = ncs("tune", slide, *asked, "--json", "--jobs", "1")
    assert (outcome.status, outcome.json["in_the_way"]) == (3, ["added_delay"])
    written = Path(outcome.json["experiment_file"])
    assert written.name == "slide_nearest.yaml"
    assert yaml.safe_load(written.read_text())["controller"]["K"][0][0] < 13.5


@pytest.mark.parametrize(
    ("key", "said"),
    [
        ("controller.type", "--free controller.type: "),
        ("controller.nothing", "--free controller.nothing: "),
        ("controller.K=3:1", "must rise"),
        ("parameters.unused", "--free parameters.unused: it has no effect"),
    ],
)
def test_a_key_that_cannot_be_tuned_is_refused_by_name(ncs, slide, key, said):
    slide.write_text(LOOP + "parameters: {unused: 1}\n")
    outcome = ncs("tune", slide, "--free", key)
    assert outcome.status == 2
    assert said in " ".join(outcome.err.split())


def test_ctrl_c_keeps_the_best_so_far(slide):
    def interrupt(share):
        if share > 0.1:
            raise KeyboardInterrupt

    tuned = tuning.tune(studies_of(api.load(slide)), progress=interrupt)
    assert tuned.interrupted
    assert tuned.check.verdict == "met"
    assert tuned.cost < 3 < tuned.cost_before


def test_a_sweep_over_gains_ranks_by_the_cost_itself(slide):
    loop = api.load(slide, {"timing.computation_delay": "20 ms"})
    swept = api.sweep(loop, {"controller.K": [[[0.5]], [[8]]]}, compensators="none", runs=1)
    slow, fast = (data := swept.as_data())["points"]
    assert slow["cost_ratio"] < fast["cost_ratio"]
    assert (data["ranked_by"], data["best"]) == ("cost", fast)
    assert "The mean J is least" in swept._repr_html_()
