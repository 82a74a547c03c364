"""The transport for media files."""

import asyncio
import stat
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from av.container import InputContainer
from av.error import FFmpegError

from ..frames import CodedFrame, Item, OpaqueMedia
from ..mpegts import TsDemuxer, looks_like_ts
from ..transport import Rendition, Sink, Source, SourceError
from .libav import open_container, video_items, video_stream
from .truncation import is_cut_short, is_mp4

_RENDITION = Rendition(pace="stored")
_HEAD_BYTES = 8192
_BATCH_BYTES = 1 << 19
_BATCH_ITEMS = 100
_OPAQUE_RECORD_S = 1.0
_CUT_SHORT = "the file is cut short"


async def read_file(source: Source, sink: Sink) -> None:
    """Read any container or raw stream. A damaged file gives its good frames first, then the error."""
    loop = asyncio.get_running_loop()
    batches = _batches(Path(source.url), source.program)
    # One thread, so that after a cancellation the file is closed behind the read that is under way.
    reader = ThreadPoolExecutor(1, "file")
    try:
        while batch := await loop.run_in_executor(reader, next, batches, None):
            items, share = batch
            if items:
                await sink.send(_RENDITION, items)
            if source.on_progress:
                source.on_progress(share)
    finally:
        reader.submit(batches.close)
        reader.shutdown(wait=False)


def _batches(path: Path, program: int | None) -> Generator[tuple[list[Item], float]]:
    """Items, with the share of the file that has been read."""
    with open_file(path) as (file, head, size):
        if not is_mp4(head) and looks_like_ts(head):
            batches = _transport_stream(file, program)
        else:
            batches = _container(file, head, size)
        share = 0.0
        for items in batches:
            share = max(share, min(file.tell() / size, 1.0))
            yield items, share
    yield [], 1.0


@contextmanager
def open_file(path: Path) -> Generator[tuple[BinaryIO, bytes, int]]:
    """A regular file, its first bytes and its size. Failing to open or read it is a `SourceError`."""
    try:
        size = _size(path)
        with path.open("rb") as file:
            yield file, file.read(_HEAD_BYTES), size
    except FileNotFoundError:
        raise SourceError("the file does not exist") from None
    except OSError as error:
        raise SourceError(f"the file cannot be read: {(error.strerror or 'read error').lower()}") from None


def _size(path: Path) -> int:
    status = path.stat()
    if stat.S_ISDIR(status.st_mode):
        raise SourceError("this is a folder, not a file")
    if not stat.S_ISREG(status.st_mode):
        raise SourceError("this is a pipe or a device, not a file")
    if not status.st_size:
        raise SourceError("the file is empty")
    return status.st_size


def _transport_stream(file: BinaryIO, program: int | None) -> Iterator[list[Item]]:
    demuxer = TsDemuxer(program)
    file.seek(0)
    while chunk := file.read(_BATCH_BYTES):
        yield demuxer.feed(chunk)
    yield demuxer.flush()


def open_file_container(file: BinaryIO, head: bytes, size: int) -> tuple[InputContainer, str | None]:
    """The container, and what is already known to be wrong with it."""
    fault = _CUT_SHORT if is_cut_short(file, head, size) else None
    file.seek(0)
    try:
        return open_container(file), fault
    except (FFmpegError, OSError, ValueError, OverflowError):  # the last three from its seeks
        if fault or is_mp4(head):
            raise SourceError("the file is cut short or unfinished: its index cannot be read") from None
        raise SourceError("the file is not video in any known format") from None


def _container(file: BinaryIO, head: bytes, size: int) -> Iterator[list[Item]]:
    container, fault = open_file_container(file, head, size)
    batch: list[Item] = []
    batch_bytes = frames = 0
    last_is_incomplete = False
    with container:
        try:
            for item in video_items(container, video_stream(container, "the file")):
                _add(batch, item)
                frames += isinstance(item, CodedFrame | OpaqueMedia)
                if isinstance(item, CodedFrame):
                    batch_bytes += len(item.data)
                    last_is_incomplete = item.incomplete
                if batch_bytes >= _BATCH_BYTES or len(batch) >= _BATCH_ITEMS:
                    yield batch
                    batch, batch_bytes = [], 0
        except (FFmpegError, ValueError, OverflowError):
            fault = fault or "the file is damaged"
    if frames:
        yield batch
    if fault or last_is_incomplete:
        raise SourceError(f"{fault or _CUT_SHORT}: it breaks off after {frames} frames")
    if not frames:
        raise SourceError("the file holds no video frames")


def _add(batch: list[Item], item: Item) -> None:
    """Encrypted frames are summed, or each would become a record of its own."""
    last = batch[-1] if batch else None
    if (
        isinstance(item, OpaqueMedia)
        and isinstance(last, OpaqueMedia)
        and round(last.duration_s, 3) < _OPAQUE_RECORD_S
    ):
        batch[-1] = OpaqueMedia(last.duration_s + item.duration_s, last.size + item.size)
    else:
        batch.append(item)
