import gc
from dataclasses import replace
from itertools import chain

import av
import numpy as np
import pytest

from gopwatch.probes.gop.decoder import Decoder
from gopwatch.probes.gop.meter import GopMeter
from support.media import encode, moving_pictures
from support.metering import items_of, records_in, records_of, shifted, split, total

FROM_HEADERS = (
    "offset_s",
    "duration_s",
    "frames",
    "keyframes",
    "frames_b",
    "bytes_p",
    "kbps",
    "fps",
    "width",
)


@pytest.fixture
def decoded(monkeypatch):
    """The frames that reach a decoder."""
    frames, decode = [], Decoder.decode
    monkeypatch.setattr(Decoder, "decode", lambda self, frame: frames.append(frame) or decode(self, frame))
    return frames


def open_decoders():
    gc.collect()
    return sum(isinstance(each, Decoder) for each in gc.get_objects())


@pytest.mark.parametrize("encoder", ["libx264", "libx265"])
@pytest.mark.parametrize(("depth", "most_decoded"), [("sampled", 30), ("headers", 8)])
def test_a_steady_scene_is_measured_from_few_frames(stream, decoded, encoder, depth, most_decoded):
    setup, frames = stream(12, gop=50, encoder=encoder)
    records = records_of(setup + frames, depth=depth)
    assert len(decoded) <= most_decoded
    for record, full in zip(records, records_of(setup + frames), strict=True):
        assert [getattr(record, name) for name in FROM_HEADERS] == [
            getattr(full, name) for name in FROM_HEADERS
        ]
        assert record.qp == pytest.approx(full.qp, abs=1.5 if depth == "sampled" else 3)
        assert record.mv_norm == pytest.approx(full.mv_norm, rel=0.25)
        assert record.si13 == pytest.approx(full.si13, rel=0.1)
        assert (record.depth, record.qp_source) == (depth, "estimated" if encoder == "libx264" else "header")
        assert record.freeze_s == (0 if depth == "sampled" else None)
    assert "carried" not in records[0].flags
    assert "carried" in records[-1].flags


def test_a_cut_is_followed_at_the_next_keyframe(tmp_path):
    dull = (picture // 4 + 90 for picture in moving_pictures(130, 192, 112, seed=2))
    items = items_of(encode(tmp_path / "cut.mp4", chain(dull, moving_pictures(170, 192, 112)), gop=50))
    sampled, full = records_of(items, depth="sampled"), records_of(items)
    assert full[3].si13 > 2 * full[1].si13
    assert "carried" not in sampled[3].flags
    assert sampled[3].si13 == pytest.approx(full[3].si13, rel=0.1)


@pytest.mark.parametrize("depth", ["sampled", "headers"])
def test_a_starved_encoder_shows_at_once(stream, depth):
    setup, good = stream(suffix="ts", crf=20)
    _, starved = stream(suffix="ts", crf=42)
    items = setup + good + shifted(starved, 4)
    full = records_of(items)
    assert full[4].qp > full[3].qp + 15
    assert records_of(items, depth=depth)[4].qp > full[3].qp + 0.7 * (full[4].qp - full[3].qp)


def test_a_change_of_depth_is_no_step(tmp_path):
    def with_flat_corner(picture):
        picture[:48, :48] = 100  # x264 writes this corner's QP, far below the rest, into the header
        return picture

    path = encode(tmp_path / "corner.mp4", map(with_flat_corner, moving_pictures(300, 192, 112)), gop=50)
    setup, frames = split(items_of(path))
    full = records_of(setup + frames)
    depths = ["full", "headers", "headers", "sampled", "full", "sampled"]
    meter = GopMeter("test")
    outputs = meter.feed(setup)
    for index, depth in enumerate(depths):
        meter.depth = depth
        outputs += meter.feed(frames[50 * index : 50 * index + 50])
    records = records_in(outputs + meter.flush())
    assert [record.depth for record in records] == depths
    assert [record.qp for record in records] == pytest.approx([record.qp for record in full], abs=2)
    assert records[4] == full[4]
    assert all(record.mv_norm and record.si13 for record in records)


def test_even_headers_decodes_within_five_minutes(stream, decoded):
    setup, frames = stream(10, fps=2, gop=20)
    records = records_of(
        setup + [frame for turn in range(70) for frame in shifted(frames, 10 * turn)], depth="headers"
    )
    fresh = [record.offset_s for record in records if "carried" not in record.flags]
    assert len(fresh) == 3
    assert max(np.diff([*fresh, 700])) <= 300
    assert all(record.si13 for record in records)
    assert len(decoded) < 50


def test_nothing_is_carried_for_longer_than_five_minutes(stream):
    setup, frames = stream(330, fps=1, gop=1000, bf=0, width=64, height=64)
    records = records_of(setup + frames, depth="headers")
    assert {record.si13 is None for record in records if record.offset_s <= 300} == {False}
    assert {(record.si13, *record.flags) for record in records if record.offset_s > 300} == {(None,)}


def test_sampled_keeps_decoding_a_stream_with_one_keyframe(stream):
    setup, frames = stream(23, gop=1000, fps=10)
    records = records_of(setup + frames, depth="sampled")
    assert records[1:] == records_of(setup + frames)[1:]
    assert total(records, "frames") == 230


@pytest.mark.parametrize("depth", ["sampled", "headers"])
def test_no_decoder_is_held_between_gops(stream, depth):
    setup, frames = stream()
    before = open_decoders()
    meter = GopMeter("test")
    meter.feed(setup + frames[:20])
    assert open_decoders() == before + 1
    meter.depth = depth
    assert len(meter.feed(frames[20:60])) == 2
    assert open_decoders() == before


def test_a_frame_decoded_without_its_references_has_its_true_qp(tmp_path, decoded):
    path = encode(tmp_path / "clip.mp4", moving_pictures(50), gop=50)
    meter = GopMeter("test", depth="sampled")
    meter.feed(items_of(path))
    frames = list(meter._frames)
    meter.flush()
    with av.open(str(path)) as container:
        container.streams.video[0].codec_context.options = {"export_side_data": "venc_params"}
        true = [image.side_data["VIDEO_ENC_PARAMS"].qp_map().mean() for image in container.decode()]
    late = {
        round(frame.time * 25): frame.decoded_qp for frame in frames if frame.decoded_qp and frame.time > 0.4
    }
    assert len(late) == 2
    assert len(decoded) < 10
    assert late == pytest.approx({index: true[index] for index in late})


def test_lone_pictures_do_not_keep_old_motion_alive(stream):
    setup, moving = stream(1, suffix="ts")
    _, intra = stream(1, suffix="ts", gop=1)
    time_lapse = [replace(intra[0], pts=moving[0].pts + 1 + 8 * index, dts=None) for index in range(60)]
    records = records_of(setup + moving + time_lapse)
    assert records[10].mv_norm is not None and records[10].flags == ["carried"]
    assert records[-1].si13 and (records[-1].mv_norm, records[-1].flags) == (None, [])
