"""Alerts about the monitor itself, which must never pass for faults of a channel."""

import shutil
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Protocol

from ..dashboards.backend import MonitorHealth
from ..quality.alerting import Severity

HOLD_S = 60.0  # a trouble must last this long to fire, and be gone as long to clear
_LOW_DISK_SHARE = 0.05
_AMPLE_DISK_BYTES = 10**10


class MonitorAlerts(Protocol):
    def raise_monitor_alert(self, rule: str, summary: str, severity: Severity = ...) -> None: ...

    def clear_monitor_alert(self, rule: str) -> None: ...


class SelfCheck:
    def __init__(
        self, alerts: MonitorAlerts, data_dir: Path, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._alerts = alerts
        self._data_dir = data_dir
        self._clock = clock
        self._since: dict[str, tuple[bool, float]] = {}
        self._dropped = 0

    def review(self, health: MonitorHealth, uncovered: Sequence[str] = ()) -> None:
        """Call about once a second. `uncovered` are a standby's channels that no leader is watching."""
        lagging = [worker.name for worker in health.workers if worker.overloaded or not worker.up]
        silent = [f"{server.name} ({server.error})" for server in health.servers if server.error]
        dropped, self._dropped = sum(health.dropped.values()) - self._dropped, sum(health.dropped.values())
        self._judge("monitor-database", health.storage.error and f"Storage fails: {health.storage.error}")
        self._judge("monitor-disk", self._disk_trouble())
        self._judge("monitor-overload", f"Cannot keep up: {', '.join(lagging)}" if lagging else None)
        self._judge("monitor-server", f"Cannot list the streams of {', '.join(silent)}" if silent else None)
        self._judge("monitor-config", health.config_error and f"Reload refused: {health.config_error}")
        alone = f"Nobody stores or alerts on {', '.join(uncovered[:5])}: only this standby has them"
        self._judge("monitor-standby", alone if uncovered else None)
        self._judge("monitor-data-loss", "Records are being dropped" if dropped else None, at_once=True)

    def _disk_trouble(self) -> str | None:
        """Told ahead: a full disk stops the embedded database, and with it the expiry that frees room."""
        try:
            disk = shutil.disk_usage(self._data_dir)
        except OSError as error:
            return f"The data directory is gone: {error.strerror}"
        if disk.free < min(disk.total * _LOW_DISK_SHARE, _AMPLE_DISK_BYTES):
            return (
                f"The disk of the data directory has {disk.free / 1e9:.1f} of {disk.total / 1e9:.1f} GB free"
            )
        return None

    def _judge(self, rule: str, trouble: str | None, *, at_once: bool = False) -> None:
        now = self._clock()
        if rule not in self._since or self._since[rule][0] != bool(trouble):
            self._since[rule] = (bool(trouble), now)
        lasted = now - self._since[rule][1] >= HOLD_S
        if trouble and (lasted or at_once):
            self._alerts.raise_monitor_alert(rule, trouble, "critical" if at_once else "warning")
        elif lasted:
            self._alerts.clear_monitor_alert(rule)
