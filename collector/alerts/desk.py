"""The alerts that are open, and what silences, acknowledgements and leadership mean for their messages."""

import logging
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace

from ...quality.alerting import Alert, Severity, Silence, alert_key
from ..notifiers import Notification
from .channel import alert_id, resolved
from .clock import Clock
from .engine import Engine
from .ledger import Ledger, Told
from .settings import AlertSettings
from .silences import SilenceBook
from .store import AlertState

log = logging.getLogger(__name__)

_RECENT = 200
_SCHEDULE_EVERY_S = 60.0
_RAISED_AGAIN_WITHIN_S = 120.0  # or an alert about the monitor from before a restart is over


class Desk:
    """Synchronous and free of I/O. `publish` gets each changed record, and `post` each message."""

    def __init__(
        self,
        settings: AlertSettings,
        clock: Clock,
        *,
        publish: Callable[[Alert | Silence], None],
        post: Callable[[str, Notification], None],
        changed: Callable[[], None],
        leader: bool = True,
    ) -> None:
        self.leader = leader
        self.firing: dict[str, Alert] = {}
        self.recent: deque[Alert] = deque(maxlen=_RECENT)
        self.ledger = Ledger(post)
        self.silences = SilenceBook(self._silence_changed)
        self.engine = Engine(settings.rules, clock, self._alert_changed, settings.public_url)
        self._clock = clock
        self._publish = publish
        self._changed = changed
        self._unconfirmed: dict[str, float] = {}
        self._scheduled_at = clock.elapsed()
        self._use(settings)

    def _use(self, settings: AlertSettings) -> None:
        self.settings = settings
        self._rules = {rule.name: rule for rule in settings.rules}

    def configure(self, settings: AlertSettings) -> None:
        self._use(settings)
        self.engine.configure(settings.rules, settings.public_url)
        self.silences.schedule(settings.maintenance, self._clock.now())
        self.review()

    def tick(self) -> None:
        now, elapsed = self._clock.now(), self._clock.elapsed()
        if elapsed - self._scheduled_at >= _SCHEDULE_EVERY_S:
            self._scheduled_at = elapsed
            self.silences.schedule(self.settings.maintenance, now)
        if self.silences.refresh(now):
            self.review()
        self.engine.tick()
        for rule in [rule for rule, deadline in self._unconfirmed.items() if elapsed > deadline]:
            self.clear_monitor_alert(rule)

    def review(self) -> None:
        """Bring every alert's messages in line with the silences and notifiers of this moment."""
        self.silences.refresh(self._clock.now())
        for alert in list(self.firing.values()):
            self._alert_changed(alert)
        for alert in self.ledger.held_back():
            self._dispatch(alert)
        self._changed()

    def acknowledge(self, wanted_id: str, by: str) -> Alert | None:
        alert = next((each for each in self.firing.values() if each.id == wanted_id), None)
        if alert and not alert.acknowledged:
            self._follow(replace(alert, acknowledged=self._clock.now(), acknowledged_by=by or None))
        return alert and self.firing[alert.key]

    def raise_monitor_alert(self, rule: str, summary: str, severity: Severity) -> None:
        self._unconfirmed.pop(rule, None)
        if alert_key(rule, None) not in self.firing:
            now = self._clock.now()
            url = self.settings.public_url.rstrip("/") + "/"
            identity = alert_id(rule, None, now, now)
            self._alert_changed(
                Alert(
                    id=identity,
                    rule=rule,
                    channel=None,
                    severity=severity,
                    summary=summary,
                    started=now,
                    fired=now,
                    url=url,
                )
            )

    def clear_monitor_alert(self, rule: str) -> None:
        self._unconfirmed.pop(rule, None)
        if alert := self.firing.get(alert_key(rule, None)):
            self._alert_changed(resolved(alert, self._clock.now(), "recovered"))

    def lead(self, leader: bool, announced: Iterable[Alert] | None) -> None:
        if leader == self.leader:
            return
        self.leader = leader
        if not leader:
            return
        if announced is not None:
            self.silences.refresh(self._clock.now())
            self._take_over(announced)
        for alert in self.firing.values():
            self._publish(alert)
        self.review()

    def _take_over(self, announced: Iterable[Alert]) -> None:
        ended = {each.id: each for each in self.recent}
        taken: set[str] = set()
        for alert in sorted(announced, key=lambda alert: alert.fired):
            if alert.channel is None or alert.resolved:
                continue
            if alert.key in taken:  # both collectors led for a while
                self._publish(resolved(alert, self._clock.now(), "duplicate"))
                continue
            if alert.id in ended:  # the database has not caught up with our own record
                self._publish(ended[alert.id])
            else:
                taken.add(alert.key)
                self._continue(alert)

    def inherit(self, stored: Iterable[Alert]) -> None:
        """See to the end of alerts that are open in the database, and that no collector follows any more."""
        known = {each.id for each in (*self.recent, *self.firing.values())}
        for alert in sorted(stored, key=lambda alert: alert.fired):
            if not self.leader or alert.channel is None or alert.resolved or alert.id in known:
                continue
            if alert.key in self.firing:
                self._publish(resolved(alert, self._clock.now(), "duplicate"))
            else:
                self._continue(alert)

    def _continue(self, alert: Alert) -> None:
        """Follow an alert that another run has announced, unless a silence kept it from that."""
        starts = [each.start for each in self.silences.covering(alert)]
        was_sent = not alert.silenced or min(starts, default=alert.fired) > alert.fired
        if was_sent and alert.key not in self.ledger.told:
            self.ledger.told[alert.key] = Told(alert, tuple(self._notifiers_of(alert)))
        self._follow(alert)

    def open_for(self, notifier: str) -> list[Alert]:
        """The alerts that this notifier's receiver takes to be firing."""
        told = (each.alert for each in self.ledger.told.values() if notifier in each.notifiers)
        return [replace(alert, resolved=None) for alert in told if self._speaks_for(alert)]

    def snapshot(self) -> AlertState:
        return AlertState(
            fingerprints={name: rule.fingerprint for name, rule in self._rules.items()},
            alerts=[*self.recent, *self.firing.values()],
            told=list(self.ledger.told.values()),
            silences=list(self.silences.records.values()),
            scheduled=sorted(self.silences.scheduled),
        )

    def restore(self, state: AlertState) -> None:
        """Also publishes it all again, since the database may have missed the last of it."""
        self.ledger.told.update((told.alert.key, told) for told in state.told)
        self.silences.merge(state.silences)
        self.silences.scheduled = set(state.scheduled)
        for silence in state.silences if self.leader else ():  # a successor may have ended them since
            self._publish(silence)
        self.silences.schedule(self.settings.maintenance, self._clock.now())
        self.silences.refresh(self._clock.now())
        for alert in state.alerts:
            rule = self._rules.get(alert.rule)
            if alert.resolved:
                self.recent.append(alert)
                if self._speaks_for(alert):
                    self._publish(alert)
            elif alert.channel is None:
                self._unconfirmed[alert.rule] = self._clock.elapsed() + _RAISED_AGAIN_WITHIN_S
                self._follow(alert)
            elif rule and state.fingerprints.get(rule.name) != rule.fingerprint:
                self._alert_changed(resolved(alert, self._clock.now(), "rule changed"))
            else:
                self._follow(alert)
        self.review()

    def _follow(self, alert: Alert) -> None:
        self._alert_changed(alert)
        if alert.channel is not None:
            self.engine.adopt(self.firing[alert.key])

    def _alert_changed(self, alert: Alert) -> None:
        alert = replace(alert, silenced=bool(self.silences.covering(alert)))
        before = self.firing.pop(alert.key, None)
        if not alert.resolved:
            self.firing[alert.key] = alert
        elif self._speaks_for(alert):  # else the leader has a record of the same incident
            self.recent.append(alert)
        if alert != before and self._speaks_for(alert):
            _log(alert, before)
            self._publish(alert)
        self._dispatch(alert)
        self._changed()

    def _dispatch(self, alert: Alert) -> None:
        if not self._speaks_for(alert):
            if alert.resolved:  # the leader says so
                self.ledger.told.pop(alert.key, None)
        elif alert.resolved:
            # Channels come and go during maintenance. Only how they come out of it is news.
            maintenance = any(each.kind == "maintenance" for each in self.silences.covering(alert))
            self.ledger.resolved(alert, hold_back=maintenance)
        else:
            self.ledger.firing(alert, self._notifiers_of(alert))

    def _speaks_for(self, alert: Alert) -> bool:
        """No other collector knows of this one's own troubles."""
        return self.leader or alert.channel is None

    def _notifiers_of(self, alert: Alert) -> list[str]:
        rule = None if alert.channel is None else self._rules.get(alert.rule)
        chosen = rule.notify if rule else None
        return [each.name for each in self.settings.notifiers if chosen is None or each.name in chosen]

    def _silence_changed(self, silence: Silence) -> None:
        self._publish(silence)
        self._changed()


def _log(alert: Alert, before: Alert | None) -> None:
    subject = alert.channel or "gopwatch"
    if alert.resolved:
        log.info("%s: alert %s is resolved (%s)", subject, alert.rule, alert.resolution)
    elif before is None:
        log.warning("%s: alert %s is firing: %s", subject, alert.rule, alert.summary)
