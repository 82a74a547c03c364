"""A folder of clips, and the measured and labelled ladder of each."""

import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...probes.gop.meter import Measurement
from ...quality.classifier import Traits
from ...quality.errors import GopwatchError
from ...quality.features import Features
from ...quality.record import CONTENT_CLASSES, ContentClass
from ...quality.scorer import features_of
from ..feature_table import read_choice, read_label, read_path, warn_of_likely_slips
from ..tables import read_table
from .encoding import make_encodes
from .measuring import measure
from .recipes import Recipe

log = logging.getLogger(__name__)

_VIDEO_SUFFIXES = {"avi", "flv", "m2ts", "m4v", "mkv", "mov", "mp4", "mpg", "mxf", "ts", "webm", "y4m"}
_CODEC_CLIPS = 3  # one clip in so many is also encoded in the other codecs


@dataclass(frozen=True, slots=True)
class Rung:
    recipe: Recipe
    features: Features
    traits: list[Traits]
    vmaf: float


@dataclass(frozen=True, slots=True)
class Clip:
    path: Path
    group: str  # clips of one scene or camera, which a split keeps on one side
    content_class: ContentClass | None
    gops: tuple[Measurement, ...] = ()  # of the whole clip at common settings
    rungs: tuple[Rung, ...] = ()

    def series(self, *names: str) -> list[Rung]:
        return [rung for rung in self.rungs if rung.recipe.series in names]


def find_clips(folder: Path) -> list[Clip]:
    """The clips that `clips.csv` lists; without that file every video, with its folder's name as class."""
    if not folder.is_dir():
        raise GopwatchError(f"{folder} is not a folder")
    listing = folder / "clips.csv"
    clips = _listed_clips(listing) if listing.is_file() else _clips_under(folder)
    if not clips:
        raise GopwatchError(f"{folder} holds no video file")
    return sorted(clips, key=lambda clip: str(clip.path))


def _listed_clips(listing: Path) -> list[Clip]:
    table = read_table(listing, {"file", "class", "group"})
    warn_of_likely_slips(table)
    if "file" not in table.columns:
        raise GopwatchError(f"{table.name} has no column file")
    clips: dict[Path, Clip] = {}
    for row in table.rows:
        path = read_path(table, row, "file", listing.parent)
        if path in clips:
            raise table.error(row, "file", "is listed twice")
        content_class = read_choice(table, row, "class", CONTENT_CLASSES)
        clips[path] = Clip(path, read_label(table, row, "group") or str(path), content_class)
    return list(clips.values())


def _clips_under(folder: Path) -> list[Clip]:
    classes: dict[str, ContentClass] = {name: name for name in CONTENT_CLASSES}
    return [
        Clip(path, str(path), classes.get(re.sub(r"[\s-]", "_", path.parent.name.lower())))
        for path in folder.rglob("[!.]*")
        if path.suffix.lower().lstrip(".") in _VIDEO_SUFFIXES and path.is_file()
    ]


def build_ladders(clips: list[Clip], cache: Path, advance: Callable[[float], None]) -> list[Clip]:
    """A clip that cannot be used is left out with a warning, so that it does not cost the others' hours."""
    built: list[Clip] = []
    for index, clip in enumerate(clips):
        try:
            built.append(_with_ladder(clip, cache, all_codecs=index % _CODEC_CLIPS == 0))
        except GopwatchError as error:
            if index + 1 == len(clips) and not built:
                raise
            log.warning("left out: %s", error)
        advance((index + 1) / len(clips))
    return built


def _with_ladder(clip: Clip, cache: Path, all_codecs: bool) -> Clip:
    whole: list[Measurement] = []
    rungs: list[Rung] = []
    for encode in make_encodes(clip.path, cache, all_codecs=all_codecs):
        gops = measure(encode.path)
        if encode.vmaf is None:
            whole = gops
        elif features := _mean_features(gops):
            rungs.append(Rung(encode.recipe, features, traits_of(gops), encode.vmaf))
    return replace(clip, gops=tuple(whole), rungs=tuple(rungs))


def traits_of(gops: Sequence[Measurement]) -> list[Traits]:
    return [gop.content.traits for gop in gops if gop.content and gop.content.traits]


def _mean_features(gops: list[Measurement]) -> Features | None:
    """A rung is one GOP, unless its encoder put a keyframe at a cut."""
    means: dict[str, float] = {}
    for name in ("fps", "kbps", "qp", "mv_norm", "si13"):
        known = [gop.record for gop in gops if getattr(gop.record, name) is not None]
        if not known:
            return None
        values = [getattr(record, name) for record in known]
        means[name] = float(np.average(values, weights=[record.duration_s for record in known]))
    return replace(features_of(gops[0].record, "native"), freeze_s=None, black_s=None, **means)
