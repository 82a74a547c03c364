import asyncio
import socket
import subprocess
import sys
import time

import pytest

from gopwatch.probes import datagrams
from gopwatch.probes.datagrams import Endpoint, endpoint_of, listen, live_rendition
from gopwatch.probes.transport import Source, SourceError
from support import needs
from support.net import free_port

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's socket options")


def loopback_sender(address="127.0.0.1"):
    sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sender.bind((address, 0))
    sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("127.0.0.1"))
    sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 0)
    return sender


async def until(listener, last):
    received = []
    while not received or received[-1].data != last:
        batch = await listener.receive(30)
        assert batch
        received += batch
    return received


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (Source(url="udp://:5000"), Endpoint("0.0.0.0", 5000)),
        (Source(url="udp://@239.1.1.1:5000"), Endpoint("239.1.1.1", 5000)),
        (Source(url="rtp://[ff15::1]:5000?interface=eth1"), Endpoint("ff15::1", 5000, "eth1")),
        (
            Source(url="udp://232.1.1.1:1", username="192.0.2.1"),
            Endpoint("232.1.1.1", 1, None, ("192.0.2.1",)),
        ),
        (
            Source(url="udp://232.1.1.1:1?localaddr=192.0.2.9&sources=192.0.2.1,192.0.2.2"),
            Endpoint("232.1.1.1", 1, "192.0.2.9", ("192.0.2.1", "192.0.2.2")),
        ),
    ],
)
def test_addresses_as_players_spell_them(source, expected):
    assert endpoint_of(source) == expected


@pytest.mark.parametrize("url", ["udp://127.0.0.1", "udp://127.0.0.1:99999", "udp://[::1:5"])
def test_an_address_without_a_usable_port_is_refused(url):
    with pytest.raises(SourceError, match="port"):
        endpoint_of(Source(url=url))


async def test_a_port_in_use_is_named():
    endpoint = Endpoint("127.0.0.1", free_port())
    with await listen(endpoint), pytest.raises(SourceError, match=f"{endpoint.port} is already in use"):
        await listen(endpoint)


@pytest.mark.parametrize(
    ("endpoint", "reason"),
    [
        (Endpoint("192.0.2.77", 5004), "not an address of this machine"),
        (Endpoint("239.1.1.1", 5004, "nosuch0"), "no network interface 'nosuch0'"),
        (Endpoint("127.0.0.1", 5004, None, ("127.0.0.2",)), "only for a multicast group"),
    ],
)
async def test_a_wrong_address_is_named(endpoint, reason):
    with pytest.raises(SourceError, match=reason):
        await listen(endpoint)


@linux_only
async def test_the_time_that_packets_lay_unread_is_the_backlog():
    port = free_port()
    with await listen(Endpoint("127.0.0.1", port)) as listener, loopback_sender() as sender:
        await asyncio.sleep(0.1)  # the kernel turns its stamps on with a delay
        before = time.monotonic()
        sender.sendto(b"early", ("127.0.0.1", port))
        time.sleep(0.3)  # the loop is held up
        backlog_s = live_rendition(await until(listener, b"early")).backlog_s
    assert 0.25 <= backlog_s <= time.monotonic() - before


async def test_silence_gives_an_empty_batch():
    with await listen(Endpoint("127.0.0.1", free_port())) as listener:
        assert await listener.receive(0.01) == []


@linux_only
async def test_arrival_is_when_the_kernel_got_it_and_not_when_we_read_it():
    port = free_port()
    with await listen(Endpoint("127.0.0.1", port)) as listener, loopback_sender() as sender:
        await asyncio.sleep(0.1)  # the kernel turns stamping on in the background
        before = time.monotonic()
        sender.sendto(b"one", ("127.0.0.1", port))
        time.sleep(0.3)
        reading_began = time.monotonic()
        [datagram] = await listener.receive(30)
    assert before <= datagram.arrival < reading_began


