"""The rows of a user's table as inputs of the models."""

import logging
import re
from contextlib import suppress
from difflib import get_close_matches
from functools import lru_cache
from pathlib import Path
from typing import Any
from unicodedata import normalize

from ..quality.features import NUMBERS, Features
from ..quality.record import CONTENT_CLASSES, DISPLAYS, Display
from .tables import Row, Table

log = logging.getLogger(__name__)

FEATURE_COLUMNS = frozenset({*NUMBERS, "codec", "content_class", "display", "flags"})

# By FFmpeg's name: what people, encoders and playlists call a codec, without punctuation. The first wins.
_CODECS = {
    "h264": "[hx]264|avc|mpeg4part10",
    "hevc": "[hx]265|hevc|hvc1|hev1",
    "vp9": "vp0?9",
    "vp8": "vp0?8",
    "av1": "av0?1",
    "mpeg1video": "mpeg1",
    "mpeg2video": "mpeg2|h262",
    "mpeg4": "^mpeg4|mp4v|xvid|divx",
    "h263": "h263$",
}
# Titles that people give to a column which is read under another.
_SYNONYMS = (
    {"kbps", "bitrate", "bit_rate", "video_bitrate", "bitrate_kbps", "kbit_s"},
    {"fps", "framerate", "frame_rate"},
    {"height", "resolution", "lines"},
    {"content_class", "class"},
    {"loss_pct", "packet_loss", "packet_loss_pct"},
    {"stall_count", "stalls"},
    {"flags", "hdr"},
)
_HIGHEST = {"loss_pct": 100, "frame_loss_pct": 100}


def read_features(table: Table, row: Row, display: Display) -> Features:
    """A cell that cannot be a measurement is an error that names its row."""
    numbers: dict[str, Any] = {name: _measure(table, row, name) for name in NUMBERS if name in row.cells}
    return Features(
        **numbers,
        codec=_codec_name(table.text(row, "codec")),
        content_class=read_choice(table, row, "content_class", CONTENT_CLASSES),
        display=read_choice(table, row, "display", DISPLAYS) or display,
        hdr="hdr" in re.findall(r"\w+", row.cells.get("flags", "").lower()),
    )


def read_choice(table: Table, row: Row, column: str, choices: tuple[str, ...]) -> Any:
    cell = table.text(row, column)
    choice = cell and re.sub(r"[\s-]+", "_", cell.lower())
    if choice and choice not in choices:
        raise table.error(row, column, f"is not one of {', '.join(choices)}")
    return choice


def read_path(table: Table, row: Row, column: str, folder: Path) -> Path:
    """A file that must exist, named from `folder` with slashes of either kind."""
    name = row.cells[column].replace("\\", "/")
    # Systems differ in whether an accent is part of its letter.
    for spelling in (name, normalize("NFC", name), normalize("NFD", name)):
        with suppress(OSError):  # a name that is too long
            if (folder / spelling).is_file():
                return folder / spelling
    raise table.error(row, column, f"is not a file in {folder.resolve()}")


def read_label(table: Table, row: Row, column: str) -> str | None:
    """A name that ties rows together, whatever its letter case, spacing or closing full stop."""
    cell = table.text(row, column)
    return cell and " ".join(normalize("NFKC", cell).casefold().rstrip(".").split())


def warn_of_likely_slips(table: Table) -> None:
    """Of columns and codecs that are passed over, though they look as if they were meant to count."""
    absent = sorted({*table.known} - {*table.columns})
    for title in table.columns:
        if title not in table.known and (meant := _meant_column(title, absent)):
            log.warning("%s: the column %r is not read; did you mean %s?", table.name, title, meant)
    cells = {table.text(row, "codec") for row in table.rows if "codec" in table.known}
    if unknown := sorted(cell for cell in cells if cell and _codec_name(cell) not in _CODECS):
        names = ", ".join(repr(cell[:40]) for cell in unknown[:5])
        log.warning("%s: %s counts as H.264; known codecs are %s", table.name, names, ", ".join(_CODECS))


def _meant_column(title: str, absent: list[str]) -> str | None:
    words = "_".join(re.findall(r"[a-z\d]+", re.sub(r"[(\[].*", "", title.lower())))  # without a unit
    names = {words, f"{words}_s", f"{words}_pct"}.union(*(group for group in _SYNONYMS if words in group))
    likely = [name for name in absent if name in names] or get_close_matches(words, absent, 1, cutoff=0.82)
    return likely[0] if likely else None


@lru_cache(maxsize=64)
def _codec_name(cell: str | None) -> str | None:
    if cell is None:
        return None
    letters = re.sub(r"[\W_]", "", cell.lower())
    return next((name for name, pattern in _CODECS.items() if re.search(pattern, letters)), cell.lower())


def _measure(table: Table, row: Row, column: str) -> float | None:
    value = table.number(row, column)
    if value is None:
        return None
    if value < 0:
        raise table.error(row, column, "must not be negative")
    if value > _HIGHEST.get(column, value):
        raise table.error(row, column, f"must not be above {_HIGHEST[column]}")
    return value
