"""Sends each scheduled report once for each period, also for those that ended during downtime."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from ...dashboards.backend import MonitorHealth
from ...quality.errors import GopwatchError
from ...quality.periods import Period, calendar_period
from ...storage.queries import Queries
from ...storage.sla.report import build_report
from ..config.schema import Config
from ..self_check import MonitorAlerts
from ..state_file import StateFile
from .bookmarks import Bookmarks
from .delivery import Destination, deliver, destinations
from .settings import Schedule

SETTLING = timedelta(minutes=5)  # for a period's last records, and states that are dated back
RETRY_AFTER = timedelta(minutes=10)
RULE = "monitor-report"
_MOST_EMPTY_MAILS = 3  # or a clock that leaps ahead would send customers a pile of them
_LOOK_EVERY_S = 30
_FINISH_WITHIN_S = 20

log = logging.getLogger(__name__)


class ReportScheduler:
    def __init__(
        self,
        config: Config,
        history: Queries,
        health: Callable[[], MonitorHealth],
        alerts: MonitorAlerts,
    ) -> None:
        self._history = history
        self._health = health
        self._alerts = alerts
        self._file = StateFile(config.data_dir, "reports", Bookmarks)
        self._bookmarks = deepcopy(self._file.read())
        self._failures: dict[str, tuple[datetime, str]] = {}
        self._wake = asyncio.Event()
        self._closing = False
        self._task: asyncio.Task[None] | None = None
        self.reconfigure(config)

    def reconfigure(self, config: Config) -> None:
        self._config = config
        self.terms = config.sla_terms()
        self._failures.clear()  # the change may be their cure
        self._wake.set()

    def start(self) -> None:
        self._task = asyncio.create_task(self._run())

    async def close(self) -> None:
        """Lets a mail that is under way finish, or the next start would send it again."""
        self._closing = True
        self._wake.set()
        if self._task:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._task, _FINISH_WITHIN_S)

    async def send_due(self, now: datetime) -> None:
        config = self._config
        jobs: dict[str, tuple[Schedule, Destination]] = {
            f"{each.name}/{to}": (each, to) for each in config.reports for to in destinations(each)
        }
        self._bookmarks.keep_only(set(jobs))
        self._failures = {key: each for key, each in self._failures.items() if key in jobs}
        for key, (schedule, destination) in jobs.items():
            if key in self._failures and timedelta() <= now - self._failures[key][0] < RETRY_AFTER:
                continue
            self._failures.pop(key, None)
            try:
                await self._catch_up(key, schedule, destination, config, now)
            except Exception as error:  # one report must not hold up the others
                expected = isinstance(error, GopwatchError)
                trouble = (
                    f"The report {schedule.name} cannot be delivered: {error if expected else 'see the log'}"
                )
                log.error("%s", trouble, exc_info=not expected)
                self._failures[key] = now, trouble
        await self._save()
        if self._failures:
            self._alerts.raise_monitor_alert(RULE, next(iter(self._failures.values()))[1], "warning")
        else:
            self._alerts.clear_monitor_alert(RULE)

    async def _run(self) -> None:
        while not self._closing:
            self._wake.clear()
            await self.send_due(datetime.now(UTC))
            with suppress(TimeoutError):
                await asyncio.wait_for(self._wake.wait(), _LOOK_EVERY_S)

    async def _catch_up(
        self, key: str, schedule: Schedule, destination: Destination, config: Config, now: datetime
    ) -> None:
        zone = ZoneInfo(schedule.timezone or config.sla.timezone)
        while not self._closing:
            period = self._bookmarks.next_period(key, schedule.every, zone, now)
            if now < period.end + SETTLING:
                return
            health = self._health()
            if health.leader:  # a standby only keeps count, so that it repeats nothing when it takes over
                if health.storage.spool_bytes or not health.storage.up:
                    return  # the report would miss what is still in the spool
                await self._send(schedule, destination, config, period, now)
            self._bookmarks.done(key, period, zone)
            await self._save()

    async def _send(
        self, schedule: Schedule, destination: Destination, config: Config, period: Period, now: datetime
    ) -> None:
        zone = ZoneInfo(schedule.timezone or config.sla.timezone)
        scope = schedule.scope(period, zone.key)
        recent = calendar_period(schedule.every, now.astimezone(zone).date(), zone, -_MOST_EMPTY_MAILS)
        report = await asyncio.to_thread(build_report, self._history, self.terms, scope, now)
        if report.total is None:
            outcome = "left out, as none of its channels existed"
        elif destination == "mail" and report.total.coverage == 0 and period.start < recent.start:
            outcome = "not mailed, as it is long past and nothing of it was observed"
        else:
            outcome = await deliver(report, schedule, destination, config.notifiers)
        day = period.start.astimezone(zone).date()
        log.info("the report %s for the %s from %s was %s", schedule.name, schedule.every, day, outcome)

    async def _save(self) -> None:
        await self._file.keep(deepcopy(self._bookmarks))
