"""Name lookups and connecting, for every transport that dials."""

import asyncio
import socket
import threading

import pytest

from gopwatch.probes.connecting import resolve
from gopwatch.probes.sources import transport_for
from gopwatch.probes.transport import Source, SourceError
from support.net import eventually, free_port
from support.sink import RecordingSink

SCHEMES = ["http", "rtsp", "rtmp"]


@pytest.fixture
def dns(monkeypatch):
    """Answers for every name: `twice` has two loopback addresses, and `silent…` waits for `back`."""
    real, back, asked = socket.getaddrinfo, threading.Event(), []

    def getaddrinfo(host, port, family=0, type=0, proto=0, flags=0):
        if flags & socket.AI_NUMERICHOST:
            return real(host, port, family, type, proto, flags)
        asked.append(host)
        if host == "twice":
            return real("127.0.0.2", port, type=type) + real("127.0.0.1", port, type=type)
        back.wait(60)
        raise socket.gaierror(socket.EAI_AGAIN, "")

    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)
    yield back, asked
    back.set()


async def failure_of(url, timeout_s=60):
    source = Source(url=url, timeout_s=timeout_s)
    with pytest.raises(SourceError) as raised:
        await transport_for(source)(source, RecordingSink())
    return raised.value


@pytest.mark.parametrize("scheme", SCHEMES)
async def test_a_refusal_at_every_address_of_a_host_is_an_answer(dns, scheme):
    port = free_port()
    assert (await failure_of(f"{scheme}://twice:{port}/a/b")).reason == (
        f"twice:{port} refused the connection",
        True,
    )


@pytest.mark.parametrize("scheme", SCHEMES)
async def test_silence_is_no_answer(scheme):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        assert not (
            await failure_of(f"{scheme}://127.0.0.1:{mute.getsockname()[1]}/a/b", 0.1)
        ).reason.answered


@pytest.mark.parametrize("scheme", SCHEMES)
async def test_an_error_page_from_the_second_address_is_an_answer(dns, scheme):
    async def not_found(reader, writer):
        await reader.read(4096)
        writer.write(b"HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n")
        writer.close()

    async with await asyncio.start_server(not_found, "127.0.0.1", 0) as server:
        error = await failure_of(f"{scheme}://twice:{server.sockets[0].getsockname()[1]}/a/b")
    assert error.reason.answered
    assert "refused" not in str(error)


@pytest.mark.parametrize("scheme", SCHEMES)
async def test_a_silent_dns_server_holds_up_no_other_channel(dns, scheme):
    back, asked = dns
    waiting = [asyncio.create_task(failure_of(f"{scheme}://silent{each}.invalid/a/b")) for each in range(40)]
    await eventually(lambda: len(asked) == 40, 30)
    assert len(await asyncio.wait_for(resolve("twice", 80), 30)) == 2
    back.set()
    assert all(error.local_fault for error in await asyncio.gather(*waiting))


async def test_retries_share_the_lookup_that_is_under_way(dns):
    back, asked = dns
    for _ in range(5):
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(resolve("silent.invalid", 80), 0.01)
    await eventually(lambda: asked)
    assert asked == ["silent.invalid"]
    back.set()
    await eventually(lambda: all(each.name != "lookup" for each in threading.enumerate()))
    with pytest.raises(socket.gaierror):
        await resolve("silent.invalid", 80)
    assert len(asked) == 2


@pytest.mark.parametrize("scheme", SCHEMES)
async def test_a_host_name_that_dns_cannot_carry_is_named(scheme):
    assert "not valid" in str(await failure_of(f"{scheme}://a..invalid/a/b"))
