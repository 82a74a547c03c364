"""WHEP's signalling: one POST to start, one DELETE to end."""

import ipaddress
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from http import HTTPStatus
from typing import NamedTuple
from urllib.parse import urlsplit

from ..http import HttpClient, StatusError, deadline, join_url
from ..rtp.live import relay
from ..rtp.sdp import MAX_SDP_BYTES
from ..text import decode_text
from ..transport import AnswerError, Sink, Source, SourceError
from .peer import Peer

_ENDPOINT = "the WHEP stream"
_DELETE_WAIT_S = 1.0


class _Reply(NamedTuple):
    status: int
    sdp: str
    session_url: str | None  # go2rtc gives none


async def read_whep(source: Source, sink: Sink) -> None:
    source = replace(source, url=source.url.removeprefix("whep+"))
    async with HttpClient(source) as http, AsyncExitStack() as cleanup:
        peer = _new_peer(source, cleanup)
        reply = await _post(http, source, await peer.offer())
        if reply.session_url:
            cleanup.push_async_callback(_delete, http, reply.session_url)
        if reply.status == HTTPStatus.NOT_ACCEPTABLE:
            await peer.close()
            peer = _new_peer(source, cleanup)
            await _take_counter_offer(http, source, reply, peer)
        else:
            await peer.take_answer(reply.sdp)
        await peer.connect(source.timeout_s)
        silence = f"the WebRTC server connected but sent no media in {source.timeout_s:g} s"
        await relay(peer, peer.receiver, sink, source.timeout_s, silence)


def _new_peer(source: Source, cleanup: AsyncExitStack) -> Peer:
    host = urlsplit(source.url).hostname or ""
    try:
        is_local = ipaddress.ip_address(host).is_loopback
    except ValueError:
        is_local = host == "localhost"
    peer = Peer(("::1" if ":" in host else "127.0.0.1") if is_local else None)
    cleanup.push_async_callback(peer.close)
    return peer


async def _post(http: HttpClient, source: Source, offer: str) -> _Reply:
    request = http.open(
        source.url, _ENDPOINT, method="POST", sdp=offer.encode(), accept=[HTTPStatus.NOT_ACCEPTABLE]
    )
    try:
        async with deadline(source.timeout_s, "the WHEP answer"), request as reply:
            sdp = decode_text(await reply.read(MAX_SDP_BYTES), errors="replace")
    except StatusError as error:
        if error.status == HTTPStatus.CONFLICT:
            raise AnswerError("nothing is live at the WHEP endpoint yet (HTTP 409)") from None
        raise
    location = reply.response.headers.get("Location")
    return _Reply(reply.response.status, sdp, join_url(reply.url, location) if location else None)


async def _take_counter_offer(http: HttpClient, source: Source, reply: _Reply, peer: Peer) -> None:
    if not reply.session_url or "m=" not in reply.sdp:
        raise AnswerError("the WHEP server accepts none of the codecs offered (HTTP 406)")
    answer = await peer.answer(reply.sdp)
    request = http.open(reply.session_url, _ENDPOINT, method="PATCH", sdp=answer.encode())
    async with deadline(source.timeout_s, "the reply to the WHEP answer"), request:
        pass


async def _delete(http: HttpClient, url: str) -> None:
    with suppress(SourceError):
        async with deadline(_DELETE_WAIT_S, _ENDPOINT), http.open(url, _ENDPOINT, method="DELETE"):
            pass
