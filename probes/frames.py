"""What every transport yields, whatever the protocol: coded frames and a few marks between them."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True, kw_only=True)
class StreamInfo:
    """Comes before the first frame, and again when the codec or its out-of-band setup changes."""

    codec: str | None  # FFmpeg's name; None only where the media cannot be read
    # As libavcodec takes it. H.264 and HEVC frames are length-prefixed when this is an avcC or
    # hvcC box, and Annex B otherwise.
    extradata: bytes = b""
    # What the container or playlist declares; the bitstream wins where it can be read.
    width: int | None = None
    height: int | None = None
    fps: float | None = None


@dataclass(slots=True)
class CodedFrame:
    """One access unit, in decode order. The two fields of a frame may come as one or as two.

    Empty `data` is no frame: it carries the counters of the packets behind a stream's last frame.
    """

    data: bytes
    pts: float | None = None  # seconds, unwrapped, from any origin; None in a raw stream
    dts: float | None = None
    keyframe: bool | None = None  # the container's claim
    position: str | None = None  # what `Source.resume` takes to go on behind this frame
    # Since the previous frame; None where the transport has no such counter.
    packets: int | None = None
    packets_lost: int | None = None
    packets_dropped: int | None = None  # by our own socket; not part of `packets_lost`
    jitter_ms: float | None = None
    incomplete: bool = False  # part of this very frame is known to be missing
    hidden: bool = False  # pre-roll that an edit list hides: decoded, but not shown or counted
    unusable_bytes: int = 0  # arrived behind a gap and left out of `data`; still part of the bitrate


@dataclass(frozen=True, slots=True)
class OpaqueMedia:
    """A stretch of media that arrived but cannot be read, such as a segment under DRM."""

    duration_s: float
    size: int
    position: str | None = None


@dataclass(frozen=True, slots=True)
class SegmentEnd:
    """Nothing more comes for a while. Where segments start on keyframes, the GOP can close now."""


@dataclass(frozen=True, slots=True)
class Discontinuity:
    """Timestamps and references start afresh. The jump is no loss; it is recorded as an event."""

    kind: str
    detail: str


@dataclass(frozen=True, slots=True)
class Notice:
    """An oddity that was tolerated, to be recorded as an event."""

    kind: str
    detail: str


@dataclass(frozen=True, slots=True)
class Stall:
    """A player has waited for `seconds` more. Sent about every 2 s while it lasts; media ends it."""

    seconds: float
    reason: str
    answered: bool = False  # as in StateChange


@dataclass(frozen=True, slots=True)
class Outage:
    """This rendition failed while the transport goes on with the others. Media ends it."""

    reason: str
    answered: bool = False


Item = StreamInfo | CodedFrame | OpaqueMedia | SegmentEnd | Discontinuity | Notice | Stall | Outage
