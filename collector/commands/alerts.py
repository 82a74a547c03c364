"""`gopwatch alerts`: working with alert rules."""

import json
import sys
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated, Any, Literal
from zoneinfo import ZoneInfo

import typer

from ...quality.alerting import Alert, selects
from ...quality.errors import UsageError
from ...quality.periods import parse_range, spell_length
from ...quality.status import ChannelInfo
from ..logs import printable
from .options import ConfigFile, DatabaseUrl, DataDir
from .usage import command_group

if TYPE_CHECKING:
    from ..alerts.rules import Rule

_LISTS = ("channels", "content_class", "renditions", "ignore_causes", "notify")


def try_rules(
    words: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[RULE | KEY=VALUE]...",
            help="Names of rules in the config, or the keys of a new rule. By default, every rule in force.",
        ),
    ] = None,
    config_file: ConfigFile = None,
    data_dir: DataDir = None,
    database: DatabaseUrl = None,
    channel: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only this channel; * and ? are wild. Repeatable."),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="T", help="Such as 7d, yesterday or 2026-11; 24h by default."),
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="T", help="Now by default.")] = None,
    timezone: Annotated[str, typer.Option(metavar="ZONE", help="Of the dates given and shown.")] = "UTC",
    output: Annotated[Literal["table", "json"], typer.Option("--format", help="Of the list.")] = "table",
) -> None:
    """List when rules would have fired. Nothing is sent or stored.

    For example: gopwatch alerts try metric=mos below=3 for=30s --from 7d
    """
    from ...storage.database import Database
    from ...storage.queries import Queries
    from ..alerts.replay import back_test
    from ..config.load import load_config

    config = load_config(config_file, data_dir=data_dir, database=database)
    in_force = config.alert_settings().rules
    tried = _chosen_rules(words or [], in_force)
    now = datetime.now(UTC)
    period = parse_range(start, end, now, timezone)
    if period.start >= now:
        raise UsageError("the range lies in the future")
    period = replace(period, end=min(period.end, now))
    with Database.open(config.data_dir, config.database_url) as opened:
        queries = Queries(opened)
        channels = [
            ChannelInfo(channel=each.channel, source=each.source, labels=each.labels)
            for each in queries.channels()
            if selects(tuple(channel or ()), {}, each.channel, each.labels)
        ]
        if channel and not channels:
            raise UsageError(f"no stored channel matches {', '.join(map(repr, channel))}")
        alerts, gops = back_test(queries, tried, in_force, channels, period, config.dashboard_url())
    zone = ZoneInfo(timezone)
    if output == "json":
        print(json.dumps({"items": [alert.to_json() for alert in alerts]}, indent=2))
    elif alerts:
        _print_table(alerts, zone)
    since, until = (f"{each.astimezone(zone):%Y-%m-%d %H:%M}" for each in (period.start, period.end))
    count = f"{len(alerts)} alert{'' if len(alerts) == 1 else 's'}"
    print(f"{count} in {gops:,} stored GOPs, from {since} to {until} {timezone}", file=sys.stderr)


def _chosen_rules(words: Sequence[str], in_force: Sequence["Rule"]) -> list["Rule"]:
    from ..alerts.rules import Rule
    from ..config.explain import validate

    known = {rule.name: rule for rule in in_force}
    named: dict[str, Rule] = {}
    values: dict[str, Any] = {}
    for word in words:
        key, equals, value = word.partition("=")
        if word in known:
            named[word] = known[word]
        elif not equals:
            raise UsageError(f"unknown rule {word!r}; the rules in force are: {', '.join(known) or 'none'}")
        elif key.startswith("labels."):
            values["labels"] = {**values.get("labels", {}), key.removeprefix("labels."): value}
        elif key == "labels":
            raise UsageError("write a label as labels.NAME=VALUE")
        elif key in _LISTS:
            values.setdefault(key, []).append(value)
        else:
            values[key] = value
    if values:
        new = validate(Rule, {"name": "new-rule"} | values)
        named[new.name] = new
    return list(named.values() or in_force)


def _print_table(alerts: Sequence[Alert], zone: ZoneInfo) -> None:
    rows = [("fired", "lasted", "channel", "rule", "what")]
    for alert in alerts:
        lasted = (
            spell_length((alert.resolved - alert.fired).total_seconds()) if alert.resolved else "to the end"
        )
        what = alert.summary + (" [silenced]" if alert.silenced else "")
        rows.append(
            (
                f"{alert.fired.astimezone(zone):%Y-%m-%d %H:%M:%S}",
                lasted,
                alert.channel or "",
                alert.rule,
                what,
            )
        )
    widths = [max(len(row[column]) for row in rows) for column in range(4)]
    for *cells, what in rows:
        print(printable("  ".join([*map(str.ljust, cells, widths), what])))


app = command_group("Try alert rules on stored history.", {"try": try_rules})
