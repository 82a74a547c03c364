"""Requests with their login, redirects and session, and what a refusal means in plain words."""

from collections.abc import Mapping
from contextlib import suppress

from ..transport import AnswerError, Source, SourceError
from .auth import Login
from .connection import Connection
from .messages import Message, number
from .urls import redirect_url, request_target, server_of

MAX_REDIRECTS = 5

_DEFAULT_SESSION_TIMEOUT_S = 60
_MAX_LOGIN_ATTEMPTS = 4
_REFUSALS = {
    403: "the server forbids access to the stream",
    404: "the server has no stream at this path",
    453: "the server has no bandwidth left for another viewer",
    454: "the server has forgotten the session",
    461: "the server offers the stream neither over TCP nor over unicast UDP",
    503: "the server is unavailable or has too many viewers",
}


class Client:
    """Talks to the server at `url`, which changes when `describe` is redirected."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.url = source.url
        self.connection: Connection
        self._connected = False
        self._login: Login | None = None
        self._headers: dict[str, str] = {}
        self.methods: set[str] = set()  # those that the server lists
        self.session_id: str | None = None
        self.session_timeout_s: int = _DEFAULT_SESSION_TIMEOUT_S

    async def describe(self) -> Message:
        for _ in range(MAX_REDIRECTS + 1):
            await self._connect()
            reply = await self.request(method := "OPTIONS", self.url)
            self.methods = set(reply.header("public").upper().replace(",", " ").split())
            if not _is_redirect(reply) and reply.status != 401:  # some servers refuse OPTIONS, and play
                reply = await self.request(method := "DESCRIBE", self.url, {"Accept": "application/sdp"})
            if not _is_redirect(reply):
                if reply.status >= 300:
                    raise self.refusal(reply, method)
                return reply
            self.url = redirect_url(self.url, reply.header("location"))
        raise AnswerError(f"the server redirects more than {MAX_REDIRECTS} times")

    async def request(
        self, method: str, url: str, headers: Mapping[str, str] | None = None, timeout_s: float | None = None
    ) -> Message:
        """Logs in where that is asked for. The reply may still be a refusal."""
        target, attempts = request_target(url), 0
        while True:
            reply = await self._exchange(method, target, headers or {}, timeout_s or self._source.timeout_s)
            attempts += 1
            if reply.status != 401 or self._login is None or attempts > _MAX_LOGIN_ATTEMPTS:
                break
            if not self._login.challenged(reply.all("www-authenticate")):
                break
        if reply.status < 300:
            self._note_session(reply, method)
            if self._login:
                self._login.accepted()
        return reply

    def refusal(self, reply: Message, method: str) -> SourceError:
        if reply.status != 401:
            reason = _REFUSALS.get(reply.status, "the server refused the request")
        elif self._login or "Authorization" in self._headers:
            reason = "the server refused the login; check the username and password"
        elif self._source.username or self._source.token:
            reason = f"the stream is redirected to {self.connection.server}, which is not given the login"
        else:
            reason = "the server asks for a login, and no username and password are set"
        # The server's own words are left out: they may repeat the URL.
        return AnswerError(f"{reason} ({reply.status} to {method})")

    async def tear_down(self, url: str, timeout_s: float) -> None:
        """Cameras allow few sessions, and keep one that is not ended for its whole timeout."""
        if self.session_id and not self.connection.failure:
            with suppress(SourceError):
                await self.request("TEARDOWN", url, timeout_s=timeout_s)

    def close(self) -> None:
        if self._connected:
            self.connection.close()

    async def _connect(self) -> None:
        source, server, home = self._source, server_of(self.url), server_of(self._source.url)
        await self._reconnect()
        self._login, self._headers = None, {"User-Agent": "gopwatch"}
        if server.host == home.host and server.tls >= home.tls:
            if source.username is not None or source.password is not None:
                self._login = Login(source.username or "", source.password or "")
            if source.token:
                self._headers["Authorization"] = f"Bearer {source.token}"
            self._headers |= source.headers

    async def _reconnect(self) -> None:
        self.close()
        self.connection = await Connection.open(server_of(self.url), self._source)
        self._connected = True

    async def _exchange(self, method: str, url: str, extra: Mapping[str, str], timeout_s: float) -> Message:
        headers = {**self._headers, **extra}
        if self.session_id:
            headers["Session"] = self.session_id
        if self._login and (authorization := self._login.authorization(method, url)):
            headers["Authorization"] = authorization
        try:
            return await self.connection.request(method, url, headers, timeout_s)
        except SourceError:
            if self.session_id or not self.connection.hung_up_after_reply:
                raise
        await self._reconnect()  # some servers hang up after OPTIONS, or after each 401
        return await self.connection.request(method, url, headers, timeout_s)

    def _note_session(self, reply: Message, method: str) -> None:
        if method == "SETUP":
            self.session_id = reply.header("session").partition(";")[0].strip() or None
        if announced := number(reply.options("session").get("timeout")):
            # Cameras announce one timeout in SETUP and another in PLAY.
            self.session_timeout_s = min(self.session_timeout_s, announced)


def _is_redirect(reply: Message) -> bool:
    return 300 <= reply.status < 400 and bool(reply.header("location"))
