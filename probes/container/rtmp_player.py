"""The playing side of an RTMP session (RTMP specification 1.0, 5.2 and 7). No I/O."""

import os
import re
from urllib.parse import quote, urlencode, urlsplit

from ..transport import AnswerError, Source, SourceError
from . import amf
from .flv import AUDIO, DATA, FOURCC_CODECS, VIDEO, Tag, split_tags
from .rtmp_chunks import ChunkReader, chunked

_VERSION = b"\3"
_HANDSHAKE_BYTES = 1536
_ACKNOWLEDGEMENT, _USER_CONTROL, _WINDOW, _AMF3_COMMAND, _COMMAND, _AGGREGATE = 3, 4, 5, 17, 20, 22
_STREAM_END, _BUFFER_LENGTH, _PING, _PONG = b"\0\1", b"\0\3", b"\0\6", b"\0\7"
_CONTROL_CHUNKS, _COMMAND_CHUNKS, _STREAM_CHUNKS = 2, 3, 8
_CONNECT, _CREATE_STREAM = 1, 2  # transaction ids
_LIVE_OR_RECORDED = -2000
_BUFFER_MS = 3000
_ENDINGS = {"NetStream.Play.Stop", "NetStream.Play.UnpublishNotify", "NetStream.Play.Complete"}


class RtmpPlayer:
    """Feed it what the server sends, and send the server what `take_output` gives."""

    def __init__(self, source: Source) -> None:
        self.playing = False  # the request to play has been made
        self.ended = False
        self._application_url, self._application, self._name = _split_address(source)
        self._handshake: bytes | None = b""
        self._chunks = ChunkReader()
        self._output = _VERSION + bytes(8) + os.urandom(_HANDSHAKE_BYTES - 8)
        self._window = 2_500_000
        self._received = self._acknowledged = 0

    def take_output(self) -> bytes:
        output, self._output = self._output, b""
        return output

    def feed(self, data: bytes) -> list[Tag]:
        self._received += len(data)
        if self._handshake is not None:
            data = self._shake_hands(self._handshake + data)
        tags: list[Tag] = []
        for message in self._chunks.feed(data):
            if message.kind in (AUDIO, VIDEO, DATA):
                tags.append(message)
            elif message.kind == _AGGREGATE:
                parts, _ = split_tags(message.body)
                shift = message.time_ms - parts[0].time_ms if parts else 0
                tags += [part._replace(time_ms=part.time_ms + shift) for part in parts]
            else:
                self._answer(message)
        if self._received - self._acknowledged >= self._window // 2:
            self._acknowledged = self._received
            self._control(_ACKNOWLEDGEMENT, (self._received & 0xFFFF_FFFF).to_bytes(4))
        return tags

    def _shake_hands(self, received: bytes) -> bytes:
        """Gives what follows the handshake."""
        if received[:1] not in (b"", _VERSION):
            raise AnswerError("the server does not speak RTMP")
        end = 1 + 2 * _HANDSHAKE_BYTES
        if len(received) < end:
            self._handshake = received
            return b""
        self._handshake = None
        self._output += received[1 : 1 + _HANDSHAKE_BYTES]
        client: amf.Value = {
            "app": self._application,
            "tcUrl": self._application_url,
            "flashVer": "LNX 9,0,124,2 (gopwatch)",
            "fpad": False,
            "capabilities": 15,
            "audioCodecs": 4071,
            "videoCodecs": 252,
            "videoFunction": 1,
            "fourCcList": list(FOURCC_CODECS),
        }
        self._output += chunked(_COMMAND_CHUNKS, _COMMAND, amf.encode("connect", _CONNECT, client))
        return received[end:]

    def _answer(self, message: Tag) -> None:
        body = message.body
        if message.kind == _WINDOW:
            self._window = max(int.from_bytes(body[:4]), 4096)
        elif message.kind == _USER_CONTROL:
            if body.startswith(_PING):
                self._control(_USER_CONTROL, _PONG + body[2:6])
            self.ended |= self.playing and body.startswith(_STREAM_END)
        elif message.kind in (_COMMAND, _AMF3_COMMAND):
            self._follow(amf.decode(body[message.kind == _AMF3_COMMAND :]))

    def _follow(self, command: list[amf.Value]) -> None:
        name, transaction, _, result = [*command, None, None, None, None][:4]
        status = result if isinstance(result, dict) else {}
        code = str(status.get("code"))
        if name == "_error" or status.get("level") == "error":
            raise _refusal(code)
        if name == "onStatus":
            self.ended |= code in _ENDINGS
        elif name == "_result" and transaction == _CONNECT:
            self._output += chunked(
                _COMMAND_CHUNKS, _COMMAND, amf.encode("createStream", _CREATE_STREAM, None)
            )
        elif name == "_result" and transaction == _CREATE_STREAM and not self.playing:
            stream_id = int(result) if isinstance(result, float) and 0 <= result < 1 << 32 else 1
            play = amf.encode("play", 0, None, self._name, _LIVE_OR_RECORDED)
            self._output += chunked(_STREAM_CHUNKS, _COMMAND, play, stream_id)
            self._control(_USER_CONTROL, _BUFFER_LENGTH + stream_id.to_bytes(4) + _BUFFER_MS.to_bytes(4))
            self.playing = True

    def _control(self, kind: int, body: bytes) -> None:
        self._output += chunked(_CONTROL_CHUNKS, kind, body)


def _split_address(source: Source) -> tuple[str, str, str]:
    """The application's URL, the application, and the stream's name, split as FFmpeg splits them."""
    url = urlsplit(source.url, allow_fragments=False)
    query = url.query
    if source.username is not None:
        # Playing has no login of its own in RTMP. These are the arguments that MediaMTX reads.
        login = urlencode({"user": source.username, "pass": source.password or ""}, quote_via=quote)
        query = f"{query}&{login}" if query else login
    parts = url.path.strip("/").split("/")
    depth = 2 if len(parts) > 2 and ":" not in parts[1] else 1
    application, name = "/".join(parts[:depth]), "/".join(parts[depth:])
    suffix = f"?{query}" if query else ""
    if name:
        name += suffix
    else:
        application += suffix
    return f"{url.scheme}://{url.netloc}/{application}", application, name


def _refusal(code: str) -> SourceError:
    """The server's own description is left out, since it may repeat the stream key."""
    if code == "NetStream.Play.StreamNotFound":
        return AnswerError("the server has no stream of this name")
    known = re.fullmatch(r"Net(Stream|Connection)(\.[A-Za-z]{1,24}){1,3}", code)
    return AnswerError(f"the server refused to play the stream{f' ({code})' if known else ''}")
