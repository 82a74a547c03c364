"""`gopwatch check`: is the config valid, and can everything in it be reached?"""

import json
from typing import Annotated

import typer

from ...quality.errors import GopwatchError
from .options import ConfigFile, DatabaseUrl, DataDir


def check(
    config: ConfigFile = None,
    data_dir: DataDir = None,
    database: DatabaseUrl = None,
    connect: Annotated[
        bool,
        typer.Option("--connect", help="Also try the database, each channel and server, and each notifier."),
    ] = False,
    test_message: Annotated[
        bool, typer.Option(help="With --connect, send a test message through each notifier.")
    ] = True,
    schema: Annotated[bool, typer.Option("--schema", help="Print the config's JSON Schema instead.")] = False,
) -> None:
    """Check a config without starting anything."""
    from ...storage.outside import parse_url
    from ..config.json_schema import json_schema
    from ..config.load import load_config
    from ..extras import require_extra

    if schema:
        print(json.dumps(json_schema(), indent=1))
        return
    loaded = load_config(config, data_dir=data_dir, database=database)
    loaded.access().check_listen(loaded.listen.host)
    if loaded.database_url:
        parse_url(loaded.database_url)
    if loaded.cluster:
        require_extra("cluster", "`cluster`")
    counts = {
        "channel": len(loaded.channels) + len(loaded.listed_channels()),
        **({"server": len(loaded.servers)} if loaded.servers else {}),
        "alert rule": len(loaded.alert_settings().rules),
        "notifier": len(loaded.notifiers),
    }
    summary = ", ".join(f"{count} {what}{'' if count == 1 else 's'}" for what, count in counts.items())
    print(f"{config or 'The default config'} is valid: {summary}")
    if connect:
        from ..logs import printable
        from ..trials import try_everything

        failures = 0
        for outcome, what, detail in try_everything(loaded, test_message=test_message):
            print(printable(f"{outcome:<7} {what}: {detail}"), flush=True)
            failures += outcome == "FAILED"
        if failures:
            raise GopwatchError(f"{failures} of the connections failed")
