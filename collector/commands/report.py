"""`gopwatch report`: the SLA report of any period."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from ...dashboards.reports.kinds import Format
from ...quality.errors import UsageError
from .options import ConfigFile, DatabaseUrl, DataDir

_BY_SUFFIX: dict[str, Format | Literal["table"]] = {".csv": "csv", ".json": "json", ".txt": "table"}
Shape = Literal[Format, "table"]


def report(
    period: Annotated[
        str | None,
        typer.Argument(
            metavar="[PERIOD]",
            help="Such as yesterday, last-month, 2026-11, 2026-W45 or 7d. By default the last 24 hours.",
        ),
    ] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="T", help="A date, time or period.")] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="T", help="A date includes its whole day.")
    ] = None,
    channels: Annotated[
        list[str] | None,
        typer.Option("--channel", metavar="NAME", help="A name, or a pattern with * and ?. Repeatable."),
    ] = None,
    labels: Annotated[
        list[str] | None,
        typer.Option("--label", metavar="NAME=VALUE", help="Only channels with this label. Repeatable."),
    ] = None,
    group_by: Annotated[
        str | None, typer.Option(metavar="LABEL", help="Add channels up by this label; customer by default.")
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="Such as Europe/Berlin; by default the config's.")
    ] = None,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="The report's heading.")] = None,
    shape: Annotated[
        Shape | None,
        typer.Option("--format", help="By default by the output's name; table on a terminal, else html."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write here, not to stdout.")
    ] = None,
    schedule: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Make this entry of the config's reports, for its last period."),
    ] = None,
    send: Annotated[
        bool, typer.Option("--send", help="With --schedule: deliver it now, to its folder and recipients.")
    ] = False,
    config: ConfigFile = None,
    data_dir: DataDir = None,
    database: DatabaseUrl = None,
) -> None:
    """Report availability and quality against the SLA.

    It works whether or not a collector is running. For example: gopwatch report last-month -o sla.html
    """
    import asyncio
    from codecs import BOM_UTF8
    from datetime import UTC, datetime

    from ...dashboards.reports.files import write_whole
    from ...dashboards.reports.formats import render
    from ...dashboards.reports.text import as_text
    from ...dashboards.text import legible
    from ...storage.database import Database
    from ...storage.queries import Queries
    from ...storage.sla.report import build_report
    from ...storage.sla.terms import Scope, parse_labels
    from ..config.load import load_config
    from ..logs import printable
    from ..reporting.delivery import deliver, destinations
    from ..reporting.requests import find_schedule, read_period

    if send and (schedule is None or output or shape):
        raise UsageError("--send goes with --schedule NAME, and without --format and --output")
    if schedule and (channels or labels or group_by or title):
        raise UsageError("--schedule takes channels, labels, grouping and title from the config")
    if output and output.suffix.lower() == ".pdf":
        raise UsageError("for a PDF, write an .html file and print it from a browser")
    loaded, now = load_config(config, data_dir=data_dir, database=database), datetime.now(UTC)
    entry = find_schedule(loaded.reports, schedule) if schedule else None
    zone = timezone or (entry and entry.timezone) or loaded.sla.timezone
    span = read_period(period, start, end, now, zone, f"last-{entry.every}" if entry else "24h")
    scope = (entry and entry.scope(span, zone)) or Scope(
        period=span,
        timezone=zone,
        channels=tuple(channels or ()),
        labels=parse_labels(labels or ()),
        group_by=group_by,
        title=title,
    )
    with Database.open(loaded.data_dir, loaded.database_url) as opened:
        made = build_report(Queries(opened), loaded.sla_terms(), legible(scope), now)
    if not made.channels:
        hint = "; for the time up to now, give a period such as 7d" if span.end < now else ""
        print(f"gopwatch: no channel was watched in this period{hint}", file=sys.stderr)
    if entry and send:
        for destination in destinations(entry) if made.channels else ():
            outcome = asyncio.run(deliver(made, entry, destination, loaded.notifiers, by_hand=True))
            print(f"The report was {outcome}.")
        return

    shape = shape or _usual_shape(output)
    content = printable(as_text(made)).encode() if shape == "table" else render(made, shape).content
    if output:
        write_whole(output, content)
    else:
        sys.stdout.buffer.write(content.removeprefix(BOM_UTF8))


def _usual_shape(output: Path | None) -> Shape:
    if output:
        return _BY_SUFFIX.get(output.suffix.lower(), "html")
    return "table" if sys.stdout.isatty() else "html"
