"""Workers as processes on this machine."""

import asyncio
import os
import signal
import socket
import sys
import tempfile
from contextlib import suppress
from typing import IO

from .messages import Batch, Command, Placement, WorkerLost, within
from .wire import SLOT_BYTES, read_message, write_message

SILENT_AFTER_S = 30
# Each worker is one core's worth of work; thread pools inside numpy would only fight each other.
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "2"}


class LocalHost:
    def __init__(self, cpu_budget: float) -> None:
        self._cpu_budget = cpu_budget

    def capacity(self, placement: Placement) -> int:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

    async def start(self, name: str, placement: Placement) -> "LocalLink":
        try:
            ours, theirs = socket.socketpair()
            slot = _shared_file()
            slot.truncate(SLOT_BYTES)
            with theirs:
                process = await asyncio.create_subprocess_exec(
                    *(sys.executable, "-P", "-m", f"{__package__}.child"),
                    *(str(theirs.fileno()), str(slot.fileno()), str(self._cpu_budget)),
                    pass_fds=(theirs.fileno(), slot.fileno()),
                    stdin=asyncio.subprocess.DEVNULL,
                    start_new_session=True,  # Ctrl-C is the main process's to handle
                    env=ONE_THREAD | dict(os.environ),
                )
        except OSError as error:
            raise WorkerLost(f"could not be started ({error.strerror})") from None
        reader, writer = await asyncio.open_connection(sock=ours, limit=2**20)
        return LocalLink(process, reader, writer, slot)

    def close(self) -> None:
        """Each process ends with its link."""


class LocalLink:
    def __init__(
        self,
        process: asyncio.subprocess.Process,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        slot: IO[bytes],
    ) -> None:
        self._process = process
        self._reader = reader
        self._writer = writer
        self._slot = slot

    def send(self, command: Command) -> None:
        if not self._writer.is_closing():
            write_message(self._writer, command)

    async def receive(self) -> Batch:
        try:
            return await within(SILENT_AFTER_S, read_message(self._reader))
        except WorkerLost as silent:
            raise WorkerLost(str(silent), self._decoding()) from None
        except (EOFError, OSError):
            code = await self._process.wait()
            how = f"was ended by {_signal_name(-code)}" if code < 0 else f"exited with code {code}"
            killed_from_outside = code == -signal.SIGKILL
            raise WorkerLost(how, None if killed_from_outside else self._decoding()) from None

    async def close(self) -> None:
        with suppress(ProcessLookupError):
            self._process.kill()
        self._writer.close()
        self._slot.close()
        await self._process.wait()

    def _decoding(self) -> str | None:
        return os.pread(self._slot.fileno(), SLOT_BYTES, 0).rstrip(b"\0").decode(errors="replace") or None


def _signal_name(number: int) -> str:
    return next((each.name for each in signal.Signals if each == number), f"signal {number}")


def _shared_file() -> IO[bytes]:
    # In memory where the system can, so that a full disk does not keep a worker from starting.
    if hasattr(os, "memfd_create"):
        return os.fdopen(os.memfd_create("gopwatch"), "r+b")
    return tempfile.TemporaryFile()
