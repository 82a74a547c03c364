"""Runs: the unbroken stretches of time for which a collector vouches for its channels' states."""

from dataclasses import replace
from datetime import datetime, timedelta
from uuid import uuid4

from ..quality.status import CLOCK_SLACK, ChannelRemoved, StateChange

_LONGEST_PAUSE = timedelta(seconds=30)  # past this the machine slept or its clock leapt: nobody watched
# The database may have refused a state while the clock was behind, or another collector overwritten it.
_RESTATE_EVERY = timedelta(minutes=1)


class Run:
    """The current one. A run's states end at its last heartbeat, and the gap to the next run is unknown."""

    def __init__(self, now: datetime) -> None:
        self.id = str(uuid4())
        self.broken = False  # set when a state was lost, so that nothing after it can be vouched for
        self._latest = self._stated_at = now
        self._break: datetime | None = None
        self._states: dict[str, dict[str | None, StateChange]] = {}

    def advance(self, now: datetime, *, storing: bool) -> list[StateChange]:
        """Go on to `now`, as a new run if need be. Gives the states that are due to be stored again."""
        before_itself = self._break is not None and now < self._break
        if self.broken or before_itself or not -CLOCK_SLACK <= now - self._latest <= _LONGEST_PAUSE:
            self.id, self.broken = str(uuid4()), False
            self._latest = self._break = now
        else:
            self._latest = max(self._latest, now)
            # While nothing is stored, repeats would only take the room that is kept for changes.
            if not storing or now - self._stated_at < _RESTATE_EVERY:
                return []
        self._stated_at = now
        return [replace(change, time=now) for each in self._states.values() for change in each.values()]

    def note(self, change: StateChange | ChannelRemoved) -> StateChange | ChannelRemoved:
        """Gives it as it is to be stored. A probe may date it back across a break, however long."""
        if isinstance(change, StateChange):
            self._states.setdefault(change.channel, {})[change.rendition] = change
        else:
            self._states.pop(change.channel, None)
        return replace(change, time=self._break) if self._break and change.time < self._break else change

    def give_up(self) -> None:
        self._states.clear()
        self.broken = True
