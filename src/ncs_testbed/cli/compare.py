"""`ncs compare`"""

from ncs_testbed.cli import options, study_options
from ncs_testbed.cli.output import FiguresOption, JsonOption, OutOption, deliver, progress_bar
from ncs_testbed.report.page import Page


def compare(
    experiment: options.ExperimentArgument = None,
    runs: study_options.RunsOption = 5000,
    compensators: study_options.CompensatorsOption = None,
    jobs: study_options.JobsOption = None,
    compensator: options.CompensatorOption = None,
    duration: options.DurationOption = None,
    seed: options.SeedOption = None,
    settings: options.SetOption = None,
    timing_from: options.TimingFromOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    figures: FiguresOption = None,
) -> None:
    """Compare compensators on the same random timings. `ncs compare paper` redoes the paper."""
    from ncs_testbed.experiment.load import load_experiment
    from ncs_testbed.studies.compare import compare_compensators

    loaded = load_experiment(experiment, settings or (), compensator, duration, seed)
    setup = options.setup_of(loaded, timing_from)
    names = study_options.names_in(compensators)
    with progress_bar("Comparing") as progress:
        comparison = compare_compensators(setup, runs, names, workers=jobs, progress=progress)

    def page() -> Page:
        from ncs_testbed.report.compare_page import compare_page

        return compare_page(comparison)

    deliver("compare", comparison.as_data(), page, out, as_json, figures)
