"""Follows one rendition: reloads its playlist, takes its segments in turn, and rides out failures."""

import asyncio
from dataclasses import replace

from ..availability import STALL_STEP_S
from ..frames import CodedFrame, Discontinuity, Item, Notice, OpaqueMedia, SegmentEnd
from ..http import StatusError
from ..transport import AnswerError, NoVideoError, Reason, Rendition, Sink, Source, SourceError
from .address import PlaylistAddress
from .cursor import Cursor, Position, in_hand_s
from .loader import Loader
from .playback import LONG_STALL_S, NOTHING_NEW, Playback
from .playlist import MediaPlaylist, Segment
from .segments import Media, SegmentDemuxer, SegmentFetcher, played_s

_SHORTEST_RELOAD_S = 0.25
_FIRST_RETRY_S = 0.25
_LONGEST_RETRY_S = 10.0
_RENEW_EVERY_S = 10.0
_RETRIES_WHEN_ENDED = 3
_REFUSALS = (401, 403)


class Follower:
    def __init__(
        self,
        source: Source,
        sink: Sink,
        loader: Loader,
        address: PlaylistAddress,
        playlist: MediaPlaylist,
        *,
        top: bool,
        resume: Position | None,
    ) -> None:
        self._source = source
        self._loader = loader
        self._address = address
        self._fetcher = SegmentFetcher(loader)
        self._demuxer = SegmentDemuxer(source.program)
        self._cursor = cursor = Cursor(playlist, resume)
        self._joined_with = cursor.next + bool(cursor.resume)  # the first segment with new media
        self.live = not playlist.ended
        rendition = Rendition(
            name=address.rung.name,
            top=top,
            pace="buffered" if self.live else "stored",
            declared_kbps=address.rung.variant.kbps,
        )
        self._playback = Playback(sink, rendition)
        self._now = self._playback.now
        self.position = resume  # of the last frame that was sent
        self._flowed = False
        self._marks: list[Item] = []  # they go out with the next media
        self._noted: set[str] = set()
        self._joined_at = self._loaded_at = self._renewed_at = self._now()
        self._reload_at = self._loaded_at + _reload_interval(playlist)
        self._in_hand_until = 0  # the player starts with the segments before this one
        self._capacity_s = in_hand_s(playlist) + playlist.target_s
        self._failures = 0
        self._unvouched_s = 0.0  # of the pause since the last failure
        self._failing: tuple[Segment, float] | None = None  # with the stall at its first failure
        if resume and cursor.epoch != resume.epoch:
            self._marks.append(Notice("restart", "the stream started again: its media sequence went back"))
        self.note(playlist.oddities)

    def note(self, oddities: frozenset[str]) -> None:
        self._marks += [Notice("playlist", oddity) for oddity in sorted(oddities - self._noted)]
        self._noted |= oddities

    async def run(self) -> None:
        """Returns at the end tag. Raises before the first media, for a recording, and for a local fault."""
        while self._cursor.segment or not self._cursor.playlist.ended:
            try:
                await self._step()
            except SourceError as error:
                await self._recover(error)
        if held := self._demuxer.reset():
            await self._playback.send(held)
        if not self._flowed and self.position is None:
            raise AnswerError("the playlist has ended, and lists no segment with video")

    async def _step(self) -> None:
        if self._cursor.segment is None:
            await self._await_reload()
            await self._reload()
        elif self._now() >= self._reload_at and self._may_reload():
            try:
                await self._reload()
            except SourceError:
                self._reload_at = self._now() + STALL_STEP_S  # what is listed may still be there
        if segment := self._cursor.segment:
            await self._take(segment)
        else:
            self._failures, self._playback.failure = 0, None

    def _may_reload(self) -> bool:
        return not self._cursor.playlist.ended or self._failures > 0

    async def _await_reload(self) -> None:
        playback, playlist = self._playback, self._cursor.playlist
        patience_s = max(self._source.timeout_s, in_hand_s(playlist))
        if not self._flowed and self._now() - self._joined_at > patience_s:
            raise AnswerError(
                NOTHING_NEW.text if self.position else "the playlist lists no segment with video"
            )
        if self._failures:
            return  # the pause after the failure has been made
        playback.player.wait_until(self._loaded_at)
        await playback.report(NOTHING_NEW)
        wait_s = self._reload_at - self._now()
        if stalled_s := playback.player.stalled_s:
            wait_s = max(min(wait_s, STALL_STEP_S), _patient_s(stalled_s))
            if self._now() - self._renewed_at >= _RENEW_EVERY_S:
                self._renew(try_backup=True)
        await playback.pause(max(wait_s, 0))

    async def _reload(self) -> None:
        cursor, playback = self._cursor, self._playback
        began, before, wanted = self._now(), cursor.playlist, cursor.next
        playlist = await playback.request(self._address.load(), Reason("the playlist is slow to arrive"))
        jump = cursor.update(playlist, began - self._loaded_at)
        self._loaded_at = began
        changed = cursor.playlist.end != before.end
        interval = _reload_interval(cursor.playlist)
        self._reload_at = began + max(interval if changed else interval / 2, _SHORTEST_RELOAD_S)
        self.note(playlist.oddities)
        if cursor.renumbered:
            self.note(frozenset(["the playlist drops segments without raising its media sequence"]))
        if jump and jump.kind == "restart":
            self._in_hand_until = 0
        elif playback.player.stalled_s >= LONG_STALL_S and not playlist.ended:
            jump = cursor.catch_up() or jump  # that time has been recorded, as a stall
        elif jump:
            await self._account_for(before.since(wanted), cursor.next - wanted)
        if jump:
            self._break(jump)
        self._capacity_s = max(in_hand_s(cursor.playlist), cursor.backlog_s) + cursor.playlist.target_s

    async def _account_for(self, listed: list[Segment], skipped: int) -> None:
        """Segments left the playlist before we had them: by the server's fault, or by our own delay."""
        playback = self._playback
        if self._failing and playback.failure and self._failures > 1:  # one timeout may be our own doing
            lost_s = sum(segment.duration_s for segment in listed[:1])
            await playback.hole(lost_s, self._capacity_s, playback.failure)
            skipped -= 1
        playback.player.excuse(skipped * self._cursor.playlist.target_s, self._now())

    async def _take(self, segment: Segment) -> None:
        cursor = self._cursor
        if segment.gap:
            await self._pass_over(segment, Reason("the playlist marks a segment as missing", answered=True))
            return
        if segment.discontinuity and self._failing is None and self.position and cursor.resume is None:
            self._break(Discontinuity("discontinuity", "the playlist marks a discontinuity"))
        try:
            download = await self._playback.request(
                self._fetcher.fetch(cursor.playlist.location, segment), Reason("a segment is slow to arrive")
            )
            media = await asyncio.to_thread(self._demuxer.demux, segment, download)
        except SourceError as error:
            if not self._gives_up_on(segment, error):
                raise
            await self._pass_over(segment, error.reason)
            return
        del download
        if cursor.resume and cursor.resume.sequence == segment.sequence:
            if cursor.resume.checksum != media.checksum:
                self._break(cursor.restart(cursor.playlist, "is in use again, for other media"))
                return
            await self._deliver(segment, media, cursor.resume.index + 1)
        elif any(isinstance(item, CodedFrame | OpaqueMedia) for item in media.items):
            await self._deliver(segment, media, 0)
        else:
            self._demuxer.reset()
            await self._pass_over(segment, Reason("a segment holds no video", answered=True))

    def _gives_up_on(self, segment: Segment, error: SourceError) -> bool:
        cursor, stalled_s = self._cursor, self._playback.player.stalled_s
        self._fetcher.forget()
        if self._failing is None or self._failing[0].sequence != segment.sequence:
            self._failing = segment, stalled_s
        if cursor.resume and cursor.resume.sequence == segment.sequence:
            return True  # it has been scored, and was wanted only as proof of that
        no_video = isinstance(error, NoVideoError)
        is_last = segment.sequence == cursor.playlist.end - 1
        if not self._flowed:  # the oldest segments may be gone by now, or the sound may start first
            return (self.live or no_video) and not is_last and segment.sequence < self._joined_with + 2
        waited_out = stalled_s > 0 and stalled_s - self._failing[1] >= segment.duration_s
        return no_video or (waited_out and not is_last)

    async def _pass_over(self, segment: Segment, reason: Reason) -> None:
        scored = self._cursor.resume is not None
        self._advance()
        if self._flowed and not scored:
            self._break(Discontinuity("gap", reason.text))
            if segment.sequence >= self._in_hand_until:
                await self._playback.hole(segment.duration_s, self._capacity_s, reason)
            await self._playback.report(reason)

    async def _deliver(self, segment: Segment, media: Media, first_index: int) -> None:
        items, index = self._marks, 0
        for item in media.items:
            if not isinstance(item, CodedFrame | OpaqueMedia):
                items.append(item)
                continue
            if index >= first_index:
                self.position = Position(self._cursor.epoch, segment.sequence, index, media.checksum)
                if isinstance(item, CodedFrame):
                    item.position = str(self.position)
                    items.append(item)
                else:
                    items.append(replace(item, position=str(self.position)))
            index += 1
        self._advance()
        self._failures = self._cursor.unseen = 0
        playback, playlist = self._playback, self._cursor.playlist
        if index > first_index:
            if self.live and not self._flowed:
                playback.start(in_hand_s(playlist))
                self._in_hand_until = playlist.end
            if self.live:
                playback.rendition = replace(
                    playback.rendition,
                    backlog_s=playlist.seconds_since(segment.sequence),
                    buffer_s=in_hand_s(playlist),
                )
            self._flowed, self._marks = True, []
            in_hand = segment.sequence < self._in_hand_until and not playback.player.stalled_s
            await playback.arrived(0 if in_hand else played_s(segment, media.items), self._capacity_s)
            await playback.send([*items, SegmentEnd()])
        if self._source.on_progress and playback.rendition.top and not self.live:
            self._source.on_progress((segment.sequence + 1 - playlist.first) / len(playlist.segments))

    def _advance(self) -> None:
        self._cursor.advance()
        self._failing = None

    def _break(self, mark: Discontinuity) -> None:
        self._fetcher.forget()
        self._failing = None
        self._marks += self._demuxer.reset()
        # A long outage breaks the stream again and again, but is one event of each kind.
        kept = [old for old in self._marks if not (isinstance(old, Discontinuity) and old.kind == mark.kind)]
        self._marks = [*kept, mark]

    async def _recover(self, error: SourceError) -> None:
        playback = self._playback
        ended_for_good = self._cursor.playlist.ended and self._failures >= _RETRIES_WHEN_ENDED
        if not self._flowed or ended_for_good:
            raise error
        if self._failures:  # so the server was failing in between, too
            playback.player.wait(self._unvouched_s)
        if error.local_fault and playback.player.stalled_s:
            raise error  # no viewer waits because our own network is down
        self._failures += 1
        playback.failure = error.reason
        await playback.report(playback.failure)
        # One failure may be chance. After that the address may have expired, or its host be gone.
        is_due = self._failures <= 3 or self._now() - self._renewed_at >= _RENEW_EVERY_S
        if self._failures > 1 and is_due:
            self._renew(try_backup=self._failures > 2)
            is_refused = isinstance(error, StatusError) and error.status in _REFUSALS
            if is_refused and playback.rendition.top and playback.player.stalled_s >= LONG_STALL_S:
                self._loader.forget_cookies()  # a session that the server has ended would bar us for good
        eager_s = min(_FIRST_RETRY_S * 2 ** min(self._failures - 1, 8), STALL_STEP_S)
        self._unvouched_s = await playback.pause(max(eager_s, _patient_s(playback.player.stalled_s)))

    def _renew(self, *, try_backup: bool) -> None:
        self._address.renew(try_backup=try_backup)
        self._renewed_at = self._reload_at = self._now()


def _reload_interval(playlist: MediaPlaylist) -> float:
    """The target duration, unless the window is so short that segments would slip through."""
    window_s = playlist.seconds_since(playlist.end - 100)
    if playlist.first and 0 < window_s < 1.5 * playlist.target_s:
        return max(window_s / 2, _SHORTEST_RELOAD_S)
    return playlist.target_s


def _patient_s(stalled_s: float) -> float:
    """The longer a stream has been away, the less often it is asked for."""
    return min(stalled_s / 30, _LONGEST_RETRY_S)
