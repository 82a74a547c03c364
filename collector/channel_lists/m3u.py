"""The extended M3U of IPTV players."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from urllib.parse import unquote

from .entry import Entry

_HLS_TAG = re.compile(r"#EXT-X-(TARGETDURATION|STREAM-INF|MEDIA-SEQUENCE|ENDLIST)", re.IGNORECASE)
_DURATION = re.compile(r"\s*[-+]?[\d.]*")
# Some lists have a comma before their attributes too. The title is what follows the last of them.
_ATTRIBUTE = re.compile(r"""(?:\s*,)?\s*([\w-]+)=(?:["“]([^"”]*)["”]|'([^']*)')|\s+([\w-]+)=([^\s,]*)""")
_PLAYER_HEADERS = {
    "http-user-agent": "User-Agent",
    "user-agent": "User-Agent",
    "http-referrer": "Referer",
    "http-referer": "Referer",
    "referrer": "Referer",
    "http-origin": "Origin",
    "http-cookie": "Cookie",
}
_LABELS = {"group-title": "group", "tvg-id": "tvg_id"}
_KODI_HEADERS = ("inputstream.adaptive.stream_headers", "inputstream.adaptive.manifest_headers")


def is_hls(text: str) -> bool:
    return _HLS_TAG.search(text) is not None


@dataclass
class _Draft:
    """What the lines above an address say."""

    line: int | None = None  # of its #EXTINF, while that lacks an address
    described: bool = False
    name: str = ""
    labels: dict[str, str] = field(default_factory=dict[str, str])
    headers: dict[str, str] = field(default_factory=dict[str, str])

    def describe(self, line: int, text: str) -> None:
        attributes: dict[str, str] = {}
        position = duration.end() if (duration := _DURATION.match(text)) else 0
        while found := _ATTRIBUTE.match(text, position):
            attributes[(found[1] or found[4]).lower()] = (found[2] or found[3] or found[5] or "").strip()
            position = found.end()
        title = text[position:].partition(",")[2]
        self.line, self.described = line, True
        self.name = " ".join(title.split()) or attributes.get("tvg-name") or attributes.get("tvg-id", "")
        for key, value in attributes.items():
            if value and key in _LABELS:
                self.labels[_LABELS[key]] = value
            elif key in _PLAYER_HEADERS:
                self.add_header(key, value)

    def add_header(self, name: str, value: str) -> None:
        name, value = name.strip(), value.strip().strip('"')
        if value:
            self.headers[_PLAYER_HEADERS.get(name.lower(), name.title())] = value

    def add_headers(self, pairs: str) -> None:
        for pair in re.split(r"[&|](?=[\w-]+=)", pairs):
            name, _, value = pair.partition("=")
            self.add_header(name, unquote(value))

    def take_option(self, tag: str, text: str) -> None:
        key, _, value = text.partition("=")
        key = key.strip().lower()
        if tag == "#EXTGRP" and text.strip():
            self.labels.setdefault("group", text.strip())
        elif tag == "#EXTVLCOPT" and key in _PLAYER_HEADERS:
            self.add_header(key, value)
        elif tag == "#KODIPROP" and key in _KODI_HEADERS:
            self.add_headers(value)
        elif tag == "#EXTHTTP":
            with suppress(ValueError, AttributeError, RecursionError):
                for name, header in json.loads(text).items():
                    self.add_header(name, header)

    def entry(self, line: int, address: str | None) -> Entry:
        url, *headers = re.split(r"\|(?=[\w-]+=|$)", address or "", maxsplit=1)
        self.add_headers("".join(headers))
        values = {"name": self.name, "url": url, "labels": self.labels, "headers": self.headers}
        return Entry(line, {key: value for key, value in values.items() if value})


def m3u_entries(text: str) -> Iterator[Entry]:
    """An #EXTINF with no address after it gives an entry without `url`."""
    draft = _Draft()
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip().strip("\ufeff\u200b")  # lists are often joined from several files
        tag, _, rest = line.partition(":")
        if tag.upper() == "#EXTINF":
            if draft.line:
                yield draft.entry(draft.line, None)
            if draft.described:
                draft = _Draft()
            draft.describe(number, rest)
        elif line.startswith("#"):
            if re.match(r"#+\s*\w+://", line):
                draft.line = None  # an address that is commented out
            draft.take_option(tag.upper(), rest)
        elif line:
            yield draft.entry(number, line)
            draft = _Draft()
    if draft.line:
        yield draft.entry(draft.line, None)
