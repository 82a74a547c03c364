"""A video file as upright pictures on a timeline that starts at zero and never jumps."""

import math
from collections import defaultdict
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar, cast

import av
import numpy as np
from av.container import InputContainer
from av.error import FFmpegError
from av.video.frame import PictureType
from av.video.reformatter import ColorRange, Interpolation, VideoReformatter
from av.video.stream import VideoStream
from numpy.typing import NDArray

from ...probes.codecs.header import MAX_PIXELS, FrameHeader, plausible_fps
from ...probes.container.files import open_file, open_file_container
from ...probes.container.libav import has_timestamps, video_stream
from ...probes.gop.decoder import MACROBLOCK_CODECS
from ...probes.gop.frame import Frame
from ...probes.gop.picture import Picture, Scalers, convertible
from ...probes.pairing.mpeg_index import distortion_of
from ...probes.transport import SourceError
from ...quality.errors import GopwatchError
from ...quality.pictures import MotionField
from ...quality.reference.mpeg_index import IntraDistortion
from ...quality.reference.multiscale import Size
from ...quality.reference.planes import Planes

_ASSUMED_FPS = 25.0
_LONGEST_GAP_S = 10.0  # a longer one is a jump of the clock

_Sample = TypeVar("_Sample", np.uint8, np.uint16)


