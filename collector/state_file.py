"""Small versioned JSON files in the data directory, for what must work while the database is away."""

import asyncio
import json
import logging
import os
from datetime import datetime
from pathlib import Path
from typing import Generic, TypeVar

from pydantic import TypeAdapter

from ..quality.errors import GopwatchError

T = TypeVar("T")

log = logging.getLogger(__name__)


class StateFile(Generic[T]):
    """`state/NAME.json`, which holds a `shape`: a dataclass whose fields all have defaults."""

    def __init__(self, data_dir: Path, name: str, shape: type[T], version: int = 1) -> None:
        self.path = data_dir / "state" / f"{name}.json"
        self._shape = shape
        self._adapter = TypeAdapter(shape)
        self._version = version
        self._saved = shape()
        self._failing = False

    def read(self) -> T:
        """What was last written, or the defaults. A damaged file is set aside; a newer one is refused."""
        try:
            text = self.path.read_bytes()
            # The standard parser, unlike pydantic's, takes the lone surrogates that a name may hold.
            content = json.loads(text)
            if int(content["version"]) > self._version:
                raise GopwatchError(
                    f"{self.path} was written by a newer gopwatch; upgrade to use this data directory"
                )
            self._saved = self._adapter.validate_python(content)
        except FileNotFoundError:
            self._saved = self._shape()
        except OSError as error:
            raise GopwatchError(f"cannot read {self.path}: {error.strerror}") from None
        except (ValueError, KeyError, TypeError, RecursionError):
            aside = self.path.replace(self.path.with_suffix(".damaged"))
            log.error("%s was damaged and has been set aside as %s", self.path, aside.name)
            self._saved = self._shape()
        return self._saved

    def write(self, content: T) -> None:
        """Replace the file whole, so that a crash or a full disk leaves the old one. Raises OSError."""
        text = json.dumps(self._adapter.dump_python(content) | {"version": self._version}, default=_as_text)
        self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        draft = self.path.with_suffix(".new")
        # Readable by the owner alone: added channels carry their logins.
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.path)
        self._saved = content

    async def keep(self, content: T) -> None:
        """Write off the event loop if it differs from what the file has. A failure is logged once.

        Pass a copy of whatever goes on changing, and call again later: that makes up for a failure.
        """
        if content == self._saved:
            return
        try:
            await asyncio.to_thread(self.write, content)
            self._failing = False
        except OSError as error:
            if not self._failing:
                log.warning("cannot write %s: %s", self.path, error.strerror)
            self._failing = True


def _as_text(value: datetime) -> str:
    return value.isoformat()
