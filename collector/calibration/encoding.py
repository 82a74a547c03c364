"""Makes the encodes of a ladder and labels each with VMAF. Both are cached, so a run can be resumed."""

import hashlib
import json
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import cast

import av
from av.error import FFmpegError
from av.video.frame import PictureType
from av.video.stream import VideoStream

from ...probes.gop.picture import convertible
from ...quality.errors import GopwatchError
from .recipes import CUT_S, Format, Recipe, codec_ladders, main_ladder, whole_clip
from .vmaf import vmaf

_LEAD_IN_S = 0.5  # skipped, since clips often open with a fade
_LONGEST_CLIP_S = 20
_VMAF_FRAMES = 10  # about so many frames of a rung are compared
_ENCODER_OPTIONS = {
    "libx264": {"sc_threshold": "0"},
    "libx265": {"x265-params": "log-level=none:scenecut=0:pools=none:frame-threads=1"},
    "libsvtav1": {"svtav1-params": "lp=1"},
}


@dataclass(frozen=True, slots=True)
class Encode:
    recipe: Recipe
    path: Path
    vmaf: float | None  # None for the whole clip, which only the classifier learns from


def make_encodes(clip: Path, cache: Path, *, all_codecs: bool) -> Iterator[Encode]:
    """Every encode of one clip, made now or found in `cache`."""
    os.environ.setdefault("SVT_LOG", "1")  # SVT-AV1 prints a banner unless told here
    try:
        yield from _make_encodes(clip, cache, all_codecs)
    except FFmpegError as error:
        raise GopwatchError(f"cannot make a ladder of {clip}: {error.strerror}") from None


def _make_encodes(clip: Path, cache: Path, all_codecs: bool) -> Iterator[Encode]:
    width, height, fps = _shape(clip)
    with clip.open("rb") as file:
        identity = hashlib.file_digest(file, "sha256").hexdigest()

    def place(recipe: Recipe) -> Path:
        digest = hashlib.sha256(f"{identity} {recipe}".encode()).hexdigest()[:16]
        return cache / f"{digest}.{recipe.suffix}"

    whole = whole_clip(width, height, fps)
    if not place(whole).exists():
        _encode(_pictures(clip, whole.format, 0, _LONGEST_CLIP_S), whole, place(whole))
    yield Encode(whole, place(whole), None)

    recipes = main_ladder(clip.name, width, height, fps)
    if all_codecs:
        recipes += codec_ladders(width, height, fps)
    reference: list[av.VideoFrame] = []
    loaded: Format | None = None
    for recipe in recipes:
        path, label = place(recipe), place(recipe).with_suffix(".json")
        if not (path.exists() and label.exists()):
            if loaded != recipe.format:
                loaded = recipe.format
                reference = list(_pictures(clip, loaded, round(_LEAD_IN_S * fps), CUT_S))
            if len(reference) < recipe.format.fps:
                raise GopwatchError(f"{clip} is too short: a ladder needs {CUT_S + _LEAD_IN_S:g} s")
            _encode(reference, recipe, path)
            _partial(label).write_text(json.dumps({"vmaf": _label(reference, path)}))
            _partial(label).replace(label)
        yield Encode(recipe, path, json.loads(label.read_text())["vmaf"])


def _label(reference: list[av.VideoFrame], encode: Path) -> float:
    every = max(len(reference) // _VMAF_FRAMES, 1) | 1  # odd, to meet every level of a B-pyramid
    with av.open(str(encode)) as container:
        return vmaf(reference, container.decode(video=0), every)


def _shape(clip: Path) -> tuple[int, int, float]:
    with av.open(str(clip)) as container:
        if not container.streams.video:
            raise GopwatchError(f"{clip} holds no video")
        stream = container.streams.video[0]
        if min(stream.width, stream.height) < 64:
            raise GopwatchError(f"{clip} is too small: a ladder needs 64 lines or more")
        return stream.width, stream.height, float(stream.average_rate or stream.guessed_rate or 25)


def _pictures(clip: Path, shape: Format, skipped: int, seconds: float) -> Iterator[av.VideoFrame]:
    with av.open(str(clip)) as container:
        container.streams.video[0].thread_count = 1
        for index, frame in enumerate(container.decode(video=0), -skipped):
            if index >= seconds * shape.fps * shape.step:
                return
            if index >= 0 and index % shape.step == 0:
                scaled = convertible(frame).reformat(
                    shape.width, shape.height, "yuv420p", interpolation="BICUBIC"
                )
                # A bare copy, or the source's frame types and colour tags would steer the encoder.
                yield av.VideoFrame.from_ndarray(scaled.to_ndarray(), format="yuv420p")


def _encode(pictures: Iterable[av.VideoFrame], recipe: Recipe, path: Path) -> None:
    shape = recipe.format
    options = {"g": str(CUT_S * shape.fps)} | _ENCODER_OPTIONS.get(recipe.encoder, {}) | recipe.options
    with av.open(str(_partial(path)), "w") as output:
        stream = cast(VideoStream, output.add_stream(recipe.encoder, rate=shape.fps, options=options))
        stream.width, stream.height, stream.pix_fmt = shape.width, shape.height, "yuv420p"
        stream.thread_count = 1
        for index, frame in enumerate(pictures):
            frame.pts, frame.time_base, frame.pict_type = index, Fraction(1, shape.fps), PictureType.NONE
            output.mux(stream.encode(frame))
            if index == 0:
                leave_real_time()
        output.mux(stream.encode(None))
    _partial(path).replace(path)


def leave_real_time() -> None:
    """Under root, SVT-AV1 makes its threads and its caller real-time, which would starve the machine."""
    if sys.platform == "linux" and os.sched_getscheduler(0) == os.SCHED_FIFO:
        for thread in Path("/proc/self/task").iterdir():
            with suppress(ProcessLookupError):
                os.sched_setscheduler(int(thread.name), os.SCHED_OTHER, os.sched_param(0))


def _partial(path: Path) -> Path:
    return path.with_name(f"partial-{path.name}")
