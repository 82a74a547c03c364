"""The monitor's own state."""

from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Literal

from fastapi import APIRouter, Response
from pydantic import BaseModel, Field

from ...quality.record import Depth
from ...quality.status import State
from ..backend import MonitorHealth, NotifierHealth, ServerHealth, StorageHealth, WorkerHealth
from ..services import Services, Wired
from ..text import legible

VERSION = version("gopwatch")

router = APIRouter(tags=["monitor"])
checks = APIRouter(tags=["monitor"])


class Problem(BaseModel):
    kind: Literal["database", "storage", "worker", "overload", "config", "server", "notifier"]
    text: str


class MonitorStatus(BaseModel):
    version: str
    time: datetime
    started: datetime
    problems: list[Problem] = Field(description="Empty when all is well.")
    leader: bool = Field(description="False while another collector sends the alerts.")
    states: dict[State, int] = Field(description="Channels by state.")
    depths: dict[Depth, int] = Field(description="Channels by the depth of their last GOP.")
    storage: StorageHealth
    workers: list[WorkerHealth]
    servers: list[ServerHealth]
    notifiers: list[NotifierHealth]
    dropped: dict[str, int] = Field(description="What the monitor dropped since it started, by kind.")
    config_error: str | None


class Check(BaseModel):
    status: Literal["ok", "unavailable"]
    failing: list[Literal["database", "workers"]] = []


def monitor_status(services: Services) -> MonitorStatus:
    health = legible(services.backend.health())
    channels = services.board.channels.values()
    return MonitorStatus(
        version=VERSION,
        time=datetime.now(UTC),
        started=services.board.started,
        problems=list(_problems(health)),
        leader=health.leader,
        states=Counter(each.state for each in channels),
        depths=Counter(each.current.depth for each in channels if each.current and each.current.depth),
        storage=health.storage,
        workers=list(health.workers),
        servers=list(health.servers),
        notifiers=list(health.notifiers),
        dropped=health.dropped,
        config_error=health.config_error,
    )


def _problems(health: MonitorHealth) -> Iterator[Problem]:
    if not health.storage.up:
        yield Problem(kind="database", text="The database is away. Records wait until it is back.")
    elif health.storage.error:
        yield Problem(kind="storage", text=f"Storage fails: {health.storage.error}")
    if lost := sum(not each.up for each in health.workers):
        yield Problem(kind="worker", text=f"Workers not running: {lost} of {len(health.workers)}.")
    if any(each.overloaded for each in health.workers):
        yield Problem(kind="overload", text="The monitor is overloaded. This is no fault of any channel.")
    if health.config_error:
        yield Problem(kind="config", text=f"The new config was refused: {health.config_error}")
    for server in health.servers:
        if not server.up and server.error:
            yield Problem(kind="server", text=f"Server {server.name} cannot be polled: {server.error}")
    for notifier in health.notifiers:
        if notifier.error:
            yield Problem(kind="notifier", text=f"Alerts do not reach {notifier.name}: {notifier.error}")


@router.get("/monitor")
async def monitor(services: Wired) -> MonitorStatus:
    """Workers, storage, servers and notifiers, and whatever is wrong with them."""
    return monitor_status(services)


@checks.head("/healthz", include_in_schema=False)
@checks.get("/healthz")
async def alive() -> Check:
    """Answers as long as the main process runs. Needs no token."""
    return Check(status="ok")


@checks.head("/readyz", include_in_schema=False)
@checks.get("/readyz", responses={503: {"model": Check}})
async def ready(services: Wired, response: Response) -> Check:
    """503 while the database is away or no worker runs. Needs no token."""
    health = services.backend.health()
    check = Check(status="ok")
    if not health.storage.up:
        check.failing.append("database")
    if health.workers and not any(each.up for each in health.workers):
        check.failing.append("workers")
    if check.failing:
        check.status, response.status_code = "unavailable", 503
    return check
