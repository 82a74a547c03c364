"""RTP that is sent to us: `rtp://HOST:PORT`, or an SDP file."""

import asyncio
import ipaddress
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

from ..datagrams import Endpoint, endpoint_of, listen
from ..text import decode_text, read_limited
from ..transport import Sink, Source, SourceError
from .live import relay
from .receiver import RtpReceiver
from .sdp import CODECS, MAX_SDP_BYTES, Description, Media, parse_sdp


async def read_rtp(source: Source, sink: Sink) -> None:
    if source.url.lower().startswith("rtp://"):
        endpoint = endpoint_of(source)
        receiver = RtpReceiver(codec=_named_codec(source.url), program=source.program)
    else:
        video = (await asyncio.to_thread(read_sdp_file, Path(source.url))).video()
        endpoint = _endpoint_for(video)
        receiver = RtpReceiver(video.formats, program=source.program)
    silence = f"no media: nothing arrived on UDP port {endpoint} in {source.timeout_s:g} s"
    with await listen(endpoint) as listener:
        await relay(listener, receiver, sink, source.timeout_s, silence)


def read_sdp_file(path: Path) -> Description:
    data = read_limited(path, "the SDP file", MAX_SDP_BYTES, SourceError)
    # Only titles and the like can be outside ASCII, so their code page does not matter.
    description = parse_sdp(decode_text(data, errors="replace"))
    if not description.media:
        raise SourceError("the file is not a session description (SDP): it has no m= line")
    return description


def _named_codec(url: str) -> str | None:
    names = parse_qs(urlsplit(url).query).get("codec")
    if not names:
        return None
    if codec := CODECS.get(names[0].lower().replace(".", "").replace("-", "")):
        return codec
    raise SourceError(f"?codec= takes one of {', '.join(dict.fromkeys(CODECS.values()))}")


def _endpoint_for(video: Media) -> Endpoint:
    if "SAVP" in video.protocol:
        raise SourceError("the SDP describes encrypted RTP (SRTP), which is read only through WHEP")
    if not 0 < video.port <= 65535:
        raise SourceError("the SDP gives no port for its video; if it is a camera's, use the rtsp:// address")
    try:
        address = ipaddress.ip_address(video.address or "")
    except ValueError:
        return Endpoint("127.0.0.1" if video.address == "localhost" else "0.0.0.0", video.port)
    if address.is_multicast:
        return Endpoint(str(address), video.port, senders=video.senders)
    if address.is_loopback:
        return Endpoint(str(address), video.port)
    # It may be the sender's own address, or ours as seen from beyond a NAT.
    return Endpoint("0.0.0.0" if address.version == 4 else "::", video.port)
