"""Listening for UDP, unicast or multicast, with arrival times and a count of what we dropped ourselves."""

import asyncio
import ipaddress
import socket
import struct
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from errno import EADDRNOTAVAIL, ENODEV
from typing import NamedTuple, Self
from urllib.parse import parse_qs, urlsplit

import psutil

from .clock import wall_offset
from .connecting import resolve
from .transport import Rendition, Source, SourceError, host_and_port, network_error

MAX_PACKETS_PER_S = 50_000  # about 500 Mbit/s
MAX_QUEUED_BYTES = 16 << 20
RECEIVE_BUFFER = 4 << 20

_BATCH_WAIT_S = 0.04
_SMALL_BATCH, _SMALL_BATCH_WAIT_S = 400, 0.1  # a slower stream is far from filling the buffer
_MAX_BATCH = 2000  # then other channels get their turn
_STAMP_SLACK_S = 1.0
_OBJECT_BYTES = 150  # what a queued datagram costs beside its data

# Linux's options, which the socket module does not name.
_LINUX = sys.platform == "linux"
_SO_RCVBUFFORCE, _SO_TIMESTAMPNS, _SO_RXQ_OVFL = 33, 35, 40
_MCAST_JOIN_SOURCE_GROUP, _IP_MULTICAST_ALL, _IPV6_MULTICAST_ALL = 46, 49, 29
_TIMESPEC = struct.Struct("@ll")

IpAddress = ipaddress.IPv4Address | ipaddress.IPv6Address


class Datagram(NamedTuple):
    data: bytes
    arrival: float  # on the monotonic clock; from the kernel's own stamp on Linux
    dropped: int = 0  # datagrams just before this one that reached this machine and found no room


def live_rendition(batch: Sequence[Datagram] = ()) -> Rendition:
    """With how long the batch waited for us, so that its records keep the time at which it came."""
    return Rendition(pace="live", backlog_s=max(time.monotonic() - batch[0].arrival, 0.0) if batch else 0.0)


@dataclass(frozen=True, slots=True)
class Endpoint:
    """An address of this machine, or a multicast group."""

    host: str
    port: int
    interface: str | None = None  # a name or an address
    senders: tuple[str, ...] = ()  # for source-specific multicast

    def __str__(self) -> str:
        return host_and_port(self.host, self.port)


def endpoint_of(source: Source) -> Endpoint:
    """Read `SCHEME://HOST:PORT?interface=&source=`, also as FFmpeg and VLC spell it."""
    try:
        url = urlsplit(source.url)
        port = url.port
    except ValueError:
        raise SourceError("the address to listen on is not HOST:PORT with a port up to 65535") from None
    if not port:
        raise SourceError(f"the address to listen on needs a port, as in {url.scheme}://0.0.0.0:5004")
    query = parse_qs(url.query)
    interfaces = query.get("interface", []) + query.get("localaddr", [])
    senders = [
        each for value in query.get("source", []) + query.get("sources", []) for each in value.split(",")
    ]
    if _address(before_at := url.username or source.username or ""):  # VLC's SENDER@GROUP
        senders.append(before_at)
    return Endpoint(url.hostname or "0.0.0.0", port, interfaces[0] if interfaces else None, tuple(senders))


class PacketQueue:
    """Between a socket and a reader that may be busy. It is bounded, and it enforces the rate limit."""

    def __init__(self) -> None:
        self.failure: SourceError | None = None
        self._datagrams: list[Datagram] = []
        self._size = 0
        self._dropped = 0
        self._second_began = 0.0
        self._packets_this_second = 0
        self._changed = asyncio.Event()

    def __len__(self) -> int:
        return len(self._datagrams)

    @property
    def is_half_full(self) -> bool:
        return self._size > MAX_QUEUED_BYTES // 2

    def put(self, data: bytes, arrival: float, dropped: int = 0) -> None:
        """`dropped` packets were lost on this machine just before this one."""
        self._packets_this_second += 1 + dropped
        if not 0 <= arrival - self._second_began < 1:
            self._second_began, self._packets_this_second = arrival, 1  # drops may be of many seconds
        elif self._packets_this_second > MAX_PACKETS_PER_S:
            self.fail(SourceError(f"more than {MAX_PACKETS_PER_S:,} packets arrive in a second"))
        if self._size > MAX_QUEUED_BYTES:
            self._dropped += dropped + 1
            return
        if not self._datagrams:
            self._changed.set()
        self._datagrams.append(Datagram(data, arrival, self._dropped + dropped))
        self._size += len(data) + _OBJECT_BYTES
        self._dropped = 0

    def fail(self, error: SourceError) -> None:
        self.failure = self.failure or error
        self._changed.set()

    async def wait(self, timeout_s: float) -> None:
        """Until there is a packet or a failure, or the time is up."""
        if not self._datagrams and not self.failure:
            self._changed.clear()
            timer = asyncio.get_running_loop().call_later(timeout_s, self._changed.set)
            try:
                await self._changed.wait()
            finally:
                timer.cancel()

    def take(self) -> list[Datagram]:
        batch, self._datagrams, self._size = self._datagrams, [], 0
        return batch


