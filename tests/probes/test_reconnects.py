"""Attempts that are cut off at any moment leave nothing behind, on the event loop that workers use."""

import asyncio
import gc
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from functools import partial

import aioice.ice
import psutil
import pytest
import uvloop

from gopwatch.probes.sources import transport_for
from gopwatch.probes.transport import Source, SourceError
from support.hls import master, serving
from support.net import eventually, free_port
from support.rtsp import Camera
from support.sink import RecordingSink
from support.whep import WhepServer

# Turns of the loop before each cut, so that it falls in every phase of connecting whatever the load.
TURNS = [*range(16), *range(16, 100, 12)]


@asynccontextmanager
async def hls():
    ladder = master({"live.m3u8": "BANDWIDTH=2", "live.m3u8?low": "BANDWIDTH=1"})
    async with serving({"/master.m3u8": ladder}) as origin:
        yield Source(url=origin.url("/master.m3u8"), renditions="all")


@asynccontextmanager
async def rtsp():
    async with Camera(goodbye=False) as camera:
        yield Source(url=camera.url, rtsp_transport="udp")


@asynccontextmanager
async def rtmp():
    async def mute(reader, writer):
        with suppress(OSError):
            await reader.read()
        writer.close()

    async with await asyncio.start_server(mute, "127.0.0.1", 0) as server:
        yield Source(url=f"rtmp://127.0.0.1:{server.sockets[0].getsockname()[1]}/live/a")


@asynccontextmanager
async def udp():
    yield Source(url=f"udp://127.0.0.1:{free_port()}")


@asynccontextmanager
async def whep():
    async with WhepServer() as server:
        yield Source(url=server.url)


def held():
    """Descriptors, tasks and threads; those of the loop's bounded pool are left out."""
    threads = {each.name for each in threading.enumerate() if not each.name.startswith("pool")}
    return set(range(psutil.Process().num_fds())) | asyncio.all_tasks() | threads


async def turn(count):
    for _ in range(count):
        await asyncio.sleep(0)


async def cut_off(source, when):
    reading = asyncio.create_task(transport_for(source)(source, RecordingSink()))
    await when()
    reading.cancel()
    await turn(2)
    reading.cancel()  # this one falls into the cleaning up
    with suppress(asyncio.CancelledError, SourceError):
        await reading


def left_behind(server, attempts):
    async def run():
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(thread_name_prefix="pool"))
        async with server():
            pass  # the loop opens descriptors of its own on first use
        before = held()
        for attempt in attempts:
            async with server() as source:
                await attempt(source)
        with suppress(TimeoutError):
            await eventually(lambda: held() <= before, 20)
        return held() - before

    gc.disable()  # or it would close what was only dropped
    try:
        return uvloop.run(run())
    finally:
        gc.enable()


@pytest.fixture(autouse=True)
def two_addresses(monkeypatch):
    """So that a cut can fall between their sockets."""
    monkeypatch.setattr(aioice.ice, "get_host_addresses", lambda **_: ["127.0.0.2"])


@pytest.mark.parametrize("server", [hls, rtsp, rtmp, udp, whep])
def test_no_socket_task_or_thread_is_left(server):
    assert left_behind(server, [partial(cut_off, when=partial(turn, count)) for count in TURNS]) == set()


def test_none_is_left_by_a_cut_just_after_ice_has_succeeded(monkeypatch):
    check, succeeded = aioice.ice.Connection._check_periodic, set()

    def check_until_closed(ice):
        """aioice learns of its success up to 20 ms late. Here that lasts until the cut."""
        if ice._check_list_done and ice._nominated:
            succeeded.add(ice)
        return check(ice) or not ice._closing

    monkeypatch.setattr(aioice.ice.Connection, "_check_periodic", check_until_closed)
    both_ends = partial(eventually, lambda: len(succeeded) == 2, 20)
    assert left_behind(whep, [partial(cut_off, when=both_ends)]) == set()
