"""Whether the loop with its limits and nonlinearities does what its linear verdict says.

A short simulation plays the scenario, and then waits for the errors to die out. The linear loop
does the same beside it, and shows how much of them noise and a slow decay would leave.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ncs_testbed.arrays import Array, random_stream
from ncs_testbed.control.linearity import is_linear
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.model.opaque import OpaqueDynamics
from ncs_testbed.model.scenario import Steps
from ncs_testbed.parallel import one_thread
from ncs_testbed.risk.estimate import is_random
from ncs_testbed.simulation.linear_loop import linearise
from ncs_testbed.simulation.loop import Loop
from ncs_testbed.stability.explanation import duration
from ncs_testbed.stability.margin import Margin, Way, parameter_of
from ncs_testbed.stability.verdict import RealLoop, Stability
from ncs_testbed.timing.pipeline import TimingSource
from ncs_testbed.timing.sampler import StageSampler

# In cycles: the most of the scenario that is played, and the wait after its last step.
_LONGEST_PLAYED, _SHORTEST_WAIT, _LONGEST_WAIT = 1200, 200, 600
# The runs together last as long as so many of the experiment's, within a limit on the numbers
# that all their steps handle. An integration step counts as several.
_WHOLE_RUNS, _MOST_RUNS, _MOST_NUMBERS, _NONLINEAR_COST = 100, 2000, 4e8, 4
_LINEAR_RUNS, _FEWEST_RUNS = 100, 8
# The share of those runs that one trial of a search gets, and the ways to an edge that are tried.
SEARCH_EFFORT, _SHARES_OF_A_MARGIN = 0.1, (0.8, 0.4, 0.2, 0.1, 0.05)
# A run has run away if an output goes so many times further off than in any linear run. It has not
# settled if that holds at the end, where the output has kept this share of its peak, and has not
# shrunk to this share of what it was just before.
_FURTHER, _KEPT, _SHRUNK = 5, 0.05, 0.8
_GROWN, _RUNAWAY, _ROUNDING = 1.2, 1e12, 1e-7


class _WithoutLimits(Loop):
    limits = False


@dataclass(frozen=True, eq=False)
class _Errors:
    """The largest distance of each measured output from its rest, as (outputs, runs): over all
    the run, over the last quarter of the wait, and over the quarter before."""

    peak: Array
    last: Array
    before: Array


def has_nonlinearities(setup: Setup) -> bool:
    """Limits count."""
    return setup.plant.limited or not _linear_but_for_limits(setup)


def _linear_but_for_limits(setup: Setup) -> bool:
    return not setup.plant.nonlinear and is_linear(setup.controller.primary)


def with_real_loop(setup: Setup, stability: Stability) -> Stability:
    """The verdict, which begins with what the real loop does if that is something else."""
    if not has_nonlinearities(setup) or math.isnan(stability.rho):
        return stability
    try:
        real = simulate_real_loop(setup, stability.verdict == "unstable", stability.rho)
    except InputError as error:
        failed = f"The real loop could not be simulated: {str(error).rstrip('.')}."
        return replace(stability, explanation=f"{stability.explanation} {failed}")
    sentences = [real.explanation, stability.explanation]
    ordered = filter(None, sentences if real.misleading else sentences[::-1])
    return replace(stability, real_loop=real, explanation=" ".join(ordered))


def margin_with_real_loop(margin: Margin) -> Margin:
    """If the real loop agrees as it is, it is also tried on the way to each edge."""
    stability = with_real_loop(margin.setup, margin.stability)
    real, fails = stability.real_loop, dict[Way, float]()
    if real and not real.misleading and stability.verdict == "stable":
        for way in margin.searches:
            if (value := _first_failure(margin, way)) is not None:
                fails[way] = value
    return replace(margin, stability=stability, real_loop_fails=fails)


def _first_failure(margin: Margin, way: Way) -> float | None:
    """Most loops settle just inside the edge, and then that one simulation is all."""
    parameter, edge, found = parameter_of(margin.setup, way), margin.value(way), None
    with suppress(InputError):
        for share in _SHARES_OF_A_MARGIN if edge else ():
            value = parameter.start + share * ((edge or 0) - parameter.start)
            if not simulate_real_loop(parameter.loop(value), effort=SEARCH_EFFORT).misleading:
                break
            found = value
    return found


def simulate_real_loop(
    setup: Setup, unstable: bool = False, rho: float = 0.0, effort: float = 1.0
) -> RealLoop:
    """`unstable` and `rho` are from the verdict. `effort` scales the number of runs."""
    setup, whole, wait = _shortened(setup, rho), setup, _wait(rho)
    loop = Loop(setup)
    runs = _runs(loop, whole.cycles, effort)
    linear, rest, linear_rest = _linear_twin(setup)
    real = _errors(loop, runs, rest, wait)
    twin = _errors(_WithoutLimits(linear), min(runs, _LINEAR_RUNS), linear_rest, wait)
    seconds = setup.cycles * setup.period
    names = [setup.plant.outputs[output] for output in _measured(setup)]
    result = RealLoop(False, "", "", runs, 0, seconds)
    if unstable:
        return _on_unstable(result, real, twin, names)
    strays, unsettled = _failures(real, twin, _ROUNDING * np.abs(rest).max())
    if failed := int((strays | unsettled).any(axis=0).sum()):
        runs_away = 2 * strays.any(axis=0).sum() >= failed
        off, sizes = (strays, real.peak) if runs_away else (unsettled, real.last)
        output = int(off.sum(axis=1).argmax())
        size = float(np.median(sizes[output, off[output]]))
        return _on_failures(replace(result, failed=failed), whole, runs_away, names[output], size)
    if not real.peak.any():
        return replace(result, explanation="Nothing in the scenario moves the real loop.")
    seen = (
        f"Simulated {_with_what(setup)}, no failure to settle was seen in {_runs_in_words(result)}."
    )
    return replace(result, explanation=seen)


def _failures(real: _Errors, twin: _Errors, rounding: float) -> tuple[Array, Array]:
    """(outputs, runs): which go much further off than any linear run, and which stay off."""
    peak, last = (part.max(axis=1, keepdims=True) for part in (twin.peak, twin.last))
    floor = max(rounding, _ROUNDING * peak.max())
    # Among more runs than the linear loop had, a rare burst throws some further by chance.
    further = _FURTHER if real.peak.shape == twin.peak.shape else _FURTHER**2
    strays = real.peak > further * peak + floor
    unsettled = real.last > _FURTHER * last + _KEPT * real.peak + floor
    unsettled &= real.last > _SHRUNK * real.before
    # Some outputs move by terms of second order alone, and the linear loop gives them no scale.
    counts = (peak > floor) | np.isinf(real.last) | (real.last > _FURTHER * real.before + floor)
    return strays & counts, unsettled & counts


def _on_failures(
    result: RealLoop, setup: Setup, runs_away: bool, output: str, size: float
) -> RealLoop:
    does, is_off = ("runs away", "goes") if runs_away else ("does not settle", "is still")
    failed, runs = result.failed, result.runs
    among = f"{failed:,} of " * (runs > 1) + _runs_in_words(result)
    how = f"{is_off} {size:.3g} off" if size < _RUNAWAY else "grows without bound"
    sentence = (
        f"The linear verdict misleads: {_with_what(setup)}, the loop {does} in {among}, where "
        f"`{output}` {how}."
    )
    times = setup.cycles * setup.period / result.seconds
    share = 1 - (1 - failed / runs) ** times
    if setup.scenario.noisy and times > 2 and share >= 0.01 and failed < runs / 2:
        sentence += f" At that rate, about {share:.0%} of the experiment's own runs would."
    headline = f"The real loop {does}" + f" in {among}" * (runs > 1)
    return replace(result, misleading=True, headline=headline, explanation=sentence)


def _runs_in_words(result: RealLoop) -> str:
    return (
        f"{f'{result.runs:,} runs' if result.runs > 1 else 'a run'} of {duration(result.seconds)}"
    )


def _on_unstable(result: RealLoop, real: _Errors, twin: _Errors, names: list[str]) -> RealLoop:
    """It misleads if the linear loop runs away and the real one stays near."""
    last, before, linear = (part.max(axis=1) for part in (real.last, real.before, twin.last))
    bounded = np.isfinite(last).all() and (last <= _GROWN * before).all()
    if not (bounded and (linear > _FURTHER**2 * real.peak.max(axis=1)).any()):
        return result
    sizes = ", ".join(
        f"{size:.3g} in `{name}`" for name, size in zip(names[:4], last, strict=False)
    )
    sentence = (
        "The real loop does not come to rest at its equilibrium, but nor does it run away as the "
        f"linear one does: after {duration(result.seconds)} it is off by at most {sizes}, "
        "as in a limit cycle."
    )
    return replace(
        result,
        misleading=True,
        headline="The real loop stays bounded, but off its equilibrium",
        explanation=sentence,
    )


def _with_what(setup: Setup) -> str:
    return "with its limits" if _linear_but_for_limits(setup) else "with its nonlinearities"


def _wait(rho: float) -> int:
    """Cycles in which the linear loop's errors shrink to a thousandth, within the bounds."""
    needed = 2 * math.log(1e-3) / math.log(rho) if 0 < rho < 1 else 2 * _SHORTEST_WAIT
    return int(min(max(needed, _SHORTEST_WAIT), _LONGEST_WAIT))