class Listener:
    """Drains a socket into a queue, also while its reader is busy. Close it, or use `with`."""

    def __init__(self, udp: socket.socket) -> None:
        self.socket = udp
        self._loop = asyncio.get_running_loop()
        self._queue = PacketQueue()
        self._kernel_drops = 0
        self._emptied = time.monotonic()
        self._pause: asyncio.TimerHandle | None = None
        # Waking once for many packets is far cheaper, and safe where the kernel stamps and holds them.
        self._batches = _tune(udp) >= RECEIVE_BUFFER and _LINUX
        self._loop.add_reader(udp.fileno(), self._on_readable)

    async def receive(self, timeout_s: float) -> list[Datagram]:
        """All that has arrived, oldest first; an empty list when nothing comes within `timeout_s`."""
        await self._queue.wait(timeout_s)
        return self.take()

    def take(self) -> list[Datagram]:
        """All that has arrived, without waiting."""
        if not self._queue:
            self._drain()  # a loop that was held up must not mistake its own delay for silence
        if self._queue.failure:
            raise self._queue.failure
        return self._queue.take()

    def close(self) -> None:
        if self._pause:
            self._pause.cancel()
        if self.socket.fileno() >= 0:
            self._loop.remove_reader(self.socket.fileno())
            self.socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _on_readable(self) -> None:
        count = self._drain()
        if self._queue.failure:
            self._loop.remove_reader(self.socket.fileno())
        elif self._batches and count < _MAX_BATCH:
            self._loop.remove_reader(self.socket.fileno())
            self._pause = self._loop.call_later(_BATCH_WAIT_S, self._after_pause)

    def _after_pause(self) -> None:
        count = self._drain()
        if 0 < count < _MAX_BATCH and not self._queue.failure:
            wait_s = _SMALL_BATCH_WAIT_S if count < _SMALL_BATCH else _BATCH_WAIT_S
            self._pause = self._loop.call_later(wait_s, self._after_pause)
        else:
            self._loop.add_reader(self.socket.fileno(), self._on_readable)

    def _drain(self) -> int:
        read, put = self.socket.recvmsg, self._queue.put
        now, offset = time.monotonic(), wall_offset()
        earliest = self._emptied - _STAMP_SLACK_S
        arrival, count = now, 0
        try:
            while count < _MAX_BATCH:
                data, notes, _, _ = read(65535, 64)
                count += 1
                dropped = 0
                for _, kind, value in notes:
                    if kind == _SO_TIMESTAMPNS:
                        seconds, nanoseconds = _TIMESPEC.unpack(value)
                        arrival = seconds - offset + nanoseconds * 1e-9
                        # The kernel stamps by the wall clock, which may have been set since.
                        if not earliest < arrival <= now:
                            now = time.monotonic()
                            arrival = arrival if earliest < arrival <= now else now
                    elif kind == _SO_RXQ_OVFL:
                        total = int.from_bytes(value, sys.byteorder)
                        dropped, self._kernel_drops = (total - self._kernel_drops) & 0xFFFFFFFF, total
                put(data, arrival, dropped)
        except BlockingIOError:
            self._emptied = now
        except ConnectionError:  # it answers something that we sent
            pass
        except OSError as error:
            self._queue.fail(network_error(error, "the UDP socket"))
        return count


