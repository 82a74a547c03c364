import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gopwatch.quality.pictures import LUMA_SIZE, LumaPair, MotionField
from gopwatch.quality.reference.vectors import (
    LaplacianFit,
    MotionHistogram,
    estimated_field,
    histogram_difference,
    histogram_intersection,
    mvhqm,
    vlmvd,
)
from support.media import moving_pictures


def histogram(dx, dy, area=None, size=(352, 288), fps=30):
    dx, dy = np.asarray(dx, np.float32), np.asarray(dy, np.float32)
    area = np.ones_like(dx) if area is None else np.asarray(area, np.float32)
    return MotionHistogram.of(MotionField(*size, dx, dy, area), fps)


def laplacian(scale_x, scale_y, seed=0, **form):
    chance = np.random.default_rng(seed)
    return histogram(chance.laplace(0, scale_x, 100_000), chance.laplace(0, scale_y, 100_000), **form)


def test_bins_are_half_pixels_of_cif_weighted_by_area():
    across, down = histogram([0, 1.25, -99], [0, 0, 0], area=[256, 128, 128]).shares()
    assert {int(place) - 32: across[place] for place in np.flatnonzero(across > 1e-6)} == pytest.approx(
        {-32: 0.25, 0: 0.5, 2: 0.125, 3: 0.125}
    )
    assert down[32] == pytest.approx(1)


def test_difference_and_intersection_by_hand():
    reference, distorted = histogram([0, 0, 1, 1], [0, 0, 0, 0]), histogram([0, 0, 0, 1], [0, 0, 2, 2])
    assert histogram_difference(reference, distorted) == pytest.approx((0.25 + 0.25) + (0.5 + 0.5))
    assert histogram_intersection(reference, distorted) == pytest.approx((0.5 + 0.25) + 0.5)
    assert mvhqm(reference, distorted) == pytest.approx(mvhqm(reference, distorted, "intersection"))
    assert mvhqm(reference, distorted) > 0


@pytest.mark.parametrize("pixels", [(0.1, 0.4), (1.5, 3), (8, 0.05)])
def test_a_known_laplacian_is_recovered(pixels):
    fit = LaplacianFit.of(laplacian(*pixels))
    assert (fit.scale_x / 2, fit.scale_y / 2) == pytest.approx(pixels, rel=0.03)
    assert max(fit.distance_x, fit.distance_y) < 0.002


def test_vlmvd_by_hand():
    # A still reference is a spike. Against it, half of the mass elsewhere costs 0.25 / 1.5 + 0.25 / 0.5.
    still = LaplacianFit.of(histogram([0], [0]))
    assert vlmvd(still, histogram([0, 3], [0, 0])) == pytest.approx(math.log2((1 + 2 / 3) / 0.001), abs=0.003)


def test_equal_videos_are_ideal_through_their_signatures():
    panning = histogram([2, 2.25, 3, -1], [0, 0.5, 0, 0])
    long, short = panning.to_bytes(), LaplacianFit.of(panning).to_bytes()
    assert (len(long), len(short)) == (520, 8)
    assert mvhqm(MotionHistogram.from_bytes(long), panning) == pytest.approx(0, abs=1e-6)
    assert vlmvd(LaplacianFit.from_bytes(short), panning) == pytest.approx(9.965784, abs=1e-6)


def test_size_and_frame_rate_do_not_matter():
    cif = laplacian(1, 1)
    hd = laplacian(1920 / 352 * 30 / 50, 1080 / 288 * 30 / 50, size=(1920, 1080), fps=50)
    assert histogram_difference(cif, hd) < 1e-4
    assert histogram_difference(cif, laplacian(1, 1, size=(1920, 1080), fps=50)) > 1


def test_histograms_add_up_picture_by_picture():
    total = MotionHistogram.empty() + histogram([0] * 9, [0] * 9) + histogram([1], [0]) + histogram([], [])
    assert total.shares()[0, [32, 34]] == pytest.approx([0.5, 0.5])
    with pytest.raises(ValueError, match="no vectors"):
        MotionHistogram.empty().to_bytes()


def test_estimated_motion_follows_a_pan():
    first, _, _, last = (picture[..., 1] for picture in moving_pictures(4, *LUMA_SIZE))
    field = estimated_field(LumaPair(first, last, 3))
    assert (np.median(field.dx), np.median(field.dy)) == pytest.approx((2, 0), abs=0.1)


@given(st.binary(min_size=7, max_size=9))
def test_any_eight_bytes_are_refused_or_give_a_number(signature):
    try:
        fit = LaplacianFit.from_bytes(signature)
    except ValueError:
        return
    assert 9.96 < vlmvd(fit, histogram([1], [2])) < 30


@pytest.mark.parametrize("signature", [b"", bytes(520), b"\xff" * 520, bytes(521)])
def test_a_damaged_histogram_is_refused(signature):
    with pytest.raises(ValueError, match="histogram"):
        MotionHistogram.from_bytes(signature)