def _shortened(setup: Setup, rho: float) -> Setup:
    """The scenario's first part, and then a wait in which nothing changes."""
    scenario, played = setup.scenario, min(setup.cycles, _LONGEST_PLAYED)

    def cut(steps: Steps) -> Steps:
        kept = steps.times <= played * setup.period
        return Steps(steps.times[kept], steps.values[kept])

    reference, disturbance = cut(scenario.reference), cut(scenario.disturbance)
    last_step = math.ceil(max([0, *reference.times, *disturbance.times]) / setup.period)
    cycles = max(last_step + _wait(rho), played * is_random(setup))
    scenario = replace(scenario, reference=reference, disturbance=disturbance)
    return replace(setup, cycles=cycles, scenario=scenario)


def _runs(loop: Loop, whole_cycles: int, effort: float) -> int:
    setup = loop.setup
    if not is_random(setup):
        return 1
    wanted = min(_WHOLE_RUNS * max(whole_cycles / setup.cycles, 1), _MOST_RUNS)
    if isinstance(code := setup.plant.nonlinear, OpaqueDynamics) and code.called_once_a_run:
        wanted = 0
    numbers = loop.floats_per_run * setup.cycles * (_NONLINEAR_COST if setup.plant.nonlinear else 1)
    return max(int(effort * min(wanted, _MOST_NUMBERS / numbers)), _FEWEST_RUNS)


