"""Tells systemd that the event loop is alive, so that it restarts a collector that hangs (sd_notify(3))."""

import asyncio
import os
import socket
from contextlib import suppress

_BEATS_PER_TIMEOUT = 4


async def keep_telling_systemd() -> None:
    """Start it once the collector is ready. It returns at once where systemd does not ask for this."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    timeout_us = os.environ.get("WATCHDOG_USEC", "")
    if not address:
        return
    _tell(address, b"READY=1")
    while timeout_us.isdecimal() and int(timeout_us):
        await asyncio.sleep(int(timeout_us) / 1e6 / _BEATS_PER_TIMEOUT)
        _tell(address, b"WATCHDOG=1")


def _tell(address: str, message: bytes) -> None:
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
        line.sendto(message, socket.MSG_DONTWAIT, "\0" + address[1:] if address[0] == "@" else address)
