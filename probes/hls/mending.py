"""Rewrites a sloppy playlist into the few well-formed tags that the m3u8 library is asked to read."""

import re
from collections.abc import Iterator, Mapping

from ..transport import AnswerError

MAX_LINE = 32 << 10
MAX_ENTRIES = 100_000

_ATTRIBUTE = re.compile(r'(?:^|[,\s])([A-Za-z0-9-]+)\s*=\s*(?:"([^"]*)"|([^,\s]*))')
_NUMBER = re.compile(r"\s*(\d{1,20}(?:\.\d{0,30})?|\.\d{1,30})(?![\d.])")
_RANGE = re.compile(r"\s*(\d{1,15})\s*(@\s*\d{1,15})?\s*")
_VARIABLE = re.compile(r"\{\$([\w-]+)\}")
_MAX_EXPANSION = 16 << 20
_BARE_TAGS = {"#EXT-X-DISCONTINUITY", "#EXT-X-ENDLIST", "#EXT-X-GAP", "#EXT-X-I-FRAMES-ONLY"}
UNKNOWN_DURATION = -1


class Mender:
    """`inherited` holds the variables of the master playlist, and `query` those of the URL."""

    def __init__(self, inherited: Mapping[str, str], query: Mapping[str, str]) -> None:
        self.oddities: set[str] = set()
        self.variables: dict[str, str] = {}
        self._inherited, self._query = inherited, query
        self._expanded = 0
        self._entries = 0
        self._lead: str | None = None  # the tag that says what the next URI is
        self._clear_key_offered = False  # since the last segment

    def mend(self, text: str) -> Iterator[str]:
        for raw in text.split("\n"):
            if len(raw) > MAX_LINE:
                raise AnswerError(f"a line of the playlist is longer than {MAX_LINE >> 10} kB")
            line = raw.strip()
            if "{$" in line:
                line = _VARIABLE.sub(self._substitute, line)
            if line.startswith("#"):
                name, _, value = line.partition(":")
                if tag := self._tag(name.rstrip().upper(), value):
                    yield tag
            elif line:
                yield from self._entry(line)

    def _entry(self, uri: str) -> tuple[str, str]:
        self._entries += 1
        if self._entries > MAX_ENTRIES:
            raise AnswerError(f"the playlist has more than {MAX_ENTRIES:,} entries")
        if self._lead is None:
            self.oddities.add("an entry of the playlist has no EXTINF")
        lead, self._lead, self._clear_key_offered = self._lead, None, False
        return lead or f"#EXTINF:{UNKNOWN_DURATION},", uri

    def _tag(self, name: str, value: str) -> str | None:
        match name:
            case "#EXTINF":
                self._lead = f"#EXTINF:{self._number(name, value) or UNKNOWN_DURATION},"
            case "#EXT-X-STREAM-INF":
                self._lead = _stream_inf(_attributes(value))
            case "#EXT-X-TARGETDURATION" | "#EXT-X-MEDIA-SEQUENCE":
                number = self._number(name, value)
                return number and f"{name}:{number.partition('.')[0] or 0}"
            case "#EXT-X-BYTERANGE":
                return f"{name}:{_byte_range(value)}"
            case "#EXT-X-KEY":
                return self._key(_attributes(value))
            case "#EXT-X-MAP":
                attributes = _attributes(value)
                if "BYTERANGE" in attributes:
                    attributes["BYTERANGE"] = _byte_range(attributes["BYTERANGE"])
                return _tag_with(name, attributes, "URI", "BYTERANGE") if attributes.get("URI") else None
            case "#EXT-X-PLAYLIST-TYPE" if value.strip().upper() == "VOD":
                return "#EXT-X-ENDLIST"
            case "#EXT-X-SKIP":
                skipped = self._number(name, _attributes(value).get("SKIPPED-SEGMENTS", ""))
                return skipped and f"{name}:SKIPPED-SEGMENTS={int(float(skipped))}"
            case "#EXT-X-DEFINE":
                self._define(_attributes(value))
            case _:
                return name if name in _BARE_TAGS else None
        return None

    def _number(self, name: str, value: str) -> str | None:
        if found := _NUMBER.match(value):
            return found[1]
        self.oddities.add(f"the playlist's {name[1:]} is not a valid number")
        return None

    def _key(self, attributes: dict[str, str]) -> str | None:
        """Of the keys that are offered side by side, the one that needs no DRM counts."""
        attributes["METHOD"] = attributes.get("METHOD", "NONE").upper()
        if attributes.get("KEYFORMAT", "").lower() in ("", "identity"):
            self._clear_key_offered = True
        elif self._clear_key_offered:
            return None
        elif attributes["METHOD"] != "NONE":
            attributes["METHOD"] = "DRM"
        return _tag_with("#EXT-X-KEY", attributes, "METHOD", "URI", "IV")

    def _define(self, attributes: dict[str, str]) -> None:
        if name := attributes.get("NAME"):
            self.variables[name] = attributes.get("VALUE", "")
        for attribute, values in (("IMPORT", self._inherited), ("QUERYPARAM", self._query)):
            if (name := attributes.get(attribute, "")) in values:
                self.variables[name] = values[name]

    def _substitute(self, found: re.Match[str]) -> str:
        value = self.variables.get(found[1], found[0])
        self._expanded += len(value)
        if self._expanded > _MAX_EXPANSION:
            raise AnswerError(f"the playlist's variables expand to more than {_MAX_EXPANSION >> 20} MB")
        return value


def _attributes(text: str) -> dict[str, str]:
    return {name.upper(): quoted or bare for name, quoted, bare in _ATTRIBUTE.findall(text)}


def _tag_with(tag: str, attributes: dict[str, str], *names: str) -> str:
    values = {name: attributes[name].replace('"', "") for name in names if name in attributes}
    return f"{tag}:" + ",".join(f'{name}="{value}"' for name, value in values.items())


def _stream_inf(attributes: dict[str, str]) -> str:
    bandwidth = _NUMBER.match(attributes.get("BANDWIDTH") or attributes.get("AVERAGE-BANDWIDTH", ""))
    tag = _tag_with("#EXT-X-STREAM-INF", {"CODECS": ""} | attributes, "CODECS")
    tag += f",BANDWIDTH={bandwidth[1] if bandwidth else 0}"
    if size := re.fullmatch(r"(\d{1,5})[xX*](\d{1,5})", attributes.get("RESOLUTION", "")):
        tag += f",RESOLUTION={size[1]}x{size[2]}"
    if rate := _NUMBER.match(attributes.get("FRAME-RATE", "")):
        tag += f",FRAME-RATE={rate[1]}"
    return tag


def _byte_range(text: str) -> str:
    found = _RANGE.fullmatch(text)
    if found is None:
        raise AnswerError("a byte range in the playlist is not LENGTH or LENGTH@OFFSET")
    return found[1] + (found[2] or "")
