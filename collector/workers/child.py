"""The main program of a local worker process."""

import asyncio
import ctypes
import mmap
import os
import signal
import socket
import sys

import uvloop

from ..logs import log_to_stderr
from .wire import SLOT_BYTES, read_message, write_message
from .worker import Worker

_PR_SET_PDEATHSIG = 1


async def serve(connection: socket.socket, slot: mmap.mmap, cpu_budget: float) -> None:
    def announce(channel: str) -> None:
        slot[:] = channel.encode()[:SLOT_BYTES].ljust(SLOT_BYTES, b"\0")

    reader, writer = await asyncio.open_connection(sock=connection)
    worker = Worker(cpu_budget, announce)

    async def obey() -> None:
        while True:
            worker.obey(await read_message(reader))

    async def report() -> None:
        while True:
            write_message(writer, batch := await worker.collect())
            await writer.drain()
            if batch.last:
                writer.close()
                return await writer.wait_closed()

    tasks = [asyncio.create_task(obey()), asyncio.create_task(report())]
    done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    error = done.pop().exception()
    orderly = error is None or isinstance(error, EOFError | OSError)
    if error and not orderly:
        sys.excepthook(type(error), error, error.__traceback__)
    # A thread that hangs in a decoder would keep an orderly exit waiting for ever.
    os._exit(0 if orderly else 1)


def main() -> None:
    connection_fd, slot_fd, cpu_budget = sys.argv[1:]
    # Signals to the whole group, as from systemd, are the main process's to act on: it flushes us.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    log_to_stderr(unattended=True)
    slot = mmap.mmap(int(slot_fd), SLOT_BYTES)
    uvloop.run(serve(socket.socket(fileno=int(connection_fd)), slot, float(cpu_budget)))


if __name__ == "__main__":
    main()
