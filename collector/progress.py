"""How far each channel has come, so that whoever watches it next goes on from there."""

import asyncio
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from hashlib import sha256
from pathlib import Path

from ..probes.watch import Assignment
from ..quality.record import GopRecord
from ..quality.status import Report
from ..storage.results import ResumePoint
from ..storage.resume import ResumePoints, advance, following
from .state_file import StateFile

_MOMENT = timedelta(milliseconds=1)

ByRendition = dict[str, ResumePoint]


@dataclass(frozen=True)
class _Kept:
    # An ended live playlist looks like VOD. Only having seen it live tells an outage from an end.
    # That is kept with a hash of the source, since a name may be given to another.
    sources: dict[str, str] = field(default_factory=dict[str, str])
    # From an orderly stop until the next record, for a start while the database is away.
    stopped_at: dict[str, ByRendition] = field(default_factory=dict[str, ByRendition])


class Progress:
    def __init__(self, data_dir: Path, stored: Callable[[Iterable[str]], ResumePoints]) -> None:
        self._stored = stored
        self._file = StateFile(data_dir, "live-channels", _Kept)
        kept = self._file.read()
        self._live = dict(kept.sources)
        self._stopped_at = dict(kept.stopped_at)
        self._sources: dict[str, str] = {}
        self._points: dict[str, ByRendition] = {}

    async def recall(self, channels: Iterable[str]) -> None:
        """Look up those channels that this run has not yet seen."""
        unseen = [channel for channel in channels if channel not in self._points]
        if not unseen:
            return
        points = await asyncio.to_thread(self._stored, unseen)
        for channel in unseen:
            kept = (((channel, name), point) for name, point in self._stopped_at.get(channel, {}).items())
            advance(points, kept, datetime.now(UTC))
        for (channel, rendition), point in points.items():
            self._reached(channel, rendition, point)

    def note(self, report: Report) -> None:
        if isinstance(report, GopRecord) and report.time:
            end = report.time + timedelta(seconds=report.duration_s)
            self._reached(report.channel, report.rendition, ResumePoint(report.position, end))
            self._stopped_at.pop(report.channel, None)

    def _reached(self, channel: str, rendition: str, point: ResumePoint) -> None:
        points = self._points.setdefault(channel, {})
        points[rendition] = following(points.get(rendition), point)

    def note_live(self, channels: Collection[str]) -> None:
        self._live.update({name: self._sources[name] for name in channels if name in self._sources})

    def forget(self, channel: str) -> None:
        self._live.pop(channel, None)
        self._sources.pop(channel, None)
        self._points.pop(channel, None)

    def resumed(self, assignment: Assignment) -> Assignment:
        channel, points = assignment.channel, self._points.get(assignment.channel, {})
        address = assignment.source.url.partition("?")[0]  # a token in the query may change
        source = self._sources[channel] = sha256(address.encode(errors="replace")).hexdigest()[:16]
        positions = {name: point.position for name, point in points.items() if point.position}
        return replace(
            assignment,
            source=replace(assignment.source, resume=positions),
            last_times={name: point.end - _MOMENT for name, point in points.items()},
            was_live=self._live.get(channel) == source,
        )

    async def save(self) -> None:
        """Call often. It leaves out the positions, which change all the time and are in the records."""
        await self._file.keep(_Kept(dict(self._live), dict(self._stopped_at)))

    async def close(self) -> None:
        self._stopped_at = self._points or self._stopped_at
        await self.save()
