"""The reasons not to rely on an identified model, each as a sentence."""

from collections.abc import Iterator, Sequence

import numpy as np

from ncs_testbed.fitting.plant import advice, excitation, residuals
from ncs_testbed.fitting.plant.conclusion import Conclusion
from ncs_testbed.fitting.plant.regression import Regression
from ncs_testbed.fitting.plant.result import STRONG, IdentifiedOutput
from ncs_testbed.recording.signals.samples import Signal

# The share of the response's variance that may be left in the errors, going with the command.
_MOST_MISFIT = 0.01


def misfits(
    commands: Sequence[Signal], measurement: Signal, conclusion: Conclusion
) -> Iterator[str]:
    """Errors that the commands still explain."""
    for index, misfit in conclusion.misfits.items():
        if misfit.share > _MOST_MISFIT:
            yield (
                f"{commands[index].name} still explains what the model leaves of "
                f"{measurement.name}, to {np.sqrt(misfit.share):.0%} of the response's "
                "size. The machine has a shape or a nonlinearity that was not fitted, so the "
                "figures are averages for this recording. Smaller steps around one working "
                "point may do better."
            )


def collinear(
    commands: Sequence[Signal], regression: Regression, conclusion: Conclusion
) -> Iterator[str]:
    """The first command that moved together with others too much to be told from them."""
    fit, measurement = conclusion.fit, regression.measurement
    for index, command in enumerate(commands):
        found = residuals.collinearity(regression, fit, index, conclusion.main)
        if found.shared > 0.99 or (found.shared > 0.8 and found.doubt > advice.WIDEST / 2):
            others = " and ".join(commands[at].name for at in fit.models if at != index)
            yield (
                f"{command.name} moves together with {others} ({found.shared:.1%} in common), "
                f"so their effects on {measurement.name} cannot be told apart. Move one "
                "input at a time, or give each its own random steps."
            )
            return


def poorly_excited(
    found: IdentifiedOutput, conclusion: Conclusion, alias: float | None, leading: bool
) -> Iterator[str]:
    """What a better test would mend. `alias` is another response time that fits, and `leading`
    says that the measurement goes better with later commands than with earlier ones."""
    command, measurement, model = found.main.command, found.measurement, found.main.model
    if found.fit < advice.GOOD_FIT:
        yield (
            f"The commands explain only {found.fit:.0%} of the movement of {measurement.name}. "
            "Noise, a disturbance or another input makes the rest."
        )
    for channel in found.channels:
        if channel.share > STRONG:
            yield from advice.vagueness(channel, measurement)
    clean = found.fit > 0.98 and not model.integrators
    if excitation.change_count(command) < 2 and not clean:
        yield f"{command.name} changes only once, which cannot be told from chance."
    if conclusion.may_integrate_or_settle():
        yield (
            f"The recording does not show whether {measurement.name} settles or keeps moving "
            "under a constant command."
        )
    time = model.time_span
    if alias and time < alias < 2 * time:
        yield f"{command.name} repeats itself, so a response time of {alias:.3g} s fits too."
    if leading and time < measurement.interval:
        yield advice.leads(command, measurement)
