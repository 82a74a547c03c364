"""The line on a channel's tile."""

from collections import deque
from datetime import UTC, datetime, timedelta

STEP_S = 5
POINTS = 60
SPAN = timedelta(seconds=STEP_S * POINTS)


class Trend:
    """The lowest `mos` in each step of the last few minutes. A step without a score is None."""

    def __init__(self) -> None:
        self.points: deque[float | None] = deque(maxlen=POINTS)
        self._last_step: int | None = None

    @property
    def end(self) -> datetime | None:
        if self._last_step is None:
            return None
        return datetime.fromtimestamp((self._last_step + 1) * STEP_S, UTC)

    def add(self, start: datetime, duration_s: float, mos: float) -> None:
        """Scores may come in any order. One that is far from the rest means that the clock was set."""
        first = int(start.timestamp() // STEP_S)
        last = max(first, int((start.timestamp() + duration_s - 0.001) // STEP_S))
        if self._last_step is None or abs(first - self._last_step) >= POINTS:
            self.points.clear()
            self._last_step = first - 1
        self.points.extend([None] * min(last - self._last_step, POINTS))
        self._last_step = max(last, self._last_step)
        first = max(first, self._last_step - POINTS + 1)
        self.points.extendleft([None] * (self._last_step - first + 1 - len(self.points)))
        for step in range(first, last + 1):
            index = step - self._last_step - 1
            known = self.points[index]
            self.points[index] = round(mos if known is None else min(known, mos), 2)

    def recall(self, start: datetime, duration_s: float, mos: float) -> None:
        """Add a stored score, unless it is too old to show."""
        if self.end is None or start >= self.end - SPAN:
            self.add(start, duration_s, mos)
