"""Copies are made by known edits, so that offset, drops and freezes are known too."""

import re
import subprocess
import tracemalloc
from itertools import islice

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from gopwatch.collector.compare.files import Options, compare_files
from gopwatch.collector.compare.result import Failure
from gopwatch.quality.errors import GopwatchError
from support import needs
from support.media import encode, moving_pictures


def wandering(count, seed=0):
    """A fixed camera, and in front of it things that never do the same twice."""
    chance = np.random.default_rng(seed)
    scene = next(moving_pictures(1, 128, 96, seed)).astype(np.float32)
    things = gaussian_filter(chance.normal(size=(count, 12, 16)), (2.5, 0.6, 0.6))
    return [
        np.clip(scene + 90 * np.kron(each, np.ones((8, 8)))[..., None], 0, 255).astype(np.uint8)
        for each in things
    ]


PICTURES = wandering(100)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return encode(tmp_path_factory.mktemp("compare") / "source.mp4", PICTURES, qp=12)


def compared(reference, copy, **options):
    [result] = compare_files(reference, [copy], Options(**{"every": 7} | options))
    return result


def timing(result):
    return round(result.offset_s, 2), result.frames_dropped, result.frames_frozen


def ffmpeg(*arguments):
    command = [needs.program("ffmpeg"), "-hide_banner", "-y", *arguments[:-1], "-threads", "1", arguments[-1]]
    return subprocess.run(command, check=True, capture_output=True, text=True).stderr


def test_equal_files_are_ideal(source):
    result = compared(source, source).to_json()
    ideal = {"structural": 1, "mvqe": 1, "miqe": 1, "mvhqm": 0, "vlmvd": 9.96578, "psnr": 100}
    assert [{key: each[key] for key in ideal} for each in [result, *result["gops"]]] == [ideal] * 5
    assert (result["offset_s"], result["flags"], result["vectors"]) == (0, [], "exported")


@pytest.mark.parametrize("pictures", [PICTURES[:1], [np.zeros((32, 32, 3), np.uint8)] * 30])
def test_so_are_one_frame_and_black(tmp_path, pictures):
    path = encode(tmp_path / "a.mp4", pictures)
    result = compared(path, path)
    assert (result.metrics.mvqe, result.metrics.psnr, result.flags) == (1, 100, ["still"])


def test_psnr_is_ffmpegs(source, tmp_path):
    copy = encode(tmp_path / "copy.mp4", PICTURES, qp=36)
    expected = float(
        re.search(r"PSNR y:(\S+)", ffmpeg("-i", copy, "-i", source, "-lavfi", "psnr", "-f", "null", "-"))[1]
    )
    result = compared(source, copy, every=1)
    assert (result.metrics.psnr, result.frames) == (pytest.approx(expected, abs=0.001), 100)


def test_a_ladder_is_ranked_and_half_size_is_below_full(source, tmp_path):
    copies = [encode(tmp_path / f"{qp}.mp4", PICTURES, qp=qp) for qp in (22, 32, 42)]
    ffmpeg("-i", source, "-s", "64x48", "-qp", "32", "-preset", "veryfast", half := tmp_path / "half.mp4")
    *full, small = (each.metrics for each in compare_files(source, [*copies, half], Options(every=9)))
    for name in ("structural", "mvqe", "miqe", "psnr"):
        assert np.all(np.diff([getattr(each, name) for each in full]) < 0)
    assert full[0].mvhqm < full[2].mvhqm
    assert small.mvqe < full[1].mvqe


