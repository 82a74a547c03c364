"""Alerts and silences as plain records: the same in the API, the database and the state files."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from datetime import datetime
from fnmatch import fnmatchcase
from typing import Any, Literal
from urllib.parse import quote

from .record import Cause

Severity = Literal["info", "warning", "critical"]
AlertStatus = Literal["firing", "resolved"]
SilenceKind = Literal["silence", "maintenance"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Alert:
    """One incident of one rule on one channel. Each change of it is a new record with the same `id`."""

    id: str
    rule: str
    channel: str | None  # None for an alert about the monitor itself
    rendition: str | None = None
    severity: Severity = "warning"
    summary: str  # what happened, in one line, without the channel's name
    started: datetime  # when the fault began
    fired: datetime  # when it had lasted long enough
    resolved: datetime | None = None
    resolution: str | None = None  # why it ended, such as `recovered` or `channel removed`
    metric: str | None = None
    value: float | None = None  # when it fired
    threshold: float | None = None
    baseline: float | None = None
    cause: Cause | None = None
    labels: dict[str, str] = field(default_factory=dict[str, str])  # the channel's
    url: str = ""
    acknowledged: datetime | None = None
    acknowledged_by: str | None = None
    silenced: bool = False  # its messages are held back by a silence or by maintenance

    @property
    def status(self) -> AlertStatus:
        return "resolved" if self.resolved else "firing"

    @property
    def key(self) -> str:
        """Names the rule and the channel. Every collector gives the same key, also after a restart."""
        return alert_key(self.rule, self.channel)

    def to_json(self) -> dict[str, Any]:
        """As a webhook gets it."""
        values = {"status": self.status, "key": self.key} | asdict(self)
        return {
            name: each.isoformat() if isinstance(each, datetime) else each for name, each in values.items()
        }


@dataclass(frozen=True, slots=True, kw_only=True)
class Silence:
    """A span in which matching alerts send no messages. Maintenance is also left out of the SLA.

    Each occurrence of recurring maintenance is a record of its own. An empty selector matches everything.
    """

    id: str
    kind: SilenceKind = "silence"
    start: datetime
    end: datetime  # exclusive; ending early moves it, to `start` if it had not begun
    channels: tuple[str, ...] = ()  # names, or patterns with * and ?
    labels: dict[str, str] = field(default_factory=dict[str, str])
    rules: tuple[str, ...] = ()
    comment: str = ""
    created_by: str = ""

    def active(self, time: datetime) -> bool:
        return self.start <= time < self.end

    def covers_channel(self, channel: str, labels: Mapping[str, str]) -> bool:
        return selects(self.channels, self.labels, channel, labels)

    def covers(self, alert: Alert) -> bool:
        if self.rules and alert.rule not in self.rules:
            return False
        if alert.channel is None:
            return not self.channels and not self.labels
        return self.covers_channel(alert.channel, alert.labels)


def alert_key(rule: str, channel: str | None) -> str:
    return f"gopwatch/{quote(channel or '', safe='')}/{quote(rule, safe='')}"


def selects(
    patterns: tuple[str, ...], wanted: Mapping[str, str], channel: str, labels: Mapping[str, str]
) -> bool:
    """Whether the channel matches one of the patterns (if any are given) and has every wanted label."""
    # Only * and ? are wild: brackets are ordinary in channel names.
    if patterns and not any(fnmatchcase(channel, each.replace("[", "[[]")) for each in patterns):
        return False
    return all(labels.get(name) == value for name, value in wanted.items())
