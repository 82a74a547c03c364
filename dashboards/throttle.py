"""Slows down whoever guesses tokens. It refuses nobody, so it cannot lock the operator out."""

import asyncio
import ipaddress
import logging
import math
import time
from collections.abc import Callable

from starlette.requests import Request

FREE_GUESSES = 20
GUESS_S = 0.25  # what each further one costs
LONGEST_WAIT_S = 3.0  # well within the timeouts of Prometheus and of streaming servers' hooks
MAX_CLIENTS = 4096
LOG_EVERY_S = 60

log = logging.getLogger(__name__)


class Throttle:
    """A leaky bucket for each client's address."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._empty_at: dict[str, float] = {}  # the client unheard of for longest comes first
        self._logged = -math.inf

    async def hold(self, request: Request, *, wrong: bool) -> None:
        """Call before a reply tells whether a token or cookie was right."""
        if wait_s := self.wait_s(request.client.host if request.client else "", wrong=wrong):
            await asyncio.sleep(wait_s)

    def wait_s(self, address: str, *, wrong: bool) -> float:
        """A right token waits as long as a wrong one would: else a guesser need not await the reply."""
        now, client, free_s = self._clock(), _client(address), FREE_GUESSES * GUESS_S
        owed_s = max(0.0, self._empty_at.pop(client, now) - now)
        wait_s = max(0.0, owed_s - free_s)
        if owed_s := min(owed_s + wrong * GUESS_S, free_s + LONGEST_WAIT_S):
            self._empty_at[client] = now + owed_s
        if len(self._empty_at) > MAX_CLIENTS:
            del self._empty_at[next(iter(self._empty_at))]
        if wait_s and now - self._logged >= LOG_EVERY_S:
            self._logged = now
            log.warning("many wrong tokens come from %s, so its requests are slowed down", client)
        return wait_s


def _client(address: str) -> str:
    """One IPv6 host can send from all of its /64."""
    return str(ipaddress.ip_network((address, 64), strict=False)) if ":" in address else address
