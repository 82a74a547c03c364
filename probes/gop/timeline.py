"""Puts frames on one timeline without jumps.

Only presentation times are used where there are any, since RTP has no others: a clip then gets the
same durations over every transport.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

from ..frames import CodedFrame
from .frame import Frame

MAX_PAUSE_S = 10.0  # a longer gap is a jump even at a variable frame rate
_STEADY_PAUSE_S = 1.0  # the same where frames have come at a constant rate, and no loss explains it
_BACK_STEP_S = 0.25  # a smaller step back is jitter
_LONGEST_INTERVAL_S = 60.0
_SHORTEST_INTERVAL_S = 0.001
_LATEST_STAMP = 1e11  # beyond it a float cannot tell one frame from the next
_REORDER_FRAMES = 17
_RECENT_FRAMES = 32
_TOLERANCE = 0.25  # of an interval


@dataclass(frozen=True, slots=True)
class Span:
    """The time of one record. It starts where the one before ended, so no time is lost between them."""

    start: float
    end: float
    interval: float  # the usual time between two frames

    @property
    def duration(self) -> float:
        return round(self.end - self.start, 6)


class Cadence:
    """The usual time between two frames: as timestamps show it, else as declared, else as assumed."""

    def __init__(self, assumed_fps: float) -> None:
        self.interval = 1 / assumed_fps
        self.declared = False
        self.measured = False
        self._recent: deque[float] = deque(maxlen=_RECENT_FRAMES)
        self._untimed = 0
        self._entry: float | None = None
        self._since_entry = 0

    def declare(self, fps: float | None) -> None:
        if fps and not self.measured and _SHORTEST_INTERVAL_S <= 1 / fps <= _LONGEST_INTERVAL_S:
            self.interval, self.declared = 1 / fps, True

    def add(self, frame: Frame) -> None:
        if frame.entry:
            # Where only some frames carry a time, the rate shows in how many lie between keyframes.
            if self._untimed and frame.timed and self._entry is not None and not frame.after_break:
                self.force((frame.time - self._entry) / self._since_entry)
            self._entry, self._since_entry, self._untimed = frame.time if frame.timed else None, 0, 0
        self._since_entry += 1
        if frame.timed:
            self._recent.append(frame.time)
            if len(self._recent) in (2, 4, 8, 16):
                self.review([])
        else:
            self._untimed += 1
            self._recent.clear()

    def force(self, interval: float) -> None:
        if _SHORTEST_INTERVAL_S <= interval <= _LONGEST_INTERVAL_S:
            self.interval, self.measured = interval, True
            self._recent.clear()

    def review(self, frames: list[Frame]) -> None:
        """Measure over `frames`, or over the latest frames if those are more."""
        times = [frame.time for frame in frames if frame.timed]
        gaps = sorted(_gaps(times if len(times) > _RECENT_FRAMES else self._recent))
        if gaps and not self._untimed:
            median = gaps[(len(gaps) - 1) // 2]
            # The mean undoes the rounding of containers that count in milliseconds.
            usual = [gap for gap in gaps if abs(gap - median) <= _TOLERANCE * median]
            self.interval, self.measured = sum(usual) / len(usual), True

    def is_steady(self) -> bool:
        gaps = _gaps(self._recent)[3:-3]  # reordering leaves holes at both ends
        return len(gaps) >= 4 and sum(gap > 1.75 * self.interval for gap in gaps) <= 1


class Timeline:
    def __init__(self, assumed_fps: float) -> None:
        self.cadence = Cadence(assumed_fps)
        self._start = 0.0
        self._high: float | None = None  # the latest time so far
        self._shift: float | None = None  # from the source's timestamps to ours
        self._former_shift: float | None = None  # still right for frames reordered across a jump
        self._since_jump = _REORDER_FRAMES
        self._last_stamp: float | None = None
        self._ordered: deque[tuple[int, float]] = deque(maxlen=2)  # display order and time
        self._stalled = 0.0
        self._pauses = False

    @property
    def interval(self) -> float:
        return self.cadence.interval

    @property
    def open_s(self) -> float:
        return self._due - self._start

    def open_with(self, frame: Frame) -> float:
        """How long the open span would be if it ended with `frame`."""
        return frame.time + self.interval - self._start

    def restart(self) -> None:
        """The next frame follows at once, whatever its timestamp."""
        self._shift = self._former_shift = self._last_stamp = None
        self._stalled = 0.0

    def stall(self, seconds: float) -> None:
        self._stalled += seconds

    def place(self, frame: Frame, coded: CodedFrame) -> float | None:
        """Give `frame` its time. Returns the seconds by which the timestamps jumped, if they did."""
        frame.time = due = self._due
        stamp = coded.dts if coded.pts is None else coded.pts
        if not frame.shown:
            return None
        if stamp is None or stamp == self._last_stamp or not abs(stamp) < _LATEST_STAMP:
            if self._shift is None:
                frame.time += frame.header.missing_references * self.interval
            return None
        frame.timed, self._last_stamp = True, stamp
        self._since_jump += 1
        if self._shift is None:
            self._shift = due - stamp
            return None
        frame.time = stamp + self._shift
        if self._former_shift is not None and self._since_jump < _REORDER_FRAMES:
            frame.time = min(frame.time, stamp + self._former_shift, key=lambda time: abs(time - due))
        jump = self._rebase(frame, frame.time - due)
        if frame.after_break:
            self._shift = frame.time - stamp
        return jump

    def commit(self, frame: Frame) -> None:
        """Add a placed frame to the open span."""
        if frame.shown:
            self._high = frame.time if self._high is None else max(self._high, frame.time)
            self.cadence.add(frame)
            if frame.header.idr or frame.header.order is None:
                self._ordered.clear()
            if frame.header.order is not None:
                self._ordered.append((frame.header.order, frame.time))

    def close(self, frames: list[Frame]) -> Span:
        self.cadence.review(frames)
        end = max(self._due, self._start)
        # Frames that were reordered across the last cut may add no time of their own.
        start = min(self._start, end - self.interval)
        if end - self._start < self.interval / 2:
            start = min(start, *(frame.time for frame in frames))
        self._start = end
        return Span(start, end, self.interval)

    @property
    def _due(self) -> float:
        return self._start if self._high is None else self._high + self.interval

    def _rebase(self, frame: Frame, ahead: float) -> float | None:
        """Move the frame if it lies too far `ahead` of where the next one is due, or behind it."""
        stalled, self._stalled = self._stalled, 0.0
        if -_BACK_STEP_S < ahead < _STEADY_PAUSE_S / 2:
            return None
        lossy = bool(frame.packets_lost or frame.packets_dropped or frame.header.missing_references)
        jump = frame.time - self._expected(frame)
        if ahead < 0:
            reordered = frame.header.picture_type == "B"
            if -ahead <= (max(1.0, _REORDER_FRAMES * self.interval) if reordered else 4 * self.interval):
                return None
        elif stalled and jump < stalled + MAX_PAUSE_S:
            # The wait is on record as a stall. What the stall does not cover is loss only on evidence.
            frame.time -= min(ahead, stalled) if lossy else jump
            frame.after_break = True
            return None
        elif self._is_pause(jump, lossy):
            return None
        frame.time -= jump
        frame.after_break = True
        self._former_shift, self._since_jump = self._shift, 0
        return jump

    def _expected(self, frame: Frame) -> float:
        """Where the frame belongs by its display order, which counts on through a jump."""
        order = frame.header.order
        if order is not None and not frame.header.idr and len(self._ordered) == 2:
            (first, first_time), (second, second_time) = self._ordered
            if first != second:
                time = second_time + (order - second) * (second_time - first_time) / (second - first)
                if abs(time - self._due) < _REORDER_FRAMES * self.interval:
                    return time
        return self._due

    def _is_pause(self, seconds: float, lossy: bool) -> bool:
        if seconds > MAX_PAUSE_S:
            if self._since_jump == 1:  # a time-lapse leaps with every frame
                self.cadence.force(seconds + self.interval)
            return seconds < self.interval
        if lossy or seconds < max(_STEADY_PAUSE_S, 4 * self.interval):
            return True
        # Rebased frames look steady, so a second leap soon after the first must tell of a lower rate.
        leaps_again = self._since_jump < _REORDER_FRAMES
        self._pauses = self._pauses or leaps_again or not self.cadence.is_steady()
        return self._pauses


def _gaps(times: Iterable[float]) -> list[float]:
    gaps = (later - earlier for earlier, later in pairwise(sorted(times)))
    return [gap for gap in gaps if gap >= _SHORTEST_INTERVAL_S]
