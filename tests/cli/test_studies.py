import csv

import numpy as np
import pytest

from ncs_testbed.experiment.build import build_setup, build_system
from ncs_testbed.experiment.bundled import example_paths
from ncs_testbed.experiment.load import load_experiment
from ncs_testbed.simulation.monte_carlo import simulate
from ncs_testbed.stability.verdict import check_stability
from ncs_testbed.studies.variants import variants_of

JITTER = ("--set", "timing.computation_delay={type: discrete, values: [10 ms, 40 ms]}")


def report(folder):
    """The page's text, without its images."""
    html = (folder / "report.html").read_text("utf-8")
    return "\n".join(line for line in html.splitlines() if "base64" not in line)


def test_the_timestamp_filter_beats_the_paper(ncs):
    result = ncs("simulate", "--compensator", "timestamp", "--runs", 500, "--json").json
    assert result["cost_ideal"] == pytest.approx(147.30, abs=0.01)
    assert result["cost_ratio"]["mean"] <= 1.10
    assert result["cost_ratio"]["max"] <= 1.25


def test_diverging_runs(ncs, tmp_path):
    slow = ("--compensator", "none", "--set", "timing={computation_delay: 600 ms}")
    result = ncs("simulate", *slow, "--runs", 3, "--out", "o", "--json").json
    assert (result["diverged"], result["cost_ratio"]["mean"]) == (3, None)
    assert result["platoon"]["collision"] is True
    assert "3 of 3 runs diverged" in report(tmp_path / "o")
    assert not {"nan", "inf"} & set(report(tmp_path / "o").replace(">", "<").split("<"))


@pytest.mark.parametrize("command", [["simulate"], ["compare", "--compensators", "none"]])
def test_a_loop_at_rest_has_no_cost_ratio(ncs, integrator, command):
    outcome = ncs(*command, integrator, "--set", "plant.initial_state=0", "--runs", 2)
    assert "Nothing moves the loop" in outcome.out


def test_the_stationary_cost_is_reported(ncs, integrator, tmp_path):
    noise = ("--set", "noise.process=1", "--set", "plant.input_limits={min: -50, max: 50}")
    cost = ncs("simulate", integrator, *noise, "--out", "o", "--json").json["stationary_cost"]
    assert cost["interval"][0] < cost["mean"] < cost["interval"][1]
    assert "The verdict is for the linear loop. It leaves out" in report(tmp_path / "o")


@pytest.mark.parametrize("runs", [0, -1, 10**12])
def test_runs_past_the_limit(ncs, integrator, runs):
    outcome = ncs("simulate", integrator, "--runs", runs)
    assert (outcome.status, "--runs: must be from 1 to" in outcome.err) == (2, True)


@pytest.mark.parametrize("kind", ["none", "timestamp"])
def test_design_gives_the_papers_gains(ncs, kind):
    result = ncs("design", "--compensator", kind, "--out", "o", "--json").json
    published = [[7.8336, 4.7042, 1.1818], [-11.1908, -6.7202, -1.6883]]
    assert np.array(result["K"]) == pytest.approx(np.array(published), abs=2e-4)
    assert np.ravel(result["Ki"]) == pytest.approx([0.5986, -0.8551], abs=1e-4)
    assert (result["alpha"], result["sweep"]) == (None, [])


def test_design_sweeps_alpha(ncs, integrator):
    auto = ("--compensator", "3sfsp", "--set", "compensator.alpha=auto")
    result = ncs("design", integrator, *auto, "--out", "o", "--json").json
    assert result["alpha"] == result["auto_alpha"]
    assert result["ideal_pole_radius"] == pytest.approx(0.25)
    # With a constant delay the loop's poles are the delay-free one and the filter's.
    for trial in result["sweep"][6:]:
        assert trial["rho_iid"] == pytest.approx(trial["alpha"] ** 2, abs=1e-3)


def test_compare_equals_simulate_with_the_same_seed(ncs, integrator):
    asked = (integrator, *JITTER, "--runs", 20, "--json")
    compared = ncs("compare", *asked, "--compensators", "none,fsp", "--jobs", 1).json
    assert list(compared["compensators"]) == ["none", "fsp"]
    for kind, entry in compared["compensators"].items():
        assert (
            entry["cost_ratio"] == ncs("simulate", *asked, "--compensator", kind).json["cost_ratio"]
        )


def test_every_compensator_meets_the_same_timing():
    setup = build_setup(load_experiment("bursty_link", duration="3 s"))
    runs = [simulate(variant.designed_for(setup), 20).runs for variant in variants_of(setup)]
    assert len({(run.missed_measurements, run.lost_commands) for run in runs}) == 1
    assert len({run.costs.sum() for run in runs}) == 4


def test_compare_makes_every_figure_and_keeps_names_as_text(ncs, integrator, tmp_path):
    listed = (
        "compare=[{type: none, name: '=<b>$x^$', published: {mean: 7.25}, remark: <i>why},"
        "{type: 3sfsp}, {type: 3sfsp, orders: [1, 1]}]"
    )
    asked = (*JITTER, "--set", listed, "--compensator", "3sfsp", "--runs", 20, "--jobs", 1)
    result = ncs("compare", integrator, *asked, "--out", "o", "--figures", "svg", "--json").json
    assert "compensator.orders" in result["left_out"]["3sfsp (3)"]
    assert {path.stem for path in (tmp_path / "o" / "figures").iterdir()} == {
        *("end_to_end_delay", "actuation_interval", "alpha_sweep", "eigenvalues"),
        *("states", "commands", "cost_ratios", "cost_boxes"),
    }
    page = report(tmp_path / "o")
    assert "&lt;i&gt;why" in page
    assert "<b>" not in page
    with (tmp_path / "o" / "data" / "published.csv").open(encoding="utf-8") as file:
        row = list(csv.reader(file))[1]
    assert (row[0], row[2]) == ("'=<b>$x^$", "7.25")


def test_an_unknown_compensator(ncs, integrator):
    assert (
        "did you mean 'timestamp'" in ncs("compare", integrator, "--compensators", "timstamp").err
    )


def test_the_reproduction_is_of_the_default_platoon():
    paper, platoon = (load_experiment(name).as_data() for name in ("paper", "platoon"))
    assert {key for key in paper if paper[key] != platoon.get(key)} == {
        "name",
        "compare",
        "compensator",
    }


@pytest.mark.parametrize("name", sorted(example_paths().keys() - {"platoon"}))
def test_examples_are_stable(name):
    loop = build_system(load_experiment(name)).loops[-1]
    assert check_stability(loop, paper_test=False).verdict == "stable"


def test_examples_are_listed_printed_and_copied(ncs, tmp_path):
    assert [line.split()[0] for line in ncs("examples").out.splitlines()] == list(example_paths())
    assert "did you mean 'pendulum'" in ncs("examples", "pendulm").err
    assert ncs("examples", "pendulum", "--out", ".").status == 0
    assert (tmp_path / "pendulum.yaml").read_text("utf-8") == ncs("examples", "pendulum").out
    assert ncs("examples", "braking", "--out", "pendulum.yaml").status == 2
    assert "pendulum" in (tmp_path / "pendulum.yaml").read_text("utf-8")
