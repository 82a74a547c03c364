"""What the probes of a channel and of its reference send, so that the two can be compared."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal, NamedTuple

VectorSource = Literal["exported", "estimated"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Signature:
    """About a second of video. It is stored and published as it stands, so bytes are in base64."""

    channel: str
    time: datetime | None = None  # the start, on the clock of the channel's records; None for files
    offset_s: float
    duration_s: float
    fingerprint: str  # see `fingerprint.py`
    # MVHQM's histograms: of the encoder's vectors, where the decoder gives them, and of estimated motion.
    exported: str | None = None
    estimated: str | None = None


class ClipFrame(NamedTuple):
    offset_s: float
    packets: tuple[bytes, ...]
    shown: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class ClipRequest:
    """Asks a channel's probe for the coded frames that a span of its media needs."""

    channel: str
    start_s: float  # as `offset_s`
    end_s: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Clip:
    """Coded frames in decode order, from a keyframe on. There are none if they could not be held."""

    channel: str
    start_s: float  # of the request that it answers
    codec: str
    extradata: bytes
    setup: bytes  # the parameter sets
    frames: tuple[ClipFrame, ...]
