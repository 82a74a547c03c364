"""Which segment comes next, as playlists slide, jump, go stale and start again."""

import re
from dataclasses import dataclass
from typing import Self

from ..frames import Discontinuity
from .playlist import MediaPlaylist, Segment

MAX_BACKLOG_S = 300.0

_SEGMENTS_IN_HAND = 3
_REMEMBERED = 200  # segments, by which an old copy of the playlist is recognised
_STALE_BY = 2  # segments that a cache may plausibly be behind a stored position
_ADVANCES_OF_A_RESTART = 2
_PLAUSIBLE_JUMP = 100  # segments, beyond those that the time since the last load explains


@dataclass(frozen=True, slots=True)
class Position:
    epoch: int  # counts the restarts of the media sequence
    sequence: int
    index: int  # of the frame in its segment
    checksum: int  # of the segment's media: a restarted encoder uses the same numbers and names again

    def __str__(self) -> str:
        return f"{self.epoch}:{self.sequence}:{self.index}:{self.checksum:08x}"

    @classmethod
    def parse(cls, text: str | None) -> Self | None:
        found = re.fullmatch(r"(\d{1,20}):(\d{1,24}):(\d{1,20}):([0-9a-f]{8})", text or "")
        return cls(int(found[1]), int(found[2]), int(found[3]), int(found[4], 16)) if found else None


class Cursor:
    def __init__(self, playlist: MediaPlaylist, resume: Position | None) -> None:
        self.playlist = playlist
        self.epoch = resume.epoch if resume else 0
        self.next = _start_of(playlist)
        self.resume: Position | None = None  # while its segment has yet to be checked
        self.renumbered = False
        self.unseen = 0  # segments that were skipped since the follower last cleared this
        self._names: dict[int, int] = {}
        self._behind: list[int] = []  # the ends of the playlists in a row that went backwards
        self._remember(playlist)
        if resume:
            self._go_on_from(resume)

    @property
    def segment(self) -> Segment | None:
        index = self.next - self.playlist.first
        return self.playlist.segments[index] if 0 <= index < len(self.playlist.segments) else None

    @property
    def backlog_s(self) -> float:
        return self.playlist.seconds_since(self.next)

    def advance(self) -> None:
        self.next += 1
        self.resume = None

    def update(self, playlist: MediaPlaylist, elapsed_s: float) -> Discontinuity | None:
        """Take a reload, made `elapsed_s` after the last one, and say if the media does not follow on."""
        before = self.playlist
        if not playlist.segments and not playlist.ended:
            return None
        if shift := _shift(before, playlist):
            self.next -= shift
            self.renumbered = True
        elif playlist.segments and playlist.end < before.end:
            if self._is_restart(playlist):
                return self.restart(playlist, f"went back from {before.end - 1} to {playlist.end - 1}")
            if not playlist.ended:
                return None
        elif playlist.first - before.end > _PLAUSIBLE_JUMP + elapsed_s / _mean_duration(playlist):
            return self.restart(playlist, f"leapt from {before.end - 1} to {playlist.first}")
        self.playlist = playlist
        self._behind.clear()
        self._remember(playlist)
        if not before.segments:
            self.next = max(self.next, playlist.first)
        if self.backlog_s > MAX_BACKLOG_S:
            return self.catch_up()
        return self._skip_to(playlist.first, "left the playlist unseen")

    def restart(self, playlist: MediaPlaylist, how: str) -> Discontinuity:
        self.playlist, self.next, self.resume = playlist, _start_of(playlist), None
        while self.segment and self.segment.gap:  # MediaMTX pads a new playlist with them
            self.next += 1
        self.epoch += 1
        self._names.clear()
        self._behind.clear()
        self._remember(playlist)
        return Discontinuity("restart", f"the stream started again: its media sequence {how}")

    def catch_up(self) -> Discontinuity | None:
        return self._skip_to(_live_edge(self.playlist), "went unseen, to get back to the live edge")

    def _skip_to(self, sequence: int, why: str) -> Discontinuity | None:
        if sequence <= self.next:
            return None
        self.unseen += sequence - self.next
        self.next, self.resume = sequence, None
        return Discontinuity("segments_unseen", f"{self.unseen} segment{'s' * (self.unseen > 1)} {why}")

    def _go_on_from(self, position: Position) -> None:
        playlist, sequence = self.playlist, position.sequence
        if playlist.first <= sequence < playlist.end:
            if playlist.ended or playlist.seconds_since(sequence) <= MAX_BACKLOG_S:
                self.next, self.resume = sequence, position
        elif sequence == playlist.first - 1 and playlist.seconds_since(sequence) <= MAX_BACKLOG_S:
            self.next = playlist.first
        elif sequence >= playlist.end:
            if sequence < playlist.end + _STALE_BY and playlist.first > 1 and not playlist.ended:
                self.next, self.resume = sequence, position
            else:
                self.epoch += 1

    def _is_restart(self, playlist: MediaPlaylist) -> bool:
        """A cache's old copy has names that were seen. So may a restart, but that keeps advancing."""
        last = playlist.segments[-1]
        if self._names.get(last.sequence) != hash(last.name):
            return True
        if not self._behind or playlist.end > self._behind[-1]:
            self._behind.append(playlist.end)
        return len(self._behind) > _ADVANCES_OF_A_RESTART

    def _remember(self, playlist: MediaPlaylist) -> None:
        self._names |= {segment.sequence: hash(segment.name) for segment in playlist.segments[-_REMEMBERED:]}
        while len(self._names) > _REMEMBERED:
            del self._names[next(iter(self._names))]


def in_hand_s(playlist: MediaPlaylist) -> float:
    """What a player holds when it starts: three segments or three target durations."""
    newest = playlist.seconds_since(playlist.end - _SEGMENTS_IN_HAND)
    return max(newest, _SEGMENTS_IN_HAND * playlist.target_s)


def _start_of(playlist: MediaPlaylist) -> int:
    return playlist.first if playlist.ended else _live_edge(playlist)


def _live_edge(playlist: MediaPlaylist) -> int:
    wanted = in_hand_s(playlist) - 0.001
    for segment in reversed(playlist.segments):
        wanted -= segment.duration_s
        if wanted <= 0:
            return segment.sequence
    return playlist.first


def _mean_duration(playlist: MediaPlaylist) -> float:
    return max(playlist.seconds_since(playlist.first) / max(len(playlist.segments), 1), 0.1)


def _shift(before: MediaPlaylist, after: MediaPlaylist) -> int:
    """By how many segments the window has moved while its media sequence number stood still."""
    if before.first != after.first or not before.segments or not after.segments:
        return 0
    names = [segment.name for segment in before.segments]
    head = after.segments[0].name
    return names.index(head) if head in names else 0
