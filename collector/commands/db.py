"""`gopwatch db`: upgrade, back up and restore the history."""

from collections.abc import Callable, Generator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from .options import ConfigFile, DatabaseUrl, DataDir
from .usage import command_group

BackupFile = Annotated[
    Path, typer.Argument(metavar="FILE", help="The backup, a ZIP file.", show_default=False)
]


def upgrade(config: ConfigFile = None, data_dir: DataDir = None, database: DatabaseUrl = None) -> None:
    """Create the schema or bring it up to date, as every start does."""
    from ...storage.database import Database
    from ...storage.layout import Layout
    from ...storage.schema import REVISION

    directory, url = _location(config, data_dir, database)
    with Database.open(directory, url, create=url is None) as opened, opened.reading() as connection:
        print(f"Schema {REVISION} is current in {opened.description}, with {Layout.of(connection).name}.")


def backup(
    file: BackupFile, config: ConfigFile = None, data_dir: DataDir = None, database: DatabaseUrl = None
) -> None:
    """Write the history, alert state and added channels to FILE. The collector may go on running."""
    from rich.filesize import decimal

    from ...storage.backup import back_up
    from ...storage.database import Database

    with Database.open(*_location(config, data_dir, database)) as opened, _progress("Backing up") as progress:
        counts = back_up(opened, file, progress)
    print(f"Wrote {_contents(counts)} to {file} ({decimal(file.stat().st_size)}).")


def restore(
    file: BackupFile,
    config: ConfigFile = None,
    data_dir: DataDir = None,
    database: DatabaseUrl = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Remove the history and state that are there now.")
    ] = False,
) -> None:
    """Load FILE into an empty database of any kind. Stop the collector first."""
    from ...storage import backup as backups
    from ...storage.database import Database

    backups.check(file)
    location = _location(config, data_dir, database)
    with Database.open(*location, collector=True) as opened, _progress("Restoring") as progress:
        counts = backups.restore(opened, file, replace=replace, progress=progress)
    print(f"Restored {_contents(counts)} into {opened.description}.")


def _location(config: Path | None, data_dir: Path | None, database: str | None) -> tuple[Path, str | None]:
    from ..config.load import load_config

    loaded = load_config(config, data_dir=data_dir, database=database)
    return loaded.data_dir, loaded.database_url


@contextmanager
def _progress(doing: str) -> Generator[Callable[[str, int], None]]:
    from rich.console import Console

    with Console(stderr=True).status(doing) as status:
        yield lambda table, count: status.update(f"{doing} {table}: {count:,} rows")


def _contents(counts: dict[str, int]) -> str:
    amounts = {
        "channel": counts["channels"],
        "GOP": counts["gops"],
        "roll-up": sum(count for table, count in counts.items() if table.startswith("rolled_")),
        "state": counts["states"],
        "alert": counts["alerts"],
    }
    return ", ".join(f"{count:,} {name}{'s' * (count != 1)}" for name, count in amounts.items())


app = command_group(
    "Upgrade, back up and restore the database.", {"upgrade": upgrade, "backup": backup, "restore": restore}
)
