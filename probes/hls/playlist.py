"""Master and media playlists as values. URIs stay as they are written."""

import codecs
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any
from urllib.parse import parse_qsl

import m3u8

from ..http import ByteRange, is_web
from ..text import decode_text
from ..transport import AnswerError, SourceError
from .mending import MAX_ENTRIES, UNKNOWN_DURATION, Mender

MAX_PLAYLIST_BYTES = 16 << 20
MAX_VARIANTS = 256
MAX_SEGMENT_S = 3600.0
LIVE_SEGMENTS = 200  # that are read of a long live window

_USUAL_TARGET_S = 6.0
_AUDIO_OR_TEXT = ("mp4a", "ac-3", "ec-3", "ac-4", "opus", "flac", "alac", "mp3", "dts", "mh", "stpp", "wvtt")
_ENTRY = re.compile(r"\n[ \t]*[^#\s].*")
_LASTING_TAG = re.compile(
    r"\n[ \t]*#EXT-X-(?:KEY|MAP|TARGETD|MEDIA-SEQ|DEFINE|SKIP|I-FRAMES).*", re.IGNORECASE
)
_NEEDS_EVERY_ENTRY = re.compile(r"#EXT-X-(?i:ENDLIST|PLAYLIST-TYPE: *VOD|BYTERANGE|KEY.{0,4096}KEYFORMAT)")
_HLS_TAG = re.compile(r"^[ \t]*#EXT(M3U|INF|-X-)", re.MULTILINE | re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Key:
    uri: str | None  # None where the media is under DRM or SAMPLE-AES
    iv: bytes | None = None


@dataclass(frozen=True, slots=True)
class InitSection:
    uri: str
    part: ByteRange | None
    key: Key | None


@dataclass(frozen=True, slots=True)
class Segment:
    sequence: int
    uri: str
    duration_s: float
    part: ByteRange | None = None
    key: Key | None = None
    init: InitSection | None = None
    discontinuity: bool = False
    gap: bool = False

    @property
    def name(self) -> tuple[str, ByteRange | None]:
        """What stays of its address when hosts, sessions and tokens change."""
        return self.uri.partition("?")[0].rpartition("/")[2], self.part


@dataclass(frozen=True, slots=True)
class Variant:
    uri: str
    bandwidth: int = 0
    codecs: str = ""
    width: int | None = None
    height: int | None = None
    fps: float | None = None

    @property
    def kbps(self) -> float | None:
        return self.bandwidth / 1000 or None

    @property
    def has_video(self) -> bool:
        names = self.codecs.lower().replace(",", " ").split()
        return bool(self.height) or not names or not all(name.startswith(_AUDIO_OR_TEXT) for name in names)


@dataclass(frozen=True, slots=True)
class MasterPlaylist:
    location: str
    variants: list[Variant]
    variables: Mapping[str, str]
    oddities: frozenset[str]


@dataclass(frozen=True, slots=True)
class MediaPlaylist:
    location: str
    segments: list[Segment] = field(repr=False)
    first: int  # media sequence number
    target_s: float
    ended: bool
    oddities: frozenset[str]

    @property
    def end(self) -> int:
        """The number of the segment that is to come next."""
        return self.first + len(self.segments)

    def since(self, sequence: int) -> list[Segment]:
        return self.segments[max(0, sequence - self.first) :]

    def seconds_since(self, sequence: int) -> float:
        return sum(segment.duration_s for segment in self.since(sequence))


def parse_playlist(
    data: bytes, location: str, variables: Mapping[str, str] | None = None
) -> MasterPlaylist | MediaPlaylist:
    """`location` is where it was loaded from, and `variables` are those of its master playlist."""
    text = _text_of(data)
    mender = Mender(variables or {}, dict(parse_qsl(location.partition("?")[2])))
    if data.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        mender.oddities.add("the playlist starts with a byte-order mark")
    if not text.startswith("#EXTM3U"):
        mender.oddities.add("the playlist does not start with #EXTM3U")
    # A file may turn out to be a recording, whatever its tags say.
    text, dropped = _without_old_entries(text) if is_web(location) else (text, 0)
    init_keys: list[dict[str, str] | None] = []

    def before_tag(line: str, _: int, found: dict[str, Any], state: dict[str, Any]) -> bool:
        if line.startswith("#EXT-X-KEY"):
            found["keys"].clear()  # the library searches this list for each key
        elif line.startswith("#EXT-X-MAP"):
            init_keys.append(state["current_key"])  # only a key that comes before it applies to it
        return False

    try:
        parsed: dict[str, Any] = m3u8.parse("\n".join(mender.mend(text)), custom_tags_parser=before_tag)
        if parsed["playlists"]:
            return MasterPlaylist(location, _variants(parsed), mender.variables, frozenset(mender.oddities))
        parsed["media_sequence"] += dropped
        return _media_playlist(parsed, location, init_keys, mender.oddities)
    except (ValueError, KeyError, TypeError):
        raise AnswerError("the playlist is malformed") from None


def _text_of(data: bytes) -> str:
    try:
        text = decode_text(data, "surrogateescape")  # names in a legacy code page keep their bytes
    except UnicodeDecodeError:
        text = decode_text(data, "replace")
    start = text[:2048].lstrip().lower()
    if not start:
        raise AnswerError("the playlist is empty")
    if start.startswith("<"):
        if "<mpd" in start:
            raise AnswerError("this is an MPEG-DASH manifest, not an HLS playlist")
        # No proof of an answer: a captive portal sends its page for every address.
        raise SourceError(f"this is an {'HTML page' if 'html' in start else 'XML document'}, not a playlist")
    if not _HLS_TAG.search(text):
        raise AnswerError("this is not an HLS playlist: it has no #EXTM3U line")
    if "#EXT-X-" not in text and re.search(r"^#EXTINF: ?-1\b", text, re.MULTILINE):
        raise AnswerError("this is a list of channels (an IPTV M3U), not the playlist of one stream")
    # The library would break lines at these too.
    return re.sub("[\x0b\x0c\x1c-\x1e\x85\u2028\u2029]", " ", text)


def _without_old_entries(text: str) -> tuple[str, int]:
    """A live window may span hours and is loaded every few seconds, but only its end is of use."""
    if not 2 * LIVE_SEGMENTS <= text.count("#EXTINF") <= MAX_ENTRIES or _NEEDS_EVERY_ENTRY.search(text):
        return text, 0
    ends = [entry.end() for entry in islice(_ENTRY.finditer(text), MAX_ENTRIES)][:-LIVE_SEGMENTS]
    if not ends:
        return text, 0
    return "".join([*_LASTING_TAG.findall(f"\n{text[: ends[-1]]}"), text[ends[-1] :]]), len(ends)


def _variants(parsed: dict[str, Any]) -> list[Variant]:
    if len(parsed["playlists"]) > MAX_VARIANTS:
        raise AnswerError(f"the master playlist has more than {MAX_VARIANTS} variants")
    variants: list[Variant] = []
    for entry in parsed["playlists"]:
        info = entry["stream_info"]
        width, height = (int(side) or None for side in info.get("resolution", "0x0").split("x"))
        fps = info.get("frame_rate") or None
        variants.append(Variant(entry["uri"], info["bandwidth"], info["codecs"], width, height, fps))
    return variants


def _media_playlist(
    parsed: dict[str, Any], location: str, init_keys: list[dict[str, str] | None], oddities: set[str]
) -> MediaPlaylist:
    if parsed["is_i_frames_only"]:
        raise AnswerError("this playlist holds only I-frames, for fast forward; use the master playlist")
    entries = [entry for entry in parsed["segments"] if "uri" in entry]
    target_s = _target(parsed.get("targetduration", 0), [entry["duration"] for entry in entries], oddities)
    inits = {
        id(tag): InitSection(tag["uri"], _part(tag.get("byterange"), 0), _key(key))
        for tag, key in zip(parsed["segment_map"], init_keys, strict=True)
    }
    first = parsed["media_sequence"] + parsed["skip"].get("skipped_segments", 0)
    segments: list[Segment] = []
    ends: dict[str, int] = {}
    for sequence, entry in enumerate(entries, first):
        uri, duration = entry["uri"], entry["duration"]
        if part := _part(entry.get("byterange"), ends.get(uri, 0)):
            ends[uri] = part.offset + part.length
        segments.append(
            Segment(
                sequence,
                uri,
                duration if UNKNOWN_DURATION < duration <= MAX_SEGMENT_S else target_s,
                part,
                _key(entry.get("key")),
                inits.get(id(entry.get("init_section"))),
                entry["discontinuity"],
                bool(entry["gap_tag"]),
            )
        )
    return MediaPlaylist(location, segments, first, target_s, parsed["is_endlist"], frozenset(oddities))


def _target(declared: int, durations: list[float], oddities: set[str]) -> float:
    longest = max((duration for duration in durations if 0 < duration <= MAX_SEGMENT_S), default=0)
    if 0 < declared <= max(60, 10 * longest):
        if longest >= declared + 1:
            oddities.add("a segment is longer than the playlist's target duration")
        return declared
    if durations:
        oddities.add("the playlist has no plausible target duration")
    return longest or _USUAL_TARGET_S


def _part(text: str | None, default_offset: int) -> ByteRange | None:
    if text is None:
        return None
    length, _, offset = text.partition("@")
    return ByteRange(int(offset) if offset else default_offset, int(length))


def _key(tag: dict[str, str] | None) -> Key | None:
    if tag is None or tag["method"] == "NONE":
        return None
    uri = tag.get("uri", "")
    # Schemes such as skd: lead to a licence server.
    if tag["method"] != "AES-128" or not uri or re.match(r"(?i)(?!https?:|data:|file:)[a-z][\w+.-]+:", uri):
        return Key(None)
    if not (iv := tag.get("iv")):
        return Key(uri)
    if not re.fullmatch(r"(0[xX])?[0-9a-fA-F]{1,32}", iv):
        raise AnswerError("the IV of a key in the playlist is not a hexadecimal number of 128 bits")
    return Key(uri, int(iv, 16).to_bytes(16))
