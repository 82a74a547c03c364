"""Keeps a log that nobody reads, such as a paused terminal or a full pipe, from stopping the collector."""

import os
import queue
import threading
from contextlib import suppress

MOST_WAITING = 10_000
_PATIENCE_S = 1.0


class LogOutlet:
    """A stream for a logging handler, which calls it from one thread at a time."""

    def __init__(self, descriptor: int, encoding: str) -> None:
        self._descriptor = descriptor
        self._encoding = encoding
        self._waiting: queue.SimpleQueue[tuple[str, threading.Event]] = queue.SimpleQueue()
        self._last_written = threading.Event()
        self._last_written.set()
        self._dropped = 0
        threading.Thread(target=self._keep_writing, name="log", daemon=True).start()

    def write(self, text: str) -> None:
        """While the reader keeps up, a line is out when this returns, so that no crash loses it."""
        if self._waiting.qsize() >= MOST_WAITING:
            self._dropped += 1
            return
        if self._dropped:
            text, self._dropped = f"({self._dropped} lines are missing: the log was not read)\n{text}", 0
        kept_up, self._last_written = self._last_written.is_set(), threading.Event()
        self._waiting.put((text, self._last_written))
        if kept_up:
            self._last_written.wait(_PATIENCE_S)

    def _keep_writing(self) -> None:
        while True:
            text, written = self._waiting.get()
            data = text.encode(self._encoding, "backslashreplace")
            with suppress(OSError):  # the terminal is gone, or the disk is full
                while data:  # not through sys.stderr: Python could not exit while this holds its lock
                    data = data[os.write(self._descriptor, data) :]
            written.set()
