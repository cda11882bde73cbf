"""The unit of a log that names none."""

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.files.column_kinds import unit_since_1970
from ncs_testbed.files.reading import Ledger
from ncs_testbed.files.table import PER_SECOND

UNIT_KEY = "--time-unit (or recording.time_unit)"
# In any unit but the second, a step below this would be a loop faster than 9 kHz.
_ONLY_SECONDS = 0.11
# Units are a thousand apart, so a period within this factor of the experiment's settles it.
_SAME_PERIOD = 3


def unstated_unit(samples: Array, period: float | None, ledger: Ledger) -> str:
    """The one unit that the sample times allow; `period` is the experiment's."""
    steps = np.diff(samples[np.isfinite(samples)])
    step = float(np.median(steps)) if steps.size else 0.0
    fitting = (
        unit
        for unit, scale in PER_SECOND.items()
        if period and 1 / _SAME_PERIOD < step / scale / period < _SAME_PERIOD
    )
    if unit := next(fitting, None):
        reason = "only that fits the experiment's period"
    elif unit := unit_since_1970(samples):
        reason = "that makes them dates of our time, counted from 1970"
    elif step < _ONLY_SECONDS:
        unit, reason = "s", "in any other the loop would be faster than 9 kHz"
    else:
        raise InputError(
            f"{ledger.path}: the header names no unit, and a period of {step:.6g} may not be in "
            f"seconds; give {UNIT_KEY} as ns, us, ms or s"
        )
    ledger.notes.append(f"The header names no unit. Times were read in {unit}, since {reason}.")
    return unit
