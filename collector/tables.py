"""The one reader of users' CSV files, which come as spreadsheets save them."""

import csv
import io
import math
import re
import unicodedata
from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

from ..probes.text import decode_or_guess, decode_text, read_limited
from ..quality.errors import GopwatchError

MAX_BYTES = 64 << 20
_DELIMITERS = ",;\t|"
_TITLE_ROWS = 30  # so many rows may stand above the header
_EMPTY = frozenset({"", "-", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"})
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234 may be about one, or over a thousand
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} '’]\d{{3}})+(\{mark}\d*)?")
    for mark, other in (".,", ",.")
}


@dataclass(frozen=True, slots=True)
class Row:
    line: int  # in the file, which is also the row number that a spreadsheet shows
    cells: dict[str, str]  # trimmed, with an entry for every column


@dataclass(frozen=True)
class Table:
    name: str
    columns: list[str]  # known ones in their own spelling, others as the file has them
    rows: list[Row]
    delimiter: str
    known: Collection[str]

    def error(self, row: Row, column: str, problem: str) -> GopwatchError:
        return GopwatchError(f"{self.name}, row {row.line}, {column}: {row.cells[column][:40]!r} {problem}")

    def text(self, row: Row, column: str) -> str | None:
        """None for an absent column, an empty cell, or a word for one such as `NA`."""
        cell = row.cells.get(column, "")
        return None if cell.lower() in _EMPTY else cell

    def number(self, row: Row, column: str) -> float | None:
        cell = self.text(row, column)
        if cell is None:
            return None
        cell = cell.removesuffix("%").rstrip() if column.endswith("_pct") else cell
        if self.decimal_mark is None and _EITHER_MARK.fullmatch(cell) and self._unusual_mark in cell:
            raise self.error(
                row, column, "may hold a decimal or a thousands mark: save it without the latter"
            )
        plain = self.plain_number(cell)
        if plain is None or not math.isfinite(value := float(plain)):
            raise self.error(row, column, "is not a number")
        return value

    def plain_number(self, cell: str) -> str | None:
        """The cell with a decimal point and no thousands marks, or None if it is no number."""
        mark = self.decimal_mark or ("." if self._unusual_mark == "," else ",")
        if mark == "." and _PLAIN.fullmatch(cell):
            return cell
        cell = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-").removeprefix("'")
        if _GROUPED[mark].fullmatch(cell):
            cell = re.sub(rf"[^\d+\-{mark}]", "", cell)
        cell = cell.replace(",", ".")
        return cell if _PLAIN.fullmatch(cell) else None

    @property
    def _unusual_mark(self) -> str:
        return "." if self.delimiter == ";" else ","

    @cached_property
    def decimal_mark(self) -> str | None:
        """What most of the numbers that leave no doubt use."""
        votes = {".": 0, ",": 0}
        columns = [column for column in self.columns if column in self.known]
        for row in self.rows:
            for column in columns:
                cell = row.cells[column]
                found = re.fullmatch(r"[+-]?[\d.,\s'’]*([.,])\d+", cell)
                if found and cell.count(found[1]) == 1 and not _EITHER_MARK.fullmatch(cell):
                    votes[found[1]] += 1
        return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def read_table(path: Path, known: Collection[str]) -> Table:
    """Read a CSV file, or standard input for `-`.

    The header is the row that names most of the `known` columns, in any letter case and with spaces or
    hyphens for underscores. Titles above it, empty rows and repeats of the header are passed over.
    """
    file, name = (None, "standard input") if str(path) == "-" else (path, str(path))
    text = _decode(read_limited(file, name, MAX_BYTES, GopwatchError), name)
    try:
        delimiter, header_line = _find_header(text, known)
        _check_quotes(text, delimiter)
        records = (record for record in _records(text, delimiter) if record[0] >= header_line)
        _, header = next(records, (0, list[str]()))
        if not header:
            raise GopwatchError(f"{name} is empty")
        columns = _name_columns(header, known, name)
        rows = [_row(line, cells, columns, name) for line, cells in records if cells != header]
    except csv.Error as error:
        raise GopwatchError(f"{name} is not a CSV file: {error}") from None
    used = [
        column
        for column, title in zip(columns, header, strict=True)
        if title or any(row.cells[column] for row in rows)
    ]
    return Table(name, used, rows, delimiter, known)


def _decode(data: bytes, name: str) -> str:
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise GopwatchError(f"{name} is a workbook or an archive: save the sheet as CSV")
    if data.startswith(b"\x1f\x8b") or "\0" in decode_text(data, "replace"):
        raise GopwatchError(f"{name} is not a CSV file: it holds binary data")
    return decode_or_guess(data, name)


def _records(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for line, cells in enumerate(reader, 1):
        cells = [cell.strip().strip("\u200b\ufeff") for cell in cells]
        if any(cells):
            yield line, cells


def _check_quotes(text: str, delimiter: str) -> None:
    """A quote left open swallows every row below it, and so would swallow one more."""
    rows = csv.reader(io.StringIO(text + "\n\0"), delimiter=delimiter, skipinitialspace=True)
    line, last = deque(enumerate(rows, 1), maxlen=1)[0]
    if last != ["\0"]:
        raise csv.Error(f"a quote in row {line} is never closed")


def _key(title: str) -> str:
    return re.sub(r"[\s_-]+", "_", title.lower().lstrip("# "))


def _find_header(text: str, known: Collection[str]) -> tuple[str, int]:
    candidates = [
        (len({_key(cell) for cell in cells} & {*known}), -line, len(cells), delimiter)
        for delimiter in _DELIMITERS
        for line, cells in islice(_records(text[:100_000], delimiter), _TITLE_ROWS)
    ]
    _, line, _, delimiter = max(candidates, key=lambda candidate: candidate[:3], default=(0, 0, 0, ","))
    return delimiter, -line


def _name_columns(header: list[str], known: Collection[str], name: str) -> list[str]:
    columns: dict[str, None] = {}
    for position, title in enumerate(header, 1):
        column = _key(title) if _key(title) in known else title or f"column_{position}"
        if column in columns and column in known:
            raise GopwatchError(f"{name} has two columns named {column}")
        columns[f"{column}_{position}" if column in columns else column] = None
    return list(columns)


def _row(line: int, cells: list[str], columns: list[str], name: str) -> Row:
    if any(cells[len(columns) :]):
        raise GopwatchError(
            f"{name}, row {line}: {len(cells)} cells under {len(columns)} headings; quote cells with commas"
        )
    return Row(line, dict(zip(columns, cells + [""] * len(columns), strict=False)))
