"""What is read from a decoded frame: quantisers, vectors, and small copies of it."""

from functools import cached_property
from typing import cast

import av
import numpy as np
from av.sidedata.encparams import VideoEncParams
from av.sidedata.motionvectors import MotionVectors
from av.sidedata.sidedata import SideDataContainer
from av.video.reformatter import ColorRange, Colorspace, Interpolation, VideoReformatter
from numpy.typing import NDArray

from ...quality.pictures import COLOUR_SIZE, LUMA_SIZE, MotionField
from ..codecs.quantiser import decoder_qp
from .frame import Frame

THUMBNAIL_WIDTH = 320

_DELTA_QP_OFFSET = 16  # in AVVideoBlockParams
# Matrix coefficients of ITU-T H.273. Up to BT.2020's, libswscale knows all but YCgCo.
_YCGCO, _BT2020 = 8, 9


class Scalers:
    """libswscale takes longer to set up than to scale, so each job keeps its context."""

    def __init__(self) -> None:
        self.small = VideoReformatter()
        self.colour = VideoReformatter()


class Picture:
    """A decoded frame. It pins the decoder's buffers: keep what it gives, and not the picture."""

    def __init__(
        self, frame: Frame, image: av.VideoFrame, scalers: Scalers, pixel_aspect: float, *, whole: bool
    ) -> None:
        self.frame = frame
        self.image = image
        self.whole = whole  # False while the intra refresh that decoding began with is under way
        self._scalers = scalers
        self._pixel_aspect = pixel_aspect

    def mean_qp(self, codec: str) -> float | None:
        if (table := self._quantisers()) is None:
            return None
        base, deltas = table
        mean = base + int(deltas.sum()) / len(deltas)
        if not mean:
            return None  # the table of a picture whose slices were not decoded
        # H.264's scale is linear, which spares a pass over every block.
        values = mean if codec == "h264" else deltas + base
        return _mean(decoder_qp(codec, values, self._bit_depth))

    def block_qps(self, codec: str) -> NDArray[np.float64] | None:
        """Of each macroblock, row by row."""
        table = self._quantisers()
        return decoder_qp(codec, table[0] + table[1], self._bit_depth) if table else None

    def motion(self) -> MotionField | None:
        """Only of progressive P frames: for others, the distance that a vector spans is not known."""
        if self.frame.header.picture_type != "P" or self.image.interlaced_frame:
            return None
        exported = cast(MotionVectors | None, self._side_data.get("MOTION_VECTORS"))
        if exported is None or not len(exported):
            return None
        vectors = exported.to_ndarray()
        # A vector points back to where its block came from.
        scale = -1 / self.frame.reach / int(vectors["motion_scale"][0])
        return MotionField(
            width=self.image.width,
            height=self.image.height,
            dx=np.multiply(vectors["motion_x"], scale, dtype=np.float32),
            dy=np.multiply(vectors["motion_y"], scale, dtype=np.float32),
            area=vectors["w"].astype(np.float32) * vectors["h"],
        )

    @cached_property
    def luma(self) -> NDArray[np.uint8]:
        """Full range, of `LUMA_SIZE`; of an interlaced picture, the top field."""
        plane = self._small.planes[0]
        rows = np.frombuffer(cast(bytes, plane), np.uint8).reshape(-1, plane.line_size)
        return rows[: plane.height : plane.height // LUMA_SIZE[1], : plane.width].copy()

    def colour(self) -> NDArray[np.uint8]:
        rgb = _scale(self._scalers.colour, self._small, COLOUR_SIZE, "rgb24")
        return np.array(rgb.to_ndarray(), np.uint8)

    def thumbnail(self) -> bytes:
        """A JPEG of the shape in which the picture is shown."""
        aspect = min(max(self.image.width * self._pixel_aspect / self.image.height, 0.25), 8)
        width = THUMBNAIL_WIDTH if aspect >= 1 else round(THUMBNAIL_WIDTH * aspect / 2) * 2
        height = round(width / aspect / 2) * 2
        small = _scale(VideoReformatter(), self.image, (width, height), "yuv420p", Colorspace.ITU601)
        return jpeg(small, quantiser=5)

    def _quantisers(self) -> tuple[int, NDArray[np.int32]] | None:
        """The picture's value, and what each block adds to it."""
        table = cast(VideoEncParams | None, self._side_data.get("VIDEO_ENC_PARAMS"))
        if table is None or not table.nb_blocks:
            return None
        offset = table.blocks_offset + _DELTA_QP_OFFSET
        return table.qp, np.ndarray(
            (table.nb_blocks,), np.int32, cast(bytes, table), offset, (table.block_size,)
        )

    @property
    def _bit_depth(self) -> int:
        form = self.frame.header.format
        return form.bit_depth if form else self.image.format.components[0].bits

    @cached_property
    def _small(self) -> av.VideoFrame:
        width, height = LUMA_SIZE
        fields = 2 if self.image.interlaced_frame else 1  # libswscale scales each by itself
        return _scale(self._scalers.small, self.image, (width, height * fields), "yuv420p")

    @cached_property
    def _side_data(self) -> SideDataContainer:
        # `image.side_data` would tie the two in a cycle, which holds megabytes until a collection.
        return SideDataContainer(self.image)  # pyright: ignore[reportCallIssue]


def convertible(image: av.VideoFrame) -> av.VideoFrame:
    """libswscale refuses a picture with a rare colour matrix. Under a common one only its hues are off."""
    if image.colorspace >= _YCGCO:
        image.colorspace = _BT2020
    return image


def jpeg(image: av.VideoFrame, quantiser: int) -> bytes:
    """`image` is full-range YUV."""
    encoder = av.CodecContext.create("mjpeg", "w")
    encoder.width, encoder.height, encoder.pix_fmt = image.width, image.height, image.format.name
    encoder.color_range, encoder.thread_count = ColorRange.JPEG, 1
    encoder.options = {"qmin": str(quantiser), "qmax": str(quantiser), "huffman": "default"}
    image.pts = None
    return b"".join(bytes(packet) for packet in encoder.encode(image))


def _mean(values: NDArray[np.float64]) -> float:
    return float(values.mean() if values.ndim else values)


def _scale(
    scaler: VideoReformatter,
    image: av.VideoFrame,
    size: tuple[int, int],
    pixel_format: str,
    matrix: Colorspace | None = None,
) -> av.VideoFrame:
    return scaler.reformat(
        image,
        *size,
        pixel_format,
        dst_colorspace=matrix,
        interpolation=Interpolation.AREA,
        src_color_range=image.color_range,
        dst_color_range=ColorRange.JPEG,
        threads=1,
    )