async def listen(endpoint: Endpoint) -> Listener:
    """Bind, and join the group if `endpoint` is one. Raises SourceError with the cause."""
    peer = f"UDP port {endpoint}"
    try:
        found = await resolve(endpoint.host, endpoint.port, socket.SOCK_DGRAM)
        # Senders that are given a name such as localhost mostly take its IPv4 address.
        family, _, _, _, address = min(found, key=lambda each: each[0] != socket.AF_INET)
        udp = socket.socket(family, socket.SOCK_DGRAM)
    except OSError as error:
        raise network_error(error, peer) from None
    try:
        host = ipaddress.ip_address(str(address[0]).partition("%")[0])
        if host.is_multicast:
            _join(udp, host, endpoint)
        elif endpoint.senders:
            raise SourceError(f"a sender can be chosen only for a multicast group, and {host} is none")
        else:
            udp.bind(address)
        return Listener(udp)
    except BaseException as error:
        udp.close()
        if isinstance(error, OSError):
            raise _listening_error(error, endpoint) from None
        raise


def _listening_error(error: OSError, endpoint: Endpoint) -> SourceError:
    if error.errno == EADDRNOTAVAIL:
        return SourceError(f"cannot listen on {endpoint}: it is not an address of this machine")
    if error.errno == ENODEV:
        reason = f"no route leads to the multicast group {endpoint.host}; name an interface with ?interface="
        return SourceError(reason, local_fault=True)
    return network_error(error, f"UDP port {endpoint}")


def _join(udp: socket.socket, group: IpAddress, endpoint: Endpoint) -> None:
    index = _interface_index(endpoint.interface or endpoint.host.partition("%")[2])
    level = socket.IPPROTO_IP if group.version == 4 else socket.IPPROTO_IPV6
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    if _LINUX:  # or the socket also gets what others on this machine have joined
        with suppress(OSError):
            udp.setsockopt(level, _IP_MULTICAST_ALL if group.version == 4 else _IPV6_MULTICAST_ALL, 0)
    # Bound to the group and not to any address, so that other groups on this port stay out.
    udp.bind((str(group), endpoint.port) if group.version == 4 else (str(group), endpoint.port, 0, index))
    if endpoint.senders:
        for sender in endpoint.senders:
            udp.setsockopt(level, _MCAST_JOIN_SOURCE_GROUP, _source_request(index, group, sender))
    elif group.version == 4:
        udp.setsockopt(level, socket.IP_ADD_MEMBERSHIP, struct.pack("@4s4xi", group.packed, index))
    else:
        udp.setsockopt(level, socket.IPV6_JOIN_GROUP, struct.pack("@16sI", group.packed, index))


def _source_request(index: int, group: IpAddress, sender: str) -> bytes:
    """Linux's `group_source_req`."""
    if not _LINUX:
        raise SourceError("source-specific multicast needs Linux")
    address = _address(sender)
    if address is None or address.version != group.version:
        raise SourceError(f"the sender of a multicast group must be an IPv{group.version} address")
    layout, family = ("@H2x4s", socket.AF_INET) if group.version == 4 else ("@H6x16s", socket.AF_INET6)
    stored = [struct.pack(layout, family, each.packed) for each in (group, address)]
    return struct.pack("@I0L128s128s", index, *stored)


def _interface_index(interface: str) -> int:
    """0 leaves the choice to the routing table."""
    if not interface:
        return 0
    name = interface
    if wanted := _address(interface):
        for candidate, addresses in psutil.net_if_addrs().items():
            if any(_address(each.address.partition("%")[0]) == wanted for each in addresses):
                name = candidate.partition(":")[0]
    try:
        return socket.if_nametoindex(name)
    except (OSError, ValueError):
        known = ", ".join(each for _, each in socket.if_nameindex())
        reason = f"this machine has no network interface {interface!r}; it has {known}"
        raise SourceError(reason, local_fault=True) from None


def _tune(udp: socket.socket) -> int:
    """Ask for a large buffer, arrival stamps and the drop counter. Returns the buffer's size."""
    udp.setblocking(False)
    options = [(socket.SO_RCVBUF, RECEIVE_BUFFER)]
    if _LINUX:  # forcing passes net.core.rmem_max, and needs CAP_NET_ADMIN
        options += [(_SO_RCVBUFFORCE, RECEIVE_BUFFER), (_SO_TIMESTAMPNS, 1), (_SO_RXQ_OVFL, 1)]
    for option, value in options:
        with suppress(OSError):
            udp.setsockopt(socket.SOL_SOCKET, option, value)
    return udp.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)


def _address(text: str) -> IpAddress | None:
    try:
        return ipaddress.ip_address(text)
    except ValueError:
        return None
