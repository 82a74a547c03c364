"""Batches on disk, oldest first, while the database is away.

A file is the line `gopwatch spool 1`, then frames: `GOPB`, a length and a CRC-32 (big-endian, 32 bits
each), and zlib-compressed lines. The first line is `run time`, each further one `kind minute json`.
"""

import os
import re
import struct
import zlib
from collections import deque
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from ..quality.errors import GopwatchError
from .batch import Batch, Entry

VERSION = 1
_HEADER = f"gopwatch spool {VERSION}\n".encode()
_MARK = b"GOPB"
_FRAME = struct.Struct(">4sII")
_FILE_BYTES = 512 * 1024  # a file is read into memory whole


class Spool:
    """Not safe for several threads, except for `read`."""

    def __init__(self, directory: Path, limit_bytes: int) -> None:
        self._directory = directory
        self.limit_bytes = limit_bytes
        self.files = deque(sorted(directory.glob("[0-9]" * 12 + ".spool")))
        self._sizes = {path: path.stat().st_size for path in self.files}
        self.size_bytes = sum(self._sizes.values())
        self._next_number = int(self.files[-1].stem) + 1 if self.files else 0
        self._open_file: Path | None = None
        for path in self.files:
            _check_version(path)

    def append(self, batch: Batch) -> None:
        """Raises OSError if the spool or the disk is full."""
        if self.size_bytes >= self.limit_bytes:
            raise OSError(f"the spool has reached its limit of {self.limit_bytes / 1e6:g} MB")
        data = _encode(batch)
        path = self._open_file
        if path is None or self._sizes[path] >= _FILE_BYTES:
            self._directory.mkdir(mode=0o700, exist_ok=True)
            path = self._directory / f"{self._next_number:012}.spool"
            data = _HEADER + data
        size = self._sizes.get(path, 0)
        try:
            with path.open("ab") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        except OSError:
            with suppress(OSError):
                os.truncate(path, size) if size else path.unlink()
            raise
        if not size:
            self.files.append(path)
            self._next_number += 1
        self._open_file = path
        self._sizes[path] = size + len(data)
        self.size_bytes += len(data)

    def oldest(self) -> Path | None:
        """The file to store next. Nothing more is appended to it."""
        if self.files and self.files[0] == self._open_file:
            self._open_file = None
        return self.files[0] if self.files else None

    def remove_oldest(self) -> None:
        self.files[0].unlink(missing_ok=True)
        self.size_bytes -= self._sizes.pop(self.files.popleft())


def read(path: Path) -> tuple[list[Batch], int]:
    """The whole batches of a file, and the number of damaged stretches that were skipped."""
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        return [], 1
    batches: list[Batch] = []
    damaged = 0
    expected = len(_HEADER) if data.startswith(_HEADER) else 0
    offset = data.find(_MARK, expected)
    while 0 <= offset <= len(data) - _FRAME.size:
        _, length, checksum = _FRAME.unpack_from(data, offset)
        start = offset + _FRAME.size
        body = data[start : start + length]
        if body and len(body) == length and zlib.crc32(body) == checksum:
            batches.append(_decode(body))
            damaged += offset != expected
            expected = start + length
        offset = data.find(_MARK, max(expected, offset + 1))
    return batches, damaged + (expected != len(data))


def _check_version(path: Path) -> None:
    try:
        with path.open("rb") as file:
            header = re.match(rb"gopwatch spool (\d+)\n", file.read(32))
    except OSError as error:
        raise GopwatchError(f"cannot read {path}: {error.strerror}") from None
    if header and int(header[1]) > VERSION:
        raise GopwatchError(f"{path} was spooled by a newer gopwatch; run that one until it is stored")


def _encode(batch: Batch) -> bytes:
    lines = [f"{batch.run} {batch.time.isoformat()}".encode()]
    lines += (b"%b %d %b" % (kind.encode(), minute, row) for kind, minute, row in batch.entries)
    body = zlib.compress(b"\n".join(lines), 1)
    return _FRAME.pack(_MARK, len(body), zlib.crc32(body)) + body


def _decode(body: bytes) -> Batch:
    first, *lines = zlib.decompress(body).split(b"\n")
    run, time = first.decode().split()
    parts = (line.split(b" ", 2) for line in lines)
    entries = [Entry(kind.decode(), int(minute), row) for kind, minute, row in parts]
    return Batch(run, datetime.fromisoformat(time), entries)
