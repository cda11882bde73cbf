"""The options of every command that takes an experiment."""

import json
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ncs_testbed.cli.output import say
from ncs_testbed.control.compensators import COMPENSATORS
from ncs_testbed.errors import InputError

if TYPE_CHECKING:
    from ncs_testbed.experiment.schema import Experiment
    from ncs_testbed.experiment.system import System
    from ncs_testbed.studies.interface import Studies

NOT_SHOWN_STABLE = 3
_PANEL = "Changes to the experiment"


def _complete_experiment(incomplete: str) -> list[str]:
    """Bundled examples and the files here. Where none fits, bash offers any path."""
    from ncs_testbed.experiment.bundled import example_paths

    files = [path.name for path in Path().glob("*.y*ml")]
    return [name for name in (*example_paths(), *files) if name.startswith(incomplete)]


def _complete_compensator(incomplete: str) -> list[str]:
    return [name for name in COMPENSATORS if name.startswith(incomplete)]


ExperimentArgument = Annotated[
    Path | None,
    typer.Argument(
        metavar="[EXP]",
        help="An experiment file, or the name of a bundled example. Default: the paper's platoon.",
        show_default=False,
        autocompletion=_complete_experiment,
    ),
]
CompensatorOption = Annotated[
    str | None,
    typer.Option(
        "--compensator",
        metavar="TYPE",
        autocompletion=_complete_compensator,
        help=f"{', '.join(COMPENSATORS.built_in)}, or a type that a package adds.",
        rich_help_panel=_PANEL,
    ),
]
DurationOption = Annotated[
    str | None,
    typer.Option("--duration", metavar="TIME", help="With a unit: 20s.", rich_help_panel=_PANEL),
]
SeedOption = Annotated[
    int | None, typer.Option("--seed", help="For all random draws.", rich_help_panel=_PANEL)
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Any key, as in timing.computation_delay=30ms. Repeatable.",
        rich_help_panel=_PANEL,
    ),
]
TimingFromOption = Annotated[
    Path | None,
    typer.Option(
        "--timing-from",
        metavar="BAG_OR_LOG",
        help="Design the compensator on the timing measured there. Offline commands also test "
        "the loop on it; a live run still injects the experiment's own delays.",
        rich_help_panel=_PANEL,
    ),
]
PlayOption = Annotated[
    Path | None,
    typer.Option(
        "--play",
        metavar="FILE",
        help="Play the failing run that ncs check saved, in place of random timing and noise.",
        rich_help_panel=_PANEL,
    ),
]
RequireStableOption = Annotated[
    bool, typer.Option("--require-stable", help="Exit with status 3 unless the verdict is stable.")
]


@dataclass(frozen=True)
class Changes:
    compensator: CompensatorOption = None
    duration: DurationOption = None
    seed: SeedOption = None
    settings: SetOption = None
    timing_from: TimingFromOption = None
    play: PlayOption = None

    def as_flags(self) -> tuple[str, ...]:
        """Each change as it is typed in a shell."""
        given = [
            ("--compensator", self.compensator),
            ("--duration", self.duration),
            ("--seed", self.seed),
            *(("--set", setting) for setting in self.settings or ()),
            ("--timing-from", self.timing_from),
            ("--play", self.play),
        ]
        return tuple(shlex.join([flag, str(value)]) for flag, value in given if value is not None)

    def _settings(self) -> list[str]:
        play = [f"play.file={json.dumps(str(self.play.absolute()))}"] if self.play else []
        return [*(self.settings or ()), *play]

    def by_key(self) -> dict[str, Any]:
        from ncs_testbed.experiment.load import changes_of

        return changes_of(self._settings(), self.compensator, self.duration, self.seed)

    def load(self, experiment: Path | None) -> "Experiment":
        from ncs_testbed.experiment.load import load_experiment

        settings = self._settings()
        return load_experiment(experiment, settings, self.compensator, self.duration, self.seed)

    def studies(self, experiment: Path | None) -> "Studies[Any]":
        """The experiment, on the timing of --timing-from if that is given."""
        from ncs_testbed.studies.interface import studies_of

        loaded = self.load(experiment)
        if self.timing_from is None:
            return studies_of(loaded)
        from ncs_testbed.experiment.signals import recording_spec
        from ncs_testbed.recording.open import read_recording

        check_source(self.timing_from, loaded)
        recording = read_recording(self.timing_from, recording_spec(loaded))
        studies = studies_of(loaded, recording)
        say_notes(*recording.notes, *studies.built[1])
        return studies

    def live_system(self, experiment: Path | None) -> "System":
        """In a live run, measured timing shapes the design, but is not injected."""
        from ncs_testbed.experiment.build import build_system

        studies = self.studies(experiment)
        system: System = studies.system
        return build_system(studies.experiment, system.network) if studies.recording else system


def say_notes(*notes: str) -> None:
    for note in notes:
        say(f"note: {note}", "yellow")


def check_source(path: Path, experiment: "Experiment") -> None:
    """Otherwise a log of beacons would be refused for lacking a loop's columns."""
    from ncs_testbed.experiment.string.build import is_string
    from ncs_testbed.fitting.measured_string import NO_STRING
    from ncs_testbed.recording.bags import is_bag

    if is_string(experiment) and path.is_file() and not is_bag(path):
        raise InputError(f"{path}: {NO_STRING}")


def exit_unless_stable(required: bool, verdict: str | None) -> None:
    if required and verdict != "stable":
        reason = f"the verdict is {verdict}" if verdict else "there is no verdict"
        say(f"--require-stable: {reason}", "yellow")
        raise typer.Exit(NOT_SHOWN_STABLE)
