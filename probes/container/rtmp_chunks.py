"""RTMP's chunk layer (RTMP specification 1.0, 5.3). No I/O."""

from dataclasses import dataclass, field

from ..transport import AnswerError
from .flv import Tag

MAX_PENDING_BYTES = 32 << 20
MAX_CHUNK_STREAMS = 256

_SET_CHUNK_SIZE, _ABORT = 1, 2
_FIRST_CHUNK_SIZE = 128
_HEADER_SIZES = (11, 7, 3, 0)
_EXTENDED_TIME = 0xFFFFFF


def chunked(chunk_stream: int, kind: int, body: bytes, stream_id: int = 0) -> bytes:
    """A message of time 0, as chunks."""
    header = bytes([chunk_stream, 0, 0, 0, *len(body).to_bytes(3), kind]) + stream_id.to_bytes(4, "little")
    parts = (body[at : at + _FIRST_CHUNK_SIZE] for at in range(0, len(body), _FIRST_CHUNK_SIZE))
    return header + bytes([0xC0 | chunk_stream]).join(parts)


@dataclass(slots=True)
class _ChunkStream:
    time_ms: int = 0
    step_ms: int = 0
    length: int = 0
    kind: int = 0
    extended_time: bytes = b""
    body: bytearray = field(default_factory=bytearray)


class ChunkReader:
    def __init__(self) -> None:
        self._buffer = bytearray()
        self._chunk_size = _FIRST_CHUNK_SIZE
        self._streams: dict[int, _ChunkStream] = {}

    def feed(self, data: bytes) -> list[Tag]:
        """The messages that `data` completes."""
        self._buffer += data
        messages: list[Tag] = []
        offset = 0
        while offset < len(self._buffer) and (end := self._read_chunk(offset, messages)):
            offset = end
        del self._buffer[:offset]
        if sum(len(stream.body) for stream in self._streams.values()) > MAX_PENDING_BYTES:
            raise AnswerError(f"unfinished RTMP messages are over the limit of {MAX_PENDING_BYTES >> 20} MB")
        return messages

    def _read_chunk(self, offset: int, messages: list[Tag]) -> int | None:
        """Where the chunk ends. None, with nothing changed, if it has not all come."""
        buffer = self._buffer
        form, number = buffer[offset] >> 6, buffer[offset] & 63
        fields = offset + 1 + (number + 1 if number < 2 else 0)
        start = fields + _HEADER_SIZES[form]
        if start > len(buffer):
            return None
        if number < 2:
            number = 64 + int.from_bytes(buffer[offset + 1 : fields], "little")
        stream = self._stream(number)
        step_ms, length, extended_time = stream.step_ms, stream.length, stream.extended_time
        if form < 2:
            length = int.from_bytes(buffer[fields + 3 : fields + 6])
        if form < 3:
            step_ms, extended_time = int.from_bytes(buffer[fields : fields + 3]), b""
            if step_ms == _EXTENDED_TIME:
                extended_time = bytes(buffer[start : start + 4])
                step_ms, start = int.from_bytes(extended_time), start + 4
        elif extended_time:
            # Servers differ on whether a message's later chunks repeat its extended time.
            if start + 4 > len(buffer):
                return None
            if not stream.body or buffer.startswith(extended_time, start):
                start += 4
        received = len(stream.body) if form == 3 or length == stream.length else 0
        end = start + min(length - received, self._chunk_size)
        if end > len(buffer):
            return None

        if not received:
            stream.body.clear()
            stream.time_ms = (step_ms + (stream.time_ms if form else 0)) & 0xFFFF_FFFF
            stream.step_ms, stream.length, stream.extended_time = step_ms, length, extended_time
            if form < 2:
                stream.kind = buffer[fields + 6]
        stream.body += buffer[start:end]
        if len(stream.body) == length:
            message = Tag(stream.kind, stream.time_ms, bytes(stream.body))
            stream.body.clear()
            self._obey(message)
            messages.append(message)
        return end

    def _stream(self, number: int) -> _ChunkStream:
        if number not in self._streams:
            if len(self._streams) >= MAX_CHUNK_STREAMS:
                raise AnswerError("the RTMP stream is garbled")
            self._streams[number] = _ChunkStream()
        return self._streams[number]

    def _obey(self, message: Tag) -> None:
        if message.kind == _SET_CHUNK_SIZE:
            self._chunk_size = int.from_bytes(message.body[:4]) & 0x7FFF_FFFF
            if not self._chunk_size:
                raise AnswerError("the RTMP stream is garbled")
        elif message.kind == _ABORT and (stream := self._streams.get(int.from_bytes(message.body[:4]))):
            stream.body.clear()
