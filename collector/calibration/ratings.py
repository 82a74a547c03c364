"""Tables of viewers' ratings: each row a clip, with its features or its video file."""

import logging
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from ...quality.coefficients import Coefficients
from ...quality.errors import GopwatchError
from ...quality.features import Features
from ...quality.mos import MosModel
from ...quality.record import Display
from ...quality.scorer import features_of
from ..feature_table import FEATURE_COLUMNS, read_features, read_label, read_path, warn_of_likely_slips
from ..tables import Row, Table, read_table
from .measuring import measure
from .start import SCRATCH

log = logging.getLogger(__name__)

_COLUMNS = FEATURE_COLUMNS | {"mos", "clip", "source", "device", "file", "vmaf"}
_PHONES = ("phone", "mobile")
_NO_WAITS = {"stall_s": None, "stall_count": None, "startup_s": None}


@dataclass(frozen=True, slots=True, kw_only=True)
class Rating:
    table: str
    line: int
    scale: str  # one panel of viewers: ratings compare only within it
    group: str  # the source content, which a split keeps on one side
    mos: float
    features: Features
    parts: tuple[Features, ...] = ()  # segments or GOPs; with them, `features` gives only the waits
    measured: bool = False  # the parts come from the video file
    vmaf: float | None = None

    def predict(self, model: MosModel) -> float | None:
        if not self.parts:
            opinion = model.estimate(self.features, self.features.qp)
            return opinion.mos if opinion else None
        total = seconds = 0.0
        for part in self.parts:
            if opinion := model.estimate(part, part.qp):
                total += opinion.mos * (part.duration_s or 1)
                seconds += part.duration_s or 1
        return (
            1 + (total / seconds - 1) * model.fault_shares(self.features).get("stall", 1) if seconds else None
        )


def read_ratings(
    path: Path,
    *,
    display: Display = "hd",
    hdr: bool = False,
    advance: Callable[[float], None] = lambda _: None,
) -> list[Rating]:
    """Every row that `mos` can score. One with both features and a `file` gives a rating for each."""
    table = read_table(path, _COLUMNS)
    warn_of_likely_slips(table)
    if "mos" not in table.columns:
        raise GopwatchError(f"{path} has no column mos for the viewers' ratings")
    segments = _segments(path.with_stem(f"{path.stem}_segments"))
    ratings: list[Rating] = []
    for done, row in enumerate(table.rows, 1):
        if rating := _rating(table, row, path.stem, display, hdr):
            own_segments = segments.get(read_label(table, row, "clip") or "", ())
            parts = tuple(_on_display(part, rating.features) for part in own_segments)
            ratings.append(replace(rating, parts=parts))
            if table.text(row, "file"):
                ratings.append(_from_video(rating, read_path(table, row, "file", path.parent)))
        advance(done / len(table.rows))
    usable = [rating for rating in ratings if rating.predict(SCRATCH.mos) is not None]
    if not usable:
        raise GopwatchError(f"no row of {path} has mos with a file, or with height and either qp or kbps")
    if lacking := sorted({rating.line for rating in ratings} - {rating.line for rating in usable}):
        rows = f"row {lacking[0]}" + (f" and {len(lacking) - 1} more" if lacking[1:] else "")
        log.warning("%s: left out for want of height and either qp or kbps: %s", path, rows)
    return usable


def with_equivalent_qp(rating: Rating, coefficients: Coefficients) -> Rating:
    """With every QP as H.264's equivalent, which `predict` and the fit expect."""

    def mapped(features: Features) -> Features:
        return replace(features, qp=coefficients.equivalent_qp(features))

    return replace(rating, features=mapped(rating.features), parts=tuple(map(mapped, rating.parts)))


def _rating(table: Table, row: Row, name: str, display: Display, hdr: bool) -> Rating | None:
    mos = table.number(row, "mos")
    if mos is None:
        return None
    if not 1 <= mos <= 5:
        raise table.error(row, "mos", "is not on the scale of 1 to 5")
    vmaf = table.number(row, "vmaf")
    if vmaf is not None and not 0 <= vmaf <= 100:
        raise table.error(row, "vmaf", "is not on the scale of 0 to 100")
    device = read_label(table, row, "device") or ""
    features = read_features(table, row, "mobile" if device in _PHONES else display)
    features.hdr |= hdr
    return Rating(
        table=name,
        line=row.line,
        scale=f"{name} {device}".strip(),
        group=read_label(table, row, "source") or f"{name} {row.line}",
        mos=mos,
        features=features,
        vmaf=vmaf,
    )


def _from_video(rating: Rating, video: Path) -> Rating:
    gops = (features_of(each.record, "hd") for each in measure(video))
    return replace(rating, parts=tuple(_on_display(gop, rating.features) for gop in gops), measured=True)


def _segments(path: Path) -> dict[str, list[Features]]:
    by_clip: defaultdict[str, list[Features]] = defaultdict(list)
    if path.is_file():
        table = read_table(path, _COLUMNS)
        for row in table.rows:
            if clip := read_label(table, row, "clip"):
                by_clip[clip].append(read_features(table, row, "hd"))
    return by_clip


def _on_display(part: Features, clip: Features) -> Features:
    shared = {"display": clip.display, "display_height": clip.display_height, "hdr": part.hdr or clip.hdr}
    return replace(part, codec=part.codec or clip.codec, **shared, **_NO_WAITS)
