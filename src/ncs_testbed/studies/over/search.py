"""The range of one key in which the system is shown stable, and passes any further test."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import count
from typing import Any

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.load import changed
from ncs_testbed.experiment.mistakes import key_parts
from ncs_testbed.experiment.numeric_keys import NumericKey, numeric_key
from ncs_testbed.experiment.packed_traces import using_pack
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.experiment.system import System
from ncs_testbed.files.fields import KeyMistake
from ncs_testbed.parallel import Progress, one_thread
from ncs_testbed.stability.edge import EdgeSearch
from ncs_testbed.stability.margin import STEP
from ncs_testbed.stability.verdict import check_stability, verdict_of, worst_point
from ncs_testbed.studies.interface import Result, Studies
from ncs_testbed.studies.over.criteria import FIGURES, is_stable, real_loop_settles
from ncs_testbed.studies.over.walk import Criterion, EdgeWalk, End, Finding, Pace
from ncs_testbed.studies.real_loop import has_nonlinearities

# As multiples of the key's size: a step, and how far the search goes. Where each value costs a
# simulation of the channel, the steps are longer, and double.
_STEP, _REACH = 0.05, 1000
_COSTLY_STEP, _COSTLY_REACH = 0.5, 64
# A delay goes up by at most so many periods, and the period by this factor either way.
_LONGEST_DELAY, _PERIOD_FACTOR = 50, 10
_NETWORK_KEYS = ("timing.", "channel.", "v2v.delay", "v2v.loss")
_LONG_STEPS = "Each value costs a simulation, so few were tried, and a narrow band could hide."


@dataclass(frozen=True, eq=False)
class Range:
    """The ends of the values around `start` that pass a test, and all that were `tried`."""

    start: float
    low: End
    high: End
    tried: Mapping[float, Finding]

    def as_data(self) -> dict[str, Any]:
        return {
            "low": self.low.edge,
            "high": self.high.edge,
            "searched": [self.low.reached, self.high.reached],
            "fails_at": [self.low.beyond, self.high.beyond],
            "caveat": self.low.caveat or self.high.caveat,
        }


@dataclass(frozen=True, eq=False)
class MarginOver:
    """`present` is the verdict at the key's own value, and `figure` names what the trials show.
    `range` is None if no value passed. `real_loop` is the part of it in which a simulation with
    the limits and nonlinearities agrees, for a loop that has any."""

    system: System
    key: NumericKey
    present: Result
    figure: str
    tried: Mapping[float, Finding]
    range: Range | None
    real_loop: Range | None = None

    @property
    def holds_now(self) -> bool:
        return self.range is not None and self.range.start == self.key.value

    def as_data(self) -> dict[str, Any]:
        nothing = dict.fromkeys(("low", "high", "searched", "fails_at", "caveat"))
        over = {
            **asdict(self.key),
            **(self.range.as_data() if self.range else nothing),
            "holds_now": self.holds_now,
            "real_loop": self.real_loop and self.real_loop.as_data(),
            "trials": [{"value": at, **asdict(self.tried[at])} for at in sorted(self.tried)],
        }
        return {"over": over, "stability": self.present.as_data()}


def margin_over(
    studies: Studies[Any],
    name: str,
    criterion: Criterion | None = None,
    progress: Progress | None = None,
) -> MarginOver:
    """Each value is built anew from the experiment, so a designed controller follows the key.

    Stability is always required. A further `criterion` is tested within the stable range.
    """
    system: System = studies.system
    key, trials = _key_of(studies, name), count()

    def build(value: float) -> System:
        if progress:
            progress(1 - 0.96 ** next(trials))  # how many it will take is not known
        built: System = system if value == key.value else studies.rebuild(key.changes(value))
        return built

    costly = system.network.channel is not None and key.key.startswith((*_NETWORK_KEYS, "period"))
    size = abs(key.value) or (system.period * STEP / _STEP if key.unit == "s" else 1)
    coarse = Pace(_COSTLY_STEP * size, 1.0, 1e-2)
    fine = Pace(_STEP * size, 0.2, 5e-4) if len(system.loops) == 1 else Pace(size / 4, 1.0, 1e-3)
    walk = EdgeWalk(key, build, is_stable, coarse if costly else fine)
    present = studies.stability().result
    with using_pack({}), one_thread():
        lowest, highest = _bounds(studies, key, size, _COSTLY_REACH if costly else _REACH)
        start: float | None = key.value
        if not walk.passes(key.value):
            # No value makes up for what is not known of the network.
            hopeless = system.network.leaves_doubt and not costly
            start = None if hopeless else walk.nearest_passing(lowest, highest)
        found = real_loop = None
        if start is not None:
            follows_growth = isinstance(system, Setup) and not (key.whole or costly)
            outwards = partial(_first_crossing, walk) if follows_growth else walk.outwards
            ends = (outwards(start, last) for last in (lowest, highest))
            low, high = (replace(end, caveat=_LONG_STEPS) if costly else end for end in ends)
            found = Range(start, low, high, walk.tried)
        if found and criterion:
            found = within(found, replace(walk, criterion=criterion, tried={}))
        elif found and isinstance(system, Setup) and has_nonlinearities(system):
            real_loop = within(
                found, EdgeWalk(key, build, real_loop_settles, replace(coarse, step=size / 4))
            )
    return MarginOver(system, key, present, FIGURES[type(system)], walk.tried, found, real_loop)


def within(outer: Range, walk: EdgeWalk) -> Range | None:
    """The part of a range that passes another test too; None if no value does."""
    start: float | None = outer.start
    if not walk.passes(outer.start):
        around = replace(walk, key=replace(walk.key, value=outer.start))
        start = around.nearest_passing(outer.low.reached, outer.high.reached)
    if start is None:
        return None
    ends = [(walk.outwards(start, end.reached), end) for end in (outer.low, outer.high)]
    low, high = (end if inner.beyond is None else inner for inner, end in ends)
    return Range(start, low, high, {**outer.tried, **walk.tried})


def _key_of(studies: Studies[Any], name: str) -> NumericKey:
    try:
        key = numeric_key(studies.experiment, name)
    except KeyMistake as error:
        raise InputError(f"--over {name[:80]}: {error}") from None
    if studies.recording and key.key.startswith(_NETWORK_KEYS):
        raise InputError(
            f"--over {name[:80]}: the timing is the recording's; without --over, `ncs margin` "
            "says how much more delay and loss the loop bears"
        )
    # Or every other value would be refused, and pass for an edge.
    changed(studies.experiment, key.changes(key.value))
    return key


def _bounds(studies: Studies[Any], key: NumericKey, size: float, reach: int) -> tuple[float, float]:
    lowest, highest = key.value - reach * size, key.value + reach * size
    parts = key_parts(key.key)
    if parts[-1] == "period":
        lowest, highest = key.value / _PERIOD_FACTOR, key.value * _PERIOD_FACTOR
    elif key.unit == "s" and (parts[0] == "timing" or parts[-1] == "dead_time"):
        highest = key.value + _LONGEST_DELAY * studies.system.period
    elif key.unit == "bit/s":
        lowest = key.value / reach
    valid = partial(key.furthest_valid, studies.experiment, resolution=size / _REACH)
    return valid(lowest), valid(highest)


def _first_crossing(walk: EdgeWalk, start: float, last: float) -> End:
    """As `EdgeWalk.outwards`, but it follows ρ and the poles to find narrow unstable bands."""
    if last == start:
        return End(start)

    def value_at(gone: float) -> float:
        return last if gone == abs(last - start) else start + (gone if last > start else -gone)

    def loop(gone: float) -> Setup:
        return walk.build(value_at(gone)).loops[0]

    setup = loop(0)
    present = check_stability(setup, paper_test=False)
    search = EdgeSearch(loop, 0.0, present.growth, worst_point(setup, present))
    found = search.outwards(walk.pace.step, abs(last - start))
    for gone, trial in found.tried.items():
        growth, verdict = trial.growth, verdict_of(trial.growth)
        finding = Finding(verdict == "stable", verdict, growth.rho, (growth.low, growth.high))
        walk.tried.setdefault(value_at(gone), finding)
    edge = found.stable or 0.0
    beyond = min((gone for gone in found.tried if gone > edge), default=None)
    if found.stopped and (found.stopped == found.caveat or value_at(edge) == last):
        return End(value_at(edge), caveat=found.caveat)
    if found.stopped or beyond is None:
        # A value was refused. The edge lies before it, or is the refusal itself.
        return replace(walk.outwards(value_at(edge), last), caveat=found.caveat)
    if present.method == "exact" and not walk.tried[value_at(beyond)].acceptable:
        return replace(walk.narrowed(value_at(edge), value_at(beyond)), caveat=found.caveat)
    return End(value_at(edge), value_at(beyond), found.caveat)
