"""The running collector: reports from the workers go to storage, alerts and the live board."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

from ..dashboards.backend import MonitorHealth, NewChannel, NotifierHealth, StorageHealth
from ..dashboards.live import LiveBoard
from ..quality.alerting import Alert, Silence
from ..quality.errors import GopwatchError
from ..quality.status import ChannelRemoved, Report, StateChange
from ..storage.queries import Queries
from ..storage.writer import Writer
from .added_channels import AddedChannels
from .alerts.local_fault import LocalFaultFilter
from .alerts.service import AlertService
from .blind_spots import BlindSpots
from .config.schema import RELOADABLE, Config
from .election import Election, Standing
from .leavers import Leavers
from .logs import shielded
from .orphaned_alerts import OrphanedAlerts
from .pairing.service import Pairing
from .progress import Progress
from .recorder import Recorder
from .reporting.scheduler import ReportScheduler
from .roster import Roster
from .self_check import SelfCheck
from .servers.discovery import Discovery
from .workers.messages import Host
from .workers.pool import WorkerPool

_STANDING_BY = (
    "another collector leads on this database, so this one stands by: it watches, but neither stores nor "
    "alerts. If it has channels of its own, give it its own leader_group"
)

log = logging.getLogger(__name__)


class Collector:
    """It is also the web server's Backend. Create it on the event loop."""

    def __init__(
        self,
        config: Config,
        writer: Writer,
        history: Queries,
        host: Host,
        election: Election | None,
        public_url: str,
    ) -> None:
        self._config = config
        self._writer = writer
        self._public_url = public_url
        self._config_error: str | None = None
        self.board = LiveBoard()
        self._election = election
        self._leader = election.leader if election else True
        self._uncovered: list[str] = []
        self._recorder = Recorder(writer, self._leader)
        self.alerts = AlertService(
            config.alert_settings(public_url), config.data_dir, self._alert_changed, leader=self._leader
        )
        self._blind_spots = BlindSpots(self.alerts)
        self._readers = [
            shielded(self._recorder.add, "storing a report"),
            shielded(self.board.publish, "showing a report"),
            shielded(self.alerts.observe, "judging a report"),
            shielded(self._blind_spots.observe, "following a state"),
        ]
        self._local_faults = LocalFaultFilter(self._distribute, self.alerts)
        self._self_check = SelfCheck(self.alerts, config.data_dir)
        self._progress = Progress(config.data_dir, writer.resume_points)
        self._pool = WorkerPool(host, config.workers, self._progress, self._probed)
        self._roster = Roster(self._pool, self._local_faults.feed)
        self._added = AddedChannels(config.data_dir, self._roster)
        self._discovery = Discovery(config.data_dir, self._roster, self._local_faults.feed)
        self._pairing = Pairing(self._discovery.feed, self._pool, config.cpu_budget)
        self.reports = ReportScheduler(config, history, self.health, self.alerts)
        self._leavers = Leavers(history.database)
        self._orphans = OrphanedAlerts(history, self.alerts)
        self._chores: list[asyncio.Task[None]] = []

    async def start(self) -> None:
        await self.alerts.start()
        self._watch(self._config)
        self._added.restore()
        # Apart, so that a database that hangs holds up neither discovery nor the alert about it.
        self._chores = [asyncio.create_task(_repeat(each)) for each in (self._keep_house, self._tidy_history)]
        self.reports.start()
        if self._election:
            loop = asyncio.get_running_loop()
            self._election.follow(lambda standing: loop.call_soon_threadsafe(self._take_standing, standing))
            if not self._leader:
                log.warning(_STANDING_BY)

    async def close(self) -> None:
        for chore in self._chores:
            chore.cancel()
        if self._election:
            self._election.close()
        await self._discovery.close()
        await self._pairing.close()
        await self._pool.close()
        await self._progress.close()
        await self.reports.close()
        await self.alerts.close()

    async def reload(self, load: Callable[[], Config]) -> None:
        """Channels whose settings are unchanged go on undisturbed. A bad config changes nothing."""
        try:
            await self._reload(load)
        except Exception:  # a fault of ours must not end the watch
            self._config_error = "gopwatch failed while reloading; its log has the place"
            log.exception("the reload failed, and may be half done; please report this")

    async def _reload(self, load: Callable[[], Config]) -> None:
        try:
            config = await asyncio.to_thread(load)
        except GopwatchError as error:
            self._config_error = str(error)
            log.error("the config was not reloaded, and the old one stays in force: %s", error)
            return
        self._config_error = None
        self.alerts.reconfigure(config.alert_settings(self._public_url))
        self.reports.reconfigure(config)
        self._watch(config)
        log.info("the config was reloaded")
        if waiting := [k for k, value in config if k not in RELOADABLE and value != getattr(self._config, k)]:
            log.warning("these changes take effect at the next start: %s", ", ".join(waiting))

    async def add_channel(self, channel: NewChannel) -> None:
        await self._added.add(channel)

    async def remove_channel(self, name: str) -> None:
        if not self._discovery.dismiss(name):
            await self._added.remove(name)

    def cue_server(self, name: str) -> None:
        self._discovery.cue(name)

    def health(self) -> MonitorHealth:
        writer, alerts = self._writer.health(), self.alerts.health()
        return MonitorHealth(
            storage=StorageHealth(
                up=writer.up,
                error=writer.error or writer.spool_error or writer.maintenance_error,
                stored=writer.stored,
                pending=writer.pending,
                spool_bytes=writer.spool_bytes,
                spool_limit_bytes=writer.spool_limit_bytes,
            ),
            workers=self._pool.health(),
            servers=self._discovery.health(),
            notifiers=[
                NotifierHealth(
                    name=each.name,
                    type=each.type,
                    pending=each.pending,
                    dropped=each.dropped,
                    error=each.last_error,
                )
                for each in alerts.notifiers
            ],
            dropped={
                "worker_queue": self._pool.dropped,
                "storage_queue": writer.dropped,
                "rejected_rows": writer.rejected,
                "damaged_spool": writer.spool_damaged,
            },
            config_error=self._config_error,
            leader=alerts.leader,
        )

    def _watch(self, config: Config) -> None:
        self._pairing.configure(config.channels)
        self._roster.configure(config.defaults, config.channels, config.listed_channels())
        self._discovery.configure(config.resolved_servers())

    def _probed(self, report: Report) -> None:
        self._pairing.feed(report)

    def _distribute(self, report: Report) -> None:
        for read in self._readers:
            read(report)
        if isinstance(report, StateChange):
            _log_state(report)
        elif isinstance(report, ChannelRemoved):
            log.info("%s is no longer watched", report.channel)

    def _alert_changed(self, change: Alert | Silence) -> None:
        self._writer.add(change)
        if isinstance(change, Alert):
            self.board.publish(change)

    def _take_standing(self, standing: Standing) -> None:
        self.alerts.merge_silences(standing.silences)
        ours = self.board.channels.keys()
        self._uncovered = [] if standing.covered is None else sorted(ours - standing.covered)
        if standing.leader != self._leader:
            self._leader = standing.leader
            log.warning("this collector now leads" if self._leader else _STANDING_BY)
            self._recorder.set_leader(self._leader)
            self.alerts.set_leader(self._leader, [a for a in standing.firing or () if a.channel in ours])

    async def _keep_house(self) -> None:
        await self._discovery.tick()
        self._local_faults.tick()
        alerting = {alert.channel for alert in self.alerts.firing() if alert.channel}
        self._pool.favour(alerting | self.board.looked_at)
        self._self_check.review(self.health(), self._uncovered)
        self._blind_spots.review()
        await self._progress.save()

    async def _tidy_history(self) -> None:
        await self._leavers.review(self.board.channels.keys())
        await self._orphans.review(self.health(), self.board.channels.keys())


async def _repeat(chore: Callable[[], Awaitable[None]]) -> None:
    while True:
        await asyncio.sleep(1)
        try:
            await chore()
        except Exception:
            log.exception("housekeeping failed; trying again")


def _log_state(change: StateChange) -> None:
    if change.rendition is None or change.state == "down":
        name = f"{change.channel} ({change.rendition})" if change.rendition else change.channel
        level = logging.WARNING if change.state in ("stalled", "down", "unknown") else logging.INFO
        log.log(level, "%s is %s%s", name, change.state, f": {change.reason}" if change.reason else "")
