"""A spreadsheet of channels: a row for each, with the keys of the config as headings."""

import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...quality.errors import UsageError
from ..config.channels import ChannelConfig
from ..tables import Row, Table, read_table
from .entry import Entry

_KEYS = ChannelConfig.model_fields.keys() - {
    "labels",
    "headers",
    "cookies",
    "node",
    "ca_file",
    "coefficients",
}
_ALIASES = {
    **dict.fromkeys(("channel", "channel_name"), "name"),
    **dict.fromkeys(("address", "source", "stream_url", "uri", "link"), "url"),
    **dict.fromkeys(("user", "user_name", "login"), "username"),
    **dict.fromkeys(("pass", "passwd", "pwd", "pw"), "password"),
}
_VERBATIM = ("name", "username", "password", "token")  # where `NA` and `-` mean what they say
_CHOICES = ("display", "depth", "content_class", "rtsp_transport")
_SECRET_HEADING = re.compile(r"passw|secret|token|(\b|_)key\b", re.IGNORECASE)


def table_entries(path: Path) -> Iterator[Entry]:
    """Columns that are no key become labels, except those that may hold a secret."""
    table = read_table(path, _KEYS | _ALIASES.keys())
    keys = {column: column for column in table.columns if column in _KEYS}
    for column in table.columns:
        if column in _ALIASES and _ALIASES[column] not in keys.values():
            keys[column] = _ALIASES[column]
    if "url" not in keys.values():
        raise UsageError(f"{path} has no column named url; its first row should be like: name,url")
    labels = [
        column
        for column in table.columns
        if column not in keys
        and _ALIASES.get(column) != "password"
        and not (_SECRET_HEADING.search(column) or column.startswith("column_"))
    ]
    for row in table.rows:
        if row.cells[table.columns[0]].startswith("# "):
            continue
        values: dict[str, Any] = {key: _value(table, row, column, key) for column, key in keys.items()}
        values["name"] = " ".join(values.get("name", "").split())
        values["labels"] = {
            "_".join(column.lower().split()): " ".join(cell.split())
            for column in labels
            if (cell := row.cells[column]) and "://" not in cell
        }
        yield Entry(row.line, {key: value for key, value in values.items() if value})


def _value(table: Table, row: Row, column: str, key: str) -> str | None:
    """The cell as the config would have it, whatever a spreadsheet's locale and capitals made of it."""
    if key in _VERBATIM:
        return row.cells[column]
    if (text := table.text(row, column)) is None:
        return None
    if key in _CHOICES:
        return "_".join(text.lower().split())
    if key == "fps":  # it is never in the thousands, so a comma marks decimals
        return unicodedata.normalize("NFKC", text).replace(",", ".")
    if key == "program":
        return table.plain_number(text) or text
    return text
