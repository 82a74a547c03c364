"""A channel list in the config or on the command line, read when the config is."""

import logging
import os
from collections.abc import Iterable, Iterator
from itertools import count
from pathlib import Path
from typing import Any, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from ...probes.text import decode_or_guess, decode_text, read_limited
from ...quality.errors import GopwatchError, UsageError
from ..config.channels import MAX_NAME_LENGTH, ChannelConfig
from ..config.explain import validate
from ..config.fields import FilePath
from ..config.groups import ChannelGroup
from .entry import Entry
from .m3u import is_hls, m3u_entries
from .table import table_entries

MAX_BYTES = 16 << 20
MAX_CHANNELS = 20_000
_TABLES, _PLAYLISTS = (".csv", ".tsv"), (".m3u", ".m3u8")
_NAMED_FAULTS = 20

log = logging.getLogger(__name__)


class ChannelList(ChannelGroup):
    file: FilePath = Field(description="An IPTV M3U or a CSV file.")
    skip_bad: bool = Field(default=False, description="Warn of a bad entry instead of refusing the list.")
    _channels: tuple[ChannelConfig, ...] = PrivateAttr(default=())

    @property
    def channels(self) -> list[ChannelConfig]:
        options = self.options()
        return [channel.with_defaults(options) for channel in self._channels]

    @model_validator(mode="before")
    @classmethod
    def _from_bare_path(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str) else value

    @field_validator("file", mode="before")
    @classmethod
    def _no_url(cls, file: Any) -> Any:
        if "://" in str(file):  # the usual message would repeat it, with its login
            raise ValueError("a list must be a file; download it, and reload the config when it changes")
        return file

    @model_validator(mode="after")
    def _read(self) -> Self:
        try:
            self._channels = tuple(self._checked(_entries(self.file)))
        except GopwatchError as error:
            raise ValueError(str(error)) from None
        if not self._channels:
            raise ValueError(f"{self.file} holds no channel to watch")
        return self

    def _checked(self, entries: Iterable[Entry]) -> Iterator[ChannelConfig]:
        good = bad = 0
        for entry in entries:
            name, group = entry.values.get("name"), entry.values.get("labels", {}).get("group")
            if name and not self.wants(name, *filter(None, [group])):
                continue
            try:
                channel = validate(ChannelConfig, entry.values)
                channel.source(allow_files=False)  # lists come from elsewhere
            except UsageError as error:
                problem = f"{self.file}, line {entry.line}: {error}"
                if not self.skip_bad:
                    raise UsageError(f"{problem} (`skip_bad: true` passes over such entries)") from None
                if (bad := bad + 1) <= _NAMED_FAULTS:
                    log.warning("%s; it is not watched", problem)
            else:
                if name or self.wants(channel.channel):
                    good += 1
                    yield channel
            if good + bad > MAX_CHANNELS:
                raise UsageError(f"{self.file} has over {MAX_CHANNELS} entries; choose some with `include`")
        if bad > _NAMED_FAULTS:
            log.warning("%s has %d more bad entries", self.file, bad - _NAMED_FAULTS)


def _entries(path: Path) -> Iterator[Entry]:
    if path.suffix.lower() in _TABLES:
        return table_entries(path)
    text = decode_or_guess(read_limited(path, str(path), MAX_BYTES), str(path))
    if is_hls(text):
        raise UsageError(f"{path} is the HLS playlist of one stream; put it under `channels`")
    if path.suffix.lower() in _PLAYLISTS or "#EXT" in text or "://" in text.lstrip().partition("\n")[0]:
        return m3u_entries(text)
    return table_entries(path)


def is_channel_list(source: str) -> bool:
    """Whether a SOURCE of the command line names a list rather than one stream."""
    path = Path(source)
    if path.suffix.lower() not in _TABLES + _PLAYLISTS or "://" in source or not os.path.exists(source):
        return False
    if path.suffix.lower() in _TABLES:
        return True
    text = decode_text(read_limited(path, source, MAX_BYTES), "replace")
    return not text.strip() or ("://" in text and not is_hls(text))


def named_apart(channels: Iterable[ChannelConfig], taken: Iterable[str]) -> Iterator[ChannelConfig]:
    """A repeat of both name and address is dropped; a repeat of a name is numbered."""
    names = set(taken)
    seen: set[tuple[str, str]] = set()
    numbers: dict[str, Iterator[int]] = {}
    for channel in channels:
        name = first = channel.channel
        if (identity := (first, channel.url.get_secret_value())) in seen:
            continue
        while name in names:
            name = f"{first[: MAX_NAME_LENGTH - 8]} ({next(numbers.setdefault(first, count(2)))})"
        seen.add(identity)
        names.add(name)
        yield channel.model_copy(update={"name": name})
