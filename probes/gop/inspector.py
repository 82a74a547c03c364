"""Decides, depth by depth, what of a GOP is decoded, and adds to its record what that shows."""

import math
from dataclasses import dataclass, replace

from ...quality.content import ContentFeatures, describe
from ...quality.pictures import GopPictures
from ...quality.record import Depth, GopRecord
from .backlog import Backlog
from .frame import Frame
from .samples import Samples
from .sampling import ChangeWatch, QuietWatch, Sampling
from .stillness import looks_black, looks_still
from .timeline import Span
from .viewer import MAX_GLANCE_FRAMES, Seen, Viewer

CARRY_S = 300.0
_HEADERS_REFRESH_S = 240.0  # leaves a minute to find a keyframe
_RUN_UP_S = 1.8  # what must be seen before a quiet second to tell a freeze from a cut
_ONSET_S = 0.6  # how closely headers tell when a quiet began
_UNCHECKED_QUIET_S = 2.5  # a freeze could hide in a longer quiet between two keyframes
_KEYFRAME_PATIENCE_S = 9.0  # how long the second keyframe is waited for
_RARE_KEYFRAMES_S = 120.0


@dataclass(frozen=True, slots=True)
class Findings:
    content: ContentFeatures | None = None
    thumbnail: bytes | None = None


