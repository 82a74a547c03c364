"""A video against the signature file of its reference."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from ...quality.errors import GopwatchError
from ...quality.lineup import SHORTEST_SPAN_S, SPAN_S, Failure, Window, between, distance, line_up
from ...quality.pairing import VectorSource
from ..compare.result import Comparison, Metrics, Stretch, VideoFacts
from .signature_file import Signer

_NEAR_S = 60.0  # around the last offset, once there is one
_WHY: dict[Failure, str] = {
    "no_overlap": f"they need {SHORTEST_SPAN_S:.0f} s or more in common",
    "still": "too little moves clearly in the picture to tell which moments belong together",
    "repeats": "the picture repeats itself, so several offsets fit",
    "unrelated": "they show different content, or no moment in common",
}


class _Part(NamedTuple):
    """A stretch of the video that was found in the reference."""

    stretch: Stretch
    delay: float
    vectors: VectorSource


def compare_with_signatures(
    facts: VideoFacts,
    reference: Sequence[Window],
    path: Path,
    offset_s: float | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Comparison:
    """`offset_s` is tried first. Raises GopwatchError if no part of the video is found in the reference."""
    signer = Signer(str(path), on_progress)
    parts: list[_Part] = []
    failures = Counter[Failure]()
    delay = None if offset_s is None else -offset_s
    for windows in _stretches(map(Window.of, signer.signatures())):
        start, end = windows[0].start, windows[-1].end
        near = (
            reference if delay is None else between(reference, start - delay - _NEAR_S, end - delay + _NEAR_S)
        )
        found = line_up(near, windows, delay)
        if not isinstance(found, str) and (measured := distance(near, windows, found)):
            delay = found
            start, end = max(start, reference[0].start + delay), min(end, reference[-1].end + delay)
            frames = sum(int(((each.times >= start - 1e-3) & (each.times < end)).sum()) for each in windows)
            metrics = Metrics(mvhqm=measured.mvhqm, vlmvd=measured.vlmvd)
            parts.append(_Part(Stretch(start, end - start, frames, metrics), delay, measured.vectors))
        elif delay is None or start - delay < reference[-1].end - SHORTEST_SPAN_S:
            failures[found if isinstance(found, str) else "no_overlap"] += 1
    if not parts:
        why = _WHY[failures.most_common(1)[0][0] if failures else "no_overlap"]
        raise GopwatchError(f"{path} cannot be lined up with {facts.path}: {why}")
    stretches = [part.stretch for part in parts]
    return Comparison(
        reference=facts,
        distorted=signer.facts(),
        metrics=Metrics(mvhqm=_mean(stretches, "mvhqm"), vlmvd=_mean(stretches, "vlmvd")),
        gops=stretches,
        curve=stretches,
        offset_s=-parts[0].delay,
        overlap_s=sum(each.duration_s for each in stretches),
        frames=sum(each.frames for each in stretches),
        vectors="exported" if all(part.vectors == "exported" for part in parts) else "estimated",
        flags=["signatures", *(["parts_unmatched"] if failures else [])],
    )


def _mean(stretches: list[Stretch], metric: str) -> float:
    return fmean(
        [getattr(each.metrics, metric) for each in stretches], [each.duration_s for each in stretches]
    )


def _stretches(windows: Iterable[Window]) -> Iterator[list[Window]]:
    """Of `SPAN_S` each; a short rest joins the last."""
    held: list[Window] = []
    for window in windows:
        held.append(window)
        if window.end - held[0].start >= 1.5 * SPAN_S:
            cut = max(1, sum(each.end <= held[0].start + SPAN_S + 0.1 for each in held))
            yield held[:cut]
            held = held[cut:]
    if held:
        yield held
