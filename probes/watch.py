"""Watching one channel for ever: retries, and what the end of a stream means."""

import asyncio
import logging
import random
import time
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime

from ..quality.record import GopRecord
from ..quality.status import Report
from .meter_thread import MeterThread
from .probe import Probe
from .settings import Settings
from .sources import is_file, listens
from .transport import AnswerError, Source, SourceError

FIRST_RETRY_S = 0.5
LONGEST_RETRY_S = 15.0
_PROMPT_RETRY_S = 2.0
_SHARE_OF_OUTAGE = 0.1
_STEADY_S = 5.0  # an attempt with media that lasted this long starts the back-off afresh
_FLUSH_S = 3.0

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True, kw_only=True)
class Assignment:
    """Everything a worker needs to watch a channel."""

    channel: str
    source: Source
    settings: Settings
    expected: bool | None = None  # None: expected if it is live, or ever was
    was_live: bool = False
    last_times: Mapping[str, datetime] = field(default_factory=dict[str, datetime])  # by rendition


class Watch:
    def __init__(
        self, assignment: Assignment, thread: MeterThread, publish: Callable[[Report], None]
    ) -> None:
        self.assignment = assignment
        self.was_live = assignment.was_live
        self._playback_start: float | None = None
        self.probe = Probe(
            assignment.channel,
            assignment.source,
            assignment.settings,
            thread=thread,
            publish=self._noting_liveness(publish),
            last_times=assignment.last_times,
            pace_stored=self._play_in_real_time,
        )

    async def run(self) -> None:
        """Returns only when a file or VOD is over. Cancelling it flushes the open GOPs."""
        self.probe.availability.enter("connecting", None, time.time())
        silence = asyncio.create_task(self.probe.watch_silence())
        try:
            await self._retry_for_ever()
        finally:
            silence.cancel()
            if self.was_live:
                with suppress(TimeoutError):
                    await asyncio.wait_for(self.probe.finish(), _FLUSH_S)
            self.probe.discard()

    async def _retry_for_ever(self) -> None:
        source, now = self.assignment.source, asyncio.get_running_loop().time
        delay, away_since = FIRST_RETRY_S, now()
        while True:
            started = now()
            self._playback_start = None
            try:
                await self.probe.attempt()
            except SourceError as error:
                if self.probe.had_media and not self.was_live and is_file(source):
                    # A file that is cut short; another attempt would only play it again.
                    return self.probe.availability.enter("ended", str(error), time.time())
                self._failed(error)
            except Exception as error:
                self._crashed(error)
            else:
                if self._ended():
                    return None
            lasted_s = now() - started
            if listens(source) and lasted_s >= source.timeout_s:
                continue  # a pause spares no server, and what is sent meanwhile would count as outage
            if self.probe.had_media and lasted_s > _STEADY_S:
                delay, away_since = FIRST_RETRY_S, now()
            if self.was_live:  # the pause in which it comes back is counted as outage
                delay = min(delay, max(_PROMPT_RETRY_S, _SHARE_OF_OUTAGE * (now() - away_since)))
            # Spread out, so that a server that comes back is not met by all its channels at once.
            await asyncio.sleep(delay * random.uniform(0.75, 1))
            delay = min(2 * delay, LONGEST_RETRY_S)

    def _failed(self, error: SourceError) -> None:
        availability = self.probe.availability
        if self.probe.had_media and availability.playing:
            return  # a stall so far, and none at all if the retry is quick
        if availability.state != "ended":
            self.probe.fail(error)

    def _crashed(self, error: Exception) -> None:
        """A fault of ours is no outage of theirs. The error's text is left out: it may hold the URL."""
        reason = f"gopwatch failed on this stream ({type(error).__name__}); its log has the place"
        if self.probe.availability.reason != reason:
            place = "".join(traceback.format_tb(error.__traceback__))
            log.error("%s: %s, please report this\n%s", self.probe.channel, type(error).__name__, place)
        self.probe.availability.enter("unknown", reason, time.time())

    def _ended(self) -> bool:
        """Enter the state that follows an orderly end. True if nothing more can come."""
        expected = self.was_live if self.assignment.expected is None else self.assignment.expected
        if expected:
            self.probe.fail(AnswerError("the stream has ended, but is expected to be live"))
        else:
            self.probe.availability.enter("ended", "the stream has ended", time.time())
        return not expected and not self.was_live

    def _noting_liveness(self, publish: Callable[[Report], None]) -> Callable[[Report], None]:
        def note(report: Report) -> None:
            top = self.probe.top
            self.was_live = self.was_live or (top is not None and top.pace != "stored")
            publish(report)

        return note

    async def _play_in_real_time(self, record: GopRecord) -> None:
        if self.was_live:
            return  # the last segments of a stream that has just ended
        end = record.offset_s + record.duration_s
        if self._playback_start is None:
            self._playback_start = time.monotonic() - end
        await asyncio.sleep(self._playback_start + end - time.monotonic())
