"""The streams of one server as channels: what each poll adds, ends and brings back. No I/O."""

import logging
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from ...quality.errors import UsageError
from ...quality.status import Report, StateChange
from ..alerts.clock import Clock
from ..config.channels import ChannelConfig
from ..config.groups import matches
from ..roster import Roster
from .base import Server, Stream
from .gate import Gate

UNPUBLISHED = "the stream is no longer published"
MISSING = "the stream is expected, but has ended or not begun"
_NAMED_REFUSALS = 10  # in the log, of those that are listed at one time

log = logging.getLogger(__name__)


@dataclass(slots=True)
class _Place:
    stream: Stream
    channel: ChannelConfig
    gate: Gate | None = None  # while it is published
    rest: StateChange | None = None  # while it is not
    rested: float = 0.0
    misses: int = 0


class Lineup:
    def __init__(
        self, server: Server[Any], roster: Roster, emit: Callable[[Report], None], clock: Clock
    ) -> None:
        """The server's config is a resolved one."""
        self.server = server
        self.left_out = 0  # streams over `max_streams`
        self._roster = roster
        self._emit = emit
        self._clock = clock
        self._places: dict[str, _Place] = {}  # by channel
        self._refused: set[str] = set()

    @property
    def published(self) -> int:
        return sum(place.gate is not None for place in self._places.values())

    @property
    def expected(self) -> list[str]:
        return sorted(place.stream.path for place in self._places.values() if place.channel.expected)

    @property
    def unsettled(self) -> bool:
        """Whether another poll soon would decide something."""
        return any(place.gate and (place.misses or place.gate.in_doubt) for place in self._places.values())

    def feed(self, report: Report) -> None:
        """Take a report from the probe of one of its channels."""
        if gate := self._places[report.channel].gate:
            gate.feed(report)

    def expect(self, remembered: Iterable[str] = ()) -> None:
        """Probe the expected streams that no poll has shown yet, so that a dead server does not hide them."""
        named = [each for each in self.server.config.expected if not set(each) & set("*?[")]
        for path in (*remembered, *named):
            stream = self.server.stream_at(path)
            taken = not stream.app and any(each.stream.name == path for each in self._places.values())
            if self._is_expected(stream) and self._name(stream) not in self._places and not taken:
                self._admit(stream)

    def reconfigure(self, server: Server[Any]) -> None:
        """Go on with new settings, under the same name and prefix."""
        self.server = server
        self._refused.clear()
        for name, place in list(self._places.items()):
            channel = self._channel(place.stream)
            if channel is None:
                self._remove(name)
                continue
            changed, place.channel = channel.expected != place.channel.expected, channel
            if place.gate:
                place.gate.confirm_s = self._confirm_s(channel)
            elif changed:
                place.rest, place.rested = _rest(channel, self._clock.now()), self._clock.elapsed()
            self._offer(place)

    def listed(self, streams: Mapping[str, Stream], asked: float) -> None:
        """Take the result of a poll that began at `asked`."""
        for place in self._places.values():
            if place.gate and place.stream.path not in streams:
                self._missed(place, place.gate, asked)
        room, self.left_out = self.server.config.max_streams - self.published, 0
        self._refused &= streams.keys()
        for stream in streams.values():
            place = self._places.get(self._name(stream))
            if place and place.stream.path != stream.path and place.stream.path in streams:
                continue  # the two differ only in spaces at their ends, and would take the channel in turns
            if place and place.gate:
                self._seen(place, place.gate, stream, asked)
            elif room > 0:
                room -= self._admit(stream)
            elif stream.path not in self._refused:
                self.left_out += self.server.config.wants(stream.path, stream.name)

    def poll_failed(self, asked: float) -> None:
        for place in self._places.values():
            place.misses = 0
            if place.gate:
                place.gate.not_ended(asked)

    def tick(self) -> None:
        config, elapsed = self.server.config, self._clock.elapsed()
        ended: list[tuple[float, str]] = []
        for name, place in self._places.items():
            if place.gate:
                place.gate.tick()
            elif not place.channel.expected:
                ended.append((place.rested, name))
        for newer, (since, name) in enumerate(sorted(ended, reverse=True)):
            if elapsed - since >= config.keep_ended or newer >= config.max_streams:
                self._remove(name)

    def dismiss(self, channel: str) -> bool:
        """Forget a stream that is not published, unless the config names it."""
        place = self._places[channel]
        if place.gate or {place.stream.path, place.stream.name} & set(self.server.config.expected):
            return False
        self._remove(channel)
        return True

    def abandon(self) -> None:
        for name, place in self._places.items():
            if place.gate:
                place.gate.abandon(name)

    def clear(self) -> None:
        for name in list(self._places):
            self._remove(name)

    def _seen(self, place: _Place, gate: Gate, stream: Stream, asked: float) -> None:
        if place.misses and gate.in_doubt and not self.server.partial:
            self._end(place, gate)  # it ended and was published again before the end was certain
            self._admit(stream)
            return
        place.misses = 0
        gate.not_ended(asked)
        if stream != place.stream and (channel := self._channel(stream)):
            place.stream, place.channel = stream, channel
            self._offer(place)

    def _missed(self, place: _Place, gate: Gate, asked: float) -> None:
        if self.server.partial and gate.playing:
            place.misses = 0
            gate.not_ended(asked)
            return
        place.misses += 1
        if place.misses >= self.server.misses_to_end:
            self._end(place, gate)

    def _admit(self, stream: Stream) -> bool:
        channel = self._channel(stream)
        if channel is None:
            return False
        if stream.app and (stand_in := self._name(Stream(stream.name))) in self._places:
            self._remove(stand_in)  # `expected` named it without its application
        gate = Gate(
            self._emit, self._clock, warm_up_s=self.server.config.warm_up, confirm_s=self._confirm_s(channel)
        )
        place = self._places[channel.channel] = _Place(stream, channel, gate)
        self._offer(place)
        return True

    def _end(self, place: _Place, gate: Gate) -> None:
        place.rest = _rest(place.channel, gate.end(place.channel.channel))
        place.gate, place.rested = None, self._clock.elapsed()
        self._offer(place)

    def _offer(self, place: _Place) -> None:
        self._roster.put(self.server.config.name, place.channel, place.rest)

    def _remove(self, name: str) -> None:
        del self._places[name]
        self._roster.withdraw(self.server.config.name, name)

    def _name(self, stream: Stream) -> str:
        return f"{self.server.config.prefix}{stream.path}".strip()

    def _is_expected(self, stream: Stream) -> bool:
        return matches(self.server.config.expected, stream.path, stream.name)

    def _confirm_s(self, channel: ChannelConfig) -> float | None:
        return None if channel.expected else self.server.config.confirm

    def _channel(self, stream: Stream) -> ChannelConfig | None:
        if stream.path in self._refused or not self.server.config.wants(stream.path, stream.name):
            return None
        try:
            return self.server.channel(stream, self._name(stream), expected=self._is_expected(stream))
        except UsageError as error:
            self._refused.add(stream.path)
            if len(self._refused) <= _NAMED_REFUSALS:
                shown = stream.path.partition("?")[0][:80]
                log.warning("%r on %s is not watched: %s", shown, self.server.config.name, error)
            return None


def _rest(channel: ChannelConfig, time: datetime) -> StateChange:
    if channel.expected:
        return StateChange(channel=channel.channel, time=time, state="down", reason=MISSING, answered=True)
    return StateChange(channel=channel.channel, time=time, state="ended", reason=UNPUBLISHED)
