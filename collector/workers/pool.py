"""Spreads channels over workers, and replaces a worker that dies or hangs."""

import asyncio
import logging
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

from ...dashboards.backend import WorkerHealth
from ...probes.watch import Assignment
from ...quality.pairing import ClipRequest
from ...quality.status import Report, StateChange
from ..logs import shielded
from ..progress import Progress
from .messages import STUCK_AFTER_S, Batch, Command, Drop, Favour, Host, Link, Placement, Stop, WorkerLost

CHANNELS_BEFORE_NEXT_WORKER = 4  # a worker is some 100 MB, so a few channels share one
_STOP_S = 6.0
_LONGEST_RESTART_S = 15.0
_STEADY_S = 10.0

log = logging.getLogger(__name__)


@dataclass(eq=False)
class _Seat:
    """A place for one worker, and the channels that whoever sits there watches."""

    name: str
    placement: Placement
    quarantine: bool = False
    channels: dict[str, Assignment] = field(default_factory=dict[str, Assignment])
    unsent: set[str] = field(default_factory=set[str])  # channels that the worker has yet to be given
    changed: asyncio.Event = field(default_factory=asyncio.Event)
    link: Link | None = None
    task: asyncio.Task[None] | None = None
    restarts: int = 0
    latest: Batch | None = None
    heard: datetime | None = None

    def send(self, command: Command) -> None:
        if self.link:
            self.link.send(command)


