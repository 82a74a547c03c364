import numpy as np
import pytest

from gopwatch.probes.codecs.quantiser import decoder_qp, mpeg_qp, vp8_qp, vp9_qp
from support import media
from support.bitstreams import decode, headers


@pytest.mark.parametrize(
    ("qp", "step"),
    [
        (decoder_qp("h264", 28), 16),
        (decoder_qp("h264", 40, bit_depth=10), 16),
        (decoder_qp("mpeg2video", 16), 16),
        (vp8_qp(127), 284 / 2),
        (vp9_qp(255), 1828 / 8),
        (vp9_qp(255, bit_depth=10), 7312 / 32),
    ],
)
def test_a_quantiser_keeps_its_step(qp, step):
    assert 2 ** ((qp - 4) / 6) == pytest.approx(step)


@pytest.mark.parametrize(("to_qp", "count"), [(mpeg_qp, 113), (vp8_qp, 128), (vp9_qp, 256)])
def test_a_coarser_quantiser_is_a_higher_qp(to_qp, count):
    assert (np.diff(to_qp(range(1, count))) > 0).all()


@pytest.mark.parametrize(
    ("encoder", "options"),
    [
        ("libx264", {"qp": 27}),
        ("libx265", {"qp": 27}),
        ("libvpx", {"qmin": 20, "qmax": 20, "crf": 20, "b": 10**6}),
        ("libvpx-vp9", {"qmin": 20, "qmax": 20, "crf": 20, "b": 10**6}),
        ("libsvtav1", {"svtav1-params": "rc=0:aq-mode=0:qp=25:lp=1"}),
        ("mpeg4", {"qmin": 6, "qmax": 6}),
    ],
)
def test_the_mapped_step_explains_the_error_of_real_encoders(tmp_path, encoder, options):
    """Rounding noise to a step leaves an error of step / sqrt(12), and some more with a dead zone.

    A wrong gain of a transform would be off by a factor of 2.
    """
    gray = np.random.default_rng(1).integers(0, 256, (128, 128, 1), np.uint8).repeat(3, axis=2)
    path = media.encode(tmp_path / "noise.mkv", [gray], encoder=encoder, **options)
    error = decode(path)[0].to_ndarray()[:128] - (16 + gray[..., 0] * (219 / 255))
    step = 2 ** ((headers(path)[0].qp - 4) / 6)
    assert 0.9 < error.std() / (step / 12**0.5) < 1.6
