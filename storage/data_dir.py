"""The data directory, and the lock that gives it to one collector."""

import fcntl
import os
from collections.abc import Generator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..quality.errors import GopwatchError

_LOCK = "collector.lock"


def prepare(data_dir: Path) -> None:
    try:
        # Root runs the embedded server under another account, which has to pass through.
        data_dir.mkdir(mode=0o711 if os.geteuid() == 0 else 0o700, parents=True, exist_ok=True)
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise GopwatchError(f"cannot use {data_dir} as the data directory: {reason}") from None


def try_lock(descriptor: int) -> bool:
    """Take the exclusive lock if it is free. The kernel frees it however its holder ends."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


@contextmanager
def lock_for_collector(data_dir: Path) -> Generator[None]:
    try:
        lock = os.open(data_dir / _LOCK, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
    except OSError as error:
        raise GopwatchError(f"cannot use {data_dir} as the data directory: {error.strerror}") from None
    try:
        if not try_lock(lock):
            holder = os.read(lock, 20).decode(errors="replace").strip() or "unknown"
            raise GopwatchError(
                f"another gopwatch (process {holder}) is using the data directory {data_dir}; "
                "stop it, or choose another with --data-dir"
            )
        with suppress(OSError):  # the number only serves the message above, and the disk may be full
            os.write(lock, f"{os.getpid():<20}".encode())
        yield
    finally:
        os.close(lock)


def is_held_by_a_collector(data_dir: Path) -> bool:
    """It only reads: a lock file that root had made would shut the directory's owner out."""
    try:
        with (data_dir / _LOCK).open("rb") as lock:
            return not try_lock(lock.fileno())
    except OSError:
        return False
