"""What a comparison finds. The names of the fields are the keys of its JSON."""

from dataclasses import asdict, dataclass, field
from typing import Any

from ...quality.pairing import VectorSource

FLAGS = {
    "scaled": "The sizes differ: structural and PSNR are of the copy scaled to the reference.",
    "reference_resampled": "The sizes differ by no power of two: MVQE and MIQE are of a resampled reference.",
    "frame_rate_differs": "The frame rates differ. No metric counts that: each frame is judged by itself.",
    "still": "Too little moves to confirm the time offset.",
    "weak_match": "Much of the motion differs: the copy is badly damaged, or is of another time.",
    "unmatched": "Some frames show another scene than the reference, and count as damage.",
    "signatures": "The reference is a signature file, so only motion was compared, in stretches of 8 s.",
    "parts_unmatched": "Some stretches could not be found in the reference, and are left out.",
    "damaged_file": "A file is cut short or damaged; what could be decoded was compared.",
}
_DIGITS = 5


@dataclass(frozen=True, slots=True, kw_only=True)
class VideoFacts:
    path: str
    codec: str
    width: int  # of the first frame, upright
    height: int
    bit_depth: int | None  # not known from signatures
    fps: float
    frames: int
    duration_s: float
    kbps: float
    damaged: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class Metrics:
    """None is what could not be measured."""

    structural: float | None = None
    mvqe: float | None = None
    miqe: float | None = None
    mvhqm: float | None = None
    vlmvd: float | None = None
    psnr: float | None = None
    mvh_difference: float | None = None
    mvh_intersection: float | None = None
    mpeg_index: float | None = None


@dataclass(frozen=True, slots=True)
class Stretch:
    """A GOP of the copy, or a point of a curve."""

    start_s: float
    duration_s: float
    frames: int
    metrics: Metrics


@dataclass(frozen=True, slots=True)
class WorstFrame:
    time_s: float
    reference_time_s: float
    metrics: Metrics
    reference_jpeg: bytes
    distorted_jpeg: bytes


@dataclass(frozen=True, slots=True, kw_only=True)
class Comparison:
    reference: VideoFacts
    distorted: VideoFacts
    metrics: Metrics
    gops: list[Stretch]
    offset_s: float  # reference time less distorted time
    overlap_s: float
    frames: int  # that were measured
    frames_dropped: int | None = None
    frames_frozen: int | None = None
    frames_unmatched: int | None = None
    vectors: VectorSource | None = None
    viewing_distance: float | None = None
    flags: list[str] = field(default_factory=list[str])  # keys of FLAGS
    curve: list[Stretch] = field(default_factory=list[Stretch])  # for the page alone
    worst: list[WorstFrame] = field(default_factory=list[WorstFrame])

    def to_json(self) -> dict[str, Any]:
        values = asdict(self)
        del values["curve"]
        for frame in values["worst"]:
            del frame["reference_jpeg"], frame["distorted_jpeg"]
        values["gops"] = values.pop("gops")  # the long list last
        return _plain(values)


@dataclass(frozen=True, slots=True)
class Failure:
    """A rung of a ladder that could not be compared."""

    path: str
    error: str

    def to_json(self) -> dict[str, Any]:
        return {"distorted": {"path": self.path}, "error": self.error}


def _plain(value: Any) -> Any:
    """Rounded, and with the metrics as keys of what holds them."""
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in (value.pop("metrics", {}) | value).items()}
    if isinstance(value, list):
        return [_plain(each) for each in value]
    return round(value, _DIGITS) + 0.0 if isinstance(value, float) else value
