"""From a config file and the command line to one checked Config."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import SecretStr, ValidationError

from ...probes.sources import is_file
from ...quality.coefficients import SHIPPED_SETS, load_coefficients
from ...quality.errors import UsageError
from ..channel_lists.config import ChannelList
from .channels import ChannelConfig, ChannelOptions
from .document import Document, Location
from .explain import describe, explain, validate
from .reload_guard import ReloadGuard
from .schema import Auth, Config

Options = TypeVar("Options", bound=ChannelOptions)


def load_config(
    path: Path | None,
    *,
    listen: str | None = None,
    data_dir: Path | None = None,
    database: str | None = None,
    channels: Sequence[ChannelConfig] = (),
    lists: Sequence[str] = (),
    guard: ReloadGuard | None = None,
) -> Config:
    """What is given beside the file wins over it; `channels` and `lists` are added to its own."""
    config = written = _read(path) if path else Config()
    flags = {"listen": listen, "data_dir": data_dir, "database": database}
    given = validate(Config, {key: value for key, value in flags.items() if value})
    changes: dict[str, Any] = {key: getattr(given, key) for key in given.model_fields_set}
    if (token := os.environ.get("GOPWATCH_TOKEN")) and config.auth == Auth():
        changes["auth"] = Auth(admin_token=SecretStr(token))
    changes["channel_lists"] = (*config.channel_lists, *map(_list_from_argument, lists))
    config = config.model_copy(update=changes | {"channels": (*config.channels, *channels)})
    for _, problem in config.problems():
        raise UsageError(problem)
    if guard and path:
        guard.admit(path, written)
    return config


def _list_from_argument(path: str) -> ChannelList:
    try:
        return validate(ChannelList, {"file": path, "skip_bad": True})
    except UsageError as error:
        raise UsageError(str(error).removeprefix("the config: ")) from None


def _read(path: Path) -> Config:
    document = Document(path)
    folder = path.absolute().parent

    def refuse(location: Location, problem: str) -> UsageError:
        return UsageError(f"{document.place(location)}: {problem}")

    def with_files(options: Options, location: Location) -> Options:
        try:
            return _with_files(options, folder)
        except UsageError as error:
            raise refuse(location, str(error)) from None

    try:
        config = Config.model_validate(document.values, context={"folder": folder})
    except ValidationError as error:
        raise refuse(*explain(error, Config, document.values)) from None
    for location, problem in config.problems():
        raise refuse(location, f"{describe(location)}: {problem}")
    located: dict[str, Any] = {"defaults": with_files(config.defaults, ("defaults", "coefficients"))}
    for key in ("channels", "channel_lists", "servers"):
        located[key] = tuple(with_files(each, (key, i)) for i, each in enumerate(getattr(config, key)))
    # An update counts as set, and a reload has to know which keys the file left out.
    return config.model_copy(update={key: located[key] for key in located.keys() & config.model_fields_set})


def _with_files(options: Options, folder: Path) -> Options:
    """Find the files that a section names, starting at the config's folder."""
    if options.coefficients not in SHIPPED_SETS:
        path = folder / os.path.expanduser(options.coefficients)
        load_coefficients(path)
        options = options.model_copy(update={"coefficients": str(path)})
    if isinstance(options, ChannelConfig) and is_file(source := options.source()):
        located = options.model_copy(update={"url": SecretStr(str(folder / os.path.expanduser(source.url)))})
        require_file(located)
        return located
    return options


def require_file(channel: ChannelConfig) -> None:
    # Most likely it is a URL without its scheme, which waiting would not mend.
    source = channel.source()
    if is_file(source) and not os.path.exists(source.url):
        shown = source.url.partition("?")[0].rpartition("@")[2]
        raise UsageError(f"there is no file {shown}; a URL starts like https:// or rtsp://")
