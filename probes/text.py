"""Text as editors and packagers really save it."""

import codecs
import logging
import sys
from pathlib import Path

from ..quality.errors import GopwatchError, UsageError

log = logging.getLogger(__name__)

_AS_WINDOWS = "gopwatch-windows-1252"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # starts like UTF-16's mark, so it is tried first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_limited(path: Path | None, name: str, limit: int, error: type[GopwatchError] = UsageError) -> bytes:
    """A file's bytes, or standard input's for None. `name` is what `error` calls it."""
    try:
        if path is None:
            data = sys.stdin.buffer.read(limit + 1)
        else:
            with path.open("rb") as file:
                data = file.read(limit + 1)
    except OSError as cause:
        raise error(f"cannot read {name}: {cause.strerror}") from None
    if len(data) > limit:
        raise error(over_limit(name, limit))
    return data


def over_limit(name: str, limit: int) -> str:
    size = f"{limit >> 20} MB" if limit >= 1 << 20 else f"{limit >> 10} kB"
    return f"{name} is larger than the limit of {size}"


def decode_text(data: bytes, errors: str = "strict") -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with or without a mark, and make all line ends `\\n`.

    A legacy code page cannot be told from another, so by default it raises UnicodeDecodeError.
    """
    text = data.decode(_encoding(data), errors)
    return (
        text.lstrip("\ufeff")
        .rstrip("\x1a\0")
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
    )


def decode_or_guess(data: bytes, name: str) -> str:
    """As `decode_text`, but bytes that are not UTF-8 are taken for Windows-1252, with a warning.

    Only those bytes: one pasted line must not change every other name in the file.
    """
    try:
        return decode_text(data)
    except UnicodeDecodeError:
        log.warning(
            "%s is not UTF-8 and is read as Windows-1252; if names look wrong, save it as UTF-8", name
        )
        return decode_text(data, _AS_WINDOWS)


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_WINDOWS, _as_windows)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:64]
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head[::2].count(0) > len(head) // 4:
        return "utf-16-be"
    return "utf-8"
