"""Puts the packets of one sender in order, and counts what never came."""

import heapq
from array import array
from collections import deque
from typing import Protocol

from aiortc.rtp import RtpPacket

from .wrap import sequence_step, timestamp_step, wrap16

REORDER_WAIT_S = 0.5
MAX_HELD_BYTES = 16 << 20
PACKET_BYTES = 500  # what a held packet costs beside its payload

_START_WAIT_S = 0.2  # the first packet to arrive need not be the first
_MAX_DROPOUT = 3000  # RFC 3550's; a longer gap is loss only where the silence explains it
_SMALL_GAP = 64
_FAR_TICKS = 1 << 26  # 12 minutes at 90 kHz
_HISTORY = 2048
_MISSING = -1
_STRANGERS_FOR_RESTART = 3
_REJECTS_FOR_RESTART_S = 1.0

Arrived = tuple[RtpPacket, float]


class Consumer(Protocol):
    def add(self, packet: RtpPacket, arrival: float) -> None: ...

    def gap(self, lost: int, dropped: int) -> None: ...


class Sequencer:
    """Hands packets to `consumer` in order. One that is missing is waited for, then counted as lost."""

    def __init__(self, consumer: Consumer) -> None:
        self._consumer = consumer
        self.received = self.lost = self.reordered = self.duplicates = self.restarts = 0
        self.highest = 0  # unwrapped, like every number here
        self._next: int | None = None  # None while the start is awaited
        self._held: dict[int, Arrived] = {}  # in order of arrival
        self._held_numbers: list[int] = []  # a heap
        self._held_bytes = 0
        self._timestamps = array("q", [_MISSING]) * _HISTORY  # of the packets handed on
        self._rejected: deque[Arrived] = deque(maxlen=256)  # since the last one that was taken
        self._rejected_since = 0.0
        self._strangers = 0
        self._borrowed: deque[int] = deque(maxlen=64)
        self._own_drops = 0
        self._first_arrival = self._last_arrival = 0.0
        self._last_timestamp = 0

    @property
    def waiting(self) -> bool:
        return bool(self._held)

    def push(self, packet: RtpPacket, arrival: float) -> None:
        if not self.received:
            self._first_arrival = arrival
        if self._next is None and not self._held:
            self.highest = packet.sequence_number - 1
        step = sequence_step(packet.sequence_number, self.highest)
        number = self.highest + step
        if step != 1 and not self._admits(number, packet, arrival):
            return
        self.received += 1
        if step > 0:
            self.highest, self._last_arrival, self._last_timestamp = number, arrival, packet.timestamp
        else:
            self.reordered += 1
        if self._rejected:
            self._rejected.clear()
        if number == self._next and not self._held:
            self._own_drops = 0  # they were of some other stream
            self._hand_on(number, packet, arrival)
            return
        self._held[number] = (packet, arrival)
        self._held_bytes += len(packet.payload) + PACKET_BYTES
        heapq.heappush(self._held_numbers, number)
        self.release(arrival)

    def note_own_drops(self, count: int) -> None:
        """So many of the packets now missing reached this machine, and are no loss of the channel."""
        self._own_drops += count

    def note_borrowed(self, sequence_number: int) -> None:
        """Another payload type of this sender, such as FEC or metadata, has used this number."""
        handed_on = self.highest if self._next is None else self._next - 1
        if 0 < sequence_step(sequence_number, handed_on) < _HISTORY:
            self._borrowed.append(sequence_number)

    def release(self, now: float) -> None:
        """Hand on what is in order, and give up on what has been missing for too long."""
        while self._held:
            number = self._held_numbers[0]
            while self._next is not None and self._next < number and wrap16(self._next) in self._borrowed:
                self._borrowed.remove(wrap16(self._next))
                self._next += 1
            if number != self._next:
                waited = abs(now - next(iter(self._held.values()))[1])  # a capture's clock may step back
                patience = _START_WAIT_S if self._next is None else REORDER_WAIT_S
                if waited < patience and self._held_bytes <= MAX_HELD_BYTES:
                    return
                if self._next is not None:
                    self._give_up(self._next, number)
            packet, arrival = self._held.pop(heapq.heappop(self._held_numbers))
            self._held_bytes -= len(packet.payload) + PACKET_BYTES
            self._hand_on(number, packet, arrival)

    def flush(self) -> None:
        self.release(float("inf"))

    def _hand_on(self, number: int, packet: RtpPacket, arrival: float) -> None:
        self._next = number + 1
        self._timestamps[number % _HISTORY] = packet.timestamp
        self._consumer.add(packet, arrival)

    def _give_up(self, start: int, end: int) -> None:
        for number in range(max(start, end - _HISTORY), end):
            self._timestamps[number % _HISTORY] = _MISSING
        borrowed = {each for each in self._borrowed if 0 <= sequence_step(each, start) < end - start}
        for each in borrowed:
            self._borrowed.remove(each)
        missing = end - start - len(borrowed)
        ours = min(missing, self._own_drops)
        self._own_drops -= ours
        self.lost += missing - ours
        self._consumer.gap(missing - ours, ours)

    def _admits(self, number: int, packet: RtpPacket, arrival: float) -> bool:
        """Whether a packet that is out of step is new, and of the same run of numbers."""
        step = number - self.highest
        if step > 0:
            is_stranger = step > self._longest_gap(packet, arrival)
        elif number in self._held:
            is_stranger = self._held[number][0].timestamp != packet.timestamp
            self.duplicates += not is_stranger
        elif self._next is None or number >= self._next:
            is_stranger = self._next is None and step < -_HISTORY
        else:
            before = self._timestamps[number % _HISTORY]
            is_stranger = self._next - number > _HISTORY or before not in (_MISSING, packet.timestamp)
            self.duplicates += not is_stranger and before != _MISSING
        is_new = number not in self._held and (self._next is None or number >= self._next)
        if is_new and not is_stranger:
            return True
        self._reject(packet, arrival, is_stranger)
        return False

    def _longest_gap(self, packet: RtpPacket, arrival: float) -> float:
        if abs(timestamp_step(packet.timestamp, self._last_timestamp)) > _FAR_TICKS:
            return _SMALL_GAP
        rate = self.received / max(self._last_arrival - self._first_arrival, 1)
        return _MAX_DROPOUT + self._own_drops + 3 * rate * max(arrival - self._last_arrival, 0)

    def _reject(self, packet: RtpPacket, arrival: float, is_stranger: bool) -> None:
        """Where nothing else comes any more, the sender has started its numbers afresh."""
        if not self._rejected:
            self._rejected_since, self._strangers = arrival, 0
        elif abs(sequence_step(packet.sequence_number, self._rejected[-1][0].sequence_number)) > _SMALL_GAP:
            self._rejected.clear()
            self._rejected_since, self._strangers = arrival, 0
        self._rejected.append((packet, arrival))
        self._strangers += is_stranger
        if (
            self._strangers < _STRANGERS_FOR_RESTART
            and arrival - self._rejected_since < _REJECTS_FOR_RESTART_S
        ):
            return
        self.flush()
        self.restarts += 1
        self._next = None
        self._timestamps = array("q", [_MISSING]) * _HISTORY
        self._borrowed.clear()
        afresh = {each.sequence_number: (each, time) for each, time in self._rejected}
        self._rejected.clear()
        for each in afresh.values():
            self.push(*each)
