"""VMAF from the libvmaf in PyAV's wheel."""

import gc
import json
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import suppress
from fractions import Fraction
from pathlib import Path

import av
import av.filter

_TICK = Fraction(1, 25)


def vmaf(reference: Sequence[av.VideoFrame], distorted: Iterable[av.VideoFrame], every: int) -> float:
    """The mean over one frame in `every`, frame against frame. Both have one size."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "vmaf.json"
        run_libvmaf(reference, distorted, log_path=str(log), log_fmt="json", n_subsample=str(every))
        gc.collect()  # libvmaf writes its log when the filter graph is freed, and that holds a cycle
        return float(json.loads(log.read_text())["pooled_metrics"]["vmaf"]["mean"])


def run_libvmaf(
    reference: Sequence[av.VideoFrame], distorted: Iterable[av.VideoFrame], **options: str
) -> None:
    graph, first = av.filter.Graph(), reference[0]
    metric = graph.add("libvmaf", None, **options)
    inputs = [
        graph.add_buffer(width=first.width, height=first.height, format=first.format, time_base=_TICK)
        for _ in range(2)
    ]
    for index, source in enumerate(inputs):
        source.link_to(metric, 0, index)
    metric.link_to(sink := graph.add("buffersink"))
    graph.configure()
    for index, pair in enumerate(zip(distorted, reference, strict=False)):
        for source, frame in zip(inputs, pair, strict=True):
            frame.pts, frame.time_base = index, _TICK
            source.push(frame)
        with suppress(BlockingIOError):
            sink.pull()
    for source in inputs:
        source.push(None)
    with suppress(EOFError):
        while True:
            sink.pull()
