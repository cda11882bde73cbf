"""What a run should show of each stage, if it plays its timing as configured."""

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.timing.distributions import moments
from ncs_testbed.timing.stages import LOSS_OF, PER_SAMPLE, Timing
from ncs_testbed.timing.whole_runs import pooled_stages

_CYCLES = 20_000


def configured_moments(timing: Timing, stage: str) -> tuple[float, float]:
    """The exact mean and standard deviation, over all messages that show the stage."""
    return moments(timing.stages[stage], _shares(timing, stage))


def configured_draws(timing: Timing) -> dict[str, Array]:
    """Draws of each stage as (cycles, channels). NaN thins a channel that has fewer messages."""
    draws = pooled_stages(timing, _CYCLES)
    for stage, values in draws.items():
        values[np.arange(len(values))[:, None] >= len(values) * _shares(timing, stage)] = np.nan
    return draws


def _shares(timing: Timing, stage: str) -> Array:
    """How often each channel shows the stage, against the one that does so most."""
    shares = np.ones(len(timing.stages[stage]))
    if stage in PER_SAMPLE:
        shares *= [rate.samples / rate.cycles for rate in timing.rates]
    if loss := {**LOSS_OF, "actuation_delay": "actuation_message_loss"}.get(stage):
        delivered = np.array([1 - moments([entry])[0] for entry in timing.stages[loss]])
        shares *= delivered if delivered.any() else 1
    return np.asarray(shares / shares.max())
