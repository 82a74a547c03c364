"""The contract between a transport and the rest: a source in, items out."""

import errno
import os
import socket
import ssl
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol

from ..quality.errors import GopwatchError
from ..quality.record import SINGLE_RENDITION
from .frames import Item

_LOCAL_ERRNOS = {errno.ENETDOWN, errno.ENETUNREACH, errno.EADDRNOTAVAIL, errno.EMFILE, errno.ENFILE}


@dataclass(frozen=True, slots=True, kw_only=True)
class Source:
    """Where a stream is and how to open it. A login in the URL has been moved to its own fields."""

    url: str = field(repr=False)  # or a path; its query may hold a token
    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)
    token: str | None = field(default=None, repr=False)  # sent as a Bearer token
    headers: Mapping[str, str] = field(default_factory=dict[str, str], repr=False)
    cookies: Mapping[str, str] = field(default_factory=dict[str, str], repr=False)
    renditions: Literal["best", "all"] | tuple[str, ...] = "best"
    rtsp_transport: Literal["tcp", "udp"] = "tcp"
    verify_tls: bool = True
    ca_file: str | None = None
    program: int | None = None  # of an MPEG-TS with several
    timeout_s: float = 10.0  # for connecting, and for each wait for a reply or for media
    resume: Mapping[str, str] = field(default_factory=dict[str, str])  # rendition to last position
    on_progress: Callable[[float], None] | None = None  # the share read of a source with an end

    def tls_context(self) -> ssl.SSLContext:
        context = ssl.create_default_context(cafile=self.ca_file)
        if not self.verify_tls:
            context.check_hostname = False
            context.verify_mode = ssl.CERT_NONE
        return context


@dataclass(frozen=True, slots=True, kw_only=True)
class Rendition:
    """One video stream of a source.

    `pace` says how its frames come. `live`: as they are sent, so silence is a stall and the caller
    detects it. `buffered`: in segments, and the transport itself sends `Stall`. `stored`: as fast
    as they are taken.
    """

    name: str = SINGLE_RENDITION
    top: bool = True
    pace: Literal["live", "buffered", "stored"]
    declared_kbps: float | None = None
    backlog_s: float = 0.0  # how far behind the live edge the first of the frames being sent lies
    buffer_s: float = 0.0  # how much a player holds
    held_back: bool = False  # the frames came earlier, and are let go only because nothing more does


LEFT_OVER = Rendition(pace="live", held_back=True)


class Sink(Protocol):
    async def send(self, rendition: Rendition, items: Sequence[Item]) -> None:
        """Take items in order. Waits while the meter is behind, and never raises for bad media."""


# Returns when the stream has ended and raises SourceError when it fails. The caller retries, and
# stops it by cancelling.
Transport = Callable[[Source, Sink], Awaitable[None]]


class Reason(NamedTuple):
    """Why no media comes. `answered` is as in StateChange."""

    text: str
    answered: bool = False


class SourceError(GopwatchError):
    """A source failed. The text is a reason in plain words, without the URL."""

    def __init__(self, reason: str, *, local_fault: bool = False) -> None:
        super().__init__(reason)
        self.local_fault = local_fault

    @property
    def reason(self) -> Reason:
        return Reason(str(self), answered=isinstance(self, AnswerError))


class AnswerError(SourceError):
    """The other end refused, or sent something unusable. Either proves that the network works."""


class NoVideoError(AnswerError):
    """The source works, but holds something else, such as audio alone."""


def host_and_port(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def network_error(error: OSError, peer: str) -> SourceError:
    """Word a socket error. Libraries repeat the URL in their own texts, so those are not used."""
    # A TLS failure is no answer: it may come from a captive portal, or from our own clock.
    if isinstance(error, ssl.SSLCertVerificationError):
        return SourceError(f"the TLS certificate of {peer} is not trusted: {error.verify_message}")
    if isinstance(error, ssl.SSLError):
        return SourceError(f"the TLS handshake with {peer} failed")
    if isinstance(error, socket.gaierror):
        unreachable = error.errno == socket.EAI_AGAIN
        return SourceError(f"the host name of {peer} cannot be resolved", local_fault=unreachable)
    if isinstance(error, TimeoutError):
        return SourceError(f"{peer} did not answer in time")
    if isinstance(error, ConnectionRefusedError):
        return AnswerError(f"{peer} refused the connection")
    if error.errno == errno.EADDRINUSE:
        return SourceError(f"{peer} is already in use by another program")
    cause = os.strerror(error.errno).lower() if error.errno else "the connection was lost"
    return SourceError(f"{peer}: {cause}", local_fault=error.errno in _LOCAL_ERRNOS)
