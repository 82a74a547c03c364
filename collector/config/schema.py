"""The config file as a whole."""

import re
import socket
from collections.abc import Iterator
from typing import Annotated, Any, Literal, NamedTuple

import platformdirs
from pydantic import BeforeValidator, Field, PlainValidator, SecretStr

from ...dashboards.access import Access
from ...storage.sla.terms import Terms
from ..alerts.maintenance import Maintenance
from ..alerts.rules import Rule
from ..alerts.settings import AlertSettings, Problem
from ..channel_lists.config import ChannelList, named_apart
from ..notifiers.registry import AnyNotifierConfig
from ..pairing.graph import reference_problems
from ..reporting.settings import Schedule, Sla, schedule_problems
from ..servers.config import ServerConfig
from ..servers.registry import AnyServerConfig
from .channels import ChannelConfig, ChannelOptions
from .fields import ConfigPath, FilePath, Seconds, Section

_DAY_S = 86400.0
RELOADABLE = (
    "defaults",
    "channels",
    "channel_lists",
    "servers",
    "notifiers",
    "alerts",
    "default_alerts",
    "maintenance",
    "sla",
    "reports",
)


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def _parse_address(value: Any) -> Address:
    match = re.fullmatch(r"(?:(?:\[([\da-fA-F:.]+)\]|([\w.-]*)):)?(\d{1,5})", str(value).strip())
    if match is None or int(match[3]) > 65535:
        raise ValueError("write it as HOST:PORT, such as 127.0.0.1:8470")
    return Address(match[1] or match[2] or "127.0.0.1", int(match[3]))


def _token_or_none(value: Any) -> Any:
    if isinstance(value, str) and value != "none":
        raise ValueError("write `auth: none`, or give admin_token and read_token under it")
    return value


HostPort = Annotated[Address, PlainValidator(_parse_address, json_schema_input_type=str | int)]


class Auth(Section):
    admin_token: SecretStr | None = Field(default=None, description="May read and change.")
    read_token: SecretStr | None = Field(default=None, description="May only read.")


class Tls(Section):
    certificate: FilePath
    key: FilePath | None = Field(default=None, description="Unless it is in the certificate's file.")


class RetentionConfig(Section):
    gops: Seconds = Field(default=7 * _DAY_S, ge=_DAY_S, description="How long each GOP record is kept.")
    minutes: Seconds = Field(
        default=90 * _DAY_S, ge=_DAY_S, description="How long roll-ups by minute are kept."
    )
    hours: Seconds | None = Field(
        default=None, ge=_DAY_S, description="For roll-ups by hour; for ever by default."
    )
    events: Seconds = Field(default=90 * _DAY_S, ge=_DAY_S, description="How long events are kept.")
    signatures: Seconds = Field(default=_DAY_S, ge=3600, description="For those of channels with references.")


class SqlAccess(Section):
    """Opens the embedded database over TCP to a role that can only read, as for Grafana."""

    listen: HostPort = Address("127.0.0.1", 8471)
    password: SecretStr = Field(min_length=12)