class Video:
    """Each call of `frames` reads the file anew. The other fields say what the latest reading has found."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.codec = ""
        self.setup = b""
        self.coded_bytes = 0
        self.share_read = 0.0
        self.damaged = False
        self.fps = _ASSUMED_FPS  # as declared
        self.scalers = defaultdict[tuple[Size, str], VideoReformatter](VideoReformatter)

    def frames(self, *, side_data: bool = False) -> Generator["VideoFrame"]:
        """In display order. Vectors and quantisers need `side_data`."""
        try:
            with open_file(self.path) as (file, head, size):
                container, fault = open_file_container(file, head, size)
                self.coded_bytes, self.share_read, self.damaged = 0, 0.0, fault is not None
                with container:
                    for frame in self._timed(container, side_data):
                        self.share_read = max(self.share_read, min(file.tell() / size, 1.0))
                        yield frame
        except SourceError as error:
            raise GopwatchError(f"{self.path}: {error}") from None

    def expect(self, frames: Iterator["VideoFrame"]) -> "VideoFrame":
        """The next of `frames`, which an earlier reading has shown to exist."""
        if (frame := next(frames, None)) is None:
            raise GopwatchError(f"{self.path}: the file changed while it was read")
        return frame

    def _timed(self, container: InputContainer, side_data: bool) -> Iterator["VideoFrame"]:
        stream = video_stream(container, "the file")
        self.codec = stream.codec_context.codec.canonical_name
        self.setup = stream.codec_context.extradata or b""
        timed = has_timestamps(container)
        rate = stream.guessed_rate if timed else stream.codec_context.framerate
        self.fps = plausible_fps(float(rate or 0)) or _ASSUMED_FPS
        tick = float(stream.time_base or 0) if timed else 0.0
        # AVI stores decode order only, so that B frames come out with each other's times.
        by_decode_time = container.format.name == "avi"
        index, time, last_stamp, reach = -1, 0.0, math.nan, 0
        for index, image in enumerate(self._decoded(container, stream, side_data)):
            ticks = image.dts if by_decode_time else image.pts
            stamp = math.nan if ticks is None else ticks * tick
            if index:
                time += stamp - last_stamp if 0 < stamp - last_stamp <= _LONGEST_GAP_S else 1 / self.fps
            last_stamp, reach = stamp, reach + 1
            yield VideoFrame(self, convertible(image), index, time, reach)
            if image.pict_type != PictureType.B:
                reach = 0
        if index < 0:
            raise SourceError("the file holds no picture that can be decoded")

    def _decoded(
        self, container: InputContainer, stream: VideoStream, side_data: bool
    ) -> Iterator[av.VideoFrame]:
        decoder = stream.codec_context
        decoder.thread_count = 1
        exported = "mvs+venc_params" if side_data and self.codec in MACROBLOCK_CODECS else "0"
        decoder.options = {"max_pixels": str(MAX_PIXELS), "export_side_data": exported}
        try:
            for packet in container.demux(stream):
                if packet.has_sidedata("encryption_info"):
                    raise SourceError("the video is encrypted")
                if not packet.size:
                    continue
                self.coded_bytes += 0 if packet.is_discard else packet.size
                try:
                    yield from decoder.decode(packet)
                except FFmpegError:
                    self.damaged = True
        except (FFmpegError, ValueError, OverflowError):
            self.damaged = True
        with suppress(FFmpegError):
            yield from decoder.decode(None)


@dataclass(frozen=True, slots=True)
class VideoFrame:
    video: Video
    image: av.VideoFrame
    index: int
    time: float
    reach: int  # how many frames back the last I or P frame is

    @property
    def size(self) -> Size:
        return self._turned((self.image.width, self.image.height))

    @property
    def bit_depth(self) -> int:
        return self.image.format.components[0].bits

    @property
    def full_range(self) -> bool:
        """RGB has no range of its own to keep, and becomes limited."""
        return self.image.color_range == ColorRange.JPEG and not self.image.format.is_rgb

    def planes(self, size: Size, *, full_range: bool) -> Planes:
        """4:2:0 on the 8-bit scale."""
        deep = self.bit_depth > 8
        scaled = self._scaled(size, "yuv420p10le" if deep else "yuv420p", Interpolation.BICUBIC, full_range)
        if deep:
            return Planes(*(plane * np.float32(0.25) for plane in self._arrays(scaled, np.uint16)))
        return Planes(*self._arrays(scaled, np.uint8))

    def small_luma(self, size: Size) -> NDArray[np.uint16]:
        """Full range, in 16 bits: a mean of many pixels is worth its fractions."""
        return self._arrays(self._scaled(size, "gray16le", Interpolation.AREA, True), np.uint16)[0]

    def rgb(self, size: Size) -> NDArray[np.uint8]:
        scaled = self._scaled(size, "rgb24", Interpolation.BICUBIC, True)
        return np.rot90(np.asarray(scaled.to_ndarray(), np.uint8), self._turns).copy()

    def motion(self) -> MotionField | None:
        """The vectors that the decoder exports."""
        field = self._picture().motion()
        for _ in range(self._turns):
            field = field and _turned_left(field)
        return field

    def intra_distortion(self) -> IntraDistortion | None:
        """Of an intra picture of MPEG-1 or MPEG-2, for which the MPEG index is made."""
        if self.image.pict_type != PictureType.I or self.video.codec not in ("mpeg1video", "mpeg2video"):
            return None
        return distortion_of(self._picture(), self.video.codec)

    def _picture(self) -> Picture:
        predicted = self.image.pict_type == PictureType.P
        header = FrameHeader(0, picture_type="P" if predicted else None)
        frame = Frame(header, [], shown=True, setup=self.video.setup, reach=self.reach)
        return Picture(frame, self.image, Scalers(), 1.0, whole=True)

    @property
    def _turns(self) -> int:
        """Quarter turns to the left. Phones record sideways, and transcoders apply the turn."""
        return round(self.image.rotation / 90) % 4

    def _turned(self, size: Size) -> Size:
        return (size[1], size[0]) if self._turns % 2 else size

    def _scaled(
        self, size: Size, pixel_format: str, method: Interpolation, full_range: bool
    ) -> av.VideoFrame:
        scaler, (width, height) = self.video.scalers[size, pixel_format], self._turned(size)
        try:
            return scaler.reformat(
                self.image,
                width,
                height,
                pixel_format,
                interpolation=method,
                src_color_range=self.image.color_range,
                dst_color_range=ColorRange.JPEG if full_range else ColorRange.MPEG,
                threads=1,
            )
        except FFmpegError:
            raise GopwatchError(f"{self.video.path}: its colour format cannot be converted") from None

    def _arrays(self, image: av.VideoFrame, kind: type[_Sample]) -> list[NDArray[_Sample]]:
        arrays = [
            np.ndarray(
                (plane.height, plane.width), kind, cast(bytes, plane), 0, (plane.line_size, kind().nbytes)
            )
            for plane in image.planes
        ]
        return [np.rot90(array, self._turns) for array in arrays]


def _turned_left(field: MotionField) -> MotionField:
    return replace(field, width=field.height, height=field.width, dx=field.dy, dy=-field.dx)
