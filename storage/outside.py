"""A PostgreSQL server that somebody else runs."""

import re
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from ..quality.errors import UsageError
from .deadline import DeadlineConnection

# A server that vanishes without a word must be noticed in seconds. The URL may set each of these.
_DEFAULTS = {
    "application_name": "gopwatch",
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "2",
    "tcp_user_timeout": "20000",
}
_SCHEME = re.compile(r"^postgres(ql)?(\+\w+)?://", re.IGNORECASE)
_FORM = "write it like postgresql://user:password@host:5432/name, with any @ / ? % in the password as %XX"


def parse_url(url: str) -> dict[str, str]:
    """The libpq settings that a URL gives."""
    # libpq's own messages quote the URL, and an unescaped password spills into the host or the name.
    malformed = UsageError(f"the database address is not a PostgreSQL URL; {_FORM}")
    url, schemes = _SCHEME.subn("postgresql://", url.strip())
    try:
        given = {name: str(value) for name, value in conninfo_to_dict(url).items()}
    except (psycopg.Error, ValueError):
        raise malformed from None
    spilled = "@" in given.get("host", "") + given.get("dbname", "")
    if not schemes or spilled or not re.fullmatch(r"[0-9,]*", given.get("port", "")):
        raise malformed
    return given


class OutsideServer:
    def __init__(self, url: str) -> None:
        given = parse_url(url)
        host, port, name = given.get("host", "localhost"), given.get("port", "5432"), given.get("dbname", "")
        self._settings: dict[str, Any] = _DEFAULTS | given | {"client_encoding": "UTF8"}
        self.description = f"the database at {host}:{port}/{name}".removesuffix("/")

    def connect(self) -> DeadlineConnection:
        return DeadlineConnection.connect(**self._settings)

    def without_secrets(self, text: str) -> str:
        password = self._settings.get("password")
        return re.sub(rf"(?<!\w){re.escape(password)}(?!\w)", "***", text) if password else text
