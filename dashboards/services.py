"""What routes are handed: the live board, the collector, the alerts and the history."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, TypeVar

from fastapi import Depends, Request
from fastapi.concurrency import run_in_threadpool

from ..storage.errors import DatabaseUnavailable
from ..storage.queries import Queries
from ..storage.sla.terms import Terms
from .access import Access
from .backend import AlertDesk, Backend
from .live import LiveBoard
from .throttle import Throttle

QUERIES_AT_ONCE = 4  # the writer shares the pool of connections, and must always get one
QUERY_WAIT_S = 15

Answer = TypeVar("Answer")


@dataclass(frozen=True, kw_only=True)
class Services:
    backend: Backend
    board: LiveBoard
    alerts: AlertDesk
    history: Queries
    access: Access
    sla_terms: Callable[[], Terms]  # a call, since a reload changes them
    throttle: Throttle = field(default_factory=Throttle)
    _turns: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(QUERIES_AT_ONCE))

    async def ask(self, query: Callable[[Queries], Answer]) -> Answer:
        """Read the history, off the event loop."""
        try:
            async with asyncio.timeout(QUERY_WAIT_S):
                await self._turns.acquire()
        except TimeoutError:
            raise DatabaseUnavailable("the database is too busy to answer; try again") from None
        try:
            # Not the loop's own few threads: a database that hangs would take them from alerts and state.
            return await run_in_threadpool(query, self.history)
        finally:
            self._turns.release()


async def services_of(request: Request) -> Services:
    return request.app.state.services


Wired = Annotated[Services, Depends(services_of)]
