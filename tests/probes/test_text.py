import io
import sys

import pytest

from gopwatch.probes.text import decode_or_guess, read_limited
from gopwatch.probes.transport import SourceError
from gopwatch.quality.errors import UsageError


def test_a_file_is_read_up_to_the_limit_and_no_further(tmp_path):
    path = tmp_path / "list"
    path.write_bytes(bytes(2048))
    assert read_limited(path, "the list", 2048) == bytes(2048)
    with pytest.raises(UsageError, match="the list is larger than the limit of 1 kB"):
        read_limited(path, "the list", 1024)


def test_a_file_that_cannot_be_read_raises_the_error_of_the_caller(tmp_path):
    with pytest.raises(SourceError, match="cannot read the list: Is a directory"):
        read_limited(tmp_path, "the list", 1024, SourceError)


def test_no_path_is_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"piped")))
    assert read_limited(None, "standard input", 1024) == b"piped"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_only_a_guessed_code_page_is_warned_of(encoding, caplog):
    assert decode_or_guess("Télé 1\r\nnews\r\n".encode(encoding), "the list") == "Télé 1\nnews\n"
    assert ("the list is not UTF-8" in caplog.text) == (encoding == "cp1252")


def test_one_line_in_a_code_page_changes_no_other():
    assert decode_or_guess("Télé\n".encode() + "Köln €\n".encode("cp1252"), "the list") == "Télé\nKöln €\n"
