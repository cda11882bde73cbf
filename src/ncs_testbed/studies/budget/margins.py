"""`ncs margin` for a loop with requirements: their edges, the longest outage, and a budget."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ncs_testbed.experiment.requirements import RequireSpec
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.parallel import Progress, one_thread, run_jobs
from ncs_testbed.stability.explanation import rounded_down
from ncs_testbed.stability.margin import Margin, Way, delay_margin, parameter_of
from ncs_testbed.studies.budget.networks import MeetsRequirements, last_passing, on_network, outages
from ncs_testbed.studies.budget.outage import LONGEST_OUTAGE, longest_outage
from ncs_testbed.studies.real_loop import margin_with_real_loop
from ncs_testbed.timing.distributions import bernoulli_loss

_HALVINGS = 5
# The budget takes this share of the delay that the loop bears alone, and the region is found at
# these shares.
_DELAY_SHARE, _REGION = 1 / 3, (0.0, 1 / 3, 2 / 3)
# The budget's outage is at most half of the longest that is borne at this loss, and so many cycles.
_LOSS_FOR_OUTAGE, _MOST_BUDGETED = 0.005, 30
_LEAST_LOSS, _MOST_LOSS, _LOSS_SHARE = 1e-6, 0.5, 0.8


@dataclass(frozen=True)
class Budget:
    """Borne together, on the way to the actuators. `outage` is in seconds."""

    added_delay: float
    loss: float
    outage: float


@dataclass(frozen=True, eq=False)
class RequirementMargin:
    """`edges` are the last values at which the requirements are shown met, in the ways of `stable`.

    `region` has (added delay, highest loss) in outages as long as the budget's.
    """

    stable: Margin = field(repr=False)
    met: bool
    edges: dict[Way, float]
    longest_outage: float | None
    budget: Budget | None
    region: list[tuple[float, float]]

    @property
    def outage_unbounded(self) -> bool:
        setup = self.stable.setup
        return self.longest_outage == min(LONGEST_OUTAGE, setup.cycles) * setup.period

    def as_data(self) -> dict[str, Any]:
        keys: dict[str, Way] = {
            "factor": "factor",
            "added_delay": "added_delay",
            "longest_period": "period",
            "highest_loss": "loss",
        }
        data = self.stable.as_data()
        return {
            **data,
            **{key: self.edges.get(way) for key, way in keys.items()},
            "requirements_met": self.met,
            "stable_up_to": {key: data[key] for key in keys},
            "longest_outage": self.longest_outage,
            "budget": self.budget and dict(vars(self.budget)),
            "region": [{"added_delay": delay, "loss": loss} for delay, loss in self.region],
        }


def requirement_margin(
    setup: Setup, require: RequireSpec, workers: int | None = None, progress: Progress | None = None
) -> RequirementMargin:
    report, criterion = progress or (lambda _: None), MeetsRequirements(require)
    stable = delay_margin(setup, workers=workers, progress=lambda share: report(0.2 * share))
    stable = margin_with_real_loop(stable)
    limits, stability = require.limits_of(setup.plant, setup.platoon_gap), stable.stability
    rho = stability.interval[1] if stability.verdict == "stable" else None
    edges = {way: edge for way in stable.searches if (edge := stable.value(way)) is not None}
    with one_thread():
        met = criterion(setup)
        borne = longest_outage(setup, limits, rho) if limits and rho else None
    outage = None if borne is None else borne * setup.period
    if not require.asks_for_stability_alone:
        jobs = {
            way: partial(_edge, setup, criterion, way, edge) for way, edge in edges.items() if met
        }
        edges = run_jobs(jobs, workers, lambda share: report(0.2 + 0.4 * share)) if jobs else {}
    # A loop that fails on its own losses may still do on a better link.
    most_delay = edges.get("added_delay", 0.0) if met else 0.0
    with one_thread():
        length = _budgeted_outage(setup, criterion, _DELAY_SHARE * most_delay, borne)
    if length is None:
        return RequirementMargin(stable, met, edges, outage, None, [])
    delays = list(dict.fromkeys(rounded_down(share * most_delay, 2) for share in _REGION))
    region = run_jobs(
        {delay: partial(_highest_loss, setup, criterion, delay, length) for delay in delays},
        workers if limits else 1,
        lambda share: report(0.7 + 0.2 * share),
    )
    delay = rounded_down(_DELAY_SHARE * most_delay, 2)
    with one_thread():
        loss = _loss_at_every_corner(setup, criterion, delay, length, _LOSS_SHARE * region[delay])
    budget = Budget(delay, loss, length * setup.period * bool(loss))
    return RequirementMargin(stable, met, edges, outage, budget, list(region.items()))


def _edge(
    setup: Setup, criterion: MeetsRequirements, way: Way, stable_up_to: float, _: Progress
) -> float:
    parameter = parameter_of(setup, way)

    def passes(value: float) -> bool:
        return criterion.holds_on(lambda: parameter.loop(value))

    if passes(stable_up_to):
        return stable_up_to
    return last_passing(passes, parameter.start, stable_up_to, _HALVINGS)


def _on(setup: Setup, criterion: MeetsRequirements, delay: float) -> Callable[[float, int], bool]:
    return lambda loss, length: criterion.holds_on(
        lambda: on_network(setup, delay, outages(loss, length))
    )


def _budgeted_outage(
    setup: Setup, criterion: MeetsRequirements, delay: float, borne: int | None
) -> int | None:
    """In cycles. None if even a link that loses nothing will not do."""
    passes, length = _on(setup, criterion, delay), 1
    most = min(borne or 2 * _MOST_BUDGETED, 2 * _MOST_BUDGETED)
    while 2 * length <= most and passes(_LOSS_FOR_OUTAGE, 2 * length):
        length *= 2
    if length == 1 and not passes(0, 1):
        return None
    return max(length // 2, 1)


def _highest_loss(
    setup: Setup, criterion: MeetsRequirements, delay: float, length: int, _: Progress
) -> float:
    passes, least = _on(setup, criterion, delay), math.log(_LEAST_LOSS)
    found = last_passing(
        lambda log: passes(math.exp(log), length), least, math.log(_MOST_LOSS), _HALVINGS
    )
    return 0.0 if found == least else math.exp(found)


def _loss_at_every_corner(
    setup: Setup, criterion: MeetsRequirements, delay: float, length: int, loss: float
) -> float:
    """Shorter outages come more often at the same loss, and less delay is not always better."""
    corners = dict.fromkeys(
        [(delay, length), (0.0, length), (delay, (length + 1) // 2), (delay, 1)]
    )
    loss = rounded_down(loss, 2)
    while loss >= _LEAST_LOSS:
        independent = partial(on_network, setup, delay, bernoulli_loss(loss))
        if all(_on(setup, criterion, each)(loss, cycles) for each, cycles in corners) and (
            length == 1 or criterion.holds_on(independent)
        ):
            return loss
        loss = rounded_down(loss / 2, 2)
    return 0.0
