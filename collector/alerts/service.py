"""Alerting as the collector uses it: reports go in; messages, and records for the database, come out."""

import asyncio
import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from uuid import uuid4

from ...quality.alerting import Alert, Severity, Silence, SilenceKind, alert_key
from ...quality.errors import UsageError
from ...quality.status import Report
from ..notifiers import Notification
from ..notifiers.registry import create_notifier
from ..state_file import StateFile
from .clock import Clock
from .desk import Desk
from .engine import TICK_S
from .outbox import NotifierHealth, Outbox
from .settings import AlertSettings
from .store import AlertState, BaselineState, StateWriter

log = logging.getLogger(__name__)

_SAVE_BASELINES_EVERY_S = 15.0
_TROUBLE_LASTS_S = 300.0  # before a failing notifier or disk raises an alert
_FAREWELL_S = 2.0


@dataclass(frozen=True, slots=True)
class AlertHealth:
    leader: bool
    notifiers: list[NotifierHealth]


class AlertService:
    """Use it from the event loop's thread. Only `start` and `close` wait for anything.

    `on_change` gets each alert or silence that is new or has changed, and at the start all that are kept.
    """

    def __init__(
        self,
        settings: AlertSettings,
        data_dir: Path,
        on_change: Callable[[Alert | Silence], None],
        *,
        leader: bool = True,
        clock: Clock | None = None,
    ) -> None:
        self._clock = clock or Clock()
        self._state = StateWriter(StateFile(data_dir, "alerts", AlertState), self._snapshot)
        self._baselines = StateWriter(
            StateFile(data_dir, "baselines", BaselineState),
            lambda: BaselineState(self._desk.engine.baselines()),
        )
        self._desk = Desk(
            settings,
            self._clock,
            publish=on_change,
            post=self._post,
            changed=self._state.changed,
            leader=leader,
        )
        self._outboxes: dict[str, Outbox] = {}
        self._couriers: dict[str, asyncio.Task[None]] = {}
        self._failing_since: dict[str, float] = {}
        self._written_at = self._clock.elapsed()
        self._writers: list[asyncio.Task[None]] = []
        self._ticker: asyncio.Task[None] | None = None

    async def start(self) -> None:
        """Pick up where the last run stopped. Call it before `observe`."""
        state = await asyncio.to_thread(self._state.file.read)
        baselines = await asyncio.to_thread(self._baselines.file.read)
        self._desk.engine.restore_baselines(baselines.channels)
        self._open_outboxes(self._desk.settings)
        for name, waiting in state.outboxes.items():
            for notification in waiting:
                self._post(name, notification)
        self._desk.restore(state)
        self._writers = [asyncio.create_task(each.run()) for each in (self._state, self._baselines)]
        self._ticker = asyncio.create_task(self._keep_time())

    async def close(self) -> None:
        """Give messages under way a moment; the rest go out after the next start."""
        if self._ticker is None:
            return
        self._ticker.cancel()
        with suppress(TimeoutError):
            async with asyncio.timeout(_FAREWELL_S):
                await asyncio.gather(*(each.settled.wait() for each in self._outboxes.values()))
        for courier in self._couriers.values():
            courier.cancel()
        self._state.close()
        self._baselines.close()
        await asyncio.gather(self._ticker, *self._couriers.values(), *self._writers, return_exceptions=True)

    def observe(self, report: Report) -> None:
        self._desk.engine.observe(report)

    def reconfigure(self, settings: AlertSettings) -> None:
        self._open_outboxes(settings)
        self._desk.configure(settings)

    def firing(self) -> list[Alert]:
        """Newest first."""
        return sorted(self._desk.firing.values(), key=lambda alert: alert.fired, reverse=True)

    def recent(self) -> list[Alert]:
        """The last resolved alerts, newest first."""
        return list(reversed(self._desk.recent))

    def acknowledge(self, alert_id: str, by: str = "") -> Alert | None:
        """None if no such alert is firing."""
        return self._desk.acknowledge(alert_id, by)

    def silences(self) -> list[Silence]:
        """Silences and maintenance that are active or coming up, soonest first."""
        now = self._clock.now()
        coming = (each for each in self._desk.silences.records.values() if each.end > max(now, each.start))
        return sorted(coming, key=lambda each: each.start)

    def add_silence(
        self,
        *,
        end: datetime,
        start: datetime | None = None,
        kind: SilenceKind = "silence",
        channels: Sequence[str] = (),
        labels: Mapping[str, str] | None = None,
        rules: Sequence[str] = (),
        comment: str = "",
        created_by: str = "",
    ) -> Silence:
        """Raises UsageError. Maintenance may lie in the past, to take that time out of the SLA."""
        now = self._clock.now()
        start = start or now
        if start.tzinfo is None or end.tzinfo is None:
            raise UsageError("the start and the end of a silence need a time zone")
        if end <= start or (kind == "silence" and end <= now):
            raise UsageError("a silence must end in the future and after its start")
        silence = Silence(
            id=uuid4().hex[:20],
            kind=kind,
            start=start,
            end=end,
            channels=tuple(channels),
            labels=dict(labels or {}),
            rules=tuple(rules),
            comment=comment,
            created_by=created_by,
        )
        self._desk.silences.add(silence)
        self._desk.review()
        return silence

    def end_silence(self, silence_id: str) -> Silence | None:
        """None if there is no such silence."""
        silence = self._desk.silences.end(silence_id, self._clock.now())
        self._desk.review()
        return silence

    def merge_silences(self, silences: Iterable[Silence]) -> None:
        """Take in those that other collectors have stored."""
        if self._desk.silences.merge(silences):
            self._desk.review()

    def raise_monitor_alert(self, rule: str, summary: str, severity: Severity = "critical") -> None:
        """An alert about gopwatch itself, for every notifier. Raising it again changes nothing."""
        self._desk.raise_monitor_alert(rule, summary, severity)

    def clear_monitor_alert(self, rule: str) -> None:
        self._desk.clear_monitor_alert(rule)

    def set_leader(self, leader: bool, announced: Iterable[Alert] | None = None) -> None:
        """Only a leader reports on channels. `announced` is what the database has as firing at a takeover."""
        self._desk.lead(leader, announced)

    def inherit(self, stored: Iterable[Alert]) -> None:
        """`stored` is what the database has as firing for this collector's channels."""
        self._desk.inherit(stored)

    def health(self) -> AlertHealth:
        return AlertHealth(self._desk.leader, [outbox.health() for outbox in self._outboxes.values()])

    def _open_outboxes(self, settings: AlertSettings) -> None:
        """Waiting messages stay with a notifier's name, so that correcting its address delivers them."""
        configs = {each.name: each for each in settings.notifiers}
        for name in self._outboxes.keys() - configs.keys():
            self._couriers.pop(name).cancel()
            if waiting := self._outboxes.pop(name).waiting:
                log.warning("notifier %s was removed with %d messages unsent", name, len(waiting))
        for name, config in configs.items():
            outbox = self._outboxes.get(name)
            if outbox is None:
                outbox = self._outboxes[name] = Outbox(
                    create_notifier(config),
                    firing=partial(self._desk.open_for, name),
                    stored=self._state.stored,
                    changed=self._state.changed,
                )
            elif outbox.notifier.config != config:
                outbox.notifier, outbox.last_error = create_notifier(config), None
                self._couriers[name].cancel()
            else:
                continue
            self._couriers[name] = asyncio.create_task(outbox.run())

    def _post(self, notifier: str, notification: Notification) -> None:
        if outbox := self._outboxes.get(notifier):
            outbox.put(notification)

    def _snapshot(self) -> AlertState:
        outboxes = {name: list(outbox.waiting) for name, outbox in self._outboxes.items()}
        return replace(self._desk.snapshot(), outboxes=outboxes)

    async def _keep_time(self) -> None:
        saved = self._clock.elapsed()
        while True:
            await asyncio.sleep(TICK_S)
            try:
                self._check_notifiers()
                self._check_state()
                self._desk.tick()
            except Exception:
                log.exception("alert rules failed; trying again")
            if self._clock.elapsed() - saved >= _SAVE_BASELINES_EVERY_S:
                saved = self._clock.elapsed()
                self._baselines.changed()

    def _check_notifiers(self) -> None:
        """A notifier that is broken cannot say so itself, but the others can."""
        elapsed = self._clock.elapsed()
        self._failing_since = {
            name: self._failing_since.get(name, elapsed)
            for name, outbox in self._outboxes.items()
            if outbox.last_error
        }
        is_raised = alert_key("monitor-notifier", None) in self._desk.firing  # perhaps before a restart
        for name, since in self._failing_since.items():
            if is_raised or elapsed - since >= _TROUBLE_LASTS_S:
                summary = f"Notifier {name} cannot deliver: {self._outboxes[name].last_error}"
                self.raise_monitor_alert("monitor-notifier", summary, "warning")
        if not any(outbox.waiting or outbox.last_error for outbox in self._outboxes.values()):
            self.clear_monitor_alert("monitor-notifier")

    def _check_state(self) -> None:
        if not self._state.error:
            self._written_at = self._clock.elapsed()
            self.clear_monitor_alert("monitor-state")
        elif self._clock.elapsed() - self._written_at >= _TROUBLE_LASTS_S:
            summary = f"Alert state cannot be written, so a restart would forget it: {self._state.error}"
            self.raise_monitor_alert("monitor-state", summary, "warning")
