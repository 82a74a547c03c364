"""Whether a rendition plays: the states of the SLA, and the silence that leads to them."""

import time
from collections.abc import Callable
from datetime import UTC, datetime

from ..quality.status import State, StateChange
from .clock import is_far_ahead
from .frames import Stall

DOWN_AFTER_S = 10.0  # of stall
STALL_STEP_S = 2.0
_MIN_STALL_S = 0.1
_NEW_REASON_S = 30.0
# The least time before each further change of reason in one outage. Each is stored for good.
_REWORDING_WAITS_S = (0, 0, 0, 60, 300, 900, 3600)
_UNSEEN_S = 5.0  # a shorter gap between records may be a correction of their clock


class Availability:
    """Turns what happens to a channel, or to one lower rendition of it, into state changes."""

    def __init__(self, channel: str, rendition: str | None, publish: Callable[[StateChange], None]) -> None:
        self._channel = channel
        self._rendition = rendition
        self._publish = publish
        self.state: State = "unknown"
        self.reason: str | None = None
        self._since = 0.0
        self._stalled_s = 0.0
        self._latest_reason = "", 0.0  # of an outage, and for how long it has been given
        self._rewordings = 0
        self._worded_at = 0.0
        self.media_since = False  # else a GOP from before an outage, measured late, would end it

    @property
    def playing(self) -> bool:
        return self.state in ("up", "stalled")

    def enter(
        self,
        state: State,
        reason: str | None,
        at: float,
        *,
        local_fault: bool = False,
        answered: bool = False,
    ) -> None:
        self.media_since = False
        if (state, reason) == (self.state, self.reason):
            return
        is_rewording = state == self.state == "down"
        if is_rewording and time.monotonic() - self._worded_at < _REWORDING_WAITS_S[self._rewordings]:
            return
        self._rewordings = min(self._rewordings + 1, len(_REWORDING_WAITS_S) - 1) if is_rewording else 0
        self._worded_at = time.monotonic()
        # Changes are dated back to when they began, but never to before the one that they follow.
        self._since = at if is_far_ahead(self._since, at) else max(at, self._since + 0.001)
        self.state, self.reason = state, reason
        self._latest_reason = "", 0.0
        if state != "stalled":
            self._stalled_s = 0.0
        self._publish(
            StateChange(
                channel=self._channel,
                rendition=self._rendition,
                time=datetime.fromtimestamp(self._since, UTC),
                state=state,
                reason=reason,
                local_fault=local_fault,
                answered=answered,
            )
        )

    def media_arrived(self, now: float) -> None:
        """Ends a stall. To come up from any other state the media must also prove measurable."""
        if self.state == "stalled":
            self.enter("up", None, now)
        self.media_since = True

    def measured(self, since: float) -> None:
        if not self.playing and self.media_since:
            self.enter("up", None, since)

    def unseen(self, start: float, end: float) -> None:
        """No record covers this time. If that was no stall or outage, nobody can say that media played."""
        if is_far_ahead(self._since, end):
            self._since = end
        if self.state == "up" and self._since <= start <= end - _UNSEEN_S:
            self.enter("unknown", "this part of the stream was not seen", start)
            self.enter("up", None, end)

    def waited(self, stall: Stall, now: float) -> bool:
        """Count a stall. False once the rendition is down, where a stall is no longer recorded."""
        if not self.playing:
            if self.state == "down":
                self._follow_reason(stall, now)
            return False
        if self.state == "up":
            self.enter("stalled", stall.reason, now - stall.seconds, answered=stall.answered)
        self._stalled_s += stall.seconds
        if self._stalled_s >= DOWN_AFTER_S - _MIN_STALL_S:
            self.enter("down", stall.reason, now, answered=stall.answered)
        return True

    def _follow_reason(self, stall: Stall, now: float) -> None:
        """An outage may outlast its first cause. A new one must hold: one slow reply is no cause."""
        reason, held_s = self._latest_reason
        held_s = stall.seconds + (held_s if reason == stall.reason else 0.0)
        self._latest_reason = stall.reason, held_s
        if held_s >= _NEW_REASON_S and stall.reason != self.reason:
            self.enter("down", stall.reason, now, answered=stall.answered)


class Silence:
    """Measures how long a stream that should arrive in real time has sent nothing."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._reported = 0.0
        self._patience = STALL_STEP_S

    def expect(self, fps: float) -> None:
        """A camera that sends one picture every few seconds is not stalled between them."""
        self._patience = max(STALL_STEP_S, 3 / fps)

    def advance(self, seconds: float) -> float:
        """Let time pass, and return the stall that is now due to be recorded, if any."""
        self.seconds += seconds
        due = self.seconds - self._reported
        if self.seconds < self._patience or due < STALL_STEP_S:
            return 0.0
        self._reported = self.seconds
        return due

    def end(self) -> float:
        """Media came. Returns the rest of the stall, if there was one."""
        rest = self.seconds - self._reported if self._reported else 0.0
        self.seconds = self._reported = 0.0
        return rest if rest >= _MIN_STALL_S else 0.0
