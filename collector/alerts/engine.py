"""Turns reports into alerts. It does no I/O and is given its clock, so it also runs on stored history."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from ...quality.alerting import Alert
from ...quality.record import GopRecord
from ...quality.status import ChannelInfo, ChannelRemoved, Report, StateChange
from .channel import ChannelAlerts, resolved
from .clock import Clock
from .rules import Rule
from .watch import Baselines

TICK_S = 0.5
# How long a channel from before a restart has to show up, and a removed one's stragglers are ignored.
_PATIENCE_S = 600.0


@dataclass(frozen=True, slots=True)
class ChannelBaselines:
    labels: dict[str, str]
    rules: dict[str, Baselines]


class Engine:
    """Calls `emit` with each alert that fires, changes or resolves. Call `tick` every TICK_S."""

    def __init__(
        self, rules: Sequence[Rule], clock: Clock, emit: Callable[[Alert], None], public_url: str = ""
    ) -> None:
        self._clock = clock
        self._emit = emit
        self._channels: dict[str, ChannelAlerts] = {}
        self._awaited: dict[str, float] = {}
        self._removed: dict[str, float] = {}
        self._ticked = clock.elapsed()
        self.configure(rules, public_url)

    def configure(self, rules: Sequence[Rule], public_url: str) -> None:
        self._rules = rules
        self._public_url = public_url.rstrip("/")
        for channel in self._channels.values():
            channel.public_url = self._public_url
            channel.configure(rules)

    def observe(self, report: Report) -> None:
        name = report.channel
        self._awaited.pop(name, None)
        if isinstance(report, ChannelInfo):
            self._removed.pop(name, None)
            channel = self._channel(name, report.labels)
            if channel.labels != report.labels:
                channel.labels = report.labels
                channel.configure(self._rules)
        elif name in self._removed:
            return
        elif isinstance(report, GopRecord):
            self._channel(name).observe_gop(report)
        elif isinstance(report, StateChange):
            self._channel(name).observe_state(report)
        elif isinstance(report, ChannelRemoved):
            self._removed[name] = self._clock.elapsed()
            self._drop(name, "channel removed")

    def tick(self) -> None:
        now, elapsed = self._clock.now(), self._clock.elapsed()
        step_s, self._ticked = min(elapsed - self._ticked, 10 * TICK_S), elapsed
        for channel in self._channels.values():
            channel.tick(now, elapsed, step_s)
        for name in _overdue(self._awaited, elapsed):
            self._drop(name, "channel no longer watched")
        _overdue(self._removed, elapsed)

    def adopt(self, alert: Alert) -> None:
        """Follow a firing alert from before a restart or from another collector; or update one."""
        name = alert.channel or ""
        channel = self._awaited_channel(name, alert.labels)
        if channel.has_ended:
            self._emit(resolved(alert, self._clock.now(), "channel ended"))
        elif watch := channel.watches.get(alert.rule):
            watch.adopt(alert)
        else:
            self._emit(resolved(alert, self._clock.now(), "rule removed"))

    def baselines(self) -> dict[str, ChannelBaselines]:
        return {
            name: ChannelBaselines(channel.labels, learnt)
            for name, channel in self._channels.items()
            if (learnt := dict(_baselines_of(channel)))
        }

    def restore_baselines(self, saved: Mapping[str, ChannelBaselines]) -> None:
        for name, entry in saved.items():
            for watch in self._awaited_channel(name, entry.labels).watches.values():
                watch.restore(entry.rules.get(_baseline_key(watch.rule), {}))

    def _awaited_channel(self, name: str, labels: dict[str, str]) -> ChannelAlerts:
        if name not in self._channels:
            self._awaited[name] = self._clock.elapsed()
        return self._channel(name, labels)

    def _channel(self, name: str, labels: dict[str, str] | None = None) -> ChannelAlerts:
        channel = self._channels.get(name)
        if channel is None:
            channel = self._channels[name] = ChannelAlerts(name, self._clock, self._emit, self._state_of)
            channel.labels, channel.public_url = labels or {}, self._public_url
            channel.configure(self._rules)
        return channel

    def _state_of(self, name: str) -> str | None:
        return self._channels[name].state if name in self._channels else None

    def _drop(self, name: str, resolution: str) -> None:
        if channel := self._channels.pop(name, None):
            channel.close(resolution)


def _baselines_of(channel: ChannelAlerts) -> Iterator[tuple[str, Baselines]]:
    for watch in channel.watches.values():
        if learnt := watch.baselines():
            yield _baseline_key(watch.rule), learnt


def _baseline_key(rule: Rule) -> str:
    return f"{rule.fingerprint} {rule.name}"


def _overdue(since: dict[str, float], elapsed: float) -> list[str]:
    """Takes out the names that have waited long enough."""
    names = [name for name, start in since.items() if elapsed - start > _PATIENCE_S]
    for name in names:
        del since[name]
    return names
