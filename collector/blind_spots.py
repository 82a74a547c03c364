"""No rule fires on a channel that is `unknown`, so somebody must be told of one that stays so."""

import time
from collections.abc import Callable

from ..quality.status import ChannelRemoved, Report, StateChange
from .alerts.local_fault import REASON as NETWORK_LOST
from .self_check import MonitorAlerts

RULE = "monitor-blind"
BLIND_AFTER_S = 300.0
_NAMED = 5


class BlindSpots:
    def __init__(self, alerts: MonitorAlerts, clock: Callable[[], float] = time.monotonic) -> None:
        self._alerts = alerts
        self._clock = clock
        self._unknown: dict[str, tuple[float, str | None]] = {}  # by channel: since when, and why

    def observe(self, report: Report) -> None:
        """A worker that is replaced over and over goes through `connecting`, which ends nothing."""
        if isinstance(report, ChannelRemoved):
            self._unknown.pop(report.channel, None)
        elif isinstance(report, StateChange) and report.rendition is None and report.state != "connecting":
            if report.state == "unknown" and report.reason != NETWORK_LOST:  # which has its own alert
                self._unknown.setdefault(report.channel, (self._clock(), report.reason))
            else:
                self._unknown.pop(report.channel, None)

    def review(self) -> None:
        """Call about once a second."""
        overdue = self._clock() - BLIND_AFTER_S
        blind = {name: reason for name, (since, reason) in self._unknown.items() if since <= overdue}
        if not blind:
            return self._alerts.clear_monitor_alert(RULE)
        names = sorted(blind)
        others = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
        summary = f"Cannot watch {', '.join(names[:_NAMED])}{others}: {blind[names[0]]}"
        return self._alerts.raise_monitor_alert(RULE, summary, "warning")