class Config(Section):
    listen: HostPort = Field(
        default=Address("127.0.0.1", 8470), description="Address of the dashboard and API."
    )
    public_url: str | None = Field(
        default=None, pattern=r"^https?://[^\s@]+$", description="Where users reach it."
    )
    allowed_hosts: tuple[str, ...] = Field(
        default=(), description="Further names that it may be asked for by."
    )
    auth: Annotated[Auth | Literal["none"], BeforeValidator(_token_or_none)] = Field(
        default=Auth(), description="Tokens, or `none` where something else guards the port."
    )
    tls: Tls | None = Field(default=None, description="Serves HTTPS.")

    data_dir: ConfigPath = Field(
        default_factory=lambda: platformdirs.user_data_path("gopwatch"),
        description="Of the embedded database, the spool and alert state.",
    )
    database: SecretStr | None = Field(
        default=None, description="A postgresql:// URL, in place of the embedded one."
    )
    retention: RetentionConfig = RetentionConfig()
    spool_limit_mb: int = Field(
        default=1024, ge=1, description="Disk for records while the database is away."
    )
    sql_access: SqlAccess | None = None

    workers: int | None = Field(
        default=None, ge=1, le=1024, description="At most this many; by default one a core."
    )
    cpu_budget: float = Field(
        default=0.6, gt=0, le=1, description="The share of a core that a worker's decoding gets."
    )

    cluster: str | None = Field(default=None, description="Run the workers on Ray: `auto`, or its HOST:PORT.")
    leader_group: str = Field(default="main", description="Of the collectors that share it, one leads.")

    defaults: ChannelOptions = Field(default=ChannelOptions(), description="For all channels.")
    channels: tuple[ChannelConfig, ...] = Field(default=(), description="What to watch.")
    channel_lists: tuple[ChannelList, ...] = Field(default=(), description="IPTV M3U and CSV files.")
    servers: tuple[AnyServerConfig, ...] = Field(default=(), description="Watch whatever they publish.")

    notifiers: tuple[AnyNotifierConfig, ...] = Field(default=(), description="Where alerts are sent.")
    alerts: tuple[Rule, ...] = Field(default=(), description="Rules beside the default ones.")
    default_alerts: bool = Field(default=True, description="Whether the default rules are on.")
    maintenance: tuple[Maintenance, ...] = ()

    sla: Sla = Field(default=Sla(), description="The targets that reports judge by.")
    reports: tuple[Schedule, ...] = ()

    @property
    def database_url(self) -> str | None:
        return self.database.get_secret_value() if self.database else None

    def listed_channels(self) -> list[ChannelConfig]:
        listed = (channel for each in self.channel_lists for channel in each.channels)
        return list(named_apart(listed, taken=(channel.channel for channel in self.channels)))

    def resolved_servers(self) -> list[ServerConfig]:
        return [each.resolved(self.defaults, first=index == 0) for index, each in enumerate(self.servers)]

    def access(self) -> Access:
        tokens = {} if self.auth == "none" else {k: v.get_secret_value() for k, v in self.auth if v}
        return Access(
            admin_token=tokens.get("admin_token"),
            read_token=tokens.get("read_token"),
            anonymous=self.auth == "none",
            public_url=self.public_url,
            allowed_hosts=self.allowed_hosts,
        )

    def dashboard_url(self, port: int | None = None) -> str:
        """Where people reach the dashboard. `port` is the one that was taken, where `listen` says 0."""
        if self.public_url:
            return self.public_url.rstrip("/")
        host = socket.gethostname() if self.listen.host in ("0.0.0.0", "::") else self.listen.host
        return f"{'https' if self.tls else 'http'}://{Address(host, port or self.listen.port)}"

    def alert_settings(self, public_url: str = "") -> AlertSettings:
        return AlertSettings(
            alerts=self.alerts,
            notifiers=self.notifiers,
            maintenance=self.maintenance,
            default_alerts=self.default_alerts,
            public_url=public_url,
        )

    def sla_terms(self) -> Terms:
        channels = frozenset(each.channel for each in (*self.channels, *self.listed_channels()))
        return self.sla.terms(channels, self.maintenance)

    def problems(self) -> Iterator[Problem]:
        """Mistakes that only show across entries, each with its place."""
        names: set[str] = set()
        for index, channel in enumerate(self.channels):
            if channel.channel in names:
                yield ("channels", index), f"two channels are named {channel.channel!r}; give each a name"
            names.add(channel.channel)
        for index, server in enumerate(self.servers):
            if server.name in (each.name for each in self.servers[:index]):
                yield ("servers", index), f"two servers are named {server.name!r}; give each a name"
        for key in ("channels", "channel_lists", "servers"):
            for index, section in enumerate(getattr(self, key)):
                if (section.node or self.defaults.node) and not self.cluster:
                    yield (key, index, "node"), "a channel can be pinned to a node only with `cluster` set"
        if not self.retention.gops <= self.retention.minutes <= (self.retention.hours or float("inf")):
            yield ("retention",), "keep minutes at least as long as gops, and hours as long as minutes"
        if self.sql_access and self.database:
            yield ("sql_access",), "this opens the embedded database, and `database` names another"
        yield from reference_problems(self.channels, {each.channel for each in self.listed_channels()})
        yield from self.alert_settings().problems()
        yield from schedule_problems(self.reports, self.notifiers)
