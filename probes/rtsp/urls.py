"""Which URL each request names. Cameras expect plain concatenation, not RFC 3986's resolution."""

import re
from dataclasses import dataclass
from urllib.parse import quote, urlsplit

from ..transport import AnswerError, SourceError, host_and_port
from .messages import Message

_ABSOLUTE = re.compile(r"(?i)rtsps?://")
_ORIGIN = re.compile(r"(?i)(rtsps?://)(?:[^/]*@)?([^/?]*)")


@dataclass(frozen=True, slots=True)
class Server:
    host: str
    port: int
    tls: bool

    def __str__(self) -> str:
        return host_and_port(self.host, self.port)


def server_of(url: str) -> Server:
    try:
        parts = urlsplit(url)
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not _ABSOLUTE.match(url) or not host or not re.fullmatch(r"[\w.:%-]+", host):
        raise SourceError("the address is not an rtsp:// or rtsps:// URL with a valid host and port")
    tls = url.lower().startswith("rtsps")
    return Server(host, port or (322 if tls else 554), tls)


def request_target(url: str) -> str:
    """Spaces and the like escaped; what the user has escaped already stays."""
    return quote(url, safe="%/:?#[]@!$&'()*+,;=~|{}^`\\", errors="surrogateescape")


def base_url(request_url: str, described: Message) -> str:
    base = described.header("content-base") or described.header("content-location")
    if not base:
        return request_url
    if _ABSOLUTE.match(base):
        return base
    if base.startswith("/"):
        return _origin(request_url) + base
    if re.match(r"[\w.-]+[.:]\w+(/|$)", base):  # a host without its scheme
        return f"{request_url.partition('://')[0]}://{base}"
    return request_url


def control_url(base: str, control: str | None) -> str:
    if not control or control == "*":
        return base
    if _ABSOLUTE.match(control):
        return control
    if control.startswith("?"):
        return base + control
    return f"{base.removesuffix('/')}/{control.removeprefix('/')}"


def control_urls(request_url: str, base: str, control: str | None) -> list[str]:
    """The usual reading of `control`, then those to try on a server that does not know it."""
    path, mark, query = base.partition("?")
    readings = [control_url(base, control), control_url(path, control) + mark + query.removesuffix("/")]
    if control and control.startswith("/"):
        readings.append(_origin(base) + control)
    # Behind a NAT or a proxy, a camera names itself by an address that the proxy does not know.
    readings.append(_origin(request_url) + _ORIGIN.sub("", readings[0], count=1))
    readings.append(control_url(request_url, control))
    return list(dict.fromkeys(readings))


def redirect_url(request_url: str, location: str) -> str:
    """Without any login that `location` holds, so that it cannot reach a request line or a message."""
    if location.startswith("/"):
        return _origin(request_url) + location
    if not _ABSOLUTE.match(location):
        raise AnswerError("the server redirects to an address that is not RTSP")
    return _ORIGIN.sub(r"\1\2", location, count=1)


def _origin(url: str) -> str:
    match = _ORIGIN.match(url)
    return match[1] + match[2] if match else ""
