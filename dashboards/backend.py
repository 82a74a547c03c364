"""What the web server needs from the collector. Every method is called on the event loop."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Annotated, Literal, Protocol

from pydantic import BaseModel, ConfigDict, Field, SecretStr, StringConstraints

from ..quality.alerting import Alert, Silence, SilenceKind
from ..quality.errors import GopwatchError
from ..quality.record import ContentClass, Depth, Display

Line = Annotated[str, Field(max_length=500, pattern=r"^[^\x00-\x1f\x7f]*$")]


class NotFound(GopwatchError):
    """No such channel, server, alert or silence. Answered with 404, as a UsageError is with 422."""


class Conflict(GopwatchError):
    """The name is taken, or the thing belongs to the config file. Answered with 409."""


class NewChannel(BaseModel):
    """A channel to watch. The keys mean the same as in the config file."""

    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)

    name: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]
    url: SecretStr = Field(min_length=1, max_length=4096, description="A network address, never a file.")
    username: str | None = Field(None, max_length=256)
    password: SecretStr | None = Field(None, max_length=1024)
    labels: dict[Line, Line] = Field({}, max_length=32)
    renditions: Literal["best", "all"] | None = None
    content_class: ContentClass | None = None
    display: Display | Literal["auto"] | None = None
    depth: Depth | Literal["auto"] | None = None
    expected: bool | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class WorkerHealth:
    name: str
    up: bool
    channels: int
    restarts: int = 0
    cpu: float | None = None  # in cores
    memory_bytes: int | None = None
    overloaded: bool = False


@dataclass(frozen=True, slots=True, kw_only=True)
class StorageHealth:
    up: bool
    error: str | None = None
    stored: int = 0  # records, since the start
    pending: int = 0  # records that wait in memory
    spool_bytes: int = 0
    spool_limit_bytes: int | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class ServerHealth:
    """A streaming server that is polled for its channels."""

    name: str
    type: str
    up: bool
    error: str | None = None
    channels: int = 0


@dataclass(frozen=True, slots=True, kw_only=True)
class NotifierHealth:
    name: str
    type: str
    pending: int = 0  # messages in the outbox
    dropped: int = 0  # messages given up since the start
    error: str | None = None  # of the last attempt, if it failed


@dataclass(frozen=True, slots=True, kw_only=True)
class MonitorHealth:
    """The monitor's own state. Its texts are shown to users, so they hold no credentials."""

    storage: StorageHealth
    workers: Sequence[WorkerHealth] = ()
    servers: Sequence[ServerHealth] = ()
    notifiers: Sequence[NotifierHealth] = ()
    dropped: dict[str, int] = field(default_factory=dict[str, int])  # since the start, by kind
    config_error: str | None = None  # why the last reload was refused
    leader: bool = True  # False while another collector sends the alerts


class AlertDesk(Protocol):
    """Alerts and silences. It works while the database is away."""

    def firing(self) -> Sequence[Alert]: ...

    def recent(self) -> Sequence[Alert]:
        """The last resolved alerts."""
        ...

    def silences(self) -> Sequence[Silence]:
        """Silences and maintenance that are active or still to come, soonest first."""
        ...

    def acknowledge(self, alert_id: str, by: str) -> Alert | None:
        """None if no such alert is firing."""
        ...

    def add_silence(
        self,
        *,
        end: datetime,
        start: datetime | None,
        kind: SilenceKind,
        channels: Sequence[str],
        labels: Mapping[str, str],
        rules: Sequence[str],
        comment: str,
        created_by: str,
    ) -> Silence: ...

    def end_silence(self, silence_id: str) -> Silence | None:
        """None if there is no such silence."""
        ...


class Backend(Protocol):
    async def add_channel(self, channel: NewChannel) -> None:
        """Watch it, also after a restart, and publish its ChannelInfo before returning.

        Raises Conflict if the name is taken, and UsageError for a bad name or for a URL that is
        not a network address.
        """
        ...

    async def remove_channel(self, name: str) -> None:
        """Raises NotFound, or Conflict for a channel that the config or a server would bring back."""
        ...

    def cue_server(self, name: str) -> None:
        """Have the server polled soon, without waiting for it. Raises NotFound."""
        ...

    def health(self) -> MonitorHealth:
        """Cheap: it is called about once a second."""
        ...
