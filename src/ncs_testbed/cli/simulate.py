"""`ncs simulate`"""

from ncs_testbed.cli import options, study_options
from ncs_testbed.cli.output import FiguresOption, JsonOption, OutOption, deliver, progress_bar
from ncs_testbed.report.page import Page


def simulate(
    experiment: options.ExperimentArgument = None,
    runs: study_options.RunsOption = 1000,
    compensator: options.CompensatorOption = None,
    duration: options.DurationOption = None,
    seed: options.SeedOption = None,
    settings: options.SetOption = None,
    timing_from: options.TimingFromOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    figures: FiguresOption = None,
) -> None:
    """Simulate many runs on random timing, and compare their cost with the ideal loop's."""
    from ncs_testbed.experiment.load import load_experiment
    from ncs_testbed.studies.simulate import run_study

    loaded = load_experiment(experiment, settings or (), compensator, duration, seed)
    setup = options.setup_of(loaded, timing_from)
    with progress_bar("Simulating") as progress:
        study = run_study(setup, runs, progress=progress)

    def page() -> Page:
        from ncs_testbed.report.simulate_page import simulate_page

        return simulate_page(study)

    deliver("simulate", study.as_data(), page, out, as_json, figures)
