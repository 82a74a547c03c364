import math
import random
from xml.etree import ElementTree

import numpy as np
import pytest

from gopwatch import Features, GopwatchError, load_coefficients, score
from gopwatch.collector.calibration import encoding
from gopwatch.collector.calibration.corpus import build_ladders, find_clips
from gopwatch.collector.calibration.fitting import calibrate
from gopwatch.collector.calibration.ratings import read_ratings, with_equivalent_qp
from gopwatch.collector.calibration.start import SCRATCH
from gopwatch.collector.calibration.validation import folds, held_out
from gopwatch.collector.commands.calibrate import calibrate as command
from support import media, needs
from support.collector import gopwatch


def strict_panel(qp, loss_pct=0):
    """Viewers who mind compression more than the shipped set's, and loss less."""
    return 1 + 3.6 / (1 + math.exp((qp - 33) / 5)) * math.exp(-0.1 * loss_pct)


def write_ratings(path, rows=60, opinion=strict_panel):
    chance = random.Random(1)
    lines = ["Source;Height;QP;kbps;loss_pct;MOS"]
    for index in range(rows):
        qp, loss = chance.randint(20, 48), chance.choice([0, 0, 1, 4])
        lines.append(f"s{index % 6};1080;{qp};3000;{loss};{opinion(qp, loss):.2f}".replace(".", ","))
    path.write_text("\n".join(lines))
    return path


@pytest.mark.long
def test_own_ratings_give_a_set_that_follows_them(tmp_path):
    output = tmp_path / "lab.json"
    done = gopwatch("calibrate", str(write_ratings(tmp_path / "panel.csv")), "-o", str(output))
    assert "mos, panel (QP)" in done.stdout
    assert ElementTree.parse(tmp_path / "lab.svg").getroot().tag.endswith("svg")

    own, shipped = load_coefficients(output), load_coefficients()
    for qp, loss in ((24, 0), (35, 0), (44, 0), (28, 3)):
        scores = score(Features(height=1080, qp=qp, kbps=3000, loss_pct=loss), own)
        assert scores.mos == pytest.approx(strict_panel(qp, loss), abs=0.15)
        assert scores.model.startswith("lab@")
    assert (own.nrb, own.mos.stall) == (shipped.nrb, shipped.mos.stall)  # the ratings say nothing of these


def test_ratings_that_rise_with_qp_cannot_make_mos_do_so(tmp_path):
    ratings = read_ratings(write_ratings(tmp_path / "odd.csv", opinion=lambda qp, loss: qp / 10))
    own = calibrate(load_coefficients(), ratings, [], lambda _: None).coefficients
    assert score(Features(height=1080, qp=45), own).mos <= score(Features(height=1080, qp=20), own).mos


def test_no_fold_is_scored_by_a_fit_that_saw_its_group(tmp_path):
    ratings = read_ratings(write_ratings(tmp_path / "panel.csv"))
    split = folds([rating.group for rating in ratings], 4)
    scored = list(held_out(ratings, split, lambda seen: {rating.group for rating in seen}))
    assert len(scored) == len(ratings)
    assert all(seen and rating.group not in seen for rating, seen in scored)


def test_ratings_may_name_video_files_in_place_of_features(tmp_path):
    media.clip(tmp_path / "a.mp4", 1, width=160, height=96, qp=33)
    (tmp_path / "rated.csv").write_text("file,mos\na.mp4,3.5\n")
    (rating,) = read_ratings(tmp_path / "rated.csv")
    assert [(gop.height, round(gop.qp)) for gop in rating.parts] == [(96, pytest.approx(33, abs=1))]


def test_ratings_that_cannot_be_used_are_named(tmp_path, caplog):
    (tmp_path / "rated.csv").write_text("height,qp,mos\n720,30,4\n,30,3\n720,,2\n")
    assert len(read_ratings(tmp_path / "rated.csv")) == 1
    assert "row 3 and 1 more" in caplog.text
    for text, message in [
        ("file,mos\nabsent.mp4,3\n", "row 2, file: 'absent.mp4' is not a file in"),
        ("height,qp,mos,vmaf\n720,30,4,950\n", "row 2, vmaf.*0 to 100"),
    ]:
        (tmp_path / "rated.csv").write_text(text)
        with pytest.raises(GopwatchError, match=message):
            read_ratings(tmp_path / "rated.csv")


