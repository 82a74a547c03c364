"""When spot checks run: one at a time, within a share of the CPU budget, and never under overload."""

import asyncio
import json
import math
import os
import pickle
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Protocol

from ...dashboards.backend import WorkerHealth
from ...quality.pairing import Clip, ClipRequest
from ...quality.record import GopRecord
from ...quality.status import Event
from ..workers.local import ONE_THREAD
from .pair import Pair

LENGTH_S = 1.0
BUDGET_SHARE = 0.2  # of one worker's `cpu_budget`, for the checks of all pairs together

_LEAD_S = 1.0  # so that the request reaches a probe before the frames do
_SLACK_S = 0.3  # of the reference on either side, for an error in the delay
_CLIP_PATIENCE_S = 40.0
_COMPARE_PATIENCE_S = 120.0
_VALID_INTERVALS = 2
_TURN_KEPT_S = 15.0  # for a pair whose next record is still to come


class Workers(Protocol):
    def request_clip(self, request: ClipRequest) -> None: ...

    def health(self) -> list[WorkerHealth]: ...


class _Skipped(Exception):
    """Its text says why."""


@dataclass(slots=True)
class _Plan:
    pair: Pair
    every_s: float
    due: float = 0.0  # on the monotonic clock
    result: dict[str, float] | None = None
    measured: float = 0.0
    offered: float = -math.inf  # when it last had a record with which a check could have begun
    skipped: str | None = None  # why the last one was


class SpotChecks:
    def __init__(self, workers: Workers, cpu_budget: float, publish: Callable[[Event], None]) -> None:
        self._workers = workers
        self._cores = BUDGET_SHARE * cpu_budget
        self._publish = publish
        self._plans: dict[str, _Plan] = {}
        self._awaited: dict[tuple[str, float], asyncio.Future[Clip]] = {}
        self._running: asyncio.Task[None] | None = None
        self._rest_until = 0.0

    def configure(self, wanted: Mapping[str, tuple[Pair, float]]) -> None:
        before, self._plans = self._plans, {}
        for channel, (pair, every_s) in wanted.items():
            old = before.get(channel)
            self._plans[channel] = (
                old if old and (old.pair, old.every_s) == (pair, every_s) else _Plan(pair, every_s)
            )

    def annotate(self, record: GopRecord) -> None:
        """Add the latest result, and start the next check if it is this channel's turn."""
        plan, now = self._plans.get(record.channel), time.monotonic()
        if plan is None or not record.frames or plan.pair.trouble:
            return
        if plan.result and now - plan.measured <= _VALID_INTERVALS * plan.every_s:
            record.structural, record.mvqe, record.psnr = map(plan.result.get, ("structural", "mvqe", "psnr"))
            record.spot_check_age_s = round(now - plan.measured, 1)
        plan.offered = now
        if now >= max(plan.due, self._rest_until) and (self._running is None or self._running.done()):
            ready = (each for each in self._plans.values() if now - each.offered <= _TURN_KEPT_S)
            if all(plan.due <= each.due for each in ready):
                plan.due = now + plan.every_s
                self._running = asyncio.create_task(self._run(record.channel, record.rendition, plan))

    def receive(self, clip: Clip) -> None:
        if (awaited := self._awaited.get((clip.channel, clip.start_s))) and not awaited.done():
            awaited.set_result(clip)

    async def close(self) -> None:
        self._plans = {}
        if self._running:
            self._running.cancel()
            await asyncio.wait([self._running])

    async def _run(self, channel: str, rendition: str, plan: _Plan) -> None:
        try:
            self._require_room()
            job = await self._fetch(channel, plan.pair)
            self._require_room()
            plan.result, plan.measured, plan.skipped = await self._compare(job), time.monotonic(), None
        except _Skipped as reason:
            if plan.skipped != str(reason) and channel in self._plans:
                plan.skipped, now = str(reason), datetime.now(UTC)
                kind = "spot_check_skipped"
                self._publish(
                    Event(channel=channel, rendition=rendition, time=now, kind=kind, detail=str(reason))
                )

    def _require_room(self) -> None:
        if any(worker.overloaded for worker in self._workers.health()):
            raise _Skipped("the monitor is overloaded")

    async def _fetch(self, channel: str, pair: Pair) -> tuple[Clip, Clip, float, float]:
        """The same moment from both probes: the first that neither has passed yet."""
        own, upstream, delay = pair.own, pair.upstream, pair.delay or 0.0
        start = max(own.windows[-1].end, upstream.windows[-1].end + delay) + _LEAD_S
        theirs, ours = start - delay + upstream.media_shift, start + own.media_shift
        loop = asyncio.get_running_loop()
        try:
            for request in (
                ClipRequest(
                    channel=pair.reference, start_s=theirs - _SLACK_S, end_s=theirs + LENGTH_S + _SLACK_S
                ),
                ClipRequest(channel=channel, start_s=ours, end_s=ours + LENGTH_S),
            ):
                self._awaited[request.channel, request.start_s] = loop.create_future()
                self._workers.request_clip(request)
            async with asyncio.timeout(_CLIP_PATIENCE_S + abs(delay)):
                reference, distorted = await asyncio.gather(*self._awaited.values())
        except TimeoutError:
            raise _Skipped("one of the two stopped before the moment that was chosen") from None
        finally:
            self._awaited.clear()
        if not (reference.frames and distorted.frames):
            raise _Skipped("keyframes are too far apart for the frames between them to be held")
        return reference, distorted, ours - theirs, LENGTH_S

    async def _compare(self, job: tuple[Clip, Clip, float, float]) -> dict[str, float]:
        """In a process of its own: a decoder may crash, and its memory goes with it."""
        started = time.monotonic()
        try:
            answer = await _ask_child(pickle.dumps(job))
        except (OSError, ValueError):  # a timeout is an OSError too
            self._rest_until = started + (time.monotonic() - started) / self._cores
            raise _Skipped("the comparison failed, or found no CPU time") from None
        self._rest_until = started + answer.pop("cpu_s") / self._cores
        if "error" in answer:
            raise _Skipped(answer["error"])
        return answer


async def _ask_child(job: bytes) -> dict[str, Any]:
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", f"{__package__}.spot_check"),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        start_new_session=True,
        env=ONE_THREAD | dict(os.environ),
    )
    try:
        async with asyncio.timeout(_COMPARE_PATIENCE_S):
            return json.loads((await process.communicate(job))[0])
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()
