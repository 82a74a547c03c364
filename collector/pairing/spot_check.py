"""One spot check: a few frames of a channel against the same frames of its reference.

As a program, it reads the pickled arguments of `compare_clips` and writes JSON.
"""

import json
import os
import pickle
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...probes.codecs import FrameHeader
from ...probes.gop.decoder import Decoder
from ...probes.gop.frame import Frame
from ...probes.gop.picture import Picture
from ...quality.errors import GopwatchError
from ...quality.pairing import Clip
from ...quality.reference.multiscale import VIEWING_DISTANCE
from ...quality.reference.planes import TooSmallError, squared_error
from ..compare.pairs import Pair, PictureMeter
from ..compare.tally import Tally
from ..compare.video import Video, VideoFrame

FRAMES = 4
_REACH_S = 0.3  # how far from the expected time a frame's source is looked for
_ALIKE = 0.5  # the least correlation of a frame and its source
_NICENESS = 10


@dataclass(slots=True)
class _Match:
    """A frame of the channel, and the likeliest source so far with the frame before it."""

    copy: VideoFrame
    luma: NDArray[np.uint8]
    error: float = np.inf
    source: VideoFrame | None = None
    source_luma: NDArray[np.uint8] | None = None
    before: VideoFrame | None = None


def compare_clips(reference: Clip, distorted: Clip, offset_s: float, length_s: float) -> dict[str, float]:
    """`offset_s` leads from the reference's times to the other's. At most 3 * FRAMES pictures are held."""
    matches = _choose(distorted, length_s)
    before = None
    for source, picture in _decoded(reference):
        for match in matches:
            if abs(source.time + offset_s - match.copy.time) <= _REACH_S:
                error = squared_error(picture.luma, match.luma)
                if error < match.error:
                    match.error, match.source_luma = error, picture.luma
                    match.source, match.before = source, before
        before = source
    found = [(match.source, match.before, match.copy) for match in matches if match.source and _alike(match)]
    if not found:
        raise GopwatchError("the frames that were taken of the two do not show the same moment")
    try:
        return _measure(found)
    except TooSmallError as error:
        raise GopwatchError(f"the picture is too small: {error}") from None


def _choose(clip: Clip, length_s: float) -> list[_Match]:
    matches: list[_Match] = []
    for frame, picture in _decoded(clip):
        if frame.time >= clip.start_s + len(matches) * length_s / FRAMES:
            matches.append(_Match(frame, picture.luma))
            if len(matches) == FRAMES:
                break
    return matches


def _decoded(clip: Clip) -> Iterator[tuple[VideoFrame, Picture]]:
    decoder, video = Decoder(clip.codec, clip.extradata, exact=True), Video(Path(clip.channel))

    def pictures() -> Iterator[Picture]:
        for offset_s, packets, shown in clip.frames:
            yield from decoder.decode(
                Frame(FrameHeader(0), [*packets], shown, setup=clip.setup, time=offset_s)
            )
        yield from decoder.finish()

    for index, picture in enumerate(pictures()):
        # What is shown before the keyframe refers to frames that the clip lacks.
        if picture.frame.time >= clip.frames[0].offset_s:
            yield VideoFrame(video, picture.image, index, picture.frame.time, 1), picture


def _alike(match: _Match) -> bool:
    assert match.source_luma is not None
    one, other = (each - each.mean() for each in (match.luma, match.source_luma))
    # The constant lets two flat pictures pass.
    return bool(((one * other).mean() + 1) / (one.std() * other.std() + 1) >= _ALIKE)


def _measure(found: list[tuple[VideoFrame, VideoFrame | None, VideoFrame]]) -> dict[str, float]:
    meter, total = PictureMeter(found[0][0].size, VIEWING_DISTANCE), Tally()
    for source, before, copy in found:
        total += meter.measure(source, copy, before and Pair(before, copy, Tally()))
    metrics = total.metrics(None)
    return {name: round(getattr(metrics, name), 4) for name in ("structural", "mvqe", "psnr")}


def main() -> None:
    os.nice(_NICENESS)
    try:
        answer = compare_clips(*pickle.load(sys.stdin.buffer))
    except GopwatchError as error:
        answer = {"error": str(error)}
    json.dump({**answer, "cpu_s": time.process_time()}, sys.stdout)


if __name__ == "__main__":
    main()
