"""From a segment's entry in a playlist to its frames: keys, init sections, decryption and demuxing."""

import asyncio
import zlib
from dataclasses import dataclass

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from ..container import read_fragment
from ..frames import CodedFrame, Item, Notice, OpaqueMedia, StreamInfo
from ..mpegts import TsDemuxer, looks_like_ts
from ..transport import AnswerError, NoVideoError, SourceError
from .loader import Loader
from .playlist import InitSection, Key, Segment

MAX_SEGMENT_BYTES = 128 << 20
MAX_SEGMENT_FRAMES = 200_000
MAX_INIT_BYTES = 4 << 20
MAX_KEY_BYTES = 4 << 10

_BLOCK = 16
_PIECE_BYTES = 188 * 1024
_SNIFFED_BYTES = 8192
_CHECKED_BYTES = 16 << 10
_MP4_BOXES = (b"ftyp", b"styp", b"sidx", b"moof", b"moov", b"emsg", b"prft", b"free", b"skip", b"uuid")
_PACKED_AUDIO = (b"ID3", b"\xff\xf1", b"\xff\xf9", b"\xff\xfb", b"\x0b\x77")


@dataclass(frozen=True, slots=True)
class Download:
    data: bytes
    init: bytes
    key: bytes | None


@dataclass(frozen=True, slots=True)
class Media:
    items: list[Item]
    checksum: int


class SegmentFetcher:
    """Keeps the last key and init section, so that each is loaded once."""

    def __init__(self, loader: Loader) -> None:
        self._loader = loader
        self._key: tuple[str, bytes] | None = None
        self._init: tuple[InitSection, bytes] | None = None

    def forget(self) -> None:
        """Encoders put new keys and init sections under old names."""
        self._key = self._init = None

    async def fetch(self, base: str, segment: Segment) -> Download:
        readable = not _is_protected(segment)
        init = await self._load_init(base, segment.init, segment.sequence) if readable else b""
        key = await self._load_key(base, segment.key)
        data, _ = await self._loader.load(
            base, segment.uri, "a segment", MAX_SEGMENT_BYTES, segment.part, segment.duration_s
        )
        if not data:
            raise AnswerError("a segment is empty")
        if segment.part and len(data) < segment.part.length:
            raise AnswerError("a segment is shorter than its byte range")
        return Download(data, init, key)

    async def _load_key(self, base: str, key: Key | None) -> bytes | None:
        if key is None or key.uri is None:
            return None
        if self._key is None or self._key[0] != key.uri:
            data, _ = await self._loader.load(base, key.uri, "the key", MAX_KEY_BYTES)
            if len(data) != _BLOCK and len(data := data.rstrip(b"\r\n")) != _BLOCK:
                raise AnswerError(f"the key has {len(data)} bytes, but AES-128 needs {_BLOCK}")
            self._key = key.uri, data
        return self._key[1]

    async def _load_init(self, base: str, init: InitSection | None, sequence: int) -> bytes:
        if init is None:
            return b""
        if self._init is None or self._init[0] != init:
            data, _ = await self._loader.load(base, init.uri, "the init section", MAX_INIT_BYTES, init.part)
            if init.key and not _is_media(data) and (key := await self._load_key(base, init.key)):
                data = await asyncio.to_thread(_decrypt, data, key, init.key.iv, sequence)
            self._init = init, data
        return self._init[1]


