"""`ncs stability`"""

from ncs_testbed.cli.options import (
    CompensatorOption,
    DurationOption,
    ExperimentArgument,
    RequireStableOption,
    SeedOption,
    SetOption,
    TimingFromOption,
    exit_unless_stable,
    setup_of,
)
from ncs_testbed.cli.output import FiguresOption, JsonOption, OutOption, deliver, progress_bar
from ncs_testbed.report.page import Page


def stability(
    experiment: ExperimentArgument = None,
    out: OutOption = None,
    compensator: CompensatorOption = None,
    duration: DurationOption = None,
    seed: SeedOption = None,
    settings: SetOption = None,
    timing_from: TimingFromOption = None,
    require_stable: RequireStableOption = False,
    as_json: JsonOption = False,
    figures: FiguresOption = None,
) -> None:
    """Test whether the loop is mean-square stable on the experiment's network."""
    from ncs_testbed.experiment.load import load_experiment
    from ncs_testbed.stability.verdict import check_stability

    loaded = load_experiment(experiment, settings or (), compensator, duration, seed)
    setup = setup_of(loaded, timing_from)
    with progress_bar("Testing stability") as progress:
        result = check_stability(setup, progress=progress)

    def page() -> Page:
        from ncs_testbed.report.stability import stability_page

        return stability_page(result, setup)

    deliver("stability", result.as_data(), page, out, as_json, figures)
    exit_unless_stable(require_stable, result.verdict)
