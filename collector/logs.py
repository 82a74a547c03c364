"""Logging to stderr, the same in every process."""

import logging
import re
import sys
import time
from collections.abc import Callable
from typing import TypeVar

from .log_outlet import LogOutlet

T = TypeVar("T")
_REPEAT_AFTER_S = 60

# Our own texts hold no address. A library's may, and any part of one after the host can be a key.
_ADDRESS = re.compile(r"(\b[a-z][a-z0-9+]*://)(?:[^\s/]*@)?([^\s/?#'\"]*)[^\s'\"]*", re.IGNORECASE)
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        text = super().format(record)
        if record.exc_info or not record.name.startswith("gopwatch"):
            text = _ADDRESS.sub(r"\1\2", text)
        return printable(text)


def printable(text: str) -> str:
    """Without the control characters by which a name or a server's reply could drive a terminal."""
    return _CONTROL.sub("?", text)


def log_to_stderr(level: int = logging.INFO, *, unattended: bool = False) -> None:
    """An `unattended` process never waits long for whoever reads its log."""
    outlet = LogOutlet(sys.stderr.fileno(), sys.stderr.encoding) if unattended and sys.stderr else None
    handler = logging.StreamHandler(outlet or sys.stderr)
    handler.setFormatter(_Formatter("%(asctime)s %(levelname)-7s %(message)s", "%Y-%m-%d %H:%M:%S"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("gopwatch").setLevel(level)


def shielded(function: Callable[[T], object], doing: str) -> Callable[[T], None]:
    """The function, with its faults logged once a minute and not raised: its caller has others to serve."""
    quiet_until = 0.0

    def call(argument: T) -> None:
        nonlocal quiet_until
        try:
            function(argument)
        except Exception:
            if time.monotonic() >= quiet_until:
                quiet_until = time.monotonic() + _REPEAT_AFTER_S
                logging.getLogger(__name__).exception("%s failed; please report this", doing)

    return call
