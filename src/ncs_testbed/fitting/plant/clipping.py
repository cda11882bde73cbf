"""A measurement that stops at a bound, as at the end of a sensor's range or of a joint's travel."""

import numpy as np

from ncs_testbed.fitting.plant import excitation
from ncs_testbed.fitting.plant.result import IdentifiedOutput, OutputLimits
from ncs_testbed.recording.signals.samples import Signal


def suspected_bounds(found: IdentifiedOutput) -> OutputLimits:
    """Where the measurement lies flat at its extreme while the free run goes on moving."""
    values, bounds = found.measurement.values, []
    band = _band(found.measurement)
    for sign in (-1, 1):
        flat = sign * values > np.max(sign * values) - 2 * band
        moves = np.std((found.modelled - values)[flat]) > max(band, 0.02 * values.std())
        clipped = moves and 0.02 < flat.mean() < 0.6 and not found.main.model.integrators
        bounds.append(float(np.median(values[flat])) if clipped else None)
    return OutputLimits(*bounds)


def within(measurement: Signal, bounds: OutputLimits) -> Signal:
    """The samples that are clear of the bounds."""
    low = -np.inf if bounds.low is None else bounds.low
    high = np.inf if bounds.high is None else bounds.high
    band, values = _band(measurement), measurement.values
    return excitation.part(measurement, (values > low + band) & (values < high - band))


def is_borne_out(inside: IdentifiedOutput, whole: IdentifiedOutput) -> bool:
    """Whether the fit to the samples within the bounds halves the errors there."""
    times, values = inside.measurement.times, inside.measurement.values
    before = values - np.interp(times, whole.measurement.times, whole.modelled)
    return bool(2 * np.std(values - inside.modelled) < np.std(before))


def _band(measurement: Signal) -> float:
    """Four times the noise, by the median of the steps."""
    values = measurement.values
    return float(max(4 * np.median(np.abs(np.diff(values, 2))) / 1.65, 1e-3 * np.ptp(values)))
