"""`gopwatch run`: the main job."""

from functools import partial
from typing import Annotated

import typer

from .options import ConfigFile, DatabaseUrl, DataDir, Listen


def run(
    sources: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SOURCE]...",
            help="Stream URLs or .sdp files, each also as NAME=URL; or M3U and CSV channel lists.",
        ),
    ] = None,
    config: ConfigFile = None,
    listen: Listen = None,
    data_dir: DataDir = None,
    database: DatabaseUrl = None,
) -> None:
    """Watch live channels: scores, alerts and the dashboard.

    Needs no config and no database. Ctrl-C stops it; SIGHUP reloads the config.

    For example: gopwatch run news=https://cdn.example/live.m3u8
    """
    from ..config.arguments import read_sources
    from ..config.load import load_config
    from ..config.reload_guard import ReloadGuard
    from ..service import run_service

    channels, lists = read_sources(sources or [])
    run_service(
        partial(
            load_config,
            config,
            listen=listen,
            data_dir=data_dir,
            database=database,
            channels=channels,
            lists=lists,
            guard=ReloadGuard(),
        )
    )
