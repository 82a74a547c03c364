"""Loads what a playlist names. Only a playlist that is itself a local file may name local files."""

import asyncio
import base64
import binascii
import re
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote, unquote_to_bytes

from ..clock import wall_offset
from ..http import ByteRange, HttpClient, is_web, join_url, too_large
from ..transport import SourceError
from .playlist import MAX_PLAYLIST_BYTES, MasterPlaylist, MediaPlaylist, parse_playlist

_ABANDONED_AFTER_S = 60
_PARSED_ON_THE_LOOP = 4096  # bytes; below this a thread costs more than the parsing


class Loader:
    def __init__(self, http: HttpClient, timeout_s: float) -> None:
        self._http = http
        self._timeout_s = timeout_s
        self._written: dict[str, tuple[float, float]] = {}  # by local playlist: mtime, and that as monotonic

    def forget_cookies(self) -> None:
        self._http.forget_cookies()

    def deadline_s(self, media_s: float = 0) -> float:
        return 2 * self._timeout_s + 3 * media_s

    async def load(
        self, base: str, uri: str, what: str, limit: int, part: ByteRange | None = None, media_s: float = 0
    ) -> tuple[bytes, str]:
        """The bytes of `uri` as the playlist at `base` means it, and where they were found."""
        if uri[:5].lower() == "data:":
            return _inline(uri, what), base
        if is_web(base) or is_web(uri):
            url = join_url(base, uri) if uri else base
            return await self._http.get(
                url, what, limit=limit, deadline_s=self.deadline_s(media_s), part=part
            )
        return await asyncio.to_thread(_read_file, Path(base), uri, what, limit, part)

    async def playlist(
        self, base: str, uri: str = "", variables: Mapping[str, str] | None = None
    ) -> MasterPlaylist | MediaPlaylist:
        what = "the rendition's playlist" if uri else "the playlist"
        playlist = await parse(*await self.load(base, uri, what, MAX_PLAYLIST_BYTES), variables)
        if isinstance(playlist, MediaPlaylist) and not playlist.ended and not is_web(playlist.location):
            return replace(playlist, ended=await asyncio.to_thread(self._is_abandoned, playlist))
        return playlist

    def _is_abandoned(self, playlist: MediaPlaylist) -> bool:
        """A file with no end tag that nobody writes to is a recording, and is read whole."""
        try:
            mtime = Path(playlist.location).stat().st_mtime
        except OSError:
            return False
        # Only the first look goes by the wall clock, so that a step of it ends no stream.
        known, written = self._written.get(playlist.location, (mtime, mtime - wall_offset()))
        now = time.monotonic()
        written = min(written, now) if known == mtime else now
        self._written[playlist.location] = mtime, written
        return now - written > max(_ABANDONED_AFTER_S, 3 * playlist.target_s)


async def parse(
    data: bytes, location: str, variables: Mapping[str, str] | None = None
) -> MasterPlaylist | MediaPlaylist:
    if len(data) <= _PARSED_ON_THE_LOOP:
        return parse_playlist(data, location, variables)
    return await asyncio.to_thread(parse_playlist, data, location, variables)


def _inline(uri: str, what: str) -> bytes:
    kind, _, text = uri.partition(",")
    try:
        data = unquote_to_bytes(text)
        return base64.b64decode(data + b"==") if kind.lower().endswith(";base64") else data
    except (binascii.Error, UnicodeError):
        raise SourceError(f"the data: address of {what} is malformed") from None


def _read_file(playlist: Path, uri: str, what: str, limit: int, part: ByteRange | None) -> tuple[bytes, str]:
    as_url = unquote(re.sub(r"(?i)^file://(localhost)?|\?.*", "", uri)).replace("\\", "/")
    # A playlist that was saved on Windows has its names in a code page; the files themselves may not.
    from_windows = as_url.encode(errors="surrogateescape").decode("cp1252", "replace")
    meant = playlist.parent / as_url if uri else playlist
    candidates = [playlist.parent / uri, meant, playlist.parent / from_windows]
    try:
        path = next((each for each in candidates if each.is_file()), None)
        if path is None:
            raise SourceError(f"{what} was not found: there is no file {str(meant)!r}")
        if (part.length if part else path.stat().st_size) > limit:
            raise too_large(what, limit)
        with path.open("rb") as file:
            file.seek(part.offset if part else 0)
            return file.read(part.length if part else -1), str(path)
    except OSError as error:
        raise SourceError(f"{what} cannot be read: {error.strerror}") from None
