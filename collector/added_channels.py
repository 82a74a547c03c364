"""Channels that were added on the dashboard or through the API, kept across restarts."""

import asyncio
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import SecretStr

from ..dashboards.backend import Conflict, NewChannel, NotFound
from ..quality.errors import GopwatchError
from .config.channels import ChannelConfig
from .config.explain import validate
from .roster import API, Roster
from .state_file import StateFile

MAX_CHANNELS = 20_000


@dataclass(frozen=True)
class _Added:
    channels: dict[str, dict[str, Any]] = field(default_factory=dict[str, dict[str, Any]])


class AddedChannels:
    """They live in the data directory, since their logins must not reach the database."""

    def __init__(self, data_dir: Path, roster: Roster) -> None:
        self._file = StateFile(data_dir, "channels", _Added)
        self._roster = roster
        self._changing = asyncio.Lock()
        self._stored = self._file.read().channels
        self._configs = {name: validate(ChannelConfig, values) for name, values in self._stored.items()}

    def restore(self) -> None:
        self._roster.offer(API, self._configs.values())

    async def add(self, channel: NewChannel) -> None:
        values = {
            key: value.get_secret_value() if isinstance(value, SecretStr) else value
            for key, value in channel
            if value is not None
        }
        config = validate(ChannelConfig, values)
        config.source(allow_files=False)
        name = config.channel
        async with self._changing:
            if self._roster.origin_of(name):
                raise Conflict(f"there is already a channel named {name!r}")
            if len(self._stored) >= MAX_CHANNELS:
                raise Conflict(f"no more than {MAX_CHANNELS} channels can be added")
            await self._store(self._stored | {name: values})
            self._configs[name] = config
            self._roster.offer(API, self._configs.values())

    async def remove(self, name: str) -> None:
        async with self._changing:
            if name not in self._stored:
                if origin := self._roster.origin_of(name):
                    raise Conflict(f"{name!r} comes from the {origin}, and can only be removed there")
                raise NotFound(f"there is no channel named {name!r}")
            await self._store({key: values for key, values in self._stored.items() if key != name})
            del self._configs[name]
            self._roster.offer(API, self._configs.values())

    async def _store(self, channels: dict[str, dict[str, Any]]) -> None:
        try:
            await asyncio.to_thread(self._file.write, _Added(channels))
        except OSError as error:
            raise GopwatchError(f"cannot save the channels in the data directory: {error.strerror}") from None
        self._stored = channels
