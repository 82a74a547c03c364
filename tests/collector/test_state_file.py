import json
from dataclasses import dataclass, field
from datetime import UTC, datetime

import pytest

from gopwatch.collector.state_file import StateFile
from gopwatch.quality.errors import GopwatchError


@dataclass(frozen=True)
class Notes:
    times: dict[str, datetime] = field(default_factory=dict)


NOTES = Notes({"ü \0": datetime(2026, 3, 2, tzinfo=UTC)})


@pytest.fixture
def file(tmp_path):
    opened = StateFile(tmp_path, "notes", Notes)
    opened.write(Notes())
    return opened


def test_what_is_written_is_read_and_only_by_its_owner(file, tmp_path):
    file.write(NOTES)
    assert StateFile(tmp_path, "notes", Notes).read() == NOTES
    assert json.loads(file.path.read_text()) == {"version": 1, "times": {"ü \0": "2026-03-02T00:00:00+00:00"}}
    assert file.path.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("text", ["", '{"version": 1, "ti', "[]", '{"version": 1, "times": 5}', "[" * 10**5])
def test_a_damaged_file_is_set_aside(file, text, caplog):
    file.path.write_text(text)
    assert file.read() == Notes()
    assert file.path.with_suffix(".damaged").read_text() == text
    assert "notes.json was damaged" in caplog.text


def test_a_newer_file_is_refused_and_left(file):
    file.path.write_text('{"version": 2, "times": 5}')
    with pytest.raises(GopwatchError, match="newer gopwatch"):
        file.read()
    assert file.path.exists()


async def test_a_full_disk_is_logged_once_and_made_up_for(file, caplog):
    draft = file.path.with_suffix(".new")
    draft.symlink_to("/dev/full")
    await file.keep(NOTES)
    await file.keep(NOTES)
    assert caplog.text.count("No space left") == 1
    assert json.loads(file.path.read_text())["times"] == {}
    draft.unlink()
    await file.keep(NOTES)
    assert file.read() == NOTES