class Inspector:
    """Takes each frame of a GOP by `add`; then `decode` and `report`, or `skip`, end the GOP."""

    def __init__(self, viewer: Viewer, sampling: Sampling) -> None:
        self._viewer = viewer
        self._sampling = sampling
        self._backlog = Backlog()
        self._changes = ChangeWatch(sampling)
        self._quiet = QuietWatch()
        self._depth: Depth = "full"
        self._streaming = False  # frames are decoded as they come
        self._opened = 0.0
        self._pending: Frame | None = None  # its second field may still come
        self._to_hold = 0
        self._setup = b""
        self._keyframes: list[float] = []  # the times of the last two
        self._content: ContentFeatures | None = None
        self._content_time = -math.inf
        self._motion_time = -math.inf  # of the last content that showed motion

    def add(self, frame: Frame, depth: Depth, interval_s: float) -> None:
        viewer = self._viewer
        self._pass_pending()
        if frame.entry:
            self._setup = frame.setup
            if frame.header.keyframe:
                self._keyframes = [*self._keyframes[-1:], frame.time]
        if not viewer.seen.frames:
            self._open(frame, depth)
        viewer.interval_s = interval_s
        viewer.seen.frames.add(frame)
        self._pending = frame

    def forget(self) -> None:
        """The picture has changed its size, so nothing seen so far applies."""
        self._viewer.stillness.interrupt()
        self._changes, self._quiet = ChangeWatch(self._sampling), QuietWatch()
        self._content, self._content_time = None, -math.inf

    def decode(self, frames: list[Frame], span: Span, *, last: bool) -> None:
        """Decode what is left to decode of the GOP. `last`: no later frame refers to these."""
        viewer = self._viewer
        self._pass_pending()
        if self._depth != "headers":
            self._changes.read(frames, span)
            self._quiet.read(frames, span)
        if self._streaming:
            viewer.catch_up()
        elif self._depth == "sampled":
            self._sample(frames, span)
        elif self._is_due(span.start) and viewer.glance(frames):
            viewer.probe(frames, self._setup)
        if last:
            viewer.stop()
        if last or self._streaming or self._depth == "headers":
            self._backlog.clear()
        else:
            self._backlog.keep_from(self._quiet.earliest(span) - _RUN_UP_S)

    def report(self, record: GopRecord, span: Span) -> Findings:
        viewer, seen = self._viewer, self._viewer.seen
        if seen.watched:
            record.freeze_s, record.black_s = (round(each, 3) for each in viewer.stillness.take(span))
        else:
            viewer.stillness.interrupt()
            if self._depth == "sampled":
                record.freeze_s = record.black_s = 0.0
        record.depth = "full" if self._streaming and seen.watched else self._depth
        if record.width is None and seen.samples.size:
            record.width, record.height = seen.samples.size
        content = self._describe(record, span, seen)
        if content:
            record.mv_norm, record.si13 = content.mv_norm, content.si13
        viewer.seen = Seen()
        return Findings(content, seen.thumbnail)

    def skip(self) -> None:
        """End a GOP that has no frame to show."""
        self._pending = None
        self._viewer.stop()
        self._viewer.seen = Seen()
        self._backlog.clear()

    def _open(self, frame: Frame, depth: Depth) -> None:
        self._depth, self._opened = depth, frame.time
        needed = depth == "sampled" or self._is_due(frame.time)
        self._streaming = depth == "full" or (needed and self._lacks_keyframes(frame.time))
        if not self._streaming:
            self._viewer.stop()

    def _pass_pending(self) -> None:
        frame, self._pending = self._pending, None
        if frame is None:
            return
        for tap in self._viewer.taps:
            tap.take(frame)
        if frame.header.keyframe and self._is_due(self._opened):
            self._to_hold = MAX_GLANCE_FRAMES
        if self._streaming:
            self._viewer.watch(frame)
            frame.packets.clear()
        elif self._depth == "sampled" or self._to_hold > 0:
            self._backlog.add(frame, self._opened)
        else:
            frame.packets.clear()
        self._to_hold -= frame.shown

    def _is_due(self, time: float) -> bool:
        return time - self._content_time >= _HEADERS_REFRESH_S

    def _lacks_keyframes(self, time: float) -> bool:
        """Whether a decoder that stopped now might never start again, or only by an intra refresh."""
        if not self._keyframes:
            return True
        recur = 0 < self._keyframes[-1] - self._keyframes[0] <= _RARE_KEYFRAMES_S
        return time - self._keyframes[-1] > (_RARE_KEYFRAMES_S if recur else _KEYFRAME_PATIENCE_S)

    def _sample(self, frames: list[Frame], span: Span) -> None:
        viewer, quiet_since = self._viewer, self._quiet.since
        keeps_decoder = self._lacks_keyframes(span.end)
        watch = keeps_decoder or viewer.stillness.running or self._quiet.deep
        glanced = False
        if not watch:
            quiet_at_start = quiet_since is not None and quiet_since < span.start + _ONSET_S
            glanced = (quiet_at_start or self._changes.wants_glance()) and viewer.glance(frames)
            pair = viewer.seen.samples.first_pair
            if pair and (looks_black(pair) or (quiet_at_start and looks_still(pair))):
                watch = True
            elif pair and quiet_since is not None and quiet_since < span.start - _ONSET_S:
                self._quiet.explained()
            elif quiet_since is not None:
                watch = span.end - quiet_since >= _UNCHECKED_QUIET_S
        if watch:
            self._replay()
            if not keeps_decoder:
                viewer.stop()
        if not viewer.seen.watched and (glanced or self._changes.wants_probe()):
            viewer.probe(frames, self._setup)
            self._changes.probed()

    def _replay(self) -> None:
        """Watch the whole GOP, and before it the run-up to a quiet that has not been watched yet."""
        viewer, since = self._viewer, self._opened
        if self._quiet.since is not None and not viewer.stillness.following:
            since = min(since, self._quiet.since - _RUN_UP_S)
        frames = self._backlog.reaching(since)
        if frames:
            viewer.seen.samples = Samples()
        for frame in frames:
            viewer.watch(frame)
        viewer.catch_up()
        self._quiet.explained()

    def _describe(self, record: GopRecord, span: Span, seen: Seen) -> ContentFeatures | None:
        fps = record.fps or 0.0
        if pictures := seen.samples.pictures(fps):
            pictures.motion += seen.probed
            content = describe(pictures)
            if content.traits:
                self._motion_time = span.start
            elif self._content and span.start - self._motion_time <= CARRY_S:  # one picture shows no motion
                content = replace(self._content, si13=content.si13)
                record.flag("carried")
            self._content, self._content_time = content, span.start
            self._changes.glanced()
            return content
        if self._content is None or span.start - self._content_time > CARRY_S:
            return None
        if seen.probed:
            first = seen.probed[0]
            moving = describe(GopPictures(first.width, first.height, fps, motion=seen.probed))
            self._content = replace(self._content, mv_norm=moving.mv_norm)
        record.flag("carried")
        return self._content
