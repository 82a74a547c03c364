"""MVHQM and VLMVD (Han, Park, Kim and Jung): two videos compared by their motion vectors alone.

Histograms of a decoder's vectors and of estimated motion differ even for one video: compare like with like.
"""

import math
from dataclasses import astuple, dataclass
from functools import cache
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

from ..motion import BLOCK, estimate_flow
from ..pictures import LUMA_SIZE, LumaPair, MotionField

BINS = 65
HISTOGRAM_BYTES = 520
LAPLACIAN_BYTES = 8
EQUAL_VLMVD = math.log2(1000)

_REACH = BINS // 2
# A bin is H.263's half pixel on CIF at 30 fps. As a share of the picture a second, it suits any format.
_BINS_PER_PICTURE = (2 * 352, 2 * 288)
_BASE_FPS = 30
_SCALE_RANGE = (2.0**-10, 2.0**7)
_MOS_PER_DIFFERENCE = 2.42  # from `benchmarks/reference.py --fit`; the line goes through zero

Shares = NDArray[np.float64]


@dataclass(frozen=True, slots=True, eq=False)
class MotionHistogram:
    """The horizontal and the vertical components of vectors. Histograms add up with `+`."""

    weights: Shares  # 2 by BINS; a row sums to the number of pictures

    @classmethod
    def empty(cls) -> Self:
        return cls(np.zeros((2, BINS)))

    @classmethod
    def of(cls, field: MotionField, fps: float) -> Self:
        """One picture's blocks, weighted by area."""
        if not field.area.sum() > 0:
            return cls.empty()
        shares = field.area / field.area.sum(dtype=np.float64)
        axes = zip((field.dx / field.width, field.dy / field.height), _BINS_PER_PICTURE, strict=True)
        return cls(np.stack([_binned(moves * (bins * fps / _BASE_FPS), shares) for moves, bins in axes]))

    @classmethod
    def from_bytes(cls, signature: bytes) -> Self:
        """It weighs as one picture; `scaled` gives it another weight."""
        if len(signature) != HISTOGRAM_BYTES:
            raise ValueError(f"a histogram has {HISTOGRAM_BYTES} bytes, not {len(signature)}")
        shares = np.frombuffer(signature, "<f4").reshape(2, BINS)
        if not (np.all((shares >= 0) & (shares <= 1)) and np.allclose(shares.sum(axis=1), 1, atol=1e-3)):
            raise ValueError("a histogram's shares do not add up to 1")
        return cls(shares.astype(np.float64))

    def __add__(self, other: "MotionHistogram") -> "MotionHistogram":
        return MotionHistogram(self.weights + other.weights)

    def __bool__(self) -> bool:
        return bool(self.weights.any())

    def scaled(self, factor: float) -> "MotionHistogram":
        return MotionHistogram(self.weights * factor)

    def shares(self) -> Shares:
        if not self:
            raise ValueError("the histogram holds no vectors")
        return self.weights / self.weights.sum(axis=1, keepdims=True)

    def to_bytes(self) -> bytes:
        """MVHQM's signature: 65 horizontal and 65 vertical shares as little-endian float32."""
        return self.shares().astype("<f4").tobytes()


@dataclass(frozen=True, slots=True)
class LaplacianFit:
    """Per axis, the scale of a zero-mean Laplacian in bins, and its distance from the histogram."""

    scale_x: float
    scale_y: float
    distance_x: float
    distance_y: float

    @classmethod
    def of(cls, histogram: MotionHistogram) -> Self:
        """Equations 7 to 11. The values are those that two bytes can hold, so sending them loses nothing."""
        scales, models = _candidates()
        best = [float(scales[_chi_square(models, shares).argmin()]) for shares in histogram.shares()]
        return cls(*best, *_distances(histogram, *best))

    @classmethod
    def from_bytes(cls, signature: bytes) -> Self:
        if len(signature) != LAPLACIAN_BYTES:
            raise ValueError(f"a Laplacian signature has {LAPLACIAN_BYTES} bytes, not {len(signature)}")
        values = np.frombuffer(signature, "<f2")
        if not (np.isfinite(values).all() and (values[:2] > 0).all() and (values[2:] >= 0).all()):
            raise ValueError("a Laplacian signature holds an impossible value")
        return cls(*values.tolist())

    def to_bytes(self) -> bytes:
        """VLMVD's signature: the four fields as little-endian float16."""
        return np.array(astuple(self), "<f2").tobytes()


