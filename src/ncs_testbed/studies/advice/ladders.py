"""The changes that advice tries. Each kind is a ladder that begins with its smallest change."""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ncs_testbed.channels.keys import ChannelKeys
from ncs_testbed.control.compensators import COMPENSATORS
from ncs_testbed.experiment.load import validated
from ncs_testbed.experiment.schema import Origin
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.stability.explanation import duration
from ncs_testbed.studies.advice.trials import OFTEN_LATE, Trials, share_past_deadline
from ncs_testbed.timing.stages import LOSSES, usual_deadline

COMPENSATOR_KEY, NO_COMPENSATOR = "compensator.type", "none"

_GAINS = (0.8, 0.65, 0.5, 0.35, 0.2, 0.1, 0.03)
_PERIODS = (0.8, 1.25, 1.5, 0.5, 2, 3, 0.25)
_COPIES = (0.85, 0.7, 0.5, 0.25)
_STAGES = (0.75, 0.5, 0.25, 0)
# How an experiment's data holds a time.
_TIME = re.compile(r"([-+.\de]+) s")


@dataclass(frozen=True)
class Rung:
    """New values by dotted key, or else a `loop` that no keys give."""

    description: str
    changes: Mapping[str, Any] = field(default_factory=dict)
    loop: Setup | None = None

    @property
    def flags(self) -> tuple[str, ...]:
        """The same changes, as a command takes them."""
        flags: list[str] = []
        for key, value in self.changes.items():
            text = json.dumps(value, separators=(",", ": ")).replace('"', "")
            flags += (
                ["--compensator", text] if key == COMPENSATOR_KEY else ["--set", f"{key}={text}"]
            )
        return tuple(flags)


def _lower_gains(trials: Trials) -> list[Rung]:
    spec = validated(trials.setup.experiment, Origin()).controller
    if spec is None:
        return []
    # The file itself may have expressions in place of these numbers.
    stated = spec.model_dump(mode="json", exclude_none=True)
    powers = {key: power for key, power in spec.gain_keys.items() if stated.get(key)}
    ladder = []
    for factor in _GAINS if powers else ():
        words = f"a gain lowered to {factor:.0%}"
        for key, power in powers.items():
            if power < 0:
                words = f"a lower gain, from {factor**power:.4g} times the weight {key}"
        changes = {
            f"controller.{key}": _scaled(stated[key], factor ** powers[key]) for key in powers
        }
        ladder.append(Rung(words, changes))
    return ladder


def _other_compensators(trials: Trials) -> list[Rung]:
    return [
        Rung(
            "no compensator" if kind == NO_COMPENSATOR else f"the compensator {kind}",
            {COMPENSATOR_KEY: kind},
        )
        for kind in COMPENSATORS
        if kind != trials.setup.controller.compensator.kind
    ]


def _other_periods(trials: Trials) -> list[Rung]:
    periods = [float(f"{factor * trials.setup.period:.3g}") for factor in _PERIODS]
    return [
        Rung(f"a period of {duration(period)}", {"period": _time(period)})
        for period in (() if trials.measured else periods)
    ]


def _later_deadline(trials: Trials) -> list[Rung]:
    """Alone, and then with the other changes, which can do little without measurements."""
    timing = trials.setup.timing
    deadline = float(f"{usual_deadline(timing):.3g}")
    if deadline <= timing.deadline or share_past_deadline(timing) < OFTEN_LATE:
        return []
    later = Rung(f"a deadline of {duration(deadline)}", {"timing.deadline": _time(deadline)})
    return [later] + [
        Rung(f"{later.description} and {rung.description}", {**later.changes, **rung.changes})
        for rung in (*_other_compensators(trials), *_lower_gains(trials))
    ]


def _shorter_stage(trials: Trials) -> list[Rung]:
    stage, rho = trials.costliest_stage()
    if stage is None or rho >= 1 or (trials.setup.timing.channel and "_message_" in stage):
        return []
    key, stated, ladder = f"timing.{stage}", trials.setup.experiment["timing"].get(stage), []
    for factor in _STAGES:
        words = f"{stage} cut to {factor:.0%}" if factor else f"no {stage}"
        if trials.measured or (factor and "trace" in json.dumps(stated)):
            ladder.append(Rung(words, loop=trials.with_stage_scaled(stage, factor)))
        elif not factor:
            ladder.append(Rung(words, {key: 0}))
        elif stage not in LOSSES:
            ladder.append(Rung(words, {key: _shortened(stated, factor)}))
        elif isinstance(stated, Mapping) and "bad_to_good" in stated:
            leaving = _scaled(min(stated["bad_to_good"] / factor, 1), 1)
            words = f"bursts of {stage} that last {1 / leaving:.3g} messages on average"
            ladder.append(Rung(words, {f"{key}.bad_to_good": leaving}))
        elif "{" not in json.dumps(stated):
            ladder.append(Rung(words, {key: _scaled(stated, factor)}))
    return ladder


def _higher_priority(trials: Trials) -> list[Rung]:
    channel = _channel_of(trials)
    if channel is None or not channel.has_priorities:
        return []
    urgent = [at for at, traffic in enumerate(channel.traffic) if traffic.priority == "high"]
    changes: dict[str, Any] = {f"channel.traffic[{at}].priority": "low" for at in urgent}
    if trials.setup.experiment["channel"].get("ids"):
        changes["channel.ids"] = None
    return [Rung("a priority above all other traffic", changes)] if changes else []


def _higher_bitrate(trials: Trials) -> list[Rung]:
    channel = _channel_of(trials)
    return [
        Rung(f"a bit rate of {rate / 1e3:,g} kbit/s", {"channel.bitrate": f"{rate / 1e3:g}kbit/s"})
        for rate in (channel.faster_bitrates() if channel else ())
    ]


def _fewer_copies(trials: Trials) -> list[Rung]:
    channel = _channel_of(trials)
    if channel is None or isinstance(channel.offsets, list):
        return []
    counts = dict.fromkeys(int(share * channel.copies) for share in _COPIES)
    return [Rung(f"{count} on the channel", {"channel.copies": count}) for count in counts if count]


def _channel_of(trials: Trials) -> ChannelKeys | None:
    return None if trials.measured else validated(trials.setup.experiment, Origin()).channel


# The kinds of change that can lighten a channel's load, or let the loop's messages through.
FOR_OVERLOAD = ("priority", "rate", "period", "copies")
LADDERS: Mapping[str, Callable[[Trials], list[Rung]]] = {
    "deadline": _later_deadline,
    "priority": _higher_priority,
    "rate": _higher_bitrate,
    "gain": _lower_gains,
    "compensator": _other_compensators,
    "stage": _shorter_stage,
    "period": _other_periods,
    "copies": _fewer_copies,
}


def _time(seconds: float) -> str:
    return f"{seconds * 1e3:.4g}ms"


def _each_value(value: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(value, Mapping):
        return {key: _each_value(item, change) for key, item in value.items()}
    if isinstance(value, list):
        return [_each_value(item, change) for item in value]
    return change(value)


def _scaled(value: Any, factor: float) -> Any:
    """Every number in it, to four digits."""
    return _each_value(value, lambda number: float(f"{number * factor:.4g}"))


def _shortened(value: Any, factor: float) -> Any:
    """Every time in it."""

    def shorten(item: Any) -> Any:
        time = _TIME.fullmatch(item) if isinstance(item, str) else None
        return _time(float(time[1]) * factor) if time else item

    return _each_value(value, shorten)
