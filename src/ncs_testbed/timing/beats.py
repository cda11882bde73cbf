"""Find a beat in a measured series: a pattern that repeats, after any number of cycles.

The periodogram proposes frequencies. Each is refined on its harmonics and turned into a ring of
phases, and the ring that tells most about the series for its size is taken. A beat whose phase
wanders is tracked instead.
"""

import math
from dataclasses import dataclass, replace
from itertools import accumulate, product

import numpy as np
from scipy import fft

from ncs_testbed.arrays import Array
from ncs_testbed.timing.counters import MOST_COUNTER_STATES, CycleCounter, Frequencies

_FEWEST_REPEATS = 8
# A beat that explains a smaller share of each signal's variance is left to the regression tree.
_LEAST_EXPLAINED = 0.1
_PADDING = 8
_NEIGHBOURS = 40
_LINES = 6
# A beat that is not locked to the cycles gets at least so many phases, and a ring whose frequency
# is this close to its own, in turns a cycle.
_FEWEST_PHASES, _MOST_PHASES, _MISTUNING = 40, 400, 3e-4
_MOST_TRACKED_PHASES = 64


@dataclass(frozen=True, eq=False)
class _Ring:
    """The beat makes `turns` in so many `phases` cycles. `phase` is each row's."""

    turns: int
    phases: int
    phase: Array
    frequency: float
    locked: bool

    def unexplained(self, signal: Array) -> float:
        """The share of the variance that the phase leaves, allowing for the means fitted."""
        share = self._residual(signal).var() / signal.var()
        return float(share * signal.size / (signal.size - self.phases))

    def holds_in(self, signal: Array) -> bool:
        """It explains a fair share, and its phase does not wander. If it did, much of the beat
        would be left, and a row would still be like the one a beat earlier."""
        left, lag = self._residual(signal), round(1 / self.frequency)
        wandering = np.mean(left[lag:] * left[:-lag]) - np.mean(
            left[lag // 2 :] * left[: -(lag // 2)]
        )
        explained = 1 - self.unexplained(signal)
        return bool(explained > max(_LEAST_EXPLAINED, 4 * wandering / signal.var()))

    def _residual(self, signal: Array) -> Array:
        rows = np.maximum(np.bincount(self.phase), 1)
        return np.asarray(signal - (np.bincount(self.phase, signal) / rows)[self.phase])

    def information(self, signals: list[Array]) -> float:
        """Like Akaike's criterion: the lowest is the best. A locked ring has no rounded phases,
        and is favoured."""
        fit = sum(signal.size * math.log(self.unexplained(signal) + 1e-4) for signal in signals)
        return fit + 2 * self.phases * len(signals) * (0.5 if self.locked else 1)


def beat_of(signals: list[Array], period: float) -> CycleCounter | None:
    """The phase of the signals' beat, if they have one. `period` is a cycle's, in seconds."""
    signals = [np.arcsinh(signal - np.median(signal)) for signal in signals if np.ptp(signal)]
    rings: list[_Ring] = []
    tracked: list[_Ring] = []
    for signal in signals:
        power = np.abs(fft.rfft(signal - signal.mean(), _PADDING * signal.size)) ** 2
        frequencies = _proposed(power, signal.size)
        for frequency in frequencies:
            rings += _rings(_refined(frequency, power, signal.size), signal.size)
        if frequencies and 4 <= 1 / frequencies[0] <= _MOST_TRACKED_PHASES:
            tracked.append(_tracked(signal, frequencies[0]))
    steady = _best_steady([ring for ring in rings if any(map(ring.holds_in, signals))], signals)
    # A tracked phase also follows noise, so it has to explain much more.
    for ring, signal in product(tracked, signals):
        left = steady.unexplained(signal) if steady else 1
        if left > _LEAST_EXPLAINED and ring.unexplained(signal) < min(0.6 * left, 0.5):
            return _wandering_counter(ring, period)
    if not steady:
        return None
    cycles = steady.phases if steady.locked else 1 / steady.frequency
    assumption = (
        f"The measured timing repeats every {cycles:.5g} cycles ({cycles * period:.4g} s). The "
        "verdict takes it to keep this beat, so a burst that comes on the beat is never longer "
        "than was measured."
    )
    counter = CycleCounter.ring(steady.phase, steady.phases, steady.turns)
    return replace(counter, assumption=assumption, rounded=not steady.locked)


def _best_steady(rings: list[_Ring], signals: list[Array]) -> _Ring | None:
    # Of harmonics that give the same ring, the lowest keeps like phases next to each other.
    best = min(rings, key=lambda ring: (round(ring.information(signals)), ring.turns), default=None)
    if best and best.locked:
        # Two beats that are both locked to the cycles make a longer one.
        for length in sorted({math.lcm(best.phases, ring.phases) for ring in rings if ring.locked}):
            longer = _rings(1 / length, best.phase.size)
            best = min([best, *longer], key=lambda ring: ring.information(signals))
    return best


def _tracked(signal: Array, frequency: float) -> _Ring:
    """The phase of a beat that wanders, by complex demodulation over two beats."""
    phases, cycle = round(1 / frequency), np.arange(signal.size)
    turned = (signal - signal.mean()) * np.exp(-2j * np.pi * frequency * cycle)
    nearby = np.convolve(turned, np.convolve(np.ones(phases), np.ones(phases)), "same")
    turns = frequency * cycle + np.unwrap(np.angle(nearby)) / (2 * np.pi)
    # The count slips only when it is clearly off, or rounding would make it slip to and fro.
    ahead = (turns * phases - cycle).tolist()
    slips = accumulate(ahead, lambda slip, off: slip + (off > slip + 0.7) - (off < slip - 0.7))
    phase = (cycle + np.round(np.array(list(slips)) - ahead[0]).astype(int)) % phases
    return _Ring(1, phases, phase, frequency, locked=False)


def _wandering_counter(ring: _Ring, period: float) -> CycleCounter:
    """Each cycle the phase rests, or moves on by one or two, as often as it was seen to."""
    strides, count = np.unique(np.diff(ring.phase) % ring.phases, return_counts=True)
    source, entry = np.divmod(np.arange(ring.phases * strides.size), strides.size)
    cycles = ring.phases / np.average(strides, weights=count)
    assumption = (
        f"The measured timing repeats about every {cycles:.3g} cycles ({cycles * period:.3g} s). "
        "The verdict lets this beat slip at random, as often as it was seen to, so a burst that "
        "comes on the beat can last longer than was measured."
    )
    frequencies = Frequencies(0 * strides, count.astype(float), -1.0 * strides)
    target, no_order = (source + strides[entry]) % ring.phases, np.zeros(ring.phases, dtype=int)
    return CycleCounter(ring.phase, source, target, entry, frequencies, no_order, assumption)


def _proposed(power: Array, rows: int) -> list[float]:
    """The strongest and the lowest lines that stand out from the spectrum on both sides, in turns
    a cycle. The strongest may be a harmonic, so its half and its third are proposed too."""
    bins = rows // 2
    if bins < _FEWEST_REPEATS:
        return []
    # The power near each whole number of repeats, and where it peaks.
    near = np.pad(power, (_PADDING // 2, _PADDING))[: (bins + 1) * _PADDING].reshape(-1, _PADDING)
    height, plain = near.max(axis=1), power[::_PADDING]
    peaks = np.flatnonzero((height >= np.roll(height, 1)) & (height >= np.append(height[1:], 0)))
    peaks = peaks[(peaks >= _FEWEST_REPEATS) & (height[peaks] > 0.01 * height.max())]
    strongest = peaks[np.argsort(-height[peaks], kind="stable")[:200]]

    def stands_out(peak: int) -> bool:
        sides = plain[max(peak - _NEIGHBOURS, 1) : peak], plain[peak + 1 :][:_NEIGHBOURS]
        floor = max(np.median(side) for side in sides if side.size > 2)
        # Noise has an exponential power, whose highest of n lies near ln n times its mean.
        return bool(height[peak] > 2 * (math.log(rows) + 4) * floor)

    lines = list(filter(stands_out, strongest))
    if not lines:
        return []
    lowest = next(filter(stands_out, peaks[:200]), lines[0])
    chosen = dict.fromkeys([*lines[:_LINES], min(lines), lowest])
    found = [(line - 0.5 + near[line].argmax() / _PADDING) / rows for line in chosen]
    return [*found, found[0] / 2, found[0] / 3]


def _refined(frequency: float, power: Array, rows: int) -> float:
    """The frequency nearby whose harmonics hold the most power. Harmonic h fixes it h times as
    finely, so their number doubles step by step."""
    harmonics = 1
    while True:
        trials = frequency + np.linspace(-0.5, 0.5, 33) / (rows * harmonics)
        lines = np.outer(trials, np.arange(1, harmonics + 1)) % 1
        places = np.minimum(lines, 1 - lines) * _PADDING * rows
        below = np.minimum(places.astype(int), power.size - 2)
        held = power[below] + (places - below) * (power[below + 1] - power[below])
        frequency = float(trials[held.sum(axis=1).argmax()])
        harmonics *= 2
        if harmonics > max(0.5 / frequency, 16):
            return min(frequency, 1 - frequency)


def _rings(frequency: float, rows: int) -> list[_Ring]:
    """The ring that is locked to the cycles, if one fits, and the one that follows a free phase."""
    most, cycle = min(MOST_COUNTER_STATES, rows // _FEWEST_REPEATS), np.arange(rows)
    if frequency * (most + 1) < 1:
        return []
    phases = np.arange(2, most + 1)
    turns = np.maximum(np.round(frequency * phases).astype(int), 1)
    error = np.abs(turns / phases - frequency)
    rings = []
    if (locked := np.flatnonzero(error * rows < 0.1)).size:
        q, p = int(turns[locked[0]]), int(phases[locked[0]])
        rings.append(_Ring(q, p, cycle * q % p, q / p, locked=True))
    free = (np.gcd(turns, phases) == 1) & (phases >= min(_FEWEST_PHASES, most // 2))
    free &= phases <= max(_MOST_PHASES, 1 / frequency + 1)
    if free.any():
        wanted = min(_MISTUNING, 0.002 * frequency)
        closest = np.flatnonzero(free)[np.maximum(error[free], wanted).argmin()]
        q, p = int(turns[closest]), int(phases[closest])
        phase = np.floor(cycle * frequency * p + 0.5).astype(int) % p
        rings.append(_Ring(q, p, phase, frequency, locked=False))
    return rings