def estimated_field(pair: LumaPair) -> MotionField:
    """Stands in for the vectors of a decoder that exports none."""
    flow, (width, height) = estimate_flow(pair), LUMA_SIZE
    dx, dy = flow.dx.ravel() * np.float32(width), flow.dy.ravel() * np.float32(height)
    return MotionField(width, height, dx, dy, np.full_like(dx, (2 * BLOCK) ** 2))


def histogram_difference(reference: MotionHistogram, distorted: MotionHistogram) -> float:
    """Equation 4: 0 for equal histograms, and at most 4."""
    return float(np.abs(reference.shares() - distorted.shares()).sum())


def histogram_intersection(reference: MotionHistogram, distorted: MotionHistogram) -> float:
    """Equation 5: 2 for equal histograms, and at least 0."""
    return float(np.minimum(reference.shares(), distorted.shares()).sum())


def mvhqm(
    reference: MotionHistogram,
    distorted: MotionHistogram,
    form: Literal["difference", "intersection"] = "difference",
) -> float:
    """Equation 6: the points of MOS that were lost, from 0 to 4.

    Of normalised histograms the intersection is 2 - difference / 2, so the two lines agree.
    """
    if form == "difference":
        lost = _MOS_PER_DIFFERENCE * histogram_difference(reference, distorted)
    else:
        lost = 2 * _MOS_PER_DIFFERENCE * (2 - histogram_intersection(reference, distorted))
    return min(max(lost, 0.0), 4.0)


def vlmvd(reference: LaplacianFit, distorted: MotionHistogram) -> float:
    """Equations 12 and 13: `EQUAL_VLMVD` for equal videos, and higher is worse."""
    distance_x, distance_y = _distances(distorted, reference.scale_x, reference.scale_y)
    change = abs(reference.distance_x - distance_x) + abs(reference.distance_y - distance_y)
    return math.log2(1 + change) + EQUAL_VLMVD


def _binned(values: NDArray[np.floating], shares: NDArray[np.floating]) -> Shares:
    """Each value is split between its two nearest bins, or a codec's steps would beat against ours."""
    places = np.clip(values, -_REACH, _REACH).astype(np.float64) + _REACH
    lower = np.minimum(places.astype(np.intp), BINS - 2)
    upper_shares = (places - lower) * shares
    below, above = np.bincount(lower, shares - upper_shares, BINS), np.bincount(lower + 1, upper_shares, BINS)
    return np.add(below, above, dtype=np.float64)


def _laplacians(scales: Shares) -> Shares:
    """For each scale, what `_binned` makes of a Laplacian: second differences of its second integral."""
    places = np.arange(-_REACH, _REACH + 1)
    integral = np.maximum(places, 0) + scales[:, None] / 2 * np.exp(-np.abs(places) / scales[:, None])
    return np.maximum(np.diff(np.diff(integral), prepend=0, append=1), 0)


@cache
def _candidates() -> tuple[Shares, Shares]:
    scales = np.geomspace(*_SCALE_RANGE, 800).astype(np.float16).astype(np.float64)  # 1.5 % apart
    return scales, _laplacians(scales)


def _chi_square(one: Shares, other: Shares) -> Shares:
    return ((one - other) ** 2 / np.maximum(one + other, 1e-12)).sum(axis=-1)


def _distances(histogram: MotionHistogram, scale_x: float, scale_y: float) -> list[float]:
    models = _laplacians(np.array([scale_x, scale_y]))
    return _chi_square(models, histogram.shares()).astype(np.float16).tolist()
