"""Of the copies and phases on a shared channel, the one in which the loop is least stable."""

from dataclasses import replace

import numpy as np

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.channel.build import timings_on_channel
from ncs_testbed.experiment.schema import Experiment
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.parallel import one_thread
from ncs_testbed.stability.growth.rate import Effort
from ncs_testbed.stability.worst_case import contexts_in, worst_growth
from ncs_testbed.timing.distributions import moments
from ncs_testbed.timing.stages import DELAYS, Timing

_RANKING_EFFORT = Effort(0.25)


def on_worst_schedule(setup: Setup, experiment: Experiment) -> Setup:
    """All copies run the controller of `setup`, which is designed for the slowest of them."""
    timings = timings_on_channel(experiment)
    if len(timings) == 1:
        return setup
    try:
        with one_thread():
            growths = [
                worst_growth(replace(setup, timing=timing), contexts_in(timing), _RANKING_EFFORT)[0]
                for timing in timings
            ]
    except InputError:
        return setup  # a loop with no verdict can still be simulated, on the slowest
    # Rounded, so that the slowest wins where a mode that no delay moves sets ρ.
    ranks = [(growth.low > 1, round(growth.high, 6)) for growth in growths]
    worst = ranks.index(max(ranks))
    timing, usage = timings[worst], timings[worst].channel
    assert usage
    if usage.copies > 1:
        sentence = f"This is for copy {usage.copy} of {usage.copies}, the least stable"
        sentence += (
            "." if usage.pattern else " among those that are slowest, quickest and lose most."
        )
        timing = replace(timing, caveats=(sentence, *timing.caveats))
    if usage.phasings > 1 and usage.pattern:
        step = abs(growths[worst].rho - growths[_nearest(timings, worst)].rho)
        if growths[worst].high < 1 <= growths[worst].high + step:
            doubt = (
                f"ρ differs by {step:.2g} between the worst phases and the nearest others that "
                "were tried, so phases that were not tried may be unstable. Give the "
                "senders' offsets."
            )
            timing = replace(timing, withheld=(*timing.withheld, doubt))
    return replace(setup, timing=timing)


def _nearest(timings: list[Timing], to: int) -> int:
    means = np.array([[moments(each.stages[stage])[0] for stage in DELAYS] for each in timings])
    distances = np.abs(means - means[to]).sum(axis=1)
    distances[to] = np.inf
    return int(distances.argmin())
