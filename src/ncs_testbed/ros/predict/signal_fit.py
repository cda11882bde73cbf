"""Which delay, gain, limit or stop explains the last seconds of measurements.

Each candidate is an input history. The model's response to it is compared with the changes of the
measurements, after least squares has removed whatever an unknown initial state would explain. So
the model may be unstable, and no error is carried from one window to the next.
"""

import math
from collections.abc import Sequence

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.ros.predict.command_log import CommandLog
from ncs_testbed.ros.predict.predictor import Axis

_CELLS = 512
# A gain further from the stated one than this factor is no explanation.
_GAIN_RANGE = 4.0


class SignalWindow:
    """One axis's measurements `values` (samples, outputs) at `times`, and the commands before.

    Misfits are sums of squares; `energy` is that of no response at all.
    """

    def __init__(
        self, axis: Axis, log: CommandLog, times: Array, values: Array, delays: Array
    ) -> None:
        """`delays` rise, and span all that will be asked for."""
        self.axis, self._times = axis, times - times[0]
        self._origin, self._start = times[0], -delays[-1]
        self._step = (self._times[-1] - min(delays[0], 0) - self._start) / (_CELLS - 1)
        self._grid = self._start + self._step * np.arange(_CELLS + 1)
        self.commands = log.means(self._origin + self._grid)[:, axis.inputs]
        self._limit, self._gain = log.limit[axis.inputs], log.gain[axis.inputs]
        step, free = axis.response.responses(self._step, _CELLS)
        self._spectrum = np.fft.rfft(np.diff(step, axis=0, prepend=0), 2 * _CELLS, axis=0)
        self._changes = np.diff(values, axis=0).ravel()
        self._free = self._basis(free)
        # A constant disturbance of each input.
        self._free_or_pushed = self._basis(np.concatenate([free, step], axis=2))
        self._measured = _without(self._free_or_pushed, self._changes)
        self.energy = float(self._measured @ self._measured)

    def misfits_by_delay(self, delays: Array, stated_gain: float) -> tuple[Array, Array]:
        """At each delay, the least misfit and its gain, as a multiple of the stated one."""
        limited = stated_gain * self.commands.clip(-self._limit, self._limit)
        modelled = _without(self._free_or_pushed, self._sampled(self._response(limited), delays))
        shared, size = modelled @ self._measured, (modelled**2).sum(axis=1) + 1e-300
        gains = (shared / size).clip(1 / _GAIN_RANGE, _GAIN_RANGE)
        return np.maximum(self.energy - 2 * gains * shared + gains**2 * size, 0), gains

    def misfit(self, delay: float) -> float:
        """With the gain and the limit that are in use."""
        return float(self.misfits_by_limit(delay, self._gain, [self._limit])[0])

    def misfits_by_limit(self, delay: float, gain: Array | float, limits: Sequence[Array]) -> Array:
        inputs = np.array([gain * self.commands.clip(-limit, limit) for limit in limits])
        return self._misfits(inputs, delay, self._free_or_pushed)

    def misfits_by_stop(
        self, delay: float, pause: tuple[float, float], held: Array, idle: Array, stops: Array
    ) -> Array:
        """If the command `held` gave way to `idle` at each of `stops`, until the pause's end."""
        (start, end), left = np.subtract(pause, self._origin), self._grid[:-1]
        in_pause = ((left >= start) & (left + self._step <= end))[:, None]
        stopped = ((left + self._step - (stops - self._origin)[:, None]) / self._step).clip(0, 1)
        held, idle = held[self.axis.inputs], idle[self.axis.inputs]
        commands = np.where(in_pause, held + stopped[:, :, None] * (idle - held), self.commands)
        # A disturbance would explain a stop before the window just as well, so none is allowed.
        inputs = self._gain * commands.clip(-self._limit, self._limit)
        return self._misfits(inputs, delay, self._free)

    def _misfits(self, inputs: Array, delay: float, basis: Array) -> Array:
        place = ((self._times - delay - self._start) / self._step).clip(0, _CELLS - 1.001)
        index, share = place.astype(int), (place % 1)[:, None]
        response = self._response(inputs)
        sampled = response[:, index] * (1 - share) + response[:, index + 1] * share
        changes = np.diff(sampled, axis=1).reshape(len(inputs), -1)
        return np.asarray((_without(basis, self._changes - changes) ** 2).sum(axis=1))

    def _response(self, inputs: Array) -> Array:
        """(…, cells, outputs) from (…, cells, inputs), starting at rest."""
        spectrum = np.fft.rfft(inputs, 2 * _CELLS, axis=-2)
        product = (self._spectrum * spectrum[..., None, :]).sum(axis=-1)
        return np.fft.irfft(product, axis=-2)[..., :_CELLS, :]

    def _sampled(self, response: Array, delays: Array) -> Array:
        """(delays, changes): the changes from one measurement's time to the next."""
        times = self._times - delays[:, None]
        outputs = [np.interp(times, self._grid[:-1], output) for output in response.T]
        return np.diff(np.stack(outputs, axis=2), axis=1).reshape(len(delays), -1)

    def _basis(self, responses: Array) -> Array:
        """Orthonormal columns for the changes of these responses, begun at the first sample."""
        place = (self._times / self._step).clip(0, _CELLS - 1.001)
        index, share = place.astype(int), (place % 1)[:, None, None]
        sampled = responses[index] * (1 - share) + responses[index + 1] * share
        columns = np.diff(sampled, axis=0).reshape(-1, responses.shape[2])
        sizes = np.abs(sampled).max(axis=(0, 1)) + 1e-300
        basis, weights, _ = np.linalg.svd(columns / sizes, full_matrices=False)
        return np.asarray(basis[:, weights > math.sqrt(np.finfo(float).eps)])


def _without(basis: Array, changes: Array) -> Array:
    return np.asarray(changes - changes @ basis @ basis.T)
