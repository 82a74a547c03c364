"""Where a rendition's playlist is, and the way back to the configured URL when that goes stale."""

from ..transport import AnswerError
from .ladder import Rung, rungs_of
from .loader import Loader
from .playlist import MediaPlaylist


class PlaylistAddress:
    def __init__(self, loader: Loader, configured: str, rung: Rung, *, follows_best: bool) -> None:
        self._loader = loader
        self._configured = configured
        self._follows_best = follows_best
        self.rung = rung
        self._backup = 0
        self._inner: Rung | None = None
        self._stale = False

    def renew(self, *, try_backup: bool) -> None:
        """Make the next load start from the configured URL, which hands out fresh tokens and hosts."""
        self._stale, self._inner = True, None
        self._backup += try_backup

    async def load(self) -> MediaPlaylist:
        if self._stale:
            self._stale = False
            top = await self._loader.playlist(self._configured)
            self.rung = self._find(rungs_of(top, self._configured))
            if isinstance(top, MediaPlaylist):
                return top
        for _ in range(2):
            rung = self._inner or self.rung
            uri = rung.uris[self._backup % len(rung.uris)]
            playlist = await self._loader.playlist(rung.base, uri, rung.variables)
            if isinstance(playlist, MediaPlaylist):
                return playlist
            # Some servers answer with a second master playlist, which holds the session.
            self._inner = rungs_of(playlist, rung.base)[0]
        raise AnswerError("the master playlist leads only to further master playlists")

    def _find(self, rungs: list[Rung]) -> Rung:
        if same := next((rung for rung in rungs if rung.name == self.rung.name), None):
            return same
        if self._follows_best:
            return rungs[0]
        raise AnswerError(f"the master playlist no longer lists the rendition {self.rung.name}")
