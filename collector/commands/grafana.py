"""`gopwatch grafana`: set Grafana up, by files or through its API."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...quality.errors import UsageError
from ..logs import printable
from .options import ConfigFile, DatabaseUrl
from .usage import command_group

if TYPE_CHECKING:
    from ...dashboards.grafana.datasource import Datasource
    from ..config.schema import Config

DatasourceUrl = Annotated[
    str | None,
    typer.Option(
        "--datasource",
        metavar="URL",
        help="The database as Grafana reaches it, such as postgresql://gopwatch_ro@db:5432/qoe. "
        "By default it is taken from the config.",
    ),
]
AlertRules = Annotated[
    bool, typer.Option(help="Add alert rules that page through Grafana, or remove them again.")
]


def export(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write.")] = Path("provisioning"),
    config: ConfigFile = None,
    database: DatabaseUrl = None,
    datasource: DatasourceUrl = None,
    installed_at: Annotated[
        str, typer.Option(metavar="PATH", help="Where Grafana will find DIR's contents.")
    ] = "/etc/grafana/provisioning",
    alert_rules: AlertRules = True,
) -> None:
    """Write provisioning files. They hold no password: Grafana reads GOPWATCH_RO_PASSWORD."""
    from ...dashboards.grafana import export as files
    from ...dashboards.grafana.boards import boards
    from ...dashboards.grafana.datasource import PASSWORD_VARIABLE
    from ..config.load import load_config

    loaded = load_config(config, database=database)
    source = _datasource(loaded, datasource)
    dashboards = boards(loaded.sla_terms())
    for path in files.export(folder, source, dashboards, installed_at=installed_at, alert_rules=alert_rules):
        print(printable(str(path)))
    copy = (
        ""
        if folder.absolute() == Path(installed_at)
        else f"copy the contents of {folder} to {installed_at}, "
    )
    _note(f"Grafana will connect as {source}.")
    _note(f"Next: {copy}set {PASSWORD_VARIABLE} in Grafana's environment, and restart it.")


def push(
    url: Annotated[str, typer.Argument(envvar="GRAFANA_URL", metavar="URL", help="Grafana's address.")],
    config: ConfigFile = None,
    database: DatabaseUrl = None,
    datasource: DatasourceUrl = None,
    alert_rules: AlertRules = True,
) -> None:
    """Create or update everything through Grafana's API.

    GRAFANA_TOKEN holds the token of a service account with the role Admin. The read-only role's password
    comes from GOPWATCH_RO_PASSWORD, or else from `sql_access` in the config.
    """
    from ..extras import require_extra

    require_extra("grafana", "`grafana push`")

    from ...dashboards.grafana.boards import boards
    from ...dashboards.grafana.datasource import PASSWORD_VARIABLE
    from ...dashboards.grafana.push import TOKEN_VARIABLE, Grafana
    from ..config.load import load_config

    if not (token := os.environ.get(TOKEN_VARIABLE, "").strip()):
        raise UsageError(
            f"set {TOKEN_VARIABLE} to the token of a Grafana service account with the role Admin"
        )
    loaded = load_config(config, database=database)
    configured = loaded.sql_access.password.get_secret_value() if loaded.sql_access else None
    grafana = Grafana(url, token, os.environ.get(PASSWORD_VARIABLE) or configured)
    dashboards = boards(loaded.sla_terms())
    for line in grafana.push(_datasource(loaded, datasource), dashboards, alert_rules=alert_rules):
        print(printable(line), flush=True)


def _datasource(config: "Config", url: str | None) -> "Datasource":
    import socket

    from ...dashboards.grafana.datasource import PASSWORD_VARIABLE, Datasource
    from ..config.schema import SqlAccess

    if url:
        return Datasource.from_url(url)
    if config.database_url:
        return Datasource.beside_collector(config.database_url)
    if config.sql_access is None:
        setting = f'sql_access: {{password: "${{{PASSWORD_VARIABLE}}}"}}'
        _note(f"Grafana reaches the embedded database only once the collector's config has: {setting}")
    host, port = config.sql_access.listen if config.sql_access else SqlAccess.model_fields["listen"].default
    return Datasource(socket.gethostname() if host in ("0.0.0.0", "::") else host, port)


def _note(text: str) -> None:
    print(printable(text), file=sys.stderr)


app = command_group(
    "Give Grafana a datasource, dashboards and alert rules.", {"export": export, "push": push}
)
