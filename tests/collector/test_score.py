import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gopwatch import Features, GopwatchError, load_coefficients, score
from gopwatch.collector.scored_table import score_table
from support import media
from support.collector import gopwatch

CLEAN = "clip,height,fps,kbps,qp,mv_norm,si13\ncafé,1080,29.97,4500.5,27.5,0.05,80\nb,360,25,300,,,\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(scope="module")
def scored(tmp_path_factory):
    path = tmp_path_factory.mktemp("score") / "features.csv"

    def run(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        header, *rows = score_table(path, load_coefficients(), "hd")
        return [dict(zip(header, row, strict=True)) for row in rows]

    return run


def test_rows_get_the_scores_of_the_python_api_or_empty_cells(scored):
    full, sparse = scored(CLEAN)
    expected = score(Features(height=1080, fps=29.97, kbps=4500.5, qp=27.5, mv_norm=0.05, si13=80))
    assert [float(full[name]) for name in ("mos", "nrb_mos", "ries_mos")] == pytest.approx(
        [expected.mos, expected.nrb_mos, expected.ries_mos], abs=1e-3
    )
    assert (sparse["nrb_mos"], sparse["ries_mos"]) == ("", "")
    assert 1 < float(sparse["mos"]) < float(full["mos"])


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        GERMAN.encode("cp1252"),
        "sep=;\n" + GERMAN.replace("4500,5", "4.500,5"),
        "Lab test, March\n,,,\n" + CLEAN.replace("\n", "\n\n,,,,,,\n"),
        CLEAN.replace("height,fps,kbps,qp,mv_norm,si13", "Height, FPS ,kbps,QP,MV norm,SI13"),
        CLEAN.replace("4500.5", '"4,500.5"').replace("\n", ",,\n"),
        CLEAN.replace("29.97", '"29,97"').replace("4500.5", '"4500,5"').replace("27.5,0.05", '"27,5","0,05"'),
    ],
    ids=["bom", "utf16", "german", "thousands", "title", "case", "trailing", "quoted commas"],
)
def test_a_file_as_spreadsheets_save_it_reads_like_a_clean_one(scored, content):
    assert scored(content) == scored(CLEAN)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("title\nheight,qp\n\n720,high\n", "row 4, qp: 'high' is not a number"),
        ("height,qp\n720,inf\n", "row 2, qp: 'inf' is not a number"),
        ("height,kbps\n720,-5\n", "row 2, kbps: '-5' must not be negative"),
        ("height,qp,loss_pct\n720,30,120%\n", "must not be above 100"),
        ("height;kbps\n720;2.500\n", "may hold a decimal or a thousands mark"),
        ("height,qp,content_class\n720,30,cartoon\n", "'cartoon' is not one of news"),
        ("height,qp\n720,27,5\n", "row 2: 3 cells under 2 headings"),
        ('height,qp,clip\n720,27,"a\n720,28,b\n', "a quote in row 2 is never closed"),
        ("height,qp,QP\n720,27,28\n", "two columns named qp"),
        ("qp,fps\n30,25\n", "mos lacks height; nrb_mos lacks mv_norm; ries_mos lacks kbps, si13, height"),
        ("height,qp\n", "a header but no rows"),
        ("\n\n", "is empty"),
        (b"PK\3\4abc", "save the sheet as CSV"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 200)), "binary data"),
    ],
)
def test_bad_input_names_its_cause(scored, content, message):
    with pytest.raises(GopwatchError, match=message):
        scored(content)


def test_input_scores_are_kept_and_text_stays_text(scored):
    (row,) = scored("clip,offset,height,qp,MOS\n=1+1,-2.5,720,30,4.25\n")
    assert (row["clip"], row["offset"], row["mos_input"]) == ("'=1+1", "-2.5", "4.25")


def test_a_users_own_model_and_cause_are_kept_and_gopwatchs_are_replaced(scored):
    (own,) = scored("height,qp,Model,cause\n720,30,Axis P1375,rain\n")
    assert (own["model_input"], own["cause_input"]) == ("Axis P1375", "rain")
    (again,) = scored("height,qp,model,cause,flags\n1080,20,lab@0123abcd,loss,carried out_of_range\n")
    assert list(again)[2:] == ["mos", "nrb_mos", "ries_mos", "cause", "flags", "model"]
    assert (again["cause"], again["flags"], again["model"]) == ("", "carried", own["model"])


@pytest.mark.parametrize(
    ("codec", "spellings"),
    [
        ("h264", ["H.264/AVC", "avc1.640265", "MPEG-4 AVC", "h264_nvenc"]),
        ("hevc", ["H.265 (HEVC)", "hvc1.1.6.L93.B0", "libx265"]),
        ("vp9", ["libvpx-vp9", "vp09.00.10.08"]),
        ("av1", ["av01.0.04M.08", "SVT-AV1"]),
        ("mpeg2video", ["MPEG-2"]),
        ("mpeg4", ["MPEG-4 part 2", "Xvid"]),
    ],
)
def test_a_codec_is_known_by_its_common_names(scored, caplog, codec, spellings):
    rows = scored("codec,height,qp\n" + "".join(f"{name},1080,36\n" for name in spellings))
    assert {row["mos"] for row in rows} == {f"{score(Features(codec=codec, height=1080, qp=36)).mos:.3f}"}
    assert not caplog.text


def test_what_was_meant_to_count_and_does_not_is_warned_of(scored, caplog):
    scored("codec,height,qp,Frame rate,Stall (s),Bitrate [kbit/s],clip,notes\nvvc,720,30,5,2,9,a,b\n")
    for warning in (
        "'Frame rate' is not read; did you mean fps?",
        "stall_s?",
        "kbps?",
        "'vvc' counts as H.264",
    ):
        assert warning in caplog.text
    assert "clip" not in caplog.text and "notes" not in caplog.text


@given(st.lists(st.sampled_from([*',;"\n\t.-e %', "0", "27", "720", "qp", "é", "9" * 400])).map("".join))
def test_any_text_gives_scores_or_a_clear_error(scored, text):
    try:
        rows = scored("height,qp\n" + text)
    except GopwatchError as error:
        assert "features.csv" in str(error)
    else:
        assert all(row["mos"] == "" or 1 <= float(row["mos"]) <= 5 for row in rows)


def test_the_command_gives_the_rows_of_analyze_their_own_scores_back(tmp_path):
    analysed = gopwatch("analyze", str(media.clip(tmp_path / "clip.mp4", 2, crf=34)), "--format", "csv")
    (tmp_path / "gops.csv").write_text(analysed.stdout)
    rows = list(csv.DictReader(io.StringIO(gopwatch("score", str(tmp_path / "gops.csv")).stdout)))
    assert len(rows) == 2
    for row in rows:
        assert float(row["mos"]) == pytest.approx(float(row["mos_input"]), abs=0.002)
