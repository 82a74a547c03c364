"""The video renditions of a master playlist: their names, and the choice among them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from ...quality.record import SINGLE_RENDITION
from ..transport import AnswerError
from .playlist import MasterPlaylist, MediaPlaylist, Variant

MAX_RENDITIONS = 32


@dataclass(frozen=True, slots=True)
class Rung:
    name: str
    variant: Variant
    base: str  # where the master playlist was loaded from
    uris: tuple[str, ...]  # the variant's own, then those of its backups
    variables: Mapping[str, str] = field(default_factory=dict[str, str])


def rungs_of(playlist: MasterPlaylist | MediaPlaylist, configured: str) -> list[Rung]:
    """Best first. Names leave the bandwidth out, since servers that measure it change it all the time."""
    if isinstance(playlist, MediaPlaylist):
        return [Rung(SINGLE_RENDITION, Variant(""), configured, ("",))]
    videos = [variant for variant in playlist.variants if variant.has_video]
    if not videos:
        raise AnswerError("the master playlist is audio only: it has no video")
    twins: dict[object, list[Variant]] = {}
    seen: set[str] = set()
    for variant in sorted(videos, key=lambda each: (-each.bandwidth, -(each.height or 0))):
        if variant.uri not in seen:  # it is listed once for each group of audio
            seen.add(variant.uri)
            traits = (variant.bandwidth, variant.codecs, variant.width, variant.height, variant.fps)
            twins.setdefault(traits if variant.bandwidth else variant.uri, []).append(variant)
    taken = Counter[int | None]()
    rungs: list[Rung] = []
    for group in twins.values():
        height = group[0].height
        taken[height] += 1
        if height:
            name = f"{height}p" if taken[height] == 1 else f"{height}p-{taken[height]}"
        else:
            name = f"variant-{taken[height]}" if len(twins) > 1 else SINGLE_RENDITION
        uris = tuple(variant.uri for variant in group)
        rungs.append(Rung(name, group[0], playlist.location, uris, playlist.variables))
    return rungs


def choose(rungs: list[Rung], wanted: Literal["best", "all"] | tuple[str, ...]) -> list[Rung]:
    if wanted == "best":
        return rungs[:1]
    if wanted != "all":
        names = [rung.name for rung in rungs]
        if missing := [name for name in wanted if name not in names]:
            raise AnswerError(f"the stream has no rendition {missing[0]}; it has {', '.join(names)}")
        rungs = [rung for rung in rungs if rung.name in wanted] or rungs[:1]
    if len(rungs) > MAX_RENDITIONS:
        raise AnswerError(f"more than {MAX_RENDITIONS} renditions cannot be watched at once; name some")
    return rungs