@pytest.mark.parametrize(
    ("frames", "expected"),
    [
        (np.r_[13:100], (0.52, 0, 0)),
        (np.r_[80:100], (3.2, 0, 0)),
        (np.r_[0:20, 21:40, 43:70, 71:100], (0, 5, 0)),
        (np.r_[0:15, 85:100], (0, 70, 0)),
        (np.r_[0:40, [39] * 20, 40:100], (0, 0, 20)),
        (np.r_[0:60, 10:60], (0, 0, 0)),
    ],
    ids=["late", "excerpt", "dropped", "cut", "stalled", "looped"],
)
def test_every_frame_finds_its_source(source, tmp_path, frames, expected):
    result = compared(source, encode(tmp_path / "copy.mp4", [PICTURES[i] for i in frames], qp=18), every=3)
    assert timing(result) == expected
    assert min(point.metrics.psnr for point in result.curve) > 40
    assert result.overlap_s == pytest.approx(len(frames) / 25)


def test_a_copy_that_starts_earlier_and_ends_later(source, tmp_path):
    result = compared(encode(tmp_path / "part.mp4", PICTURES[30:70], qp=18), source)
    assert (timing(result), result.overlap_s) == ((-1.2, 0, 0), pytest.approx(1.6))
    assert result.metrics.psnr > 40


def test_a_long_black_opening_does_not_hide_the_offset(tmp_path):
    black = [np.zeros_like(PICTURES[0])]
    reference = encode(tmp_path / "a.mp4", black * 300 + PICTURES, qp=18)
    assert timing(compared(reference, encode(tmp_path / "b.mp4", black * 290 + PICTURES), every=49)) == (
        0.4,
        0,
        0,
    )


def test_a_freeze_and_another_scene_count_as_damage(source, tmp_path):
    pictures = PICTURES[:25] + PICTURES[24:25] * 25 + PICTURES[50:75] + wandering(10, seed=5) + PICTURES[85:]
    result = compared(source, encode(tmp_path / "copy.mp4", pictures, qp=18), every=3)
    assert (timing(result), result.frames_unmatched, result.flags) == ((0, 0, 25), 10, ["unmatched"])
    assert [gop.metrics.psnr > 40 for gop in result.gops] == [True, False, True, False]
    assert 3 <= result.worst[0].time_s < 3.4


@pytest.mark.parametrize(
    ("name", "arguments", "expected", "flags"),
    [
        ("gaps.mkv", r"-vf select=not(between(n\,30\,33)) -vsync passthrough -qp 18", (0, 4, 0), []),
        ("faster.mp4", "-vf fps=30 -qp 18", (0, 0, 0), ["frame_rate_differs"]),
        ("double.mp4", "-vf fps=50 -qp 18", (0, 0, 0), ["frame_rate_differs"]),
        ("slower.mp4", "-vf fps=10 -qp 18", (0.04, 0, 0), ["frame_rate_differs"]),
        ("deep.mkv", "-pix_fmt yuv422p10le -c:v ffv1", (0, 0, 0), []),
        ("full-range.avi", "-c:v mjpeg -qmin 1 -q:v 1", (0, 0, 0), []),
        ("reordered.avi", "-c:v libx264 -qp 18", (0, 0, 0), []),
        ("raw.h264", "-ss 1 -qp 18", (1, 0, 0), []),
        ("larger.y4m", "-s 192x144", (0, 0, 0), ["scaled", "reference_resampled"]),
    ],
)
def test_other_forms_of_the_same_video(source, tmp_path, name, arguments, expected, flags):
    ffmpeg("-i", source, *arguments.split(), tmp_path / name)
    result = compared(source, tmp_path / name)
    assert (timing(result), result.flags) == (pytest.approx(expected, abs=0.015), flags)
    assert min(point.metrics.psnr for point in result.curve) > 37
    assert result.vectors == ("exported" if "-qp" in arguments else "estimated")


def test_a_phones_turn_is_applied(source, tmp_path):
    data = bytearray(source.read_bytes())
    matrix = data.index(b"tkhd") + 44
    data[matrix : matrix + 20] = np.array([0, 1 << 16, 0, -(1 << 16), 0], ">i4").tobytes()
    (tmp_path / "phone.mp4").write_bytes(data)
    ffmpeg("-i", tmp_path / "phone.mp4", "-qp", "14", tmp_path / "upright.mp4")
    result = compared(tmp_path / "phone.mp4", tmp_path / "upright.mp4")
    assert (result.reference.width, result.reference.height, result.metrics.psnr > 40) == (96, 128, True)


