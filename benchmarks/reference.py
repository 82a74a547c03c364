"""The reference metrics against VMAF on ladders of real clips, and their speed against libvmaf.

    python benchmarks/reference.py --data DIR           # held-out clips, then speed
    python benchmarks/reference.py --data DIR --fit     # the constants, from the other clips

Every third group of clips serves to fit constants; figures come from the rest, one clip a group.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import csv
import json
import time
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice
from pathlib import Path

import av
import numpy as np
from channels import DEFAULT_CACHE
from scipy.optimize import least_squares
from scipy.special import expit
from scipy.stats import spearmanr

from gopwatch.collector.calibration.vmaf import run_libvmaf, vmaf
from gopwatch.collector.compare.files import Options, compare_files
from gopwatch.collector.compare.video import Video
from gopwatch.quality.coefficients import load_coefficients
from gopwatch.quality.reference.multiscale import Pyramid, multiscale
from gopwatch.quality.reference.planes import Planes
from gopwatch.quality.reference.structural import structural

SKIPPED, FRAMES, EVERY = 12, 24, 7
MOST_LINES = 720
QPS = (22, 29, 36, 43)
MPEG2_SCALES = (3, 6, 12, 24)
HIGHER_IS_BETTER = ("structural", "mvqe", "miqe", "psnr", "mpeg_index")
LOWER_IS_BETTER = ("mvhqm", "vlmvd")


@dataclass(frozen=True)
class Rung:
    kind: str  # full, half or mpeg2
    path: Path
    vmaf: float


def split_clips(data):
    """Those to fit on, and those to report on."""
    with (data / "clips" / "clips.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if min(int(row["width"]), int(row["height"])) >= 240]
    clips = list({row["group"]: data / "clips" / row["file"] for row in rows}.values())
    return clips[::3], [clip for index, clip in enumerate(clips) if index % 3]


def decoded(path):
    with av.open(str(path)) as container:
        container.streams.video[0].thread_count = 1
        yield from container.decode(video=0)


def scaled(frames, width, height):
    """Bare copies, or the source's frame types would steer the encoder."""
    resized = (
        frame.reformat(width, height, "yuv420p", interpolation="BICUBIC", threads=1) for frame in frames
    )
    return [av.VideoFrame.from_ndarray(frame.to_ndarray(), format="yuv420p") for frame in resized]


def encode(frames, path, encoder, **options):
    with av.open(str(path), "w") as output:
        stream = output.add_stream(
            encoder, rate=25, options={key: str(each) for key, each in options.items()}
        )
        stream.width, stream.height, stream.thread_count = frames[0].width, frames[0].height, 1
        for index, frame in enumerate(frames):
            frame.pts, frame.time_base = index, Fraction(1, 25)
            output.mux(stream.encode(frame))
        output.mux(stream.encode(None))
    return path


