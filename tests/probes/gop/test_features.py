import gc
import io
import math
from dataclasses import replace

import av
import numpy as np
import pytest

from gopwatch.probes.gop.decoder import Decoder
from gopwatch.probes.gop.intake import Intake
from gopwatch.quality.content import si13
from support.media import encode, moving_pictures
from support.metering import items_of, measure, records_of

PAN = 2 * 25 / math.hypot(320, 180)  # two pixels a frame, in diagonals a second
SIZE = {"width": 320, "height": 180}


@pytest.mark.parametrize(
    "options",
    [
        {"bf": 0},
        {"bf": 3},
        {"pix_fmt": "yuv420p10le"},
        {"flags": "+ildct+ilme"},
        {"encoder": "libx265"},
        {"encoder": "libvpx-vp9", "deadline": "realtime", "cpu-used": 8},
        {"encoder": "mpeg2video", "bf": 2, "b": "1M"},
        {"encoder": "mpeg4", "b": "1M"},
    ],
    ids=str,
)
def test_motion_and_detail_are_those_of_the_source_whatever_the_coding(stream, options):
    setup, frames = stream(1, **SIZE, **options)
    (record,) = records_of(setup + frames)
    source = av.VideoFrame.from_ndarray(next(moving_pictures(1)), format="rgb24")
    assert record.mv_norm == pytest.approx(PAN, rel=0.2)
    assert record.si13 == pytest.approx(si13(source.reformat(176, 144, "gray").to_ndarray()), rel=0.06)
    assert ("interlaced" in record.flags) == ("flags" in options)


@pytest.mark.parametrize(
    ("options", "source"),
    [
        ({"qp": 30, "x264-params": "ipratio=1:pbratio=1"}, "macroblock"),
        ({"qp": 42, "x264-params": "ipratio=1:pbratio=1", "pix_fmt": "yuv420p10le"}, "macroblock"),
        ({"encoder": "libx265", "x265-params": "log-level=none:qp=30:ipratio=1:pbratio=1"}, "header"),
        (
            {"encoder": "mpeg4", "qmin": 10, "qmax": 10},
            "macroblock",
        ),  # a step of 20, and 2^((30-4)/6) is 20.2
    ],
    ids=str,
)
def test_qp_is_on_one_scale(stream, options, source):
    setup, frames = stream(1, **options)
    (record,) = records_of(setup + frames)
    assert (record.qp, record.qp_source) == (pytest.approx(30, abs=0.1), source)


def test_hdr_is_flagged(stream):
    setup, frames = stream(1, pix_fmt="yuv420p10le", **{"x264-params": "transfer=smpte2084"})
    assert records_of(setup + frames)[0].flags == ["hdr"]


def test_a_codec_with_no_parser_is_measured_by_its_pictures(stream):
    setup, frames = stream(1, suffix="avi", encoder="mjpeg", pix_fmt="yuvj420p")
    first, _ = records_of(setup + frames)
    assert (first.codec, first.width, first.frames, first.qp, first.frames_i) == (
        "mjpeg",
        192,
        13,
        None,
        None,
    )
    assert first.mv_norm == pytest.approx(2 * 25 / math.hypot(192, 112), rel=0.2)


@pytest.mark.parametrize(
    ("size", "options", "shape"),
    [
        ((640, 360), {}, (180, 320)),
        ((180, 320), {}, (320, 180)),
        ((352, 288), {"x264-params": "sar=16/11"}, (180, 320)),
    ],
)
def test_a_thumbnail_has_the_shape_and_colour_of_the_picture(tmp_path, size, options, shape):
    picture = np.full((size[1], size[0], 3), (200, 60, 30), np.uint8)
    items = items_of(encode(tmp_path / "clip.mp4", [picture] * 3, **options))
    assert measure(items)[0].thumbnail is None
    with av.open(io.BytesIO(measure(items, thumbnails=True)[0].thumbnail)) as jpeg:
        shown = next(jpeg.decode()).to_ndarray(format="rgb24")
    assert shown.shape[:2] == shape
    assert shown.mean(axis=(0, 1)) == pytest.approx((200, 60, 30), abs=5)


@pytest.mark.parametrize("depth", ["full", "sampled", "headers"])
def test_no_picture_waits_for_the_garbage_collector(stream, depth):
    setup, frames = stream()
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        measure(setup + frames, depth=depth, thumbnails=True)
        gc.collect()
        kinds = {type(each).__module__ for each in gc.garbage}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert not [kind for kind in kinds if kind.startswith(("av.", "gopwatch."))]


def test_an_exact_decoder_gives_libavcodecs_own_pictures_and_their_motion(tmp_path):
    path = encode(tmp_path / "clip.mp4", moving_pictures(10))
    info, *coded = items_of(path)
    intake, decoder = Intake(info), Decoder("h264", exact=True)
    pictures = [picture for each in coded for picture in decoder.decode(intake.take(each, 0.04))]
    pictures += decoder.finish()
    with av.open(str(path)) as container:
        for picture, image in zip(pictures, container.decode(), strict=True):
            assert np.array_equal(picture.image.to_ndarray(), image.to_ndarray())
    fields = [field for picture in pictures if (field := picture.motion())]
    assert {(float(np.median(field.dx)), float(np.median(field.dy))) for field in fields} == {(2, 0)}


@pytest.mark.parametrize("matrix", ["YCgCo", "bt2020c", "ICtCp"])
def test_a_rare_colour_matrix_is_measured_like_a_common_one(stream, matrix):
    setup, frames = stream(1, **{"x264-params": f"colormatrix={matrix}"})
    (rare,) = measure(setup + frames, thumbnails=True)
    setup, frames = stream(1)
    assert rare.thumbnail
    assert rare.record.si13 == pytest.approx(records_of(setup + frames)[0].si13, rel=0.01)


def test_a_quantiser_finer_than_the_scale_is_its_best_qp(stream):
    setup, frames = stream(1, encoder="libvpx-vp9", lossless=1, deadline="realtime", width=64, height=64)
    assert [record.qp for record in records_of(setup + frames)] == [0]


def with_halved_keyframes(frames, seconds):
    return [
        replace(frame, data=frame.data[: len(frame.data) // 2]) if index / 25 in seconds else frame
        for index, frame in enumerate(frames)
    ]


@pytest.mark.parametrize("depth", ["full", "sampled", "headers"])
def test_a_damaged_keyframe_gives_no_thumbnail_while_a_sound_one_may_come(stream, depth):
    setup, frames = stream(14, suffix="ts")
    first, second, *_ = measure(setup + with_halved_keyframes(frames[:75], [0]), depth=depth, thumbnails=True)
    assert (first.record.frames_damaged, first.thumbnail) == (25, None)
    assert second.thumbnail
    assert second.record.si13 == pytest.approx(records_of(setup + frames[:75])[1].si13, rel=0.05)

    all_damaged = measure(setup + with_halved_keyframes(frames, range(14)), depth=depth, thumbnails=True)
    assert [each.record.offset_s for each in all_damaged if each.thumbnail] in ([10], [11])
