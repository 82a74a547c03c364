import json
from dataclasses import replace

import pytest

from gopwatch import UsageError, load_coefficients


def changed(section, **values):
    document = json.loads(load_coefficients().to_json())
    document[section] |= values
    return json.dumps(document)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_written_set_reads_back_the_same(tmp_path, encoding):
    (tmp_path / "own.json").write_text(load_coefficients().to_json(), encoding=encoding)
    assert load_coefficients(tmp_path / "own.json") == load_coefficients()


def test_the_version_follows_the_numbers():
    fitted = load_coefficients()
    other = replace(fitted, mos=replace(fitted.mos, hdr_qp=1.0))
    assert fitted.version.startswith("fitted@")
    assert other.version != fitted.version


def test_a_section_left_out_comes_from_the_fitted_set(tmp_path):
    (tmp_path / "lab.json").write_text('{"format": 1, "qp_lines": {}}')
    assert load_coefficients(tmp_path / "lab.json") == replace(load_coefficients(), name="lab", qp_lines={})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1 column 1"),
        ("[]", "no format key"),
        ("[" * 100_000, "not a coefficient file"),
        (" " * 2_000_000, "larger than 1 MB"),
        ('{"format": 2}', "has format 2, and this release reads format 1"),
        ('{"format": 1, "nbr": {}}', "nbr is not a known key"),
        ('{"format": 1, "nrb": {}}', "nrb.ceiling is missing"),
        (changed("mos", hdr_qp=float("nan")), "mos.hdr_qp must be a number"),
        (changed("mos", stall=[1]), "mos.stall must be a list of 2 numbers"),
        (changed("mos", frame_loss=-1), "in mos, no weight"),
        (changed("nrb", qp_range=[51, 1]), "lower end first"),
        (changed("nrb", weights={}), "entry named all"),
        (changed("ries", motion_exponent=-1), "motion_exponent must be between 0 and 2"),
        (changed("ries", si13_range=[0, 160]), "must start above 0"),
        ('{"format": 1, "qp_lines": {"av1": [25, 1], "av1": [26, 1]}}', "av1 is given 2 times"),
        (changed("nrb", weights={"all": [0] * 4, "sports": [0] * 4}), "sports, which is not all or one of"),
        (changed("classifier", bias={"news": 0}, weights={"news": {"faces": 1}}), "faces is not one of"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, text, message):
    (tmp_path / "bad.json").write_text(text)
    with pytest.raises(UsageError, match=message):
        load_coefficients(tmp_path / "bad.json")


def test_a_mistyped_name_lists_the_shipped_sets():
    with pytest.raises(UsageError, match=r"fited: No such file.*fitted, published, published-linear"):
        load_coefficients("fited")
