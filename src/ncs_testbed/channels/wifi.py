"""802.11's distributed coordination function, with the OFDM timing of 802.11a on 20 MHz."""

import heapq
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import count
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ncs_testbed.channels.keys import Bitrate, ChannelKeys, QueueLength
from ncs_testbed.channels.medium import (
    Medium,
    Outcome,
    Packet,
    Sender,
    Transmission,
    uniform_draws,
)
from ncs_testbed.files.fields import Integer

SLOT, SIFS = 9e-6, 16e-6
DIFS = SIFS + 2 * SLOT
PREAMBLE, SYMBOL = 20e-6, 4e-6
# A sender gives up on its acknowledgement after SIFS, a slot and a preamble, which is five slots.
ACK_TIMEOUT_SLOTS = 5
# A backoff is drawn from so many slots. The window doubles with each failure.
FIRST_WINDOW, LARGEST_WINDOW = 16, 1024
# Bytes: the MAC header, LLC and checksum around a packet; an acknowledgement; the largest packet.
FRAME_OVERHEAD, ACK_SIZE, MTU = 36, 14, 1500
BASIC_RATES = (6e6, 12e6, 24e6)


class WifiKeys(ChannelKeys):
    """`retries` counts the tries after the first."""

    type: Literal["wifi"]
    bitrate: Annotated[Bitrate, Field(ge=3e6)]
    retries: Annotated[Integer, Field(ge=0, le=255)] = 6
    queue: QueueLength = 100

    @property
    def title(self) -> str:
        return "Wi-Fi"

    @property
    def is_random(self) -> bool:
        return True

    @property
    def can_collide(self) -> bool:
        return True

    def faster_bitrates(self) -> list[float]:
        return [rate for rate in (12e6, 24e6, 36e6, 54e6) if rate > self.bitrate]

    def medium(self, senders: Sequence[Sender], rng: np.random.Generator) -> Medium:
        return WifiCell(self, senders, rng)


@lru_cache(maxsize=4096)
def ofdm_time(size: int, bitrate: float) -> float:
    """A frame of `size` bytes, with 16 service and 6 tail bits, in whole symbols."""
    return PREAMBLE + SYMBOL * math.ceil((16 + 8 * size + 6) / (bitrate * SYMBOL) - 1e-9)


@dataclass(eq=False, slots=True)
class _Station:
    """Its backoff ends when the cell has counted `turn` idle slots."""

    queue: deque[Packet] = field(default_factory=deque)
    turn: int = 0


class WifiCell(Medium):
    """Every station hears every other. Backoffs count down only in idle slots, so all follow one
    count of those. Stations whose turns fall in the same slot collide.

    A beacon is broadcast: it is sent once, and nobody acknowledges it.
    """

    def __init__(self, keys: WifiKeys, senders: Sequence[Sender], rng: np.random.Generator) -> None:
        self._keys, self._chance = keys, uniform_draws(rng)
        access_point = _Station()
        self._stations = {each: access_point if each.downlink else _Station() for each in senders}
        ack_rate = max((rate for rate in BASIC_RATES if rate <= keys.bitrate), default=keys.bitrate)
        self._ack_time = SIFS + ofdm_time(ACK_SIZE, ack_rate)
        self._turns: list[tuple[int, int, _Station]] = []
        self._order = count()
        self._timing_out: list[_Station] = []
        # The medium fell idle at this instant, with so many idle slots counted before.
        self._idle_from, self._slots_before = 0.0, 0

    def largest_packet(self, sender: Sender) -> int:
        return MTU

    def airtime(self, sender: Sender, size: int) -> float:
        frame = ofdm_time(size + FRAME_OVERHEAD, self._keys.bitrate)
        return DIFS + frame + self._ack_time * (sender.role != "beacon")

    def offer(self, packet: Packet) -> bool:
        station = self._stations[packet.sender]
        if len(station.queue) >= self._keys.queue:
            return False
        station.queue.append(packet)
        if len(station.queue) > 1:
            return True
        if packet.ready >= self._idle_from:
            # On an idle medium it needs no backoff, but listens for DIFS.
            slots = math.ceil((packet.ready - self._idle_from) / SLOT - 1e-6)
            if station.turn < self._slots_before + slots - DIFS // SLOT:
                station.turn = self._slots_before + slots
        elif station.turn < self._slots_before:
            self._back_off(station, failures=0)
        station.turn = max(station.turn, self._slots_before)
        heapq.heappush(self._turns, (station.turn, next(self._order), station))
        return True

    def next_start(self) -> float:
        if not self._turns:
            return math.inf
        return self._idle_from + DIFS + (self._turns[0][0] - self._slots_before) * SLOT

    def transmit(self) -> Transmission:
        keys, turns, start = self._keys, self._turns, self.next_start()
        turn, stations = turns[0][0], []
        while turns and turns[0][0] == turn:
            stations.append(heapq.heappop(turns)[2])
        self._end_timeouts(idle_slots=turn - self._slots_before)
        self._slots_before = turn
        packets = [station.queue[0] for station in stations]
        outcome: Outcome = "delivered"
        if len(packets) > 1:
            outcome = "collision"
        elif keys.error_rate and next(self._chance) < keys.error_rate:
            outcome = "error"
        longest = max(packet.size for packet in packets)
        arrival = start + ofdm_time(longest + FRAME_OVERHEAD, keys.bitrate)
        # After a damaged frame the others wait about as long (EIFS). In a collision they make out
        # no frame at all, and go on at once.
        acknowledged = outcome != "collision" and packets[0].sender.role != "beacon"
        self._idle_from = end = arrival + self._ack_time * acknowledged

        finished = []
        for station, packet in zip(stations, packets, strict=True):
            packet.attempts += 1
            gives_up = packet.attempts > keys.retries or packet.sender.role == "beacon"
            if outcome == "delivered" or gives_up:
                finished.append(station.queue.popleft())
                # A backoff follows every packet, even if there is no next one yet.
                self._back_off(station, failures=0)
            else:
                self._back_off(station, packet.attempts)
                if outcome == "collision":
                    station.turn += ACK_TIMEOUT_SLOTS
                    self._timing_out.append(station)
            if station.queue:
                heapq.heappush(turns, (station.turn, next(self._order), station))
        return Transmission(start, arrival, end, outcome, packets, finished)

    def _end_timeouts(self, idle_slots: int) -> None:
        """What is left of the waits for an acknowledgement passes during the next frame."""
        left = ACK_TIMEOUT_SLOTS - idle_slots
        if self._timing_out and left > 0:
            for station in self._timing_out:
                station.turn -= left
            self._turns[:] = [(station.turn, order, station) for _, order, station in self._turns]
            heapq.heapify(self._turns)
        self._timing_out.clear()

    def _back_off(self, station: _Station, failures: int) -> None:
        window = min(FIRST_WINDOW << failures, LARGEST_WINDOW)
        station.turn = self._slots_before + int(next(self._chance) * window)