def ladder(clip, cache):
    """The reference, which is coded finely so that it has vectors, and its rungs with VMAF at its size."""
    folder = cache / "reference" / clip.stem
    reference, labels = folder / "reference.mp4", folder / "labels.json"
    if not labels.exists():
        folder.mkdir(parents=True, exist_ok=True)
        cut = list(islice(decoded(clip), SKIPPED, SKIPPED + FRAMES))
        scale = min(MOST_LINES / min(cut[0].width, cut[0].height), 1)
        width, height = (round(side * scale / 4) * 4 for side in (cut[0].width, cut[0].height))
        encode(scaled(cut, width, height), reference, "libx264", qp=10, preset="superfast")
        full = scaled(decoded(reference), width, height)
        made = [
            (kind, encode(frames, folder / f"{kind}-{qp}.mp4", "libx264", qp=qp, preset="veryfast"))
            for kind, frames in (("full", full), ("half", scaled(full, width // 2, height // 2)))
            for qp in QPS
        ] + [
            ("mpeg2", encode(full, folder / f"mpeg2-{q}.ts", "mpeg2video", qmin=q, qmax=q, g=12, bf=2))
            for q in MPEG2_SCALES
        ]
        rows = [
            (kind, path.name, vmaf(full, scaled(decoded(path), width, height), EVERY)) for kind, path in made
        ]
        labels.write_text(json.dumps(rows))
    return reference, [
        Rung(kind, folder / name, label) for kind, name, label in json.loads(labels.read_text())
    ]


def measured(clip, cache):
    """Each rung with its metrics, as `gopwatch compare` gives them."""
    reference, rungs = ladder(clip, cache)
    results = compare_files(reference, [rung.path for rung in rungs], Options(offset_s=0, every=EVERY))
    return [(rung, result.metrics) for rung, result in zip(rungs, results, strict=True)]


def rank_correlation(rows, name):
    sign = -1 if name in LOWER_IS_BETTER else 1
    values = [sign * getattr(metrics, name) for _, metrics in rows]
    return spearmanr(values, [rung.vmaf for rung, _ in rows]).statistic


def of_kind(rows, *kinds):
    return [(rung, metrics) for rung, metrics in rows if rung.kind in kinds]


def report_agreement(ladders):
    print(f"Rank correlation with VMAF, {len(ladders)} clips")
    print(f"{'':12}{'one size':>10}{'two sizes':>11}{'worst clip':>12}{'across clips':>14}")
    for name in HIGHER_IS_BETTER + LOWER_IS_BETTER:
        kinds = ("mpeg2",) if name == "mpeg_index" else ("full", "half")
        one_size = np.mean([rank_correlation(of_kind(rows, kinds[0]), name) for rows in ladders])
        within = [rank_correlation(of_kind(rows, *kinds), name) for rows in ladders]
        across = rank_correlation([row for rows in ladders for row in of_kind(rows, *kinds)], name)
        two_sizes = f"{np.mean(within):.3f}" if len(kinds) > 1 else "-"
        print(f"{name:12}{one_size:10.3f}{two_sizes:>11}{min(within):12.3f}{across:14.3f}")
    lower = [
        half.mvqe < full.mvqe
        for rows in ladders
        for (_, full), (_, half) in zip(of_kind(rows, "full"), of_kind(rows, "half"), strict=True)
    ]
    print(f"MVQE rates half size below full size at one QP in {sum(lower)} of {len(lower)} pairs")
    rows = [row for rows in ladders for row in of_kind(rows, "full", "half")]
    errors = [metrics.mvhqm - mos_lost(rung) for rung, metrics in rows]
    print(f"MVHQM is off the labels' lost MOS by {np.sqrt(np.mean(np.square(errors))):.2f} (RMSE)")


def mos_lost(rung):
    middle, slope = load_coefficients("fitted").vmaf_curve
    return 4 * (expit((100 - middle) * slope) - expit((rung.vmaf - middle) * slope))


def report_fit(ladders):
    rows = [row for rows in ladders for row in of_kind(rows, "full", "half")]
    differences = np.array([metrics.mvh_difference for _, metrics in rows])
    slope = differences @ [mos_lost(rung) for rung, _ in rows] / (differences @ differences)
    print(f"\nMVHQM: {slope:.2f} MOS for each unit of difference")

    rungs = [rung for rows in ladders for rung, _ in of_kind(rows, "mpeg2")]
    error, block, macroblock, speed = np.array([mpeg_features(rung.path) for rung in rungs]).T

    def misfit(weights):
        visible = 1 - weights[3] * np.minimum(speed / 0.2, 1)
        distortion = weights[0] * visible * np.sqrt(error) + weights[1] * block + weights[2] * macroblock
        return np.exp(-distortion) - [rung.vmaf / 100 for rung in rungs]

    weights = least_squares(misfit, [0.02] * 4, bounds=(0, 0.9)).x
    print("MPEG index: error {:.4f}, block {:.4f}, macroblock {:.4f}, masking {:.2f}".format(*weights))


def mpeg_features(path):
    video = Video(path)
    intra, speeds = [], []
    for frame in video.frames(side_data=True):
        if found := frame.intra_distortion():
            intra.append((found.squared_error, *found.blockiness))
        if field := frame.motion():
            speeds.append(np.hypot(field.dx, field.dy).mean() / np.hypot(*frame.size) * video.fps)
    return *np.mean(intra, axis=0), np.mean(speeds)


def report_speed(clips, cache):
    """Decoding is left out on both sides. The least of three turns counts."""
    for clip in clips:
        path, rungs = ladder(clip, cache)
        if (first := next(decoded(path))).width == 1280 and first.height == 720:
            break
    else:
        raise SystemExit("no clip gives 1280x720")
    reference, distorted = list(decoded(path)), list(decoded(rungs[2].path))
    pairs = [(planes_of(one), planes_of(other)) for one, other in zip(reference, distorted, strict=True)]

    def run_structural():
        for index, (one, other) in enumerate(pairs):
            structural(one, other, speed=1, seed=index)

    def run_mvqe():
        previous = None
        for one, other in pairs:
            multiscale(pyramid := Pyramid(one.y), other.y, previous=previous)
            previous = pyramid

    jobs = {
        "libvmaf": lambda: run_libvmaf(reference, distorted),
        "structural": run_structural,
        "mvqe": run_mvqe,
    }
    seconds = dict.fromkeys(jobs, np.inf)
    for _ in range(3):
        for name, job in jobs.items():
            started = time.process_time()
            job()
            seconds[name] = min(seconds[name], time.process_time() - started)
    print("\nCPU time a frame at 1280x720, one thread")
    for name, spent in seconds.items():
        print(f"{name:12}{1000 * spent / FRAMES:6.1f} ms {spent / seconds['libvmaf']:6.2f} of libvmaf's")


def planes_of(frame):
    return Planes(*(np.frombuffer(p, np.uint8).reshape(-1, p.line_size)[:, : p.width] for p in frame.planes))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True, help="the reference data")
    parser.add_argument("--cache", type=Path, default=DEFAULT_CACHE)
    parser.add_argument("--fit", action="store_true")
    arguments = parser.parse_args()
    fitted, held_out = split_clips(arguments.data)
    ladders = [measured(clip, arguments.cache) for clip in (fitted if arguments.fit else held_out)]
    report_agreement(ladders)
    if arguments.fit:
        report_fit(ladders)
    else:
        report_speed(held_out, arguments.cache)


if __name__ == "__main__":
    main()