def test_one_source_in_several_spellings_stays_on_one_side_of_a_split(tmp_path):
    rows = "".join(f"{source},720,30,4\n" for source in ("Café 1", "CAFE\u0301  1.", "café 2"))
    (tmp_path / "rated.csv").write_text(f"source,height,qp,mos\n{rows}", "utf-8")
    first, second, other = (rating.group for rating in read_ratings(tmp_path / "rated.csv"))
    assert first == second != other


def test_a_clip_list_is_read_as_people_write_it(tmp_path, caplog):
    (tmp_path / "Video call").mkdir()
    (tmp_path / "Video call" / "é.mp4").touch()
    listing = tmp_path / "clips.csv"
    assert [clip.content_class for clip in find_clips(tmp_path)] == ["video_call"]
    listing.write_text("File;content_class\nVideo call\\e\u0301.mp4;news\n", "utf-8")
    assert [clip.path.is_file() for clip in find_clips(tmp_path)] == [True]
    assert "'content_class' is not read; did you mean class?" in caplog.text
    for rows, message in [("Video call/é.mp4\n" * 2, "row 3.*listed twice"), ("x" * 300, "is not a file")]:
        listing.write_text(f"file\n{rows}", "utf-8")
        with pytest.raises(GopwatchError, match=message):
            find_clips(tmp_path)


def test_what_can_be_refused_is_refused_and_nothing_is_overwritten(tmp_path):
    ratings, output = write_ratings(tmp_path / "panel.csv"), tmp_path / "own.json"
    (tmp_path / "empty").mkdir()
    (tmp_path / "unrated.csv").write_text("height,qp\n720,30\n")
    for inputs, options, message in [
        ([write_ratings(tmp_path / "few.csv", 4)], {}, "needs 10 usable ratings or more, and there are 4"),
        ([write_ratings(tmp_path / "percent.csv", opinion=lambda *_: 80)], {}, "row 2, mos.*scale of 1 to 5"),
        ([tmp_path / "unrated.csv"], {}, "no column mos"),
        ([tmp_path / "empty"], {}, "holds no video file"),
        ([tmp_path / "absent"], {}, "No such file"),
        ([ratings], {"output": tmp_path / "absent" / "own.json"}, "cannot write"),
        ([ratings], {"output": ratings}, "exists.*--force"),
    ]:
        with pytest.raises(GopwatchError, match=message):
            command(inputs, **{"output": output} | options)
    assert not output.exists()


@pytest.mark.long
def test_clips_give_a_fit_that_beats_round_guesses_and_is_resumed_from_the_cache(
    tmp_path, monkeypatch, caplog
):
    folder, cache = tmp_path / "clips" / "panorama", tmp_path / "cache"
    folder.mkdir(parents=True)
    cache.mkdir()
    for seed in (1, 2):
        media.encode(folder / f"{seed}.mp4", media.moving_pictures(26, 128, 96, seed), fps=10, crf=8)
    (folder / "broken.mp4").write_text("not video")

    clips = build_ladders(find_clips(folder.parent), cache, lambda _: None)
    assert "broken.mp4" in caplog.text
    assert [clip.content_class for clip in clips] == ["panorama"] * 2
    for codec in ("h264", "hevc", "vp9", "av1", "vp8", "mpeg4"):
        ladder = [rung for rung in clips[0].series("quality") if rung.features.codec == codec]
        assert ladder[0].vmaf > ladder[-1].vmaf + 3, codec
        assert ladder[0].features.qp < ladder[-1].features.qp, codec

    result = calibrate(SCRATCH, [], clips, lambda _: None)
    for fitted, guessed in zip(result.agreements, result.before, strict=True):
        assert fitted.rmse < guessed.rmse

    monkeypatch.setattr(encoding, "_encode", lambda *_: pytest.fail("encoded again"))
    assert build_ladders(find_clips(folder.parent)[:1], cache, lambda _: None)[0].rungs == clips[0].rungs


def test_the_shipped_set_agrees_with_the_viewers_of_its_scale():
    ratings = read_ratings(needs.data("ratings/avt_vd.csv"))
    shipped = load_coefficients()
    errors = [with_equivalent_qp(rating, shipped).predict(shipped.mos) - rating.mos for rating in ratings]
    assert len(errors) == 241
    assert np.sqrt(np.mean(np.square(errors))) < 0.4
