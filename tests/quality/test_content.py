import math

import numpy as np
import pytest
from scipy import ndimage

import gopwatch
from gopwatch.quality.classifier import TRAITS
from gopwatch.quality.content import describe, si13
from gopwatch.quality.pictures import GopPictures, LumaPair, MotionField
from gopwatch.quality.traits import is_skin
from support import media, needs

NOISE = np.random.default_rng(3).normal(size=(144, 176))
SCENE = (
    128
    + 150 * ndimage.gaussian_filter(NOISE, 2, mode="wrap")
    + 400 * ndimage.gaussian_filter(NOISE, 8, mode="wrap")
)


def luma(plane):
    return np.clip(plane, 0, 255).round().astype(np.uint8)


def described(second, **more):
    return describe(GopPictures(704, 576, 25, luma=[LumaPair(luma(SCENE), luma(second), 2)], **more))


def test_si13_equals_the_full_13x13_convolution():
    half = np.array([0.0052625, 0.0173446, 0.0427401, 0.0768961, 0.0957739, 0.0696751])
    kernel = np.tile([*-half, 0, *half[::-1]], (13, 1))
    plane = luma(SCENE).astype(float)
    magnitude = np.hypot(ndimage.correlate(plane, kernel), ndimage.correlate(plane, kernel.T))
    assert si13(luma(SCENE)) == pytest.approx(magnitude[6:-6, 6:-6].std(), rel=1e-4)


@pytest.mark.parametrize("shift", [(0, 0.6), (0, 3), (-5, 2), (0, 17)])
def test_motion_from_pictures_measures_a_known_pan(shift):
    moved = ndimage.shift(SCENE, shift, mode="grid-wrap")
    expected = math.hypot(*shift) / 2 * 25 / math.hypot(176, 144)
    assert described(moved).mv_norm == pytest.approx(expected, rel=0.2)


def test_noise_and_a_fade_are_not_motion():
    assert described(SCENE + NOISE.T.reshape(144, 176) * 2 - 15).mv_norm < 0.006


def test_vectors_are_weighted_by_area():
    def array(*values):
        return np.array(values, np.float32)

    field = MotionField(800, 600, array(3, 0), array(4, 0), array(256, 64))
    assert described(SCENE, motion=[field]).mv_norm == pytest.approx(5 * 0.8 / 1000 * 25)


@pytest.mark.parametrize("level", [0, 16, 255])
def test_flat_pictures_give_finite_traits(level):
    flat = np.full((144, 176), level, np.uint8)
    colour = np.full((48, 64, 3), level, np.uint8)
    content = describe(GopPictures(640, 360, 25, luma=[LumaPair(flat, flat, 1)], colour=[colour]))
    assert (content.mv_norm, content.si13) == (0, 0)
    assert all(map(math.isfinite, content.traits.values.values()))
    assert set(content.traits.values) == set(TRAITS)


def test_what_was_not_seen_is_none():
    one_picture = describe(GopPictures(640, 360, 25, luma=[LumaPair(luma(SCENE), luma(SCENE), 0)]))
    assert (one_picture.mv_norm, one_picture.traits) == (None, None)
    assert describe(GopPictures(640, 360, 25)).si13 is None


def test_skin_is_found_from_the_lightest_to_the_darkest():
    people = [
        (255, 219, 195),
        (224, 172, 140),
        (198, 134, 96),
        (141, 85, 56),
        (96, 65, 52),
        (58, 40, 33),
        (41, 36, 32),
    ]
    things = [(90, 140, 60), (120, 160, 220), (128, 128, 128), (230, 30, 30), (240, 220, 40)]
    assert is_skin(*np.array(people, np.float32).T).all()
    assert not is_skin(*np.array(things, np.float32).T).any()


def test_every_score_falls_when_the_encoder_is_starved(tmp_path):
    ample, starved = (
        next(gopwatch.analyze(media.clip(tmp_path / f"{crf}.mp4", 1, crf=crf), display="native"))
        for crf in (20, 46)
    )
    for name in ("mos", "nrb_mos", "ries_mos"):
        assert getattr(starved, name) < getattr(ample, name) - 1, name
    assert starved.cause == "compression"


@pytest.mark.parametrize(("clip", "detail"), [("news/akiyo.mp4", 85), ("video_call/foreman.mp4", 89)])
def test_the_papers_own_sequences(clip, detail):
    records = list(gopwatch.analyze(needs.data(f"clips/{clip}"), duration=3))
    assert {record.content_class for record in records} == {clip.split("/")[0]}
    assert records[0].si13 == pytest.approx(detail, abs=4)
