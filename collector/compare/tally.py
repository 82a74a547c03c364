"""The sums from which the metrics of a frame, a GOP or a whole video follow."""

from dataclasses import dataclass, field, fields

from ...quality.pairing import VectorSource
from ...quality.reference.multiscale import Information
from ...quality.reference.planes import psnr
from ...quality.reference.vectors import (
    LaplacianFit,
    MotionHistogram,
    histogram_difference,
    histogram_intersection,
    mvhqm,
    vlmvd,
)
from .result import Metrics


@dataclass(frozen=True, slots=True)
class Histograms:
    reference: MotionHistogram = field(default_factory=MotionHistogram.empty)
    distorted: MotionHistogram = field(default_factory=MotionHistogram.empty)

    def __add__(self, other: "Histograms") -> "Histograms":
        return Histograms(self.reference + other.reference, self.distorted + other.distorted)

    def __bool__(self) -> bool:
        return bool(self.reference and self.distorted)


@dataclass(frozen=True, slots=True)
class Tally:
    frames: int = 0
    structural: float = 0.0
    squared_error: float = 0.0
    miqe: Information = field(default_factory=Information)
    mvqe: Information = field(default_factory=Information)
    exported: Histograms = field(default_factory=Histograms)
    estimated: Histograms = field(default_factory=Histograms)
    intra_pictures: int = 0
    mpeg_index: float = 0.0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(getattr(self, each.name) + getattr(other, each.name) for each in fields(self)))

    @property
    def vectors(self) -> VectorSource | None:
        """The decoders' own where both export them."""
        return "exported" if self.exported else "estimated" if self.estimated else None

    def metrics(self, vectors: VectorSource | None) -> Metrics:
        by_vectors: dict[str, float] = {}
        if vectors and (pair := self.exported if vectors == "exported" else self.estimated):
            by_vectors = {
                "mvhqm": mvhqm(pair.reference, pair.distorted),
                "vlmvd": vlmvd(LaplacianFit.of(pair.reference), pair.distorted),
                "mvh_difference": histogram_difference(pair.reference, pair.distorted),
                "mvh_intersection": histogram_intersection(pair.reference, pair.distorted),
            }
        by_pictures: dict[str, float] = {}
        if self.frames:
            by_pictures = {
                "structural": self.structural / self.frames,
                "mvqe": self.mvqe.score,
                "miqe": self.miqe.score,
                "psnr": psnr(self.squared_error / self.frames),
            }
        mpeg_index = self.mpeg_index / self.intra_pictures if self.intra_pictures else None
        return Metrics(**by_pictures, **by_vectors, mpeg_index=mpeg_index)
