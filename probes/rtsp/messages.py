"""RTSP's wire format: replies and interleaved packets out of a byte stream, and requests into one."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ..rtp.sdp import MAX_SDP_BYTES
from ..transport import AnswerError

MAX_HEADER_BYTES = 64 << 10
MAX_BODY_BYTES = MAX_SDP_BYTES
MAX_GARBAGE_BYTES = 1 << 20

_METHODS = rb"OPTIONS|ANNOUNCE|[GS]ET_PARAMETER|REDIRECT|TEARDOWN|PLAY_NOTIFY"
_START_LINE = re.compile(rb"RTSP/\d\.\d +(\d{3})|(" + _METHODS + rb") \S{1,2048} RTSP/")
_NEXT_START = re.compile(rb"\$[\x00-\x1f]..[\x80-\xbf]|" + _START_LINE.pattern, re.DOTALL)
_LONGEST_START = 2100
_HEADER_END = re.compile(rb"\n\r?\n")
_UNSAFE = re.compile(r"[\x00-\x1f\x7f]")


class Interleaved(NamedTuple):
    channel: int
    data: bytes


@dataclass(frozen=True, slots=True)
class Message:
    """A reply, with a `status`; or a request of the server, with a `method`."""

    status: int
    method: str
    headers: list[tuple[str, str]]  # names in lower case
    body: bytes = b""

    def header(self, name: str) -> str:
        return next(iter(self.all(name)), "")

    def all(self, name: str) -> list[str]:
        return [value for key, value in self.headers if key == name]

    def options(self, name: str) -> dict[str, str]:
        """A header like `RTP/AVP;unicast;ssrc=1F`, with its keys in lower case."""
        pairs = (each.partition("=") for each in self.header(name).split(";"))
        return {key.strip().lower(): value.strip(' "') for key, _, value in pairs}

    @property
    def cseq(self) -> int | None:
        return number(self.header("cseq"))


def number(text: str | None) -> int | None:
    """The number that `text` starts with, as in `60` or `8000-8001`."""
    match = re.match(r"[0-9]{1,18}", text or "")
    return int(match[0]) if match else None


class MessageParser:
    """Takes bytes cut anywhere. Cameras under load drop parts of their writes, so garbage is skipped."""

    def __init__(self) -> None:
        self._buffer = b""
        self._needed = 0
        self._garbage_run = 0
        self.skipped_bytes = 0

    def feed(self, data: bytes) -> list[Message | Interleaved]:
        buffer = self._buffer = self._buffer + data
        if len(buffer) < self._needed:
            return []
        found: list[Message | Interleaved] = []
        offset, size, self._needed = 0, len(buffer), 0
        while size - offset >= 5:
            if buffer[offset] == 0x24 and buffer[offset + 4] >> 6 == 2:  # `$`, and RTP's version
                end = offset + 4 + (buffer[offset + 2] << 8 | buffer[offset + 3])
                if end > size:
                    self._needed = end - offset
                    break
                found.append(Interleaved(buffer[offset + 1], buffer[offset + 4 : end]))
            elif start := _START_LINE.match(buffer, offset):
                message, end = self._read_message(buffer, start)
                if message is None:
                    break
                found.append(message)
            elif (end := self._skip_garbage(buffer, offset)) > offset:
                offset = end
                continue
            else:
                break
            offset, self._garbage_run = end, 0
        self._buffer = buffer[offset:]
        return found

    def _read_message(self, buffer: bytes, start: re.Match[bytes]) -> tuple[Message | None, int]:
        offset = start.start()
        blank = _HEADER_END.search(buffer, offset, offset + MAX_HEADER_BYTES)
        if blank is None:
            if len(buffer) - offset >= MAX_HEADER_BYTES:
                raise AnswerError(f"the headers of a reply are over the limit of {MAX_HEADER_BYTES >> 10} kB")
            return None, 0
        headers = _parse_headers(buffer[offset : blank.start()].decode(errors="surrogateescape"))
        length = next((number(value) for name, value in headers if name == "content-length"), 0) or 0
        if length > MAX_BODY_BYTES:
            raise AnswerError(f"the body of a reply is over the limit of {MAX_BODY_BYTES >> 10} kB")
        end = blank.end() + length
        if end > len(buffer):
            self._needed = end - offset
            return None, 0
        status, method = int(start[1] or 0), (start[2] or b"").decode()
        return Message(status, method, headers, buffer[blank.end() : end]), end

    def _skip_garbage(self, buffer: bytes, offset: int) -> int:
        start = _NEXT_START.search(buffer, offset + 1)
        end = start.start() if start else max(offset, len(buffer) - _LONGEST_START)
        self._garbage_run += end - offset
        self.skipped_bytes += len(buffer[offset:end].strip(b"\r\n\0 "))
        if self._garbage_run > MAX_GARBAGE_BYTES:
            raise AnswerError("the server sends data that is not RTSP")
        return end


def _parse_headers(head: str) -> list[tuple[str, str]]:
    headers: list[tuple[str, str]] = []
    for line in head.split("\n")[1:]:
        name, colon, value = line.partition(":")
        if line[:1] in (" ", "\t") and headers and not re.fullmatch(r"\s*[\w-]+", name if colon else ""):
            headers[-1] = (headers[-1][0], f"{headers[-1][1]} {line.strip()}")  # a folded line
        elif colon:
            headers.append((name.strip().lower(), value.strip()))
    return headers


def serialize(first_line: str, headers: Mapping[str, str]) -> bytes:
    """Values come from users and from servers, and neither can start a line of their own."""
    lines = [first_line, *(f"{name}: {value}" for name, value in headers.items()), "", ""]
    return "\r\n".join(_UNSAFE.sub(" ", line) for line in lines).encode(errors="surrogateescape")


def interleave(channel: int, data: bytes) -> bytes:
    return bytes([0x24, channel]) + len(data).to_bytes(2) + data
