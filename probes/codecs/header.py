"""What the headers of one coded frame tell without decoding it."""

from dataclasses import dataclass
from typing import Literal

PictureType = Literal["I", "P", "B"]
Transfer = Literal["pq", "hlg"]

MAX_SIDE = 16384
MAX_PIXELS = 8192 * 4352  # the highest level of HEVC and AV1

_HDR_TRANSFERS: dict[int, Transfer] = {16: "pq", 18: "hlg"}


class BitstreamError(ValueError):
    """Coded data breaks its syntax or a limit. The parser stays usable for the next frame."""


class PictureSizeError(BitstreamError):
    """The picture is over the size limit. Such a stream must not reach a decoder."""


@dataclass(frozen=True, slots=True, kw_only=True)
class VideoFormat:
    """What stays the same over a sequence of frames."""

    width: int  # after cropping
    height: int
    bit_depth: int = 8
    interlaced: bool = False  # coded with field tools, or declared as interlaced
    hdr: Transfer | None = None
    fps: float | None = None  # as declared, which cameras often get wrong; frames, not fields

    def __post_init__(self) -> None:
        check_size(self.width, self.height)


@dataclass(slots=True)
class FrameHeader:
    """One access unit: a frame, both of its fields, or one field. None means not known.

    Count a frame when `shown` is set. A second field that comes by itself is not `shown` and never
    a keyframe: add its `size` to the frame before it.
    """

    size: int  # bytes, without filler; for H.264 and HEVC, slices and SEI with 4 bytes of prefix each
    has_picture: bool = True  # False for data that holds only parameter sets, SEI or filler
    shown: bool = True  # False also for hidden reference frames and RASL pictures that cannot decode
    picture_type: PictureType | None = None  # of the first slice, as FFmpeg has it
    keyframe: bool | None = None  # IDR, CRA, BLA, or an I picture with a recovery point
    idr: bool = False  # no later frame refers to anything before this one
    # On a P or B picture that starts an intra refresh: the frames until the picture is whole again.
    recovery_frames: int | None = None
    reference: bool = True  # later frames may predict from it
    leading: bool = False  # follows a keyframe of an open GOP, and may predict from the GOP before
    field: bool = False  # holds a single field
    second_field: bool = False
    slices: int = 1
    first_slice_missing: bool = False
    qp: float | None = None  # mean of the slices by area, on H.264's 8-bit scale
    order: int | None = None  # display order (picture order count); starts afresh at an IDR
    missing_references: int = 0  # reference frames found to be lost; each is reported once
    format: VideoFormat | None = None  # None until the parameter sets of this frame have come


class HeaderParser:
    """Reads the frames of one stream in decode order. This base serves codecs that have no parser."""

    def __init__(self, extradata: bytes = b"") -> None:
        """`extradata` is the stream's out-of-band setup. What cannot be read of it is ignored."""

    @property
    def ready(self) -> bool:
        """Whether the parameter sets that a decoder needs have been seen."""
        return True

    def parameter_sets(self) -> bytes:
        """The current sets, so that a decoder can start at any keyframe; Annex B for H.264 and HEVC."""
        return b""

    def for_decoder(self, data: bytes) -> bytes:
        """A frame in the framing of `parameter_sets`: length prefixes become start codes."""
        return data

    def parse(self, data: bytes) -> FrameHeader:
        """Read one access unit. Raises BitstreamError, and nothing else, on bad data."""
        return FrameHeader(len(data))

    def restart(self) -> None:
        """Forget earlier frames, but not parameter sets, so that a splice does not read as loss."""


def check_size(width: int, height: int) -> None:
    if width < 1 or height < 1:
        raise BitstreamError(f"a picture of {width}x{height} is empty")
    if max(width, height) > MAX_SIDE or width * height > MAX_PIXELS:
        raise PictureSizeError(f"a picture of {width}x{height} is over the limit of 8192x4352")


def hdr_transfer(transfer_characteristics: int) -> Transfer | None:
    return _HDR_TRANSFERS.get(transfer_characteristics)


def plausible_fps(ticks_per_second: float, ticks_per_frame: int = 1) -> float | None:
    """The declared frame rate, unless it is only a clock rate, as in streams of variable rate."""
    fps = ticks_per_second / ticks_per_frame if ticks_per_frame else 0.0
    return fps if 0.01 <= fps <= 300 else None
