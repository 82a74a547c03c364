"""HTTP for transports: limits, deadlines, and secrets that stay with the host they were given for."""

import asyncio
import base64
import socket
import ssl
from collections.abc import AsyncGenerator, Collection, Generator
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass
from http import HTTPStatus
from typing import NamedTuple, Self
from urllib.parse import quote, urljoin, urlsplit

import aiohttp
from aiohttp.abc import AbstractResolver, ResolveResult
from yarl import URL

from .connecting import resolve, tls_context
from .text import over_limit
from .transport import AnswerError, Source, SourceError, network_error

MAX_REDIRECTS = 10
MAX_HEADER_BYTES = 32 << 10
MAX_COOKIES = 100

_REDIRECTS = (301, 302, 303, 307, 308)
_KEEP_ALIVE_S = 30
# Signed URLs break when they are normalised, so only what cannot be sent at all is escaped.
_SENT_AS_IS = "%/?:@!$&'()*+,;=[]~|"


class ByteRange(NamedTuple):
    offset: int
    length: int


class StatusError(AnswerError):
    def __init__(self, status: int, what: str) -> None:
        phrase = next((f" {known.phrase}" for known in HTTPStatus if known == status), "")
        problem = {
            401: f"the login for {what} is missing or was refused",
            403: f"access to {what} was refused",
            404: f"{what} was not found",
            410: f"{what} is gone",
        }.get(status, f"the server failed to give {what}")
        super().__init__(f"{problem} (HTTP {status}{phrase})")
        self.status = status


@dataclass(frozen=True, slots=True)
class Reply:
    """A successful reply whose body is still to be read."""

    url: str  # after redirects
    what: str
    response: aiohttp.ClientResponse

    @property
    def length(self) -> int | None:
        return None if "Content-Encoding" in self.response.headers else self.response.content_length

    async def read_some(self) -> bytes:
        """Whatever has arrived; empty at the end."""
        with _worded(self.response.url, self.what):
            return await self.response.content.readany()

    async def read(self, limit: int, *, head: bytes = b"", part: ByteRange | None = None) -> bytes:
        """The body, of which `head` was read before; or `part` of it, where the server sends it all."""
        end = part.offset + part.length if part else None
        if (end or self.length or 0) > limit:
            raise too_large(self.what, limit)
        chunks, size = [head], len(head)
        while (end is None or size < end) and (chunk := await self.read_some()):
            chunks.append(chunk)
            size += len(chunk)
            if end is None and size > limit:
                raise too_large(self.what, limit)
        return b"".join(chunks)[part.offset if part else 0 : end]


class _Resolver(AbstractResolver):
    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        numeric = socket.NI_NUMERICHOST | socket.NI_NUMERICSERV
        return [
            ResolveResult(
                hostname=host,
                host=socket.getnameinfo(address, numeric)[0],  # with the scope of a link-local address
                port=port,
                family=found_family,
                proto=proto,
                flags=socket.AI_NUMERICHOST | socket.AI_NUMERICSERV,
            )
            for found_family, _, proto, _, address in await resolve(host, port)
        ]

    async def close(self) -> None:
        """It holds nothing."""


