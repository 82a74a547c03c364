"""Adds the no-reference MPEG index to a record, from the GOP's first keyframe."""

import math
from dataclasses import replace

import numpy as np
from av.video.reformatter import ColorRange
from numpy.typing import NDArray

from ...quality.record import GopRecord
from ...quality.reference.mpeg_index import IntraDistortion, intra_distortion
from ...quality.reference.planes import TooSmallError
from ...quality.reference.quantisation import DEFAULT_INTRA_MATRIX, FLAT_MATRIX
from ..frames import StreamInfo
from ..gop.decoder import MACROBLOCK_CODECS, Decoder
from ..gop.frame import Frame
from ..gop.picture import Picture
from ..gop.tap import Extra, Tap
from ..gop.timeline import Span

_EVERY_S = {"full": 0.0, "sampled": 1.9}  # and never at `headers`
_SEQUENCE_HEADER = b"\0\0\1\xb3"
_MATRIX_FLAG_BIT = 62  # ITU-T H.262, 6.2.2.1
_ZIGZAG = sorted(range(64), key=lambda at: (at // 8 + at % 8, at // 8 if (at // 8 + at % 8) % 2 else at % 8))


class MpegIndexTap(Tap):
    def __init__(self, *, any_codec: bool) -> None:
        self._any_codec = any_codec
        self._info = StreamInfo(codec=None)
        self._keyframe: Frame | None = None
        self._measured = -math.inf

    def start(self, info: StreamInfo) -> bool:
        self._info, self._keyframe = info, None
        return self._any_codec or info.codec == "mpeg2video"

    def take(self, frame: Frame) -> None:
        if frame.header.keyframe and not frame.broken and self._keyframe is None:
            self._keyframe = replace(frame, packets=list(frame.packets))

    def close(self, record: GopRecord, span: Span) -> list[Extra]:
        keyframe, self._keyframe = self._keyframe, None
        if keyframe and record.depth in _EVERY_S and span.start - self._measured >= _EVERY_S[record.depth]:
            self._measured = span.start
            if distortion := self._distortion(keyframe):
                record.mpeg_index = round(distortion.index(record.mv_norm or 0.0), 4)
        return []

    def _distortion(self, keyframe: Frame) -> IntraDistortion | None:
        codec = self._info.codec or ""
        # Apart from the meter's own decoder, which leaves out the loop filter and may not be running.
        decoder = Decoder(codec, self._info.extradata, exact=True)
        pictures = decoder.decode(keyframe) + decoder.finish()
        return distortion_of(pictures[0], codec) if pictures and not keyframe.broken else None


def distortion_of(keyframe: Picture, codec: str) -> IntraDistortion | None:
    """None for a picture that is too small, or whose quantiser is not known."""
    if (steps := _steps(keyframe, codec)) is None:
        return None
    image = keyframe.image
    # Naming one range for both keeps the values as they were coded.
    grey = image.reformat(
        format="gray", src_color_range=ColorRange.JPEG, dst_color_range=ColorRange.JPEG, threads=1
    )
    matrix = intra_matrix(keyframe.frame.setup) if codec in ("mpeg1video", "mpeg2video") else FLAT_MATRIX
    try:
        luma = np.asarray(grey.to_ndarray(), np.uint8)
        return intra_distortion(luma, steps, matrix, interlaced=image.interlaced_frame)
    except TooSmallError:
        return None


def intra_matrix(setup: bytes) -> NDArray[np.integer]:
    """The one that an MPEG-1 or MPEG-2 sequence header loads, else the default; in rows."""
    bits = np.unpackbits(np.frombuffer(setup.partition(_SEQUENCE_HEADER)[2], np.uint8))[_MATRIX_FLAG_BIT:]
    if len(bits) <= 64 * 8 or not bits[0]:
        return DEFAULT_INTRA_MATRIX
    matrix = np.empty(64, int)
    matrix[_ZIGZAG] = np.packbits(bits[1 : 1 + 64 * 8])
    return matrix.reshape(8, 8)


def _steps(picture: Picture, codec: str) -> NDArray[np.float64] | float | None:
    """The quantiser's step for each macroblock, or one for the picture. In MPEG-2 it is quantiser_scale."""
    qps = picture.block_qps(codec) if codec in MACROBLOCK_CODECS else None
    columns = (picture.image.width + 15) // 16
    if qps is not None and len(qps) % columns == 0 and len(qps) // columns >= picture.image.height // 16:
        return (2 ** ((qps.reshape(-1, columns) - 4) / 6)).round(2)
    qp = picture.frame.header.qp
    return None if qp is None else 2 ** ((qp - 4) / 6)
