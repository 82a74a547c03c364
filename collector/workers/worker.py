"""A worker: an event loop's share of the channels. It knows nothing of how it is reached."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

import psutil

from ...probes.meter_thread import MeterThread
from ...probes.track import Load
from ...probes.watch import Assignment, Watch
from ...quality.pairing import ClipRequest
from ...quality.status import Report, Thumbnail
from ..memory import keep_trimming
from .governor import Governor
from .messages import STUCK_AFTER_S, Batch, Command, Drop, Favour

MAX_WAITING_REPORTS = 50_000
_THUMBNAILS_UP_TO = 1000  # waiting reports; pictures are large, and the next one comes soon
_GATHER_S = 0.05
_HEARTBEAT_S = 1.0
# Between the starts of channels. Those that start together reload together for ever, and queue for the meter.
_START_GAP_S = 0.04


class Worker:
    def __init__(self, cpu_budget: float, announce: Callable[[str], None] = lambda channel: None) -> None:
        """Create it on the loop that it is to run on. `announce` is as for MeterThread."""
        self._thread = MeterThread(announce)
        self._governor = Governor(cpu_budget)
        self._watches: dict[str, tuple[Watch, asyncio.Task[None]]] = {}
        self._closing: dict[str, asyncio.Task[None]] = {}
        self._favoured: frozenset[str] = frozenset()
        self._known_live: set[str] = set()
        self._reports: deque[Report] = deque()
        self._dropped = 0
        self._news = asyncio.Event()
        self._stopping = False
        self._next_start = 0.0
        self._stuck: str | None = None
        self._process = psutil.Process()
        self._cpu: float | None = None
        self._memory: int | None = None
        self._housekeeping = asyncio.create_task(self._keep_house())
        self._trimming = asyncio.create_task(keep_trimming())

    def obey(self, command: Command) -> None:
        if self._stopping:
            return
        if isinstance(command, Assignment):
            self._drop(command.channel)
            watch = Watch(command, self._thread, lambda report: self._publish(watch, report))
            self._watches[command.channel] = (watch, asyncio.create_task(self._run(watch)))
        elif isinstance(command, Drop):
            self._drop(command.channel)
        elif isinstance(command, Favour):
            self._favoured = command.channels
        elif isinstance(command, ClipRequest):
            if watched := self._watches.get(command.channel):
                watched[0].probe.request_clip(command)
        else:
            self._stopping = True
            for channel in list(self._watches):
                self._drop(channel)
            self._news.set()

    async def collect(self) -> Batch:
        """Wait for the next batch."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._news.wait(), _HEARTBEAT_S)
            await asyncio.sleep(_GATHER_S)
        if self._housekeeping.done():
            self._housekeeping.result()  # without it no hang would be noticed, so better to be replaced
        last = self._stopping
        if last:
            await asyncio.gather(*self._closing.values(), return_exceptions=True)
            self._housekeeping.cancel()
            self._trimming.cancel()
            self._thread.close()
        self._news.clear()
        live = {name for name, (watch, _) in self._watches.items() if watch.was_live}
        batch = Batch(
            reports=list(self._reports),
            live=sorted(live - self._known_live),
            dropped=self._dropped,
            cpu=self._cpu,
            memory_bytes=self._memory,
            overloaded=self._governor.overloaded,
            stuck=self._stuck,
            last=last,
        )
        self._reports.clear()
        self._dropped = 0
        self._known_live = live
        return batch

    async def _run(self, watch: Watch) -> None:
        # The channel's earlier watch may still hold the port that this one listens on.
        if earlier := self._closing.get(watch.assignment.channel):
            await asyncio.wait([earlier])
        now = time.monotonic()
        start = max(now, self._next_start)
        self._next_start = start + _START_GAP_S
        await asyncio.sleep(start - now)
        if start == now:  # the first of a batch: all must have their depth before any frame comes
            self._plan()
        await watch.run()

    def _drop(self, channel: str) -> None:
        self._known_live.discard(channel)
        if entry := self._watches.pop(channel, None):
            task = self._closing[channel] = entry[1]
            task.add_done_callback(
                lambda _: self._closing.get(channel) is task and self._closing.pop(channel)
            )
            task.cancel()

    def _publish(self, watch: Watch, report: Report) -> None:
        current = self._watches.get(watch.assignment.channel)
        if not self._stopping and (current is None or current[0] is not watch):
            return  # the pool has moved on, and would take these for the new watch's
        if isinstance(report, Thumbnail) and len(self._reports) > _THUMBNAILS_UP_TO:
            return
        if len(self._reports) >= MAX_WAITING_REPORTS:
            self._reports.popleft()
            self._dropped += 1
        self._reports.append(report)
        self._news.set()

    async def _keep_house(self) -> None:
        wall, cpu = time.monotonic(), time.process_time()
        job, job_seconds = None, 0
        while True:
            await asyncio.sleep(1)
            now, used = time.monotonic(), time.process_time()
            # Counted in rounds, so that a pause of the whole process is not held against a stream.
            job, before = self._thread.job, job
            job_seconds = job_seconds + 1 if job == before else 0
            self._stuck = job[0] if job and job_seconds >= STUCK_AFTER_S else None
            self._governor.observe(self._loads(), loop_lag_s=now - wall - 1)
            self._plan()
            self._cpu = (used - cpu) / (now - wall)
            self._memory = self._process.memory_info().rss
            wall, cpu = now, used

    def _loads(self) -> dict[str, Load]:
        return {name: watch.probe.load for name, (watch, _) in self._watches.items()}

    def _plan(self) -> None:
        watches = {name: watch for name, (watch, _) in self._watches.items()}
        automatic = {name for name, watch in watches.items() if watch.assignment.settings.depth == "auto"}
        idle = {
            name for name, watch in watches.items() if watch.probe.availability.state in ("down", "ended")
        }
        self._governor.plan(self._loads(), automatic, self._favoured, idle)