class SegmentDemuxer:
    """The segments of one rendition, in order. It does no I/O, and is meant to run off the loop."""

    def __init__(self, program: int | None) -> None:
        self._program = program
        self._ts: TsDemuxer | None = None
        self._ts_init = b""
        self._info: StreamInfo | None = None

    def reset(self) -> list[Item]:
        """The next segment does not follow on. Gives what was held back."""
        ts, self._ts, self._ts_init, self._info = self._ts, None, b"", None
        return ts.flush() if ts else []

    def demux(self, segment: Segment, download: Download) -> Media:
        data = download.data
        if download.key and segment.key:
            data = _decrypt(data, download.key, segment.key.iv, segment.sequence)
        if _is_protected(segment):
            items = self._opaque(segment, len(data))
        elif data[4:8] in _MP4_BOXES:
            items = self._fragment(segment, download.init, data)
        elif _is_ts(data):
            items = self._transport_stream(download.init, data)
        else:
            raise _no_media(data, encrypted=bool(download.key))
        return Media(items, zlib.crc32(data[:_CHECKED_BYTES], len(data)))

    def _transport_stream(self, init: bytes, data: bytes) -> list[Item]:
        ts, self._ts = self._ts or TsDemuxer(self._program), None  # one that raises is not kept
        items = ts.feed(init) if init != self._ts_init else []
        for at in range(0, len(data), _PIECE_BYTES):
            items += ts.feed(data[at : at + _PIECE_BYTES])
            if len(items) > MAX_SEGMENT_FRAMES:
                raise AnswerError(f"a segment holds more than {MAX_SEGMENT_FRAMES:,} frames")
        items += ts.end_segment()
        self._ts, self._ts_init, self._info = ts, init, None
        return items

    def _fragment(self, segment: Segment, init: bytes, data: bytes) -> list[Item]:
        fragment = read_fragment(init, data)
        if fragment.encrypted_bytes:
            return self._opaque(segment, fragment.encrypted_bytes)
        items = [*self._announce(fragment.info), *fragment.items]
        if any(isinstance(item, StreamInfo) for item in fragment.items):
            self._info = None  # the next segment starts from the init section's description again
        return items

    def _opaque(self, segment: Segment, size: int) -> list[Item]:
        items = self._announce(StreamInfo(codec=None))
        if items:
            items.append(
                Notice("unreadable", "the video is under DRM or SAMPLE-AES; only its size is measured")
            )
        return [*items, OpaqueMedia(segment.duration_s, size)]

    def _announce(self, info: StreamInfo) -> list[Item]:
        if info == self._info:
            return []
        held = self.reset()
        self._info = info
        return [*held, info]


def played_s(segment: Segment, items: list[Item]) -> float:
    """How long a segment plays. EXTINF may be rounded down, which must not drain the player's buffer."""
    times = [item.dts for item in items if isinstance(item, CodedFrame) and item.dts is not None]
    measured = (times[-1] - times[0]) * len(times) / (len(times) - 1) if len(times) > 1 else 0
    return measured if segment.duration_s < measured < 2 * segment.duration_s + 1 else segment.duration_s


def _is_protected(segment: Segment) -> bool:
    return segment.key is not None and segment.key.uri is None


def _is_ts(data: bytes) -> bool:
    # The tail counts too, since some servers put a picture in front to pass for an image host.
    is_tiny = len(data) < _SNIFFED_BYTES and len(data) >= 188 and not data[::188].strip(b"\x47")
    return is_tiny or looks_like_ts(data[:_SNIFFED_BYTES]) or looks_like_ts(data[-_SNIFFED_BYTES:])


def _is_media(data: bytes) -> bool:
    return data[4:8] in _MP4_BOXES or _is_ts(data)


def _decrypt(data: bytes, key: bytes, iv: bytes | None, sequence: int) -> bytes:
    if _is_media(data):  # such as an advert that was spliced in without METHOD=NONE
        return data
    decryptor = Cipher(algorithms.AES(key), modes.CBC(iv or sequence.to_bytes(_BLOCK))).decryptor()
    clear = decryptor.update(data)
    padding = clear[-1] if clear else 0
    is_padded = 0 < padding <= _BLOCK and clear.endswith(bytes([padding]) * padding)
    return clear[:-padding] if is_padded else clear


def _no_media(data: bytes, *, encrypted: bool) -> SourceError:
    if data.startswith(_PACKED_AUDIO):
        return NoVideoError("the stream is audio only: it has no video")
    if data[:16].lstrip(b"\xef\xbb\xbf").startswith(b"WEBVTT"):
        return NoVideoError("the stream holds subtitles, and no video")
    if encrypted:
        return AnswerError("a segment cannot be decrypted with its key")
    if data[:256].lstrip().startswith(b"<"):
        return SourceError("a segment is an HTML or XML page, not video")
    return AnswerError("a segment is neither MPEG-TS nor MP4")
