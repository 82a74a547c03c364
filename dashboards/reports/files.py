"""Saving a file that others read while it is replaced."""

import os
from contextlib import suppress
from pathlib import Path

from ...quality.errors import GopwatchError


def write_whole(path: Path, content: bytes) -> None:
    """Nobody sees half of it, and a full disk or a power cut leaves an older one as it was."""
    draft = path.parent / f".gopwatch-{os.getpid()}.new"
    try:
        if path.exists() and not path.is_file():  # a pipe or a device
            path.write_bytes(content)
            return
        target = path.resolve()
        draft = target.with_name(draft.name)
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise GopwatchError(f"cannot write {path}: {error.strerror}") from None


def write_all(folder: Path, files: dict[str, bytes]) -> None:
    """Each name is a path below `folder`; missing folders are made."""
    for name, content in files.items():
        path = folder / name
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise GopwatchError(f"cannot use the folder {path.parent}: {error.strerror}") from None
        write_whole(path, content)