class WorkerPool:
    def __init__(
        self,
        host: Host,
        most_workers: int | None,
        progress: Progress,
        publish: Callable[[Report], None],
    ) -> None:
        self._host = host
        self._most_workers = most_workers
        self._progress = progress
        self._publish = shielded(publish, "passing on a report")
        self._seats: list[_Seat] = []
        self._seat_of: dict[str, _Seat] = {}
        self._lower: dict[str, set[str]] = {}  # by channel: the lower renditions that have a state
        self._favoured: frozenset[str] = frozenset()
        self._stopping = False
        self.dropped = 0

    def watch(self, assignment: Assignment, placement: Placement = ()) -> None:
        """Start watching a channel, or start afresh with new settings."""
        seat = self._seat_of.get(assignment.channel)
        if seat is None or seat.placement != placement:
            self._unseat(assignment.channel)
            seat = self._roomiest_seat(placement)
        self._assign(seat, assignment)

    def drop(self, channel: str) -> None:
        self._unseat(channel)
        self._lower.pop(channel, None)
        self._progress.forget(channel)

    def favour(self, channels: Collection[str]) -> None:
        if self._favoured != (favoured := frozenset(channels)):
            self._favoured = favoured
            for seat in self._seats:
                seat.send(Favour(favoured))

    def request_clip(self, request: ClipRequest) -> None:
        if seat := self._seat_of.get(request.channel):
            seat.send(request)

    def health(self) -> list[WorkerHealth]:
        return [
            WorkerHealth(
                name=seat.name,
                up=seat.link is not None,
                channels=len(seat.channels),
                restarts=seat.restarts,
                cpu=seat.latest.cpu if seat.latest else None,
                memory_bytes=seat.latest.memory_bytes if seat.latest else None,
                overloaded=bool(seat.latest and seat.latest.overloaded),
            )
            for seat in self._seats
        ]

    async def close(self) -> None:
        """Publish what the workers still hold, and end them."""
        self._stopping = True
        for seat in self._seats:
            seat.send(Stop())
        if flushing := [seat.task for seat in self._seats if seat.task and seat.latest]:
            await asyncio.wait(flushing, timeout=_STOP_S)
        tasks = [seat.task for seat in self._seats if seat.task]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _unseat(self, channel: str) -> None:
        if seat := self._seat_of.pop(channel, None):
            del seat.channels[channel]
            seat.send(Drop(channel))

    def _assign(self, seat: _Seat, assignment: Assignment) -> None:
        self._seat_of[assignment.channel] = seat
        seat.channels[assignment.channel] = assignment
        seat.unsent.add(assignment.channel)
        seat.changed.set()

    async def _hand_out(self, seat: _Seat) -> None:
        seat.unsent = set(seat.channels)
        while True:
            seat.changed.clear()
            names, seat.unsent = seat.unsent, set()
            try:
                await self._progress.recall(names)
            except Exception:  # better to score some GOPs twice than none
                log.exception("cannot tell where the channels left off")
            for name in sorted(names & seat.channels.keys()):
                seat.send(self._progress.resumed(seat.channels[name]))
            await seat.changed.wait()

    def _seats_of(self, placement: Placement, *, quarantine: bool = False) -> list[_Seat]:
        return [seat for seat in self._seats if (seat.placement, seat.quarantine) == (placement, quarantine)]

    def _roomiest_seat(self, placement: Placement) -> _Seat:
        seats = self._seats_of(placement)
        seat = min(seats, key=lambda each: len(each.channels), default=None)
        room_for_another = len(seats) < (self._most_workers or self._host.capacity(placement))
        if seat is None or (len(seat.channels) >= CHANNELS_BEFORE_NEXT_WORKER and room_for_another):
            return self._open_seat(f"worker-{len(seats) + 1}", placement)
        return seat

    def _open_seat(self, name: str, placement: Placement, *, quarantine: bool = False) -> _Seat:
        seat = _Seat(" ".join([name, *map("=".join, placement)]), placement, quarantine)
        self._seats.append(seat)
        seat.task = asyncio.create_task(self._keep_filled(seat))
        return seat

    async def _keep_filled(self, seat: _Seat) -> None:
        delay = 0.0
        while True:
            started = time.monotonic()
            try:
                return await self._serve(seat)
            except WorkerLost as lost:
                if self._stopping:
                    return None
                self._lost(seat, lost)
            except Exception:  # or its channels would look watched for ever
                log.exception("the link to %s failed", seat.name)
                self._lost(seat, WorkerLost("was cut off"))
            steady = time.monotonic() - started > _STEADY_S
            delay = 0.0 if steady else min(2 * delay + 0.1, _LONGEST_RESTART_S)
            await asyncio.sleep(delay)

    async def _serve(self, seat: _Seat) -> None:
        link = seat.link = await self._host.start(seat.name, seat.placement)
        handing_out = asyncio.create_task(self._hand_out(seat))
        try:
            link.send(Favour(self._favoured))
            while True:
                batch = seat.latest = await link.receive()
                seat.heard = datetime.now(UTC)
                self._take(seat, batch)
                if batch.stuck:
                    seat.heard -= timedelta(seconds=STUCK_AFTER_S + 1)  # nothing has been measured since
                    raise WorkerLost("hung in a decoder", batch.stuck)
                if batch.last:
                    return
        finally:
            handing_out.cancel()
            seat.link = seat.latest = None
            await link.close()

    def _take(self, seat: _Seat, batch: Batch) -> None:
        self.dropped += batch.dropped
        self._progress.note_live(batch.live)
        for report in batch.reports:
            if report.channel in seat.channels:  # else it was dropped while this batch was on its way
                self._progress.note(report)
                if isinstance(report, StateChange):
                    self._follow_renditions(report)
                self._publish(report)

    def _follow_renditions(self, change: StateChange) -> None:
        """A new probe may have other renditions, and would leave the states of the old ones open."""
        if change.rendition:
            self._lower.setdefault(change.channel, set()).add(change.rendition)
        elif change.state == "connecting":
            for rendition in self._lower.pop(change.channel, ()):
                self._publish(replace(change, rendition=rendition, state="ended"))

    def _lost(self, seat: _Seat, lost: WorkerLost) -> None:
        seat.restarts += 1
        log.warning("%s %s; starting another", seat.name, lost)
        since, seat.heard = seat.heard or datetime.now(UTC), None
        for channel in seat.channels:
            culprit = channel == lost.suspect
            reason = "the decoder failed on this stream" if culprit else "its worker is being replaced"
            self._publish(StateChange(channel=channel, time=since, state="unknown", reason=reason))
        if lost.suspect in seat.channels and not seat.quarantine:
            # A stream that brings down a decoder once will do so again, so it goes where it hurts no other.
            log.warning("%s was being decoded, and is moved to a worker apart", lost.suspect)
            apart = self._seats_of(seat.placement, quarantine=True)
            refuge = apart[0] if apart else self._open_seat("quarantine", seat.placement, quarantine=True)
            self._assign(refuge, seat.channels.pop(lost.suspect))
