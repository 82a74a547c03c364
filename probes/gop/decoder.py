"""libavcodec's decoders."""

import logging
from collections.abc import Iterable
from contextlib import suppress
from typing import cast

import av
import av.logging
from av.error import FFmpegError
from av.stream import Stream

from ..codecs.header import MAX_PIXELS
from .frame import Frame
from .picture import Picture, Scalers, convertible

# Their decoders export each macroblock's quantiser and vectors.
MACROBLOCK_CODECS = ("h264", "mpeg1video", "mpeg2video", "mpeg4", "h263", "flv1")

_DECODER_NAMES = {"av1": "libdav1d"}
_END_OF_SEQUENCE = b"\0\0\1\x0a"  # H.264's; libavcodec answers it with one picture that it held back
_MAX_HELD_PICTURES = 16
_LONGEST_REFRESH = 300

# libavcodec hides the damage in a picture, and PyAV passes that on only as a line of the log.
_CONCEALED = "concealing"
if av.logging.get_level() is None:
    av.logging.set_level(av.logging.INFO)
    logging.getLogger("libav").addHandler(logging.NullHandler())
    logging.getLogger("libav").propagate = False  # its lines may repeat a URL with a password
av.logging.set_skip_repeated(False)


class Decoder:
    """Frames in, pictures out in display order. Bad data marks its frame as broken and never raises."""

    def __init__(self, codec: str, extradata: bytes = b"", *, exact: bool = False) -> None:
        """Unless `exact`, the loop filter is left out: it costs a sixth and barely shows at small sizes."""
        self._codec = codec
        self._context = cast(av.VideoCodecContext, av.CodecContext.create(_decoder_name(codec), "r"))
        self._context.thread_count = 1
        self._context.options = {
            "max_pixels": str(MAX_PIXELS),
            "flags": "+output_corrupt",
            "flags2": "+showall",
            "skip_loop_filter": "default" if exact else "all",
            "export_side_data": "mvs+venc_params" if codec in MACROBLOCK_CODECS else "0",
        }
        if codec == "h264":
            self._context.reorder_depth = 2  # or it learns of B frames by dropping one
        self._extradata = extradata
        self._scalers = Scalers()
        self._inside: dict[int, Frame] = {}
        self._serial = 0
        self._emptied = False
        self._partial = 0

    def decode(self, frame: Frame) -> list[Picture]:
        packets = frame.packets
        if not self._serial:
            packets = [frame.setup + packets[0], *packets[1:]]
            self._context.extradata = None if frame.setup else self._extradata or None
            self._partial = min(frame.header.recovery_frames or 0, _LONGEST_REFRESH)
        if self._emptied and frame.header.idr:
            self._context.flush_buffers()  # or it takes the restarted picture order for a late one
        self._emptied = False
        self._serial += 1
        self._inside[self._serial] = frame
        self._inside.pop(self._serial - 4 * _MAX_HELD_PICTURES, None)
        images: list[av.VideoFrame] = []
        with av.logging.Capture() as log:
            for data in filter(None, packets):
                try:
                    images += self._context.decode(_packet(data, self._serial))
                except FFmpegError:
                    frame.broken = True
        # Until the first refresh is through, references are missing by our own choice.
        if self._partial <= 0 and any(line.startswith(_CONCEALED) for _, _, line in log):
            frame.broken = True
        return self._pictures(images)

    def release_held(self) -> list[Picture]:
        """The pictures that wait for reordering, where the decoder can give them up and yet go on."""
        pictures: list[Picture] = []
        if self._codec == "h264" and self._serial:
            self._emptied = True
            with suppress(FFmpegError):
                for _ in range(_MAX_HELD_PICTURES):
                    if not (images := self._context.decode(_packet(_END_OF_SEQUENCE, None))):
                        break
                    pictures += self._pictures(images)
        return pictures

    def finish(self) -> list[Picture]:
        """All that is left. The decoder takes no frame after this."""
        with suppress(FFmpegError):
            return self._pictures(self._context.decode(None))
        return []

    def _pictures(self, images: Iterable[av.VideoFrame]) -> list[Picture]:
        pictures: list[Picture] = []
        for image in images:
            frame = self._inside.pop(image.pts or 0, None)
            if frame and frame.shown:
                aspect = float(self._context.sample_aspect_ratio or 1)
                whole = self._partial <= 0
                pictures.append(Picture(frame, convertible(image), self._scalers, aspect, whole=whole))
                self._partial -= 1
        return pictures


def can_decode(codec: str | None) -> bool:
    try:
        return codec is not None and av.Codec(_decoder_name(codec), "r").type == "video"
    except ValueError:
        return False


def _decoder_name(codec: str) -> str:
    return _DECODER_NAMES.get(codec, codec)


def _packet(data: bytes, serial: int | None) -> "av.Packet[Stream]":
    packet = av.Packet(len(data))  # unlike a view of `data`, it has the padding that decoders read into
    packet.update(data)
    packet.pts = serial
    return packet
