"""A nonlinear loop's verdict: that of its linearisation at the worst of its equilibria."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, TypeAlias

from ncs_testbed.control.equilibrium import Equilibrium, listed
from ncs_testbed.control.linearisation import described_point
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.experiment.user_code import missing_code
from ncs_testbed.simulation.linear_loop import MAX_OPERATING_POINTS, linearise
from ncs_testbed.simulation.user_code import is_pushed_by_time
from ncs_testbed.stability.growth.estimate import Growth

if TYPE_CHECKING:
    from ncs_testbed.stability.verdict import Stability

_Rest = ParamSpec("_Rest")
_Verdict: TypeAlias = Callable[Concatenate[Setup, _Rest], "Stability"]
_Search: TypeAlias = Callable[Concatenate[Setup, _Rest], tuple[Growth, Any]]
_WORST_LAST = ("stable", "inconclusive", "unstable")


def worst_verdict(test: _Verdict[_Rest]) -> _Verdict[_Rest]:
    """Make a test of linear loops take any loop."""

    @wraps(test)
    def of_any_loop(setup: Setup, /, *args: _Rest.args, **keys: _Rest.kwargs) -> "Stability":
        found = [(test(loop.setup, *args, **keys), loop.equilibrium) for loop in linearise(setup)]
        worst, at = max(found, key=lambda pair: (_WORST_LAST.index(pair[0].verdict), pair[0].rho))
        if at is None:
            return worst
        low, high = (max(each.interval[end] for each, _ in found) for end in (0, 1))
        return replace(
            worst,
            interval=(low, high),
            explanation=" ".join([worst.explanation, *_on_being_local(setup, at)]),
            operating_point=_as_data(setup, at),
        )

    return of_any_loop


def worst_of_growths(search: _Search[_Rest]) -> _Search[_Rest]:
    """As `worst_verdict`, for a function that returns a growth and where it was found."""

    @wraps(search)
    def of_any_loop(setup: Setup, /, *args: _Rest.args, **keys: _Rest.kwargs) -> tuple[Growth, Any]:
        found = [search(loop.setup, *args, **keys) for loop in linearise(setup)]
        worst, where = max(found, key=lambda pair: pair[0].rho)
        low, high = max(each.low for each, _ in found), max(each.high for each, _ in found)
        return replace(worst, low=low, high=high), where

    return of_any_loop


def _on_being_local(setup: Setup, at: Equilibrium) -> list[str]:
    plant, count = setup.plant, len(setup.scenario.references)
    sentences = [
        f"The verdict is local: it is for small deviations from the equilibrium at "
        f"{described_point(plant, at.point)}, where the loop was linearised."
    ]
    if count > 1:
        tested = f"{MAX_OPERATING_POINTS} tested among " * (count > MAX_OPERATING_POINTS)
        sentences.append(
            f"Its reference, {listed(plant.outputs, at.reference)}, is the worst of "
            f"{tested}the scenario's {count:,}."
        )
    if plant.nonlinear and (cyclic := [plant.states[state] for state in plant.nonlinear.cyclic]):
        sentences.append(f"It leaves out {', '.join(cyclic)}, on which nothing depends.")
    if setup.scenario.disturbance.values.any():
        sentences.append("It leaves out the disturbances, which may move the loop from that point.")
    if is_pushed_by_time(setup, at.point):
        sentences.append("It leaves out what the plant adds in time, which moves the loop too.")
    if caveat := getattr(plant.nonlinear, "caveat", ""):
        sentences.append(caveat)
    if missing_code(setup):
        sentences.append("That linearisation is the one stored in the bag.")
    return sentences


def _as_data(setup: Setup, at: Equilibrium) -> dict[str, Any]:
    plant = setup.plant
    parts = {
        "reference": (plant.outputs, at.reference),
        "states": (plant.states, at.point.state),
        "inputs": (plant.inputs, at.point.inputs),
        "outputs": (plant.outputs, at.point.outputs),
    }
    named = {
        key: dict(zip(names, row.tolist(), strict=True)) for key, (names, row) in parts.items()
    }
    named["states"] = {name: named["states"][name] for name in plant.tangent_states}
    return {**named, "controller_states": at.controller_state.tolist()}