def test_mpeg2_also_gets_the_no_reference_index(source, tmp_path):
    copies = [encode(tmp_path / f"{q}.ts", PICTURES, encoder="mpeg2video", qmin=q, qmax=q) for q in (3, 20)]
    good, bad = compare_files(source, copies, Options(every=25))
    assert all(
        one.metrics.mpeg_index > other.metrics.mpeg_index
        for one, other in zip(good.gops, bad.gops, strict=True)
    )
    assert compared(source, source).metrics.mpeg_index is None


@pytest.mark.parametrize(
    ("pictures", "message"),
    [
        (wandering(50, seed=9), "content is unrelated"),
        ([np.zeros_like(PICTURES[0])] * 50, "content is unrelated"),
        (wandering(200)[120:], "do not overlap in time"),
        (PICTURES[:1] * 50, "do not overlap in time"),
        ([picture[::4, ::4].copy() for picture in PICTURES], "too small to compare"),
    ],
    ids=["unrelated", "black", "later", "frozen", "tiny"],
)
def test_no_number_for_what_cannot_be_compared(source, tmp_path, pictures, message):
    result = compared(source, encode(tmp_path / "copy.mp4", pictures))
    assert isinstance(result, Failure)
    assert message in result.error


def test_two_halves_of_a_newscast_do_not_overlap(tmp_path):
    ffmpeg("-i", needs.data("clips/news/akiyo.mp4"), "-preset", "ultrafast", "-g", "150", "-f", "segment",
           "-segment_time", "4.9", "-reset_timestamps", "1", tmp_path / "%d.mp4")  # fmt: skip
    assert "do not overlap in time" in compared(tmp_path / "0.mp4", tmp_path / "1.mp4").error


def test_a_given_offset_is_taken(source):
    assert timing(compared(source, source, offset_s=0.08)) == (0.08, 0, 0)
    assert "do not overlap" in compared(source, source, offset_s=1e300).error


def test_a_file_that_is_cut_short_is_compared_as_far_as_it_goes(source, tmp_path):
    whole = encode(tmp_path / "whole.mkv", PICTURES, qp=18).read_bytes()
    (tmp_path / "cut.mkv").write_bytes(whole[: len(whole) // 2])
    result = compared(source, tmp_path / "cut.mkv")
    assert (result.flags, 1 < result.overlap_s < 3) == (["damaged_file"], True)


@pytest.mark.parametrize(
    ("content", "message"),
    [(None, "does not exist"), (b"", "is empty"), (b"ffconcat version 1.0\nfile a.mp4\n", "not video")],
)
def test_a_reference_that_is_no_video(source, tmp_path, content, message):
    (tmp_path / "a.mp4").write_bytes(source.read_bytes())
    if content is not None:
        (tmp_path / "bad").write_bytes(content)
    with pytest.raises(GopwatchError, match=f"bad: the file .*{message}"):
        compared(tmp_path / "bad", source)


@pytest.mark.long
def test_memory_does_not_grow_with_length(tmp_path):
    pictures = [picture[::2, ::2].copy() for picture in wandering(1050)]

    def peak(count):
        path = encode(tmp_path / f"{count}.mp4", islice(pictures, count), gop=250, preset="ultrafast")
        tracemalloc.start()
        try:
            assert compared(path, path, every=199).overlap_s == pytest.approx(count / 25)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(1050) - peak(550) < 500 * 500  # a frame's likeness alone has 1,536 bytes


def test_a_rare_colour_matrix_is_no_obstacle(tmp_path):
    path = encode(tmp_path / "ictcp.mp4", PICTURES[:20], **{"x264-params": "colormatrix=ICtCp"})
    assert compared(path, path).metrics.psnr == 100
