"""Backups that open on any server: a ZIP of `manifest.json`, a JSON Lines file per table, state and spool."""

import json
import os
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile, is_zipfile

from sqlalchemy import Connection, text

from ..quality.errors import GopwatchError
from .database import Database
from .errors import DataRejected
from .layout import Layout
from .schema import LEVELS, REVISION, TABLES
from .sql import run

FORMAT = 1
_MANIFEST = "manifest.json"
_OWN_FILE = re.compile(r"state/[^/\0]+\.json|spool/\d{12}\.spool")
_DAY = re.compile(rb'"time":"(\d{4}-\d\d-\d\d)T')
_ROWS_AT_ONCE = 2000

Progress = Callable[[str, int], None]  # a table, and how many of its rows are done


def back_up(database: Database, path: Path, progress: Progress = lambda *_: None) -> dict[str, int]:
    """Write one moment of the database, while collectors go on. Gives the rows of each table."""
    if path.exists() and not _is_backup(path):
        raise GopwatchError(f"{path} exists and is not a gopwatch backup; choose another name")
    draft = path.with_name(f"{path.name}.{os.getpid()}.part")
    try:
        # For the owner alone: channels that were added through the API carry their logins.
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            with ZipFile(file, "w", ZIP_DEFLATED, compresslevel=1) as archive:
                counts = _write(database, archive, progress)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise GopwatchError(f"cannot back up to {path}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            draft.unlink()
    return counts


def _write(database: Database, archive: ZipFile, progress: Progress) -> dict[str, int]:
    counts = dict.fromkeys(TABLES, 0)
    with database.reading(timeout_s=0) as connection:
        run(connection, "SET LOCAL TIME ZONE 'UTC'")
        created = run(connection, "SELECT now()").scalar_one()
        for name, content in _own_files(database.data_dir):
            archive.writestr(name, content)
        for table in TABLES:
            select = text(f"SELECT row_to_json(t)::text FROM {table} t")
            found = connection.execute(select, execution_options={"stream_results": True})
            with found, archive.open(f"{table}.jsonl", "w", force_zip64=True) as member:
                for lines in found.scalars().partitions(_ROWS_AT_ONCE):
                    member.write("".join(f"{line}\n" for line in lines).encode())
                    counts[table] += len(lines)
                    progress(table, counts[table])
    manifest = {"gopwatch_backup": FORMAT, "schema": REVISION, "created": created.isoformat(), "rows": counts}
    archive.writestr(_MANIFEST, json.dumps(manifest, indent=2))
    return counts


def _own_files(data_dir: Path) -> Iterator[tuple[str, bytes]]:
    for path in [*data_dir.glob("spool/*"), *data_dir.glob("state/*")]:
        if _OWN_FILE.fullmatch(name := path.relative_to(data_dir).as_posix()):
            with suppress(FileNotFoundError):
                yield name, path.read_bytes()


def _is_backup(path: Path) -> bool:
    if not path.is_file() or not is_zipfile(path):
        return False
    with suppress(BadZipFile, KeyError), ZipFile(path) as archive:
        return b"gopwatch_backup" in archive.read(_MANIFEST)
    return False


def check(path: Path) -> dict[str, int]:
    """The rows of each table, if this release can restore the file."""
    try:
        with ZipFile(path) as archive:
            manifest = json.loads(archive.read(_MANIFEST))
        if manifest["gopwatch_backup"] > FORMAT or manifest["schema"] > REVISION:
            raise GopwatchError(f"{path} was written by a newer gopwatch; upgrade to restore it")
        return {table: int(manifest["rows"].get(table, 0)) for table in TABLES}
    except OSError as error:
        raise GopwatchError(f"cannot read {path}: {error.strerror}") from None
    except (BadZipFile, zlib.error, KeyError, ValueError, TypeError, AttributeError):
        raise GopwatchError(f"{path} is not a gopwatch backup, or is cut short") from None


def restore(
    database: Database, path: Path, *, replace: bool = False, progress: Progress = lambda *_: None
) -> dict[str, int]:
    """All or nothing. What is there already is refused, or with `replace` removed."""
    counts = check(path)
    old_files = [name for name, _ in _own_files(database.data_dir)]
    try:
        with ZipFile(path) as archive, database.transaction(timeout_s=0) as connection:
            files = {name: archive.read(name) for name in archive.namelist() if _OWN_FILE.fullmatch(name)}
            if not replace:
                _require_empty(database, connection, old_files, files)
            layout = Layout.of(connection)
            for table in TABLES:
                run(connection, f"TRUNCATE {table}")
            for table, count in counts.items():
                if count and _load(connection, layout, archive, table, progress) != count:
                    raise BadZipFile
            for name, content in files.items():
                _write_private(database.data_dir / f"{name}.restored", content)
        for name in old_files if replace else ():
            (database.data_dir / name).unlink()
        for name in files:
            (database.data_dir / f"{name}.restored").replace(database.data_dir / name)
    except (BadZipFile, zlib.error, KeyError, EOFError, ValueError, DataRejected):
        raise GopwatchError(f"{path} is damaged; nothing was restored") from None
    except OSError as error:
        raise GopwatchError(f"cannot restore {error.filename or path}: {error.strerror}") from None
    with database.transaction(timeout_s=0) as connection:
        run(connection, f"ANALYZE {', '.join(map(layout.holder, TABLES))}")
    return counts


def _require_empty(database: Database, connection: Connection, old: list[str], new: dict[str, bytes]) -> None:
    advice = "restore into an empty one, or pass --replace to remove what is there"
    for table in TABLES:
        if table != "runs" and run(connection, f"SELECT 1 FROM {table} LIMIT 1").scalar():
            raise GopwatchError(f"{database.description} already holds history; {advice}")
    # Moving to another database keeps the data directory, whose files are then those of the backup.
    if any((database.data_dir / name).read_bytes() != new[name] for name in old if name in new):
        raise GopwatchError(f"the data directory {database.data_dir} already holds other state; {advice}")


def _load(connection: Connection, layout: Layout, archive: ZipFile, table: str, progress: Progress) -> int:
    # Roll-ups outlive their GOPs, so they go straight into the table beneath a continuous aggregate.
    holder = layout.holder(table)
    insert = text(
        f"INSERT INTO {holder} SELECT * FROM json_populate_recordset(NULL::{holder}, CAST(:rows AS json))"
    )
    level = next((each for each in LEVELS if each.table == table), None)
    count = 0
    with archive.open(f"{table}.jsonl") as member:
        while lines := list(islice(member, _ROWS_AT_ONCE)):
            array = b"[%b]" % b",".join(lines)
            if level:
                days = {day.decode() for day in set(_DAY.findall(array))}
                layout.make_room(
                    connection, level, (datetime.fromisoformat(day).replace(tzinfo=UTC) for day in days)
                )
            connection.execute(insert, {"rows": array.decode()})
            count += len(lines)
            progress(table, count)
    return count


def _write_private(path: Path, content: bytes) -> None:
    path.parent.mkdir(mode=0o700, exist_ok=True)
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
        file.write(content)
