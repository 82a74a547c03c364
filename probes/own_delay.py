"""Tells what a stream does by itself from what it does because the monitor stopped reading it."""

import time

from .clock import time_asleep
from .frames import CodedFrame

_HELD_S = 2.0  # socket buffers ride out less than this
_AFTERMATH_S = 5.0


class OwnDelay:
    """A server that a reader keeps waiting skips data or hangs up, and no counter tells that we caused it."""

    def __init__(self) -> None:
        self._excused_until = 0.0
        self._awake: float | None = None

    @property
    def recent(self) -> bool:
        now = _now()
        # After a pause of the loop, the sockets may be served before the timer that would notice it.
        return now < self._excused_until or (self._awake is not None and now - self._awake >= _HELD_S)

    def awake(self) -> None:
        """Call several times a second."""
        now = _now()
        if self._awake is not None:
            self.held(now - self._awake)
        self._awake = now

    def held(self, seconds: float) -> None:
        """Nothing was read for so long, up to now."""
        if seconds >= _HELD_S:
            self._excused_until = _now() + _AFTERMATH_S

    def take_blame(self, frame: CodedFrame) -> None:
        if frame.packets_lost and self.recent:
            frame.packets_dropped = (frame.packets_dropped or 0) + frame.packets_lost
            frame.packets_lost = 0


def _now() -> float:
    return time.monotonic() + time_asleep()
