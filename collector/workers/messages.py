"""What passes between the pool and a worker, and the link that carries it."""

import asyncio
from collections.abc import Awaitable
from dataclasses import dataclass
from typing import Protocol, TypeVar

from ...probes.watch import Assignment
from ...quality.pairing import ClipRequest
from ...quality.status import Report

STUCK_AFTER_S = 20  # in one call of a decoder

T = TypeVar("T")
Placement = tuple[tuple[str, str], ...]  # the labels that a worker's node must have


@dataclass(frozen=True, slots=True)
class Drop:
    channel: str


@dataclass(frozen=True, slots=True)
class Favour:
    """These channels are alerting or being looked at, and come first when CPU is short."""

    channels: frozenset[str]


@dataclass(frozen=True, slots=True)
class Stop:
    """Flush the open GOPs, send a last batch, and exit."""


Command = Assignment | Drop | Favour | ClipRequest | Stop


@dataclass(frozen=True, slots=True, kw_only=True)
class Batch:
    """Sent as soon as there are reports, and at least once a second as a sign of life."""

    reports: list[Report]
    live: list[str]  # channels that have just proved to be live rather than a file or VOD
    dropped: int  # reports lost since the last batch, because the pool did not take them
    cpu: float | None
    memory_bytes: int | None
    overloaded: bool
    stuck: str | None  # the channel whose decoder hangs
    last: bool


class WorkerLost(Exception):
    """The worker died or hung. `suspect` is the channel that it was decoding, if that is to blame."""

    def __init__(self, how: str, suspect: str | None = None) -> None:
        super().__init__(how)
        self.suspect = suspect


class Link(Protocol):
    """A running worker, in a local process or elsewhere."""

    def send(self, command: Command) -> None: ...

    async def receive(self) -> Batch:
        """Raises WorkerLost."""
        ...

    async def close(self) -> None:
        """End the worker by force if it still runs."""
        ...


class Host(Protocol):
    """Where workers run."""

    def capacity(self, placement: Placement) -> int:
        """How many workers are worth having."""
        ...

    async def start(self, name: str, placement: Placement) -> Link:
        """A worker without channels. Raises WorkerLost."""
        ...

    def close(self) -> None: ...


async def within(seconds: int, answer: Awaitable[T]) -> T:
    """Wait in steps, so that a pause of our own (a suspended machine) is not held against the worker."""
    waiting = asyncio.ensure_future(answer)
    try:
        for _ in range(seconds):
            if (await asyncio.wait([waiting], timeout=1))[0]:
                return waiting.result()
    finally:
        waiting.cancel()
    raise WorkerLost("stopped answering")
