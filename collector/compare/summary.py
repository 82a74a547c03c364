"""Gathers measured pairs into GOPs, a curve and the worst frames. It keeps only a few pictures."""

from dataclasses import dataclass, field

import av
from av.video.reformatter import ColorRange

from ...probes.gop.meter import LONGEST_GOP_S, SHORTEST_GOP_S
from ...probes.gop.picture import jpeg
from ...quality.pairing import VectorSource
from ...quality.reference.multiscale import Size
from .pairs import Pair
from .result import Stretch, WorstFrame
from .tally import Tally
from .video import VideoFrame

_CURVE_POINTS = 500
_WORST = 3
_WORST_APART_S = 1.0
_LONGEST_SIDE = 1920  # of a picture on the page
_ROUNDING_S = 0.002


@dataclass(slots=True)
class _Run:
    start_s: float
    end_s: float
    tally: Tally = field(default_factory=Tally)

    def stretch(self, vectors: VectorSource | None) -> Stretch:
        return Stretch(
            self.start_s, self.end_s - self.start_s, self.tally.frames, self.tally.metrics(vectors)
        )


class Summary:
    def __init__(self, frames: int, interval_s: float) -> None:
        """`frames` is how many will be measured, and `interval_s` how long one of the copy lasts."""
        self.total = Tally()
        self._interval_s = interval_s
        self._frames_per_point = -(-frames // _CURVE_POINTS)
        self._gops: list[_Run] = []
        self._points: list[_Run] = []
        self._worst: list[Pair] = []

    def add(self, pair: Pair) -> None:
        self.total += pair.tally
        age_s = pair.distorted.time - self._gops[-1].start_s + _ROUNDING_S if self._gops else LONGEST_GOP_S
        limit_s = SHORTEST_GOP_S if pair.distorted.image.key_frame else LONGEST_GOP_S
        self._extend(self._gops, pair, opens=age_s >= limit_s)
        if pair.tally.frames:
            opens = not self._points or self._points[-1].tally.frames == self._frames_per_point
            self._extend(self._points, pair, opens=opens)
            self._rank(pair)

    def gops(self) -> list[Stretch]:
        return [run.stretch(self.total.vectors) for run in self._gops]

    def curve(self) -> list[Stretch]:
        return [run.stretch(None) for run in self._points]

    def worst(self) -> list[WorstFrame]:
        frames: list[WorstFrame] = []
        for pair in self._worst:
            reference, distorted = pair.reference, pair.distorted
            metrics = pair.tally.metrics(None)
            pictures = _jpeg(reference, reference.size), _jpeg(distorted, reference.size)
            frames.append(WorstFrame(distorted.time, reference.time, metrics, *pictures))
        return frames

    def _extend(self, runs: list[_Run], pair: Pair, *, opens: bool) -> None:
        time = pair.distorted.time
        if opens:
            runs.append(_Run(time, time))
        runs[-1].end_s = time + self._interval_s
        runs[-1].tally += pair.tally

    def _rank(self, pair: Pair) -> None:
        """Neighbouring frames look alike, so that only the worst of them is kept."""
        kept: list[Pair] = []
        for candidate in sorted([*self._worst, pair], key=lambda each: each.tally.mvqe.score):
            if all(abs(candidate.distorted.time - other.distorted.time) >= _WORST_APART_S for other in kept):
                kept.append(candidate)
        self._worst = kept[:_WORST]


def _jpeg(frame: VideoFrame, size: Size) -> bytes:
    """Fine enough that what shows is the video's own damage."""
    scale = min(_LONGEST_SIDE / max(size), 1)
    width, height = (max(round(side * scale), 1) for side in size)
    picture = av.VideoFrame.from_ndarray(frame.rgb((width, height)), format="rgb24")
    return jpeg(picture.reformat(format="yuv444p", dst_color_range=ColorRange.JPEG, threads=1), quantiser=2)
