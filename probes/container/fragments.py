"""One segment of fragmented MP4."""

from dataclasses import dataclass
from io import BytesIO

from av.error import FFmpegError

from ..frames import CodedFrame, OpaqueMedia, StreamInfo
from ..transport import AnswerError
from .libav import open_container, video_items, video_stream


@dataclass(frozen=True, slots=True)
class Fragment:
    info: StreamInfo  # from the init section alone, so it is equal for all of that section's segments
    items: list[CodedFrame | StreamInfo]  # a StreamInfo where the sample description changes
    encrypted_bytes: int  # of the video samples; where there are any, `items` leaves them out


def read_fragment(init: bytes, segment: bytes) -> Fragment:
    """Demux a segment behind its init section, with no decoding. Raises SourceError."""
    try:
        # Allowed no decoder, libav does not decode a keyframe of every segment to learn about it.
        with open_container(BytesIO(init + segment), "mp4", codec_whitelist="none", probesize="32") as mp4:
            stream = video_stream(mp4, "the stream")
            info, *rest = video_items(mp4, stream)
    except (FFmpegError, OSError, ValueError, OverflowError):
        raise AnswerError("a segment or its init section is not valid MP4") from None
    assert isinstance(info, StreamInfo)
    return Fragment(
        StreamInfo(codec=info.codec, extradata=info.extradata, width=info.width, height=info.height),
        [item for item in rest if not isinstance(item, OpaqueMedia)],
        sum(item.size for item in rest if isinstance(item, OpaqueMedia)),
    )