def _linear_twin(setup: Setup) -> tuple[Setup, Array, Array]:
    """The loop linearised at its last reference; and the outputs from which the errors count, in
    the real loop and in that one."""
    scenario, steps = setup.scenario, setup.scenario.reference
    final = steps.at(math.inf)
    at_rest = replace(scenario, reference=Steps(np.zeros(1), final[None]))
    (loop,) = linearise(replace(setup, scenario=at_rest))
    plant = replace(loop.setup.plant, rate_limits=None)
    if not (at := loop.equilibrium):
        return replace(setup, plant=plant), final, final
    kept = list(map(setup.plant.states.index, plant.states))
    plant = replace(plant, initial_state=(setup.plant.initial_state - at.point.state)[kept])
    times = np.append(0, steps.times)
    deviations = replace(scenario, reference=Steps(times, steps.at(times) - final))
    return replace(loop.setup, plant=plant, scenario=deviations), at.point.outputs, 0 * final


def _measured(setup: Setup) -> list[int]:
    return sorted(output for sensor in setup.sensors for output in sensor)


def _errors(loop: Loop, runs: int, rest: Array, wait: int) -> _Errors:
    setup, plant, measured = loop.setup, loop.setup.plant, _measured(loop.setup)
    exogenous = setup.exogenous(runs)
    source = TimingSource(StageSampler(setup.timing, random_stream(setup.seed, "real loop")))
    timing = source.fill(source.sampler.start(runs))
    state, memory = loop.start(runs)
    last, before, peak = windows = np.zeros((3, len(measured), runs))
    gone = np.zeros(runs, dtype=bool)
    with one_thread(), np.errstate(all="ignore"):
        for cycle in range(setup.cycles):
            errors = np.abs(plant.output(state[: len(plant.states)]) - rest[:, None])[measured]
            gone |= ~(errors.max(axis=0) < _RUNAWAY)
            if gone.all():
                break
            # An integrator spends nothing on a run that is NaN.
            state[:, gone] = np.nan if plant.nonlinear else 0
            window = windows[min((setup.cycles - 1 - cycle) // (wait // 4), 2)]
            np.maximum(window, errors, out=window)
            times, timing = source.next(timing)
            state, memory, _ = loop.step(state, memory, times, exogenous, cycle)
    windows[:, :, gone] = np.inf
    return _Errors(np.maximum(peak, np.maximum(last, before)), last, before)