class HttpClient:
    """The connections and cookies of one channel. Every failure is a SourceError without the URL."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._cookies = aiohttp.CookieJar(unsafe=True, quote_cookie=False)  # unsafe: also from IP addresses
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(keepalive_timeout=_KEEP_ALIVE_S, resolver=_Resolver()),
            cookie_jar=self._cookies,
            headers={"User-Agent": "gopwatch"},
            timeout=aiohttp.ClientTimeout(connect=source.timeout_s, sock_read=source.timeout_s),
            max_line_size=MAX_HEADER_BYTES,
            max_field_size=MAX_HEADER_BYTES,
        )
        self._tls: ssl.SSLContext | None = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._session.close()

    def forget_cookies(self) -> None:
        self._cookies.clear()

    async def get(
        self, url: str, what: str, *, limit: int, deadline_s: float, part: ByteRange | None = None
    ) -> tuple[bytes, str]:
        """The body and the final URL. `what` names the resource in errors, as in "the playlist"."""
        if part and part.length > limit:
            raise too_large(what, limit)
        async with deadline(deadline_s, what), self.open(url, what, part) as reply:
            ranged = reply.response.status == HTTPStatus.PARTIAL_CONTENT
            return await reply.read(limit, part=None if ranged else part), reply.url

    @asynccontextmanager
    async def open(
        self,
        url: str,
        what: str,
        part: ByteRange | None = None,
        *,
        method: str = "GET",
        sdp: bytes | None = None,
        accept: Collection[int] = (),
    ) -> AsyncGenerator[Reply]:
        """`sdp` is the body, also after a redirect. A status in `accept` is given instead of raised."""
        headers = {} if sdp is None else {"Content-Type": "application/sdp"}
        if part:
            last = part.offset + part.length - 1
            headers |= {"Range": f"bytes={part.offset}-{last}", "Accept-Encoding": "identity"}
        for _ in range(MAX_REDIRECTS + 1):
            response = await self._request(method, _web_address(url, what), what, headers, sdp)
            try:
                if response.status in _REDIRECTS and (target := response.headers.get("Location")):
                    url = join_url(url, target)
                    continue
                if not 200 <= response.status < 300 and response.status not in accept:
                    raise StatusError(response.status, what)
                yield Reply(url, what, response)
                return
            finally:
                response.release()  # closes the connection if the body is unfinished
        raise AnswerError(f"{what} is redirected more than {MAX_REDIRECTS} times")

    async def _request(
        self, method: str, url: URL, what: str, headers: dict[str, str], body: bytes | None
    ) -> aiohttp.ClientResponse:
        cookies: dict[str, str] = {}
        self._drop_old_cookies()
        if self._is_home(url):
            configured = {name.title(): value for name, value in self._source.headers.items()}
            headers = _login(self._source) | configured | headers
            renewed = self._cookies.filter_cookies(url)
            cookies = {name: value for name, value in self._source.cookies.items() if name not in renewed}
        if "Authorization" in headers:
            url = url.with_user(None)
        if url.scheme == "https" and self._tls is None:
            self._tls = await asyncio.to_thread(tls_context, self._source)
        with _worded(url, what):
            return await self._session.request(
                method,
                url,
                data=body,
                headers=headers,
                cookies=cookies or None,
                allow_redirects=False,
                ssl=self._tls or True,
            )

    def _is_home(self, url: URL) -> bool:
        """Whether this is the configured scheme, host and port, or that host's plain move to TLS."""
        if not is_web(self._source.url):
            return False
        home = _web_address(self._source.url, "the source")
        before, after = (home.scheme, home.port), (url.scheme, url.port)
        return home.raw_host == url.raw_host and (
            before == after or (before, after) == (("http", 80), ("https", 443))
        )

    def _drop_old_cookies(self) -> None:
        if len(self._cookies) > MAX_COOKIES:
            oldest = {id(cookie) for cookie in list(self._cookies)[:-MAX_COOKIES]}
            self._cookies.clear(lambda cookie: id(cookie) in oldest)


@asynccontextmanager
async def deadline(seconds: float, what: str) -> AsyncGenerator[asyncio.Timeout]:
    try:
        async with asyncio.timeout(seconds) as limit:
            yield limit
    except TimeoutError:
        raise SourceError(f"{what} did not arrive within {seconds:.3g} s") from None


def is_web(url: str) -> bool:
    return url[:8].lower().startswith(("http://", "https://"))


def join_url(base: str, reference: str) -> str:
    try:
        return urljoin(base, reference)
    except ValueError:
        raise AnswerError("the server names an address that is not a valid URL") from None


def too_large(what: str, limit: int) -> SourceError:
    return AnswerError(over_limit(what, limit))


def _web_address(url: str, what: str) -> URL:
    if not is_web(url):
        raise SourceError(f"the address of {what} is not http:// or https://")
    try:
        parts = urlsplit(url)
        origin = URL(f"{parts.scheme}://{parts.netloc}")
        target = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
        if origin.raw_host and origin.port:
            return URL(f"{origin}{quote(target, _SENT_AS_IS, errors='surrogateescape')}", encoded=True)
    except ValueError:
        pass
    raise SourceError(f"the address of {what} is not a valid URL")


def _login(source: Source) -> dict[str, str]:
    if source.token:
        return {"Authorization": f"Bearer {source.token}"}
    if source.username is None:
        return {}
    pair = f"{source.username}:{source.password or ''}".encode()
    return {"Authorization": f"Basic {base64.b64encode(pair).decode()}"}


@contextmanager
def _worded(url: URL, what: str) -> Generator[None]:
    peer = f"{url.host_subcomponent}:{url.port}"
    try:
        yield
    except aiohttp.ClientConnectorCertificateError as error:
        cause = error.certificate_error
        raise network_error(cause if isinstance(cause, OSError) else error, peer) from None
    except aiohttp.ClientConnectorError as error:
        raise network_error(error.os_error, peer) from None
    except OSError as error:
        raise network_error(error, peer) from None
    except aiohttp.ClientPayloadError:
        raise SourceError(f"{what} was cut short or garbled on its way") from None
    except aiohttp.ClientConnectionError:
        raise SourceError(f"{peer} closed the connection") from None
    except (aiohttp.ClientError, aiohttp.http.HttpProcessingError):
        raise SourceError(f"the reply of {peer} is not HTTP, or its headers are too large") from None
    except ValueError:
        raise SourceError(
            f"the request for {what} is not valid: check its host, headers and cookies"
        ) from None
