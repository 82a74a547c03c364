"""The messages that wait for one notifier, and the task that delivers them in order."""

import asyncio
import logging
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ...quality.alerting import Alert
from ..notifiers import DeliveryError, Notification, Notifier

log = logging.getLogger(__name__)

MOST_WAITING = 5000
MOST_FOR_PEOPLE = 200  # past this, a notifier that people read skips incidents that are over
_FIRST_RETRY_S = 0.5
_LONGEST_RETRY_S = 30.0
_SEND_TIMEOUT_S = 120.0


@dataclass(frozen=True, slots=True)
class NotifierHealth:
    name: str
    type: str
    pending: int
    dropped: int  # messages given up: refused for good, or pushed out of a full outbox
    last_error: str | None  # None once a message gets through


class Outbox:
    def __init__(
        self,
        notifier: Notifier[Any],
        *,
        firing: Callable[[], Sequence[Alert]],
        stored: Callable[[], Awaitable[None]],
        changed: Callable[[], None],
    ) -> None:
        self.notifier = notifier
        self.waiting: deque[Notification] = deque()
        self.last_error: str | None = None
        self.settled = asyncio.Event()  # nothing is on its way: all is sent, or the receiver is away
        self.settled.set()
        self._firing = firing
        self._stored = stored
        self._changed = changed
        self._wake = asyncio.Event()
        self._dropped = 0
        self._overflowing = False
        self._on_disk = 0  # how many of the first waiting messages are known to be

    def put(self, notification: Notification) -> None:
        if notification.change not in self.notifier.changes:
            return
        self.waiting.append(notification)
        if len(self.waiting) > MOST_WAITING:
            self._give_up(self._oldest_incident_over() or [self.waiting[1]])
        elif self.notifier.read_by_people and notification.change == "resolved":
            self._give_up(self._oldest_incident_over() if len(self.waiting) > MOST_FOR_PEOPLE else [])
        self.settled.clear()
        self._wake.set()

    def _oldest_incident_over(self) -> list[Notification]:
        """The messages of the first incident that began and ended without the receiver hearing of it."""
        ended = {each.alert.id for each in self.waiting if each.change == "resolved"}
        ended.discard(self.waiting[0].alert.id)  # that message may be under way
        over = next((each.alert.id for each in self.waiting if each.first and each.alert.id in ended), None)
        return [each for each in self.waiting if each.alert.id == over]

    def _give_up(self, messages: Sequence[Notification]) -> None:
        for each in messages:
            self.waiting.remove(each)
            self._dropped += 1
            self._on_disk = 0
        if messages and not self._overflowing:
            self._overflowing = True
            log.warning(
                "notifier %s is far behind; its oldest messages are given up", self.notifier.config.name
            )

    def health(self) -> NotifierHealth:
        config = self.notifier.config
        return NotifierHealth(config.name, config.type, len(self.waiting), self._dropped, self.last_error)

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        refresh_at, last_repeat_failed = loop.time(), False
        while True:
            self._wake.clear()
            await self._drain()
            self.settled.set()
            interval = self.notifier.refresh_s
            if interval and loop.time() >= refresh_at:
                refresh_at = loop.time() + interval
                firing = self._firing()
                error = await _attempt(self.notifier.refresh(firing))
                if error or firing or last_repeat_failed:
                    self._note(error)
                last_repeat_failed = error is not None
            with suppress(TimeoutError):
                async with asyncio.timeout_at(refresh_at if interval else None):
                    await self._wake.wait()

    async def _drain(self) -> None:
        delay = _FIRST_RETRY_S
        while self.waiting:
            if not self._on_disk:  # once it is, a crash cannot make the same alert fire afresh
                self._on_disk = len(self.waiting)
                await self._stored()
            error = await _attempt(self.notifier.send(self.waiting[0]))
            self._note(error)
            if error and error.retry:
                self.settled.set()
                await asyncio.sleep(max(delay, error.retry_after_s))
                delay = min(delay * 1.5, _LONGEST_RETRY_S)
                continue
            self.waiting.popleft()
            self._on_disk = max(self._on_disk - 1, 0)
            self._changed()
            self._dropped += error is not None
            delay = _FIRST_RETRY_S
            await asyncio.sleep(self.notifier.pause_s)
        self._overflowing = False

    def _note(self, error: DeliveryError | None) -> None:
        name, text = self.notifier.config.name, str(error) if error else None
        if error and (text != self.last_error or not error.retry):
            log.warning("notifier %s: %s; %s", name, text, "retrying" if error.retry else "message dropped")
        elif self.last_error and not error:
            log.info("notifier %s works again", name)
        self.last_error = text


async def _attempt(sending: Awaitable[None]) -> DeliveryError | None:
    try:
        await guarded(sending)
    except DeliveryError as error:
        return error
    return None


async def guarded(sending: Awaitable[None]) -> None:
    """Whatever a notifier does wrong becomes a DeliveryError, without a text that might hold a secret."""
    try:
        async with asyncio.timeout(_SEND_TIMEOUT_S):
            await sending
    except DeliveryError:
        raise
    except Exception as error:
        raise DeliveryError(f"the notifier failed with {type(error).__name__}") from None
