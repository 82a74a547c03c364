"""FLV tags, as HTTP-FLV and RTMP carry them, with the codecs of Enhanced RTMP. No I/O."""

from dataclasses import replace
from typing import NamedTuple

from ..codecs.header import MAX_SIDE
from ..frames import CodedFrame, Item, StreamInfo
from ..transport import AnswerError
from . import amf

AUDIO, VIDEO, DATA = 8, 9, 18

_TAG_HEADER = 11
_TAG_TRAILER = 4
_FILE_HEADER = 9
_MAX_FILE_HEADER = 1024
_CLOCK_PERIOD = 1 << 32  # milliseconds

_KEYFRAME, _COMMAND_FRAME = 1, 5
_SETUP, _FRAME, _FRAME_WITHOUT_OFFSET, _MULTITRACK, _MODIFIER = 0, 1, 3, 6, 7
_PLAIN_CODECS = {2: "flv1", 3: "flashsv", 4: "vp6f", 5: "vp6a", 6: "flashsv2"}
_PACKETISED_CODECS = {7: "h264", 9: "mpeg4", 12: "hevc", 13: "av1"}  # 12 and 13 are a custom of CDNs
FOURCC_CODECS = {"avc1": "h264", "hvc1": "hevc", "av01": "av1", "vp09": "vp9", "vp08": "vp8"}


class Tag(NamedTuple):
    kind: int
    time_ms: int
    body: bytes


def split_tags(data: bytes | bytearray) -> tuple[list[Tag], int]:
    """The whole tags at the start of `data`, and the bytes that they take."""
    tags: list[Tag] = []
    offset = 0
    while offset + _TAG_HEADER <= len(data):
        start = offset + _TAG_HEADER
        header = data[offset:start]
        if header[0] > 0x3F:
            raise AnswerError("the FLV stream is garbled")
        end = start + int.from_bytes(header[1:4])
        if end > len(data):
            break
        tags.append(Tag(header[0], header[7] << 24 | int.from_bytes(header[4:7]), bytes(data[start:end])))
        offset = end + _TAG_TRAILER
    return tags, offset


class FlvStream:
    """Cuts the body of an HTTP-FLV reply into tags."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._skip: int | None = None  # bytes before the next tag; None until the file header has come

    def feed(self, data: bytes) -> list[Tag]:
        self._buffer += data
        if self._skip is None:
            if len(self._buffer) < _FILE_HEADER:
                return []
            header_size = int.from_bytes(self._buffer[5:_FILE_HEADER])
            if not self._buffer.startswith(b"FLV") or header_size > _MAX_FILE_HEADER:
                page = self._buffer.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<")
                raise AnswerError("the reply is a web page, not FLV" if page else "the reply is not FLV")
            self._skip = max(header_size, _FILE_HEADER) + _TAG_TRAILER
        self._drop(self._skip)
        tags, taken = split_tags(self._buffer)
        self._drop(self._skip + taken)
        return tags

    def _drop(self, count: int) -> None:
        self._skip = max(count - len(self._buffer), 0)
        del self._buffer[:count]


class FlvVideo:
    """Turns tags into items."""

    def __init__(self) -> None:
        self.has_audio = False
        self.has_frames = False
        self._info = StreamInfo(codec=None)
        self._sent: tuple[str | None, bytes] | None = None
        self._time_ms: int | None = None

    @property
    def is_announced(self) -> bool:
        """Whether metadata or a codec's setup says that there is video."""
        return bool(self._info.codec or self._info.width)

    def read(self, tag: Tag) -> list[Item]:
        if tag.kind == VIDEO and len(tag.body) > 1:
            return self._read_video(tag)
        if tag.kind == DATA:
            self._read_metadata(amf.decode(tag.body))
        self.has_audio |= tag.kind == AUDIO
        return []

    def _read_video(self, tag: Tag) -> list[Item]:
        body, frame_type = tag.body, tag.body[0] >> 4 & 7
        if frame_type == _COMMAND_FRAME:
            return []
        codec, packet_type, offset_ms, data = _enhanced(body) if body[0] & 0x80 else _legacy(body)
        if packet_type not in (_SETUP, _FRAME) or not data:
            return []
        if packet_type == _SETUP or codec != self._info.codec:
            self._info = replace(self._info, codec=codec, extradata=data if packet_type == _SETUP else b"")
        if packet_type == _SETUP:
            return []
        dts_ms = self._unwrap(tag.time_ms)
        frame = CodedFrame(data, (dts_ms + offset_ms) / 1000, dts_ms / 1000, frame_type == _KEYFRAME)
        self.has_frames = True
        if self._sent == (codec, self._info.extradata):
            return [frame]
        self._sent = codec, self._info.extradata
        return [self._info, frame]

    def _unwrap(self, time_ms: int) -> int:
        last, half = self._time_ms, _CLOCK_PERIOD // 2
        self._time_ms = time_ms if last is None else last + (time_ms - last + half) % _CLOCK_PERIOD - half
        return self._time_ms

    def _read_metadata(self, values: list[amf.Value]) -> None:
        if "onMetaData" in values[:2] and isinstance(fields := values[-1], dict):
            width, height = (_number(fields.get(key), MAX_SIDE) for key in ("width", "height"))
            self._info = replace(
                self._info,
                width=int(width) if width else None,
                height=int(height) if height else None,
                fps=_number(fields.get("framerate"), 300),
            )


def _number(value: amf.Value, most: int) -> float | None:
    return value if isinstance(value, float) and 1 <= value <= most else None


def _legacy(body: bytes) -> tuple[str, int, int, bytes]:
    """The codec, the packet type, the delay from decoding to display, and the data."""
    code = body[0] & 15
    if code in _PACKETISED_CODECS:
        return _PACKETISED_CODECS[code], body[1], int.from_bytes(body[2:5], signed=True), body[5:]
    if code not in _PLAIN_CODECS:
        raise AnswerError(f"the video is in an unknown codec (FLV id {code})")
    codec = _PLAIN_CODECS[code]
    return codec, _FRAME, 0, body[2 if codec.startswith("vp6") else 1 :]  # VP6 starts with its crop


def _enhanced(body: bytes) -> tuple[str, int, int, bytes]:
    """As `_legacy`. Of several tracks it takes the default one, whose id is 0."""
    packet_type, start, end = body[0] & 15, 1, len(body)
    while packet_type == _MODIFIER and start + 2 < end:
        size, start = body[start] + 1, start + 1
        if size == 256:
            size, start = int.from_bytes(body[start : start + 2]) + 1, start + 2
        packet_type, start = sum(body[start + size : start + size + 1]) & 15, start + size + 1
    several = False
    if packet_type == _MULTITRACK and start + 6 < end:
        if body[start + 5]:
            return "", _MULTITRACK, 0, b""
        several, packet_type = body[start] > 15, body[start] & 15
        fourcc, start = body[start + 1 : start + 5], start + 6
    else:
        fourcc, start = body[start : start + 4], start + 4
    if several:
        start, end = start + 3, start + 3 + int.from_bytes(body[start : start + 3])
    codec = FOURCC_CODECS.get(fourcc.decode("latin-1"), "")
    if not codec and packet_type == _SETUP:
        raise AnswerError("the video is in an unknown codec")
    offset_ms = 0
    if packet_type == _FRAME and codec in ("h264", "hevc"):
        offset_ms, start = int.from_bytes(body[start : start + 3], signed=True), start + 3
    packet_type = _FRAME if packet_type == _FRAME_WITHOUT_OFFSET else packet_type
    return codec, packet_type, offset_ms, body[start:end] if codec else b""
