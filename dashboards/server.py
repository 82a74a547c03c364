"""Runs the web application inside the collector's event loop."""

import asyncio
import errno
import socket
import ssl
from collections.abc import AsyncGenerator, Generator
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path

import uvicorn
from fastapi import FastAPI
from uvicorn.protocols.http.h11_impl import H11Protocol

from ..quality.errors import GopwatchError, UsageError
from .access import Access
from .certificate import follow_renewals

UNREAD_LIMIT_MS = 60_000
REQUEST_DEADLINE_S = 30
CLOSING_GRACE_S = 0.5


def listen(host: str, port: int, access: Access) -> socket.socket:
    """Take the port. Call it first, so that a wrong address fails before anything else has started."""
    access.check_listen(host)
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host.strip("[]"), port), family=family, backlog=512)
    except OSError as error:
        reasons = {
            errno.EADDRINUSE: "the port is in use; choose another with --listen",
            errno.EADDRNOTAVAIL: "this machine has no such address",
            errno.EACCES: "ports below 1024 need privileges",
        }
        reason = reasons.get(error.errno or 0) or (error.strerror or "").partition(" (while")[0]
        raise GopwatchError(f"cannot listen on {host}:{port}: {reason}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if hasattr(socket, "TCP_USER_TIMEOUT"):  # Linux then drops a client that has stopped reading
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, UNREAD_LIMIT_MS)
    return listener


class _Connection(H11Protocol):
    """uvicorn waits for a request's headers for ever, so clients that vanish would use up the sockets."""

    _deadline: asyncio.TimerHandle

    def connection_made(self, transport: asyncio.Transport) -> None:
        super().connection_made(transport)
        self._await_request()

    def on_response_complete(self) -> None:
        self._deadline.cancel()
        self._await_request()
        super().on_response_complete()

    def connection_lost(self, exc: Exception | None) -> None:
        self._deadline.cancel()
        super().connection_lost(exc)

    def _await_request(self) -> None:
        self._deadline = self.loop.call_later(REQUEST_DEADLINE_S, self._close_if_idle)

    def _close_if_idle(self) -> None:
        if not self.cycle or self.cycle.response_complete:
            self.transport.close()


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Generator[None]:
        """Signals are the collector's business."""
        yield


@asynccontextmanager
async def serving(
    app: FastAPI, listener: socket.socket, *, certificate: Path | None = None, key: Path | None = None
) -> AsyncGenerator[None]:
    """Serve while the block runs, with TLS if given a certificate. Leaving it waits for no client."""
    config = uvicorn.Config(
        app,
        lifespan="on",
        http=_Connection,
        ws="none",
        log_config=None,
        log_level="error",
        access_log=False,  # a hook may carry its token in the URL
        server_header=False,
        proxy_headers=False,
        timeout_graceful_shutdown=5,
        ssl_certfile=certificate,
        ssl_keyfile=key,
    )
    try:
        config.load()
    except ssl.SSLError:
        raise UsageError(f"{certificate} and its key are not a matching pair in PEM format") from None
    except OSError as error:
        raise UsageError(f"cannot read the certificate {certificate} or its key: {error.strerror}") from None
    server = _Server(config)
    running = asyncio.create_task(server.serve([listener]))
    renewing = None
    if certificate and config.ssl:
        renewing = asyncio.create_task(follow_renewals(config.ssl, certificate, key))
    try:
        yield
    finally:
        if renewing:
            renewing.cancel()
        server.should_exit = True
        while not (await asyncio.wait([running], timeout=CLOSING_GRACE_S))[0]:
            for connection in list(server.server_state.connections):
                connection.transport.abort()
        running.result()
