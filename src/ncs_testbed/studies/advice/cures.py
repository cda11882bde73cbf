"""The smallest change of each kind that makes a loop stable."""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from ncs_testbed.control.compensators import COMPENSATORS
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.load import changes_of, validated
from ncs_testbed.experiment.schema import Origin
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.stability.changed_delays import on_timing, with_scaled
from ncs_testbed.stability.changed_losses import with_losses_scaled
from ncs_testbed.stability.explanation import duration
from ncs_testbed.studies.advice.findings import Change, Rebuild, Trials
from ncs_testbed.timing.stages import DELAYS, LOSSES

# Each ladder of factors begins with its smallest change.
_GAINS = (0.9, 0.8, 0.7, 0.6, 0.5, 0.35, 0.2, 0.1)
_PERIODS = (0.8, 1.25, 1.5, 0.5, 2, 3, 0.25)
_STAGES = (0.9, 0.75, 0.5, 0.25, 0)
_TIME = re.compile(r"([-+.\de]+) s")


@dataclass(frozen=True)
class _Step:
    """A step of a ladder: flags, or else a loop that no flags give."""

    description: str
    settings: tuple[str, ...] = ()
    compensator: str | None = None
    loop: Setup | None = None

    @property
    def flags(self) -> tuple[str, ...]:
        own = ("--compensator", self.compensator) if self.compensator else ()
        return (*own, *(word for setting in self.settings for word in ("--set", setting)))

    def build(self, rebuild: Rebuild) -> Setup:
        return self.loop or rebuild(changes_of(self.settings, self.compensator))


def cures(trials: Trials, rebuild: Rebuild, measured: bool) -> Iterator[Change]:
    """`measured` says that a recording gives the timing, so that no key can change it."""
    setup = trials.setup
    ladders: dict[str, Callable[[], list[_Step]]] = {
        "gain": lambda: _gains(setup),
        "compensator": lambda: _compensators(setup),
        "stage": lambda: _shorter_stage(trials, measured),
        "period": lambda: [] if measured else _periods(setup),
    }
    for kind, ladder in ladders.items():
        steps = ladder()
        if found := trials.first_stable([partial(step.build, rebuild) for step in steps]):
            place, rho = found
            yield Change(kind, steps[place].description, steps[place].flags, rho)


def without_each_stage(trials: Trials) -> dict[str, float]:
    """A rough ρ with one stage at zero and the design as it is, the lowest first."""
    setup, found = trials.setup, {}
    for stage in filter(setup.timing.longest, (*DELAYS, *LOSSES)):
        try:
            found[stage] = trials.rough_rho(with_stage_scaled(setup, stage, 0))
        except InputError:
            continue
    return dict(sorted(found.items(), key=lambda item: item[1]))


def with_stage_scaled(setup: Setup, stage: str, factor: float) -> Setup:
    scale = with_losses_scaled if stage in LOSSES else with_scaled
    return on_timing(setup, scale(setup.timing, factor, [stage]))


def _gains(setup: Setup) -> list[_Step]:
    spec = validated(setup.experiment, Origin()).controller
    stated = setup.experiment["controller"]
    powers = (
        {key: power for key, power in spec.gain_keys.items() if stated.get(key)} if spec else {}
    )
    words = "a gain lowered to {:.0%}" if min(powers.values(), default=1) > 0 else None
    return [
        _Step(
            words.format(factor)
            if words
            else f"a lower gain, from {factor**-2:.2g} times the weight R",
            tuple(
                _setting(f"controller.{key}", _scaled(stated[key], factor**power))
                for key, power in powers.items()
            ),
        )
        for factor in (_GAINS if powers else ())
    ]


def _compensators(setup: Setup) -> list[_Step]:
    return [
        _Step("no compensator" if kind == "none" else f"the compensator {kind}", compensator=kind)
        for kind in COMPENSATORS
        if kind != setup.controller.compensator.kind
    ]


def _periods(setup: Setup) -> list[_Step]:
    periods = [float(f"{factor * setup.period:.3g}") for factor in _PERIODS]
    return [
        _Step(f"a period of {duration(each)}", (f"period={each * 1e3:g}ms",)) for each in periods
    ]


def _shorter_stage(trials: Trials, measured: bool) -> list[_Step]:
    stage = next((stage for stage, rho in without_each_stage(trials).items() if rho < 1), None)
    if stage is None:
        return []
    stated, steps = trials.setup.experiment["timing"].get(stage), []
    for factor in _STAGES:
        words = f"{stage} cut to {factor:.0%}" if factor else f"no {stage}"
        if measured or (factor and "trace" in json.dumps(stated)):
            steps.append(_Step(words, loop=with_stage_scaled(trials.setup, stage, factor)))
        elif not factor:
            steps.append(_Step(words, (f"timing.{stage}=0",)))
        elif stage not in LOSSES:
            steps.append(_Step(words, (_setting(f"timing.{stage}", _shortened(stated, factor)),)))
        elif isinstance(stated, Mapping) and "bad_to_good" in stated:
            leaving = _scaled(min(stated["bad_to_good"] / factor, 1), 1)
            words = f"bursts of {stage} that last {1 / leaving:.3g} messages on average"
            steps.append(_Step(words, (_setting(f"timing.{stage}.bad_to_good", leaving),)))
        elif "{" not in json.dumps(stated):
            steps.append(_Step(words, (_setting(f"timing.{stage}", _scaled(stated, factor)),)))
    return steps


def _setting(key: str, value: Any) -> str:
    return f"{key}={json.dumps(value, separators=(',', ': ')).replace(chr(34), '')}"


def _scaled(value: Any, factor: float) -> Any:
    """Every number in it, to four digits."""
    if isinstance(value, Mapping):
        return {key: _scaled(item, factor) for key, item in value.items()}
    if isinstance(value, list):
        return [_scaled(item, factor) for item in value]
    return float(f"{value * factor:.4g}")


def _shortened(value: Any, factor: float) -> Any:
    """Every time in it."""
    if isinstance(value, Mapping):
        return {key: _shortened(item, factor) for key, item in value.items()}
    if isinstance(value, list):
        return [_shortened(item, factor) for item in value]
    time = _TIME.fullmatch(value) if isinstance(value, str) else None
    return f"{float(time[1]) * factor * 1e3:.4g}ms" if time else value