@linux_only
@pytest.mark.parametrize("bottleneck", ["socket", "queue"])
async def test_what_we_drop_ourselves_is_counted(bottleneck, monkeypatch):
    monkeypatch.setattr(datagrams, "RECEIVE_BUFFER" if bottleneck == "socket" else "MAX_QUEUED_BYTES", 20_000)
    port = free_port()
    with await listen(Endpoint("127.0.0.1", port)) as listener, loopback_sender() as sender:
        for _ in range(100):
            sender.sendto(bytes(1000), ("127.0.0.1", port))
        received = await listener.receive(30)
        sender.sendto(b"last", ("127.0.0.1", port))
        received += await until(listener, b"last")
    assert len(received) < 50
    assert len(received) + sum(each.dropped for each in received) == 101


async def test_a_flood_is_refused(monkeypatch):
    monkeypatch.setattr(datagrams, "MAX_PACKETS_PER_S", 50)
    port = free_port()
    with await listen(Endpoint("127.0.0.1", port)) as listener, loopback_sender() as sender:
        for _ in range(100):
            sender.sendto(b"x", ("127.0.0.1", port))
        with pytest.raises(SourceError, match="more than 50 packets"):
            await until(listener, b"never")


@linux_only
async def test_p4_two_groups_on_one_port_stay_apart():
    port = free_port()
    with (
        await listen(Endpoint("239.255.7.1", port, "lo")) as first,
        await listen(Endpoint("239.255.7.2", port, "127.0.0.1")) as second,
        loopback_sender() as sender,
    ):
        for data, group in [(b"a", 1), (b"b", 2), (b"end", 1), (b"end", 2)]:
            sender.sendto(data, (f"239.255.7.{group}", port))
        assert [each.data for each in await until(first, b"end")] == [b"a", b"end"]
        assert [each.data for each in await until(second, b"end")] == [b"b", b"end"]


@linux_only
async def test_source_specific_multicast_takes_its_sender_alone():
    group = ("232.255.7.1", free_port())
    with (
        await listen(Endpoint(*group, "lo", ("127.0.0.2",))) as listener,
        await listen(Endpoint(*group, "lo")) as everything,
        loopback_sender("127.0.0.3") as other,
        loopback_sender("127.0.0.2") as chosen,
    ):
        other.sendto(b"other", group)
        await until(everything, b"other")
        chosen.sendto(b"chosen", group)
        assert [each.data for each in await until(listener, b"chosen")] == [b"chosen"]


IPV6_GROUPS = """
import asyncio, socket
from gopwatch.probes.datagrams import Endpoint, listen

async def main():
    wanted = await listen(Endpoint("ff35::8000:1", 5004, "v0", ("fd00::1",)))
    other = await listen(Endpoint("ff15::2", 5004, "fd00::1"))
    sender = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    sender.bind(("fd00::1", 0))
    sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_IF, socket.if_nametoindex("v0"))
    sender.sendto(b"other", ("ff15::2", 5004))
    sender.sendto(b"wanted", ("ff35::8000:1", 5004))
    for listener in (wanted, other):
        print(*(each.data.decode() for each in await listener.receive(20)))

asyncio.run(main())
"""


def test_ipv6_groups_in_a_network_namespace():
    unshare, ip = needs.program("unshare"), needs.program("ip")
    setup = (
        f"{ip} link set lo name v0 && {ip} link set v0 up && "
        f"{ip} address add fd00::1/64 dev v0 nodad && {ip} -6 route add local ff00::/8 dev v0 table local"
    )
    if subprocess.run([unshare, "-rn", "sh", "-c", setup], capture_output=True).returncode:
        pytest.skip("needs network namespaces with IPv6")
    command = [unshare, "-rn", "sh", "-c", setup + ' && exec "$0" -c "$1"', sys.executable, IPV6_GROUPS]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "wanted\nother\n"


@pytest.mark.parametrize("step_s", [3600, -3600])
async def test_a_step_of_the_wall_clock_moves_no_arrival(monkeypatch, step_s):
    endpoint, wall = Endpoint("127.0.0.1", free_port()), time.time
    with await listen(endpoint) as listener, loopback_sender() as sender:
        before = time.monotonic()
        sender.sendto(b"stamped before the step", (endpoint.host, endpoint.port))
        monkeypatch.setattr(time, "time", lambda: wall() + step_s)
        batch = await until(listener, b"stamped before the step")
    assert before <= batch[0].arrival <= time.monotonic()
    assert live_rendition(batch).backlog_s <= time.monotonic() - before
