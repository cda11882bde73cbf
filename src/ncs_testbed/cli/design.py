"""`ncs design`"""

from ncs_testbed.cli import options
from ncs_testbed.cli.output import FiguresOption, JsonOption, OutOption, deliver, progress_bar
from ncs_testbed.report.page import Page


def design(
    experiment: options.ExperimentArgument = None,
    compensator: options.CompensatorOption = None,
    duration: options.DurationOption = None,
    seed: options.SeedOption = None,
    settings: options.SetOption = None,
    timing_from: options.TimingFromOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    figures: FiguresOption = None,
) -> None:
    """Show the gains and the compensator's filter, and sweep the filter's pole α."""
    from ncs_testbed.experiment.load import load_experiment
    from ncs_testbed.studies.design import describe_design

    loaded = load_experiment(experiment, settings or (), compensator, duration, seed)
    setup = options.setup_of(loaded, timing_from)
    with progress_bar("Sweeping α") as progress:
        result = describe_design(setup, progress)

    def page() -> Page:
        from ncs_testbed.report.design_page import design_page

        return design_page(result)

    deliver("design", result.as_data(), page, out, as_json, figures)
