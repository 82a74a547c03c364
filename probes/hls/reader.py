"""The HLS transport: finds out what the address serves, and follows the chosen renditions."""

import asyncio
from collections.abc import Generator
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit

from ..container.live import read_flv
from ..container.truncation import is_mp4
from ..frames import Outage
from ..http import HttpClient, Reply, deadline, is_web
from ..mpegts import looks_like_ts
from ..transport import AnswerError, NoVideoError, Reason, Rendition, Sink, Source, SourceError
from .address import PlaylistAddress
from .cursor import Position, in_hand_s
from .follower import Follower
from .ladder import Rung, choose, rungs_of
from .loader import Loader, parse
from .plain import read_download, read_ts
from .playlist import MAX_PLAYLIST_BYTES, MasterPlaylist, MediaPlaylist

_SNIFFED_BYTES = 2048
_OTHER_FILES = (b"\x1a\x45\xdf\xa3", b"DKIF", b"RIFF", b"OggS", b"\0\0\0\1", b"\0\0\1")
_FIRST_RETRY_S, _LONGEST_RETRY_S = 1.0, 15.0


async def read_hls(source: Source, sink: Sink) -> None:
    async with HttpClient(source) as http:
        loader = Loader(http, source.timeout_s)
        if is_web(source.url):
            with _hint_at_whep(source.url):
                playlist = await _open(source, sink, http, loader.deadline_s())
        else:
            playlist = await loader.playlist(source.url)
        if playlist is not None:
            await _Presentation(source, sink, loader).follow(playlist)


@contextmanager
def _hint_at_whep(url: str) -> Generator[None]:
    try:
        yield
    except AnswerError as error:
        if not urlsplit(url).path.rstrip("/").endswith("/whep"):
            raise
        raise AnswerError(f"{error}; for WebRTC, put whep+ before the URL") from None


async def _open(
    source: Source, sink: Sink, http: HttpClient, deadline_s: float
) -> MasterPlaylist | MediaPlaylist | None:
    """The playlist; or None, once an address that serves media itself has been read to its end."""
    async with deadline(deadline_s, "the playlist") as limit, http.open(source.url, "the playlist") as reply:
        head = await _head_of(reply)
        if looks_like_ts(head):
            read = read_ts
        elif is_mp4(head) or head.startswith(_OTHER_FILES):
            read = read_download
        elif head.startswith(b"FLV"):
            read = _read_flv_anew
        else:
            return await parse(await reply.read(MAX_PLAYLIST_BYTES, head=head), reply.url)
        limit.reschedule(None)
        await read(source, sink, Reply(reply.url, "the stream", reply.response), head)
        return None


async def _read_flv_anew(source: Source, sink: Sink, reply: Reply, _head: bytes) -> None:
    reply.response.close()
    await read_flv(source, sink)


async def _head_of(reply: Reply) -> bytes:
    head = b""
    while len(head) < _SNIFFED_BYTES and (chunk := await reply.read_some()):
        head += chunk
    return head


class _Presentation:
    def __init__(self, source: Source, sink: Sink, loader: Loader) -> None:
        self._source = source
        self._sink = sink
        self._loader = loader

    async def follow(self, first: MasterPlaylist | MediaPlaylist) -> None:
        best, *lower = choose(rungs_of(first, self._source.url), self._source.renditions)
        address = self._address(best, follows_best=isinstance(self._source.renditions, str))
        playlist = first if isinstance(first, MediaPlaylist) else await _load_any(address)
        resume = Position.parse(self._source.resume.get(best.name))
        top = Follower(self._source, self._sink, self._loader, address, playlist, top=True, resume=resume)
        top.note(first.oddities)
        grace_s = in_hand_s(playlist)
        leader = asyncio.create_task(top.run())
        tasks = {
            leader,
            *(asyncio.create_task(self._follow_lower(rung, top.live, grace_s)) for rung in lower),
        }
        try:
            while tasks:
                patience_s = grace_s if leader.done() and top.live else None
                done, tasks = await asyncio.wait(
                    tasks, timeout=patience_s, return_when=asyncio.FIRST_COMPLETED
                )
                if not done:
                    break
                await asyncio.gather(*done)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _follow_lower(self, rung: Rung, live: bool, grace_s: float) -> None:
        address = self._address(rung, follows_best=False)
        pace = "buffered" if live else "stored"
        rendition = Rendition(name=rung.name, top=False, pace=pace, declared_kbps=rung.variant.kbps)
        position = Position.parse(self._source.resume.get(rung.name))
        retry_s = _FIRST_RETRY_S
        while True:
            follower = None
            try:
                playlist = await _load_any(address)
                follower = Follower(
                    self._source, self._sink, self._loader, address, playlist, top=False, resume=position
                )
                await follower.run()
                if not live:
                    return
                await asyncio.sleep(2 * grace_s)  # the top rendition is likely to end too
                reason = Reason("this rendition has ended while the others go on", answered=True)
            except SourceError as error:
                if isinstance(error, NoVideoError) and not (rung.variant.height or rung.variant.codecs):
                    return  # the sound alone, which the master playlist did not tell
                reason = error.reason
            await self._sink.send(rendition, [Outage(*reason)])
            if not live:
                return
            if follower and follower.position != position:
                position, retry_s = follower.position, _FIRST_RETRY_S
            await asyncio.sleep(retry_s)
            retry_s = min(2 * retry_s, _LONGEST_RETRY_S)
            address.renew(try_backup=False)

    def _address(self, rung: Rung, *, follows_best: bool) -> PlaylistAddress:
        return PlaylistAddress(self._loader, self._source.url, rung, follows_best=follows_best)


async def _load_any(address: PlaylistAddress) -> MediaPlaylist:
    """The rendition's playlist, or else that of one of its backups."""
    for _ in address.rung.uris[1:]:
        with suppress(SourceError):
            return await address.load()
        address.renew(try_backup=True)
    return await address.load()
