"""From a host name to a TCP connection, with or without TLS."""

import asyncio
import socket
import ssl
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from aiohappyeyeballs import start_connection

from .transport import Source, SourceError, host_and_port, network_error

_NEXT_ADDRESS_S = 0.25  # RFC 8305: a host's dead address must not hide its others

T = TypeVar("T")
_Question = tuple[str, int, socket.SocketKind]
_Address = tuple[socket.AddressFamily, socket.SocketKind, int, str, Any]  # as `getaddrinfo` gives it

_lookups: dict[_Question, Future[list[_Address]]] = {}  # those under way


async def connect(
    open_on: Callable[..., Awaitable[T]], host: str, port: int, source: Source, *, tls: bool
) -> T:
    """`open_on` takes `sock`, `ssl` and `server_hostname`, as `asyncio.open_connection` does."""
    context = await asyncio.to_thread(tls_context, source) if tls else None
    try:
        async with asyncio.timeout(source.timeout_s):
            tcp = await start_connection(await resolve(host, port), happy_eyeballs_delay=_NEXT_ADDRESS_S)
            return await open_on(sock=tcp, ssl=context, server_hostname=host if tls else None)
    except OSError as error:
        raise network_error(error, host_and_port(host, port)) from None


async def resolve(host: str, port: int, kind: socket.SocketKind = socket.SOCK_STREAM) -> list[_Address]:
    """As `getaddrinfo`, on a thread of its own.

    A lookup cannot be cancelled. On the loop's few threads, a handful of names whose DNS server is
    silent would hold up the lookups and the demuxing of every other channel.
    """
    try:
        with suppress(socket.gaierror):
            return list(socket.getaddrinfo(host, port, type=kind, flags=socket.AI_NUMERICHOST))
    except UnicodeError:
        raise SourceError(f"the host name of {host_and_port(host, port)} is not valid") from None
    question = host, port, kind
    lookup = _lookups.get(question)
    if lookup is None:
        lookup = Future[list[_Address]]()
        lookup.set_running_or_notify_cancel()  # so that one caller who gives up cannot cancel it for all
        threading.Thread(target=_look_up, args=(question, lookup), name="lookup", daemon=True).start()
        _lookups[question] = lookup
        lookup.add_done_callback(lambda _: _lookups.pop(question, None))
    return await asyncio.wrap_future(lookup)


def _look_up(question: _Question, lookup: Future[list[_Address]]) -> None:
    host, port, kind = question
    try:
        lookup.set_result(list(socket.getaddrinfo(host, port, type=kind, flags=socket.AI_ADDRCONFIG)))
    except Exception as error:
        lookup.set_exception(error)


def tls_context(source: Source) -> ssl.SSLContext:
    try:
        changed = Path(source.ca_file).stat().st_mtime_ns if source.ca_file else 0
        return _shared_tls_context(source.verify_tls, source.ca_file, changed)
    except OSError:
        raise SourceError(f"the CA file {source.ca_file} is missing or holds no PEM certificate") from None


@lru_cache(maxsize=32)
def _shared_tls_context(verify: bool, ca_file: str | None, _changed: int) -> ssl.SSLContext:
    """Loading the system's certificates takes time and a megabyte, so channels share the result."""
    return Source(url="", verify_tls=verify, ca_file=ca_file).tls_context()
