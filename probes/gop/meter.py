"""Cuts a transport's items into GOPs, and measures each."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ...quality.content import ContentFeatures
from ...quality.record import SINGLE_RENDITION, Depth, GopRecord
from ..codecs import PARSERS, VideoFormat
from ..codecs.header import plausible_fps
from ..frames import CodedFrame, Discontinuity, Item, Notice, OpaqueMedia, SegmentEnd, Stall, StreamInfo
from ..transport import SourceError
from .damage import DamageTracker
from .decoder import can_decode
from .frame import Frame
from .inspector import Findings, Inspector
from .intake import Intake
from .qp import QpTracker
from .sampling import Sampling
from .tally import Counters, count_frames
from .tap import Extra, Tap
from .timeline import Timeline
from .viewer import Viewer

SHORTEST_GOP_S = 0.5
LONGEST_GOP_S = 10.0
_SLACK_S = 0.002  # for timestamps that were rounded to milliseconds
_MAX_GOP_FRAMES = 10_000  # for frames that take no time
_ALIGNED_SEGMENTS = 10  # so many in a row must begin with a keyframe, after one that did not


@dataclass(frozen=True, slots=True)
class Measurement:
    record: GopRecord  # with no scores and no `time`
    content: ContentFeatures | None = None  # from an earlier GOP where the record is flagged `carried`
    thumbnail: bytes | None = None  # JPEG
    extras: Sequence[Extra] = ()  # from the taps


class _Video:
    """What starts afresh when the codec or its setup changes."""

    def __init__(
        self, intake: Intake, sampling: Sampling, thumbnails: bool, taps: Sequence[Tap] = ()
    ) -> None:
        info = intake.info
        self.intake = intake
        self.damage = DamageTracker(info.codec)
        self.qp = QpTracker()
        self.inspector = None
        self.taps: list[Tap] = []
        if info.codec and can_decode(info.codec):
            self.taps = [tap for tap in taps if tap.start(info)]
            viewer = Viewer(info.codec, info.extradata, thumbnails=thumbnails, taps=self.taps)
            self.inspector = Inspector(viewer, sampling)


class GopMeter:
    """Measures one rendition. It is synchronous, and takes one call at a time from any thread.

    `depth` may be set between calls, and applies from the next GOP. The only error raised is a
    SourceError, for video of which nothing can be measured.
    """

    def __init__(
        self,
        channel: str,
        rendition: str = SINGLE_RENDITION,
        *,
        depth: Depth = "full",
        assumed_fps: float = 25.0,
        thumbnails: bool = False,
        sampling: Sampling | None = None,
        taps: Sequence[Tap] = (),
        recording: bool = False,
    ) -> None:
        self.depth: Depth = depth
        self._recording = recording
        self._channel = channel
        self._rendition = rendition
        self._thumbnails = thumbnails
        self._taps = taps
        self._sampling = sampling or Sampling()
        self._timeline = Timeline(assumed_fps)
        self._video = _Video(Intake(StreamInfo(codec=None)), self._sampling, thumbnails)
        self._format: VideoFormat | None = None
        self._frames: list[Frame] = []
        self._counters = Counters()
        self._position: str | None = None
        self._offset_s = 0.0
        self._unplaced_lost = self._unplaced_dropped = 0  # packets, counted on units that began no frame
        self._segment_starts = False
        self._segments_to_align = 0
        self._outputs: list[Measurement | Notice] = []

    def feed(self, items: Iterable[Item]) -> list[Measurement | Notice]:
        for item in items:
            if isinstance(item, CodedFrame):
                self._take(item)
            else:
                self._mark(item)
        outputs, self._outputs = self._outputs, []
        return outputs

    def flush(self) -> list[Measurement | Notice]:
        """The stream is over: close the open GOP."""
        self._close(last=True)
        intake = self._video.intake
        if intake.refused and not self._offset_s:
            raise SourceError(intake.obstacle())
        self._restart()
        return self.feed(())

    def _mark(self, item: Item) -> None:
        if isinstance(item, StreamInfo):
            self._change_stream(item)
        elif isinstance(item, SegmentEnd):
            self._segment_starts = True
            if not self._segments_to_align and self._timeline.open_s >= SHORTEST_GOP_S - _SLACK_S:
                self._close(whole=True)
        elif isinstance(item, Discontinuity):
            self._close(last=True)
            self._restart()
            self._outputs.append(Notice(item.kind, item.detail))
        elif isinstance(item, Notice):
            self._outputs.append(item)
        elif isinstance(item, Stall) and item.seconds > 0:
            self._stall(item.seconds)
        elif isinstance(item, OpaqueMedia) and item.duration_s > 0:
            self._opaque(item)

    def _take(self, coded: CodedFrame) -> None:
        intake = self._video.intake
        frame = intake.take(coded, self._timeline.interval)
        if not intake.started:
            return
        self._unplaced_lost += coded.packets_lost or 0
        self._unplaced_dropped += coded.packets_dropped or 0
        if frame:
            frame.packets_lost, frame.packets_dropped = self._unplaced_lost, self._unplaced_dropped
            self._unplaced_lost = self._unplaced_dropped = 0
            self._add(frame, coded)
        self._counters.add(coded)
        self._position = coded.position or self._position

    def _add(self, frame: Frame, coded: CodedFrame) -> None:
        if self._segment_starts:
            self._segment_starts = False
            self._segments_to_align = (
                max(self._segments_to_align - 1, 0) if frame.entry else _ALIGNED_SEGMENTS
            )
        form = frame.header.format
        if form and form is not self._format:
            self._change_format(form, frame)
        jump = self._timeline.place(frame, coded)
        if self._ends_gop(frame):
            self._close(whole=True)
        if jump is not None:
            way = "forward" if jump > 0 else "back"
            detail = f"the timestamps jumped {way} by {abs(jump):.1f} s with no warning"
            self._outputs.append(Notice("timestamp_jump", detail))
        self._timeline.commit(frame)
        self._frames.append(frame)
        if self._video.inspector:
            self._video.inspector.add(frame, self.depth, self._timeline.interval)
        else:
            frame.packets.clear()

    def _ends_gop(self, frame: Frame) -> bool:
        timeline = self._timeline
        if frame.entry and timeline.open_s >= SHORTEST_GOP_S - _SLACK_S:
            return True
        if len(self._frames) >= _MAX_GOP_FRAMES:
            return True
        length = timeline.open_with(frame)
        # Cut before a frame that is shown after all earlier ones, so that neither piece has holes.
        return frame.shown and length > LONGEST_GOP_S + _SLACK_S and length > timeline.open_s

    def _change_stream(self, info: StreamInfo) -> None:
        if info == self._video.intake.info:
            return
        self._close(last=True)
        self._video = _Video(
            Intake(info, recording=self._recording), self._sampling, self._thumbnails, self._taps
        )
        self._timeline.cadence.declare(info.fps)
        if info.codec not in PARSERS:
            self._format = None  # no header will replace it

    def _change_format(self, form: VideoFormat, frame: Frame) -> None:
        former = self._format
        if former and (former.width, former.height) != (form.width, form.height):
            self._close(last=frame.entry)
            if self._video.inspector:
                self._video.inspector.forget()
            detail = f"from {former.width}x{former.height} to {form.width}x{form.height}"
            self._outputs.append(Notice("size_change", detail))
        self._format = form
        self._timeline.cadence.declare(form.fps)

    def _restart(self) -> None:
        self._video.intake.restart()
        self._timeline.restart()
        self._unplaced_lost = self._unplaced_dropped = 0

    def _stall(self, seconds: float) -> None:
        self._close()
        self._timeline.stall(seconds)
        record = self._record(seconds)
        record.frames = record.keyframes = 0
        record.stall_s = record.duration_s
        self._outputs.append(Measurement(record))

    def _opaque(self, media: OpaqueMedia) -> None:
        self._close(last=True)
        self._restart()
        self._format, self._position = None, media.position or self._position
        record = self._record(media.duration_s)
        record.kbps = round(media.size * 8 / 1000 / media.duration_s, 2)
        record.fps, record.depth = plausible_fps(self._video.intake.info.fps or 0), "headers"
        record.flag("encrypted")
        self._offset_s += media.duration_s
        self._outputs.append(Measurement(record))

    def _close(self, *, whole: bool = False, last: bool = False) -> None:
        """`whole`: no frame of this time is still to come. `last`: no later frame refers to these."""
        video, frames, counters = self._video, self._frames, self._counters
        if not any(frame.shown for frame in frames):
            if last or len(frames) >= _MAX_GOP_FRAMES:
                self._frames = []
                if video.inspector:
                    video.inspector.skip()
            return
        self._frames, self._counters = [], Counters()
        span = self._timeline.close(frames)
        if video.inspector:
            video.inspector.decode(frames, span, last=last)
        record = self._record(span.duration)
        damage = video.damage.assess(frames, span, whole=whole, counted=counters.lost is not None)
        count_frames(record, frames, span, damage, counters)
        qp, record.qp_source = video.qp.mean(frames, record.kbps or 0.0)
        # The finest quantisers of VP9, AV1 and deep H.264 lie below the 8-bit scale.
        record.qp = None if qp is None else round(max(qp, 0.0), 2)
        findings = Findings()
        if video.inspector:
            findings = video.inspector.report(record, span)
        else:
            record.depth = "headers"
            record.flag("undecodable")
        cadence = self._timeline.cadence
        if not (cadence.measured or cadence.declared):
            record.flag("assumed_fps")
        self._offset_s += span.duration
        extras = [extra for tap in video.taps for extra in tap.close(record, span)]
        self._outputs.append(Measurement(record, findings.content, findings.thumbnail, extras))

    def _record(self, duration_s: float) -> GopRecord:
        info, form = self._video.intake.info, self._format
        record = GopRecord(
            channel=self._channel,
            rendition=self._rendition,
            offset_s=round(self._offset_s, 6),
            duration_s=round(duration_s, 6),
            position=self._position,
            codec=info.codec,
            width=form.width if form else info.width,
            height=form.height if form else info.height,
            stall_s=0.0,
        )
        if form and form.hdr:
            record.flag("hdr")
        if form and form.interlaced:
            record.flag("interlaced")
        return record
