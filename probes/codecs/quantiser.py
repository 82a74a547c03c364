"""Each codec's quantiser on H.264's 8-bit scale.

Two quantisers are taken as equal when they round the luma AC coefficients of an orthonormal
transform to the same step. H.264's step is 2 ** ((QP - 4) / 6).
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Qps = NDArray[np.float64]

# Points on the AC step tables of VP8 (RFC 6386, 14.1) and of VP9 and AV1, which share theirs.
# Between the points, a straight line is within 0.25 QP of the table at 8 bits and 0.6 at more.
_VP8_INDEXES = (0, 54, 64, 80, 96, 112, 127)
_VP8_STEPS = (4, 58, 78, 110, 155, 213, 284)
_VP9_INDEXES = (0, 1, 4, 8, *range(16, 241, 16), 255)
_VP9_STEPS = {
    8: (4, 8, 11, 15, 23, 39, 55, 71, 87, 104, 136, 176, 231, 305, 408, 550, 743, 1007, 1369, 1828),
    10: (4, 9, 16, 27, 55, 122, 195, 267, 337, 409, 539, 700, 922, 1218, 1631, 2199, 2971, 4028, 5476, 7312),
    12: (4, 13, 35, 75, 183, 456, 753, 1049, 1335, 1627, 2150, 2798, 3684, 4871, 6522, 8795, 11885, 16110,
         21902, 29247),
}  # fmt: skip


def mpeg_qp(quantiser_scale: ArrayLike) -> Qps:
    """From MPEG-2's quantiser_scale, which is its step under the default matrix for predicted blocks.

    The quantiser of MPEG-1, MPEG-4 part 2 and H.263 is half of that scale.
    """
    return _from_step(np.maximum(quantiser_scale, 1))


def vp8_qp(index: ArrayLike) -> Qps:
    """From an index of 0 to 127. VP8's transform has a gain of 2."""
    return _from_step(np.interp(np.asarray(index, np.float64), _VP8_INDEXES, _VP8_STEPS) / 2)


def vp9_qp(index: ArrayLike, bit_depth: int = 8) -> Qps:
    """From a VP9 or AV1 index of 0 to 255. Their transforms have a gain of 8."""
    steps = np.interp(np.asarray(index, np.float64), _VP9_INDEXES, _VP9_STEPS[bit_depth])
    return _from_step(steps / (8 << bit_depth - 8))


def decoder_qp(codec: str, values: ArrayLike, bit_depth: int = 8) -> Qps:
    """From what libavcodec exports for the macroblocks of H.264 and the MPEG codecs.

    H.264's is 6 higher for each bit beyond 8. The QP of a slice header has no such offset.
    """
    return np.asarray(values, np.float64) - 6 * (bit_depth - 8) if codec == "h264" else mpeg_qp(values)


def _from_step(step: ArrayLike) -> Qps:
    return 4 + 6 * np.log2(np.asarray(step, np.float64))


# For the header parsers, to which a call into numpy for each frame would matter.
MPEG_QPS: list[float] = mpeg_qp(range(113)).tolist()
VP8_QPS: list[float] = vp8_qp(range(128)).tolist()
VP9_QPS: dict[int, list[float]] = {depth: vp9_qp(range(256), depth).tolist() for depth in _VP9_STEPS}
