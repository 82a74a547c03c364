import json
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gopwatch.collector.compare.files import Options, compare_files
from gopwatch.collector.pairing.signature_file import is_signature_file, read_signatures
from gopwatch.quality.errors import GopwatchError
from support.collector import gopwatch


@pytest.fixture(scope="module")
def signed(source):
    path = source.with_suffix(".sig")
    gopwatch("signatures", source, "-o", path, check=True)
    return path


@pytest.mark.long
def test_compare_takes_signatures_in_place_of_the_reference(signed, source, copy, stranger):
    done = gopwatch("compare", signed, source, copy, stranger, "--format", "json")
    same, other, unrelated = json.loads(done.stdout)["ladder"]
    assert (same["mvhqm"], same["vlmvd"], same["offset_s"], same["frames"]) == (0, 9.96578, 0, 600)
    assert other["offset_s"] == pytest.approx(1.2, abs=0.06)
    assert 0 < other["mvhqm"] < 4
    assert [other[key] for key in ("structural", "mvqe", "miqe", "psnr")] == [None] * 4
    assert (other["reference"]["width"], other["distorted"]["width"]) == (320, 256)
    assert "different content" in unrelated["error"] and "mvhqm" not in unrelated
    assert done.returncode == 1


def test_a_video_is_never_overwritten(source):
    before = source.read_bytes()
    done = gopwatch("signatures", source, "-o", source)
    assert (done.returncode, source.read_bytes()) == (2, before)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_went_through_windows_reads_the_same(signed, tmp_path, encoding):
    (path := tmp_path / "w.sig").write_text(signed.read_text() + "\n", encoding, newline="\r\n")
    assert is_signature_file(path)
    assert [window.start for window in read_signatures(path)[1]] == list(range(24))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda lines: lines[:-1], "cut short"),
        (lambda lines: lines[:3] + lines[4:], "lacks lines"),
        (lambda lines: [*lines[:3], lines[3][:200], *lines[4:]], "damaged at line 4"),
        (lambda lines: [*lines[:3], lines[1], *lines[4:]], "damaged at line 4"),
        (lambda lines: [lines[0].replace("1", "2"), *lines[1:]], "newer gopwatch"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(signed, copy, tmp_path, spoil, message):
    (path := tmp_path / "bad.sig").write_text("\n".join(spoil(signed.read_text().splitlines())))
    with pytest.raises(GopwatchError, match=message):
        list(compare_files(path, [copy], Options()))


@settings(max_examples=60)
@given(st.floats(0, 1), st.binary(max_size=4))
def test_any_damage_gives_a_plain_error_or_usable_signatures(signed, place, junk):
    data = signed.read_bytes()
    cut = int(place * len(data))
    (path := signed.with_suffix(".damaged")).write_bytes(data[:cut] + junk + data[cut + 4 :])
    with suppress(GopwatchError):
        assert len(read_signatures(path)[1]) == 24
