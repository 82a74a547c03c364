"""Who has been told what. Messages are the difference between that and what is firing."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from ...quality.alerting import Alert
from ..notifiers.base import Change, Notification


@dataclass(frozen=True, slots=True)
class Told:
    alert: Alert  # as announced; resolved while maintenance holds that news back
    notifiers: tuple[str, ...]


class Ledger:
    def __init__(self, post: Callable[[str, Notification], None]) -> None:
        self.told: dict[str, Told] = {}
        self._post = post

    def firing(self, alert: Alert, notifiers: Sequence[str]) -> None:
        """Announce the alert to those who have not heard of it, unless it is silenced."""
        told = self.told.get(alert.key, Told(alert, ()))
        # An alert that ended and came back during maintenance goes on as the one that was announced.
        current = replace(alert, id=told.alert.id, started=told.alert.started, severity=told.alert.severity)
        current = replace(current, labels=told.alert.labels)
        if alert.acknowledged and not told.alert.acknowledged:
            self._tell(told.notifiers, "acknowledged", current)
        spread = told.alert.rendition is not None and alert.rendition is None
        if alert.silenced:
            if told.notifiers:
                self.told[alert.key] = Told(replace(current, rendition=told.alert.rendition), told.notifiers)
            return
        uninformed = [name for name in notifiers if name not in told.notifiers]
        self._tell(told.notifiers if spread else (), "firing", current)
        self._tell(uninformed, "firing", current, first=True)
        self.told[alert.key] = Told(current, (*told.notifiers, *uninformed))

    def resolved(self, alert: Alert, *, hold_back: bool) -> None:
        told = self.told.pop(alert.key, None)
        if told is None:
            return
        ended = replace(told.alert, resolved=alert.resolved, resolution=alert.resolution)
        if hold_back:
            self.told[alert.key] = Told(ended, told.notifiers)
        else:
            self._tell(told.notifiers, "resolved", ended)

    def held_back(self) -> list[Alert]:
        return [told.alert for told in self.told.values() if told.alert.resolved]

    def _tell(self, notifiers: Sequence[str], change: Change, alert: Alert, *, first: bool = False) -> None:
        for name in notifiers:
            identity = repr((alert.id, alert.rendition, change, name))
            message_id = hashlib.sha256(identity.encode()).hexdigest()[:32]
            self._post(name, Notification(message_id, change, alert, first))
