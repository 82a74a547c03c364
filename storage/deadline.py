"""A connection that gives up on a server that stays silent.

TCP notices a host that has gone, but not a server that is frozen or a proxy that has lost its server:
their kernels go on answering. Neither libpq nor psycopg has a deadline for that.
"""

import time
from collections.abc import Generator
from contextlib import contextmanager
from typing import Any, TypeVar

import psycopg
from psycopg.abc import PQGen

_Result = TypeVar("_Result")
_PATIENCE_S = 10  # where `connect_timeout` sets none


class DeadlineConnection(psycopg.Connection[Any]):
    """A trivial statement may take as long as connecting may."""

    _allowed_s: float | None = 0

    @contextmanager
    def allowing(self, seconds: float | None) -> Generator[None]:
        """Give each statement that much longer; None is for ever."""
        self._allowed_s = seconds
        try:
            yield
        finally:
            self._allowed_s = 0

    def wait(self, gen: PQGen[_Result], *args: Any, **options: Any) -> _Result:
        return super().wait(self._until_silent(gen), *args, **options)

    def _until_silent(self, steps: PQGen[_Result]) -> PQGen[_Result]:
        """psycopg sends in what the socket is ready for, and nothing several times a second otherwise."""
        try:
            awaited, heard = next(steps), time.monotonic()
            while True:
                if ready := (yield awaited):
                    heard = time.monotonic()
                elif self._allowed_s is not None:
                    self._give_up_after(self._allowed_s, time.monotonic() - heard)
                awaited = steps.send(ready)
        except StopIteration as done:
            return done.value

    def _give_up_after(self, allowed_s: float, silent_s: float) -> None:
        connect_s = float(self.info.get_parameters().get("connect_timeout", 0))
        limit_s = allowed_s + (connect_s if connect_s > 0 else _PATIENCE_S)
        if silent_s > limit_s:
            self.close()
            raise psycopg.OperationalError(f"it gave no answer for {limit_s:g} s")
