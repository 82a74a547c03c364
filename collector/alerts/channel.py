"""All rules on one channel. Decides which of the conditions that hold become alerts."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any, get_args
from urllib.parse import quote, urlencode

from ...quality.alerting import Alert, Severity, selects
from ...quality.record import ContentClass, GopRecord
from ...quality.status import StateChange
from .clock import Clock
from .judges import OUT, Judge, is_stall
from .origin import StateOf, origin_text
from .rules import DEFAULT_DOWN, Rule
from .watch import Watch

_SEVERITIES = get_args(Severity)


class ChannelAlerts:
    def __init__(self, name: str, clock: Clock, emit: Callable[[Alert], None], state_of: StateOf) -> None:
        self.name = name
        self.labels: dict[str, str] = {}
        self.watches: dict[str, Watch] = {}
        self.public_url = ""
        self.has_ended = False
        self._clock = clock
        self._emit = emit
        self._states: dict[str | None, StateChange] = {}
        self._content_class: ContentClass | None = None
        self._state_of = state_of  # of another channel
        self._latest: GopRecord | None = None

    @property
    def state(self) -> str | None:
        return self._state(None)

    def configure(self, rules: Sequence[Rule]) -> None:
        """Apply the rules that select this channel. What they have in common with the old ones is kept."""
        rules = [rule for rule in rules if selects(rule.channels, rule.labels, self.name, self.labels)]
        if any(rule.when == "down" and rule is not DEFAULT_DOWN and not rule.content_class for rule in rules):
            rules = [rule for rule in rules if rule is not DEFAULT_DOWN]
        before, self.watches = self.watches, {}
        for rule in sorted(rules, key=lambda rule: rule.when != "down"):
            old = before.pop(rule.name, None)
            self.watches[rule.name] = old if old and old.rule == rule else self._new_watch(rule, old)
        for watch in before.values():
            self._resolve(watch, "rule removed")

    def _new_watch(self, rule: Rule, old: Watch | None) -> Watch:
        watch = Watch(rule)
        if old and old.rule.fingerprint == rule.fingerprint:
            watch.restore(old.baselines())
            if old.alert:
                watch.adopt(old.alert)
        elif old:
            self._resolve(old, "rule changed")
        for change in self._states.values():
            watch.observe_state(change, self._clock.now(), self._clock.elapsed())
        return watch

    def observe_gop(self, record: GopRecord) -> None:
        now, elapsed = self._clock.now(), self._clock.elapsed()
        if record.top_rendition and record.content_class:
            self._content_class = record.content_class
        if record.top_rendition:
            self._latest = record
        if is_stall(record) and self._outage_reported(None if record.top_rendition else record.rendition):
            return
        for watch in self.watches.values():
            if not watch.is_outage and watch.observe_gop(record, now, elapsed):
                self._decide(watch)

    def observe_state(self, change: StateChange) -> None:
        if change.rendition is None:
            self.has_ended = change.state == "ended"
        if change.state == "ended" and change.rendition is None:
            self.close("channel ended")
            return
        self._states[change.rendition] = change
        if change.state == "ended":
            del self._states[change.rendition]
        now, elapsed = self._clock.now(), self._clock.elapsed()
        for watch in self.watches.values():
            watch.observe_state(change, now, elapsed)
            self._decide(watch)

    def tick(self, now: datetime, elapsed: float, step_s: float) -> None:
        playing_s = step_s if self._state(None) == "up" else 0
        for watch in self.watches.values():
            watch.tick(now, elapsed, playing_s)
            if watch.alert or watch.holds:
                self._decide(watch)

    def close(self, resolution: str) -> None:
        """Resolve everything and forget the baselines: the next stream of this name may be another."""
        self._states.clear()
        for name, watch in self.watches.items():
            self._resolve(watch, resolution)
            self.watches[name] = Watch(watch.rule)

    def _decide(self, watch: Watch) -> None:
        active = sorted(
            (judge for judge in watch.judges.values() if judge.hold.active),
            key=lambda judge: judge.rendition or "",
        )
        alert, rule = watch.alert, watch.rule
        if alert is None:
            judge = next((judge for judge in active if self._may_fire(rule, judge)), None)
            if judge:
                self._fire(watch, judge)
        elif not watch.holds:
            self._resolve(watch, "recovered")
        elif rule.relearn_after and (self._clock.now() - alert.fired).total_seconds() > rule.relearn_after:
            self._resolve(watch, "taken as the new baseline")
            self.watches[rule.name] = Watch(rule)
        elif rule.when == "down" and alert.rendition and active[0].rendition is None:
            # An alert about one rendition must not hide the loss of the whole channel.
            watch.alert = replace(alert, **self._describe(active[0]))
            self._emit(watch.alert)
        if watch.alert and rule.when == "down":
            self._quieten_others(watch, active)

    def _quieten_others(self, down: Watch, active: Sequence[Judge]) -> None:
        for judge in active:
            if judge.waiting:
                for watch in self.watches.values():
                    if watch.rule.when != "down" or (_covers(down.rule, watch.rule) and watch is not down):
                        watch.start_over(judge.rendition)

    def _may_fire(self, rule: Rule, judge: Judge) -> bool:
        if not self._applies(rule):
            return False
        if not (judge.waiting or self._state(None) in OUT or self._state(judge.rendition) in OUT):
            return True
        # An outage gets one alert. While a stall may yet become one, other rules wait for the outcome.
        if rule.when != "down" and self._down_watches(judge.rendition):
            return False
        rivals = self._down_watches(judge.rendition) if rule.when == "down" else self.watches.values()
        return not any(each.alert and _covers(each.rule, rule) for each in rivals)

    def _applies(self, rule: Rule) -> bool:
        return not (rule.is_outage and rule.content_class) or self._content_class in rule.content_class

    def _down_watches(self, rendition: str | None) -> list[Watch]:
        """Those that would report the present outage of the rendition."""
        if self._state(None) in OUT:
            rendition = None
        return [
            watch
            for watch in self.watches.values()
            if watch.rule.when == "down"
            and self._applies(watch.rule)
            and watch.rule.covers_rendition(rendition or "", rendition is None)
        ]

    def _outage_reported(self, rendition: str | None) -> bool:
        down = "down" in (self._state(None), self._state(rendition))
        return down and any(watch.alert for watch in self._down_watches(rendition))

    def _state(self, rendition: str | None) -> str | None:
        change = self._states.get(rendition)
        return change and change.state

    def _describe(self, judge: Judge) -> dict[str, Any]:
        finding = judge.finding()
        return {
            "rendition": judge.rendition,
            "summary": f"Rendition {judge.rendition}: {finding.summary}"
            if judge.rendition
            else finding.summary + origin_text(self._latest, judge.waiting, self._state_of),
            "metric": finding.metric,
            "value": _rounded(finding.value),
            "threshold": _rounded(finding.threshold),
            "baseline": _rounded(finding.baseline),
            "cause": finding.cause,
        }

    def _fire(self, watch: Watch, judge: Judge) -> None:
        now = self._clock.now()
        started = min(judge.hold.began or now, now)
        moment = f"{started.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"
        query = urlencode({"name": self.name, "at": moment}, safe=":", quote_via=quote)
        watch.alert = Alert(
            id=alert_id(watch.rule.name, self.name, started, now),
            rule=watch.rule.name,
            channel=self.name,
            severity=watch.rule.severity,
            started=started,
            fired=now,
            labels=self.labels,
            url=f"{self.public_url}/channel?{query}",
            **self._describe(judge),
        )
        self._emit(watch.alert)

    def _resolve(self, watch: Watch, resolution: str) -> None:
        alert, watch.alert = watch.alert, None
        if alert:
            self._emit(resolved(alert, self._clock.now(), resolution))


def alert_id(rule: str, channel: str | None, started: datetime, fired: datetime) -> str:
    return hashlib.sha256(repr((rule, channel, started, fired)).encode()).hexdigest()[:20]


def resolved(alert: Alert, now: datetime, resolution: str) -> Alert:
    return replace(alert, resolved=max(now, alert.fired), resolution=resolution)


def _covers(firing: Rule, other: Rule) -> bool:
    """Whether all whom the other rule would tell have been told, and no less urgently."""
    if _SEVERITIES.index(firing.severity) < _SEVERITIES.index(other.severity):
        return False
    return firing.notify is None or (other.notify is not None and set(other.notify) <= set(firing.notify))


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 3)
