"""The sources on the command line of `gopwatch run`."""

from collections.abc import Sequence

from ...probes.sources import is_file, split_name
from ...quality.errors import UsageError
from ..channel_lists.config import is_channel_list
from .channels import ChannelConfig
from .explain import validate
from .load import require_file


def read_sources(arguments: Sequence[str]) -> tuple[list[ChannelConfig], list[str]]:
    """The channels, and the paths of channel lists. Addresses that would give the same name are numbered."""
    channels: dict[str, ChannelConfig] = {}
    lists: list[str] = []
    for number, argument in enumerate(arguments, 1):
        if is_channel_list(argument):
            lists.append(argument)
            continue
        try:
            channel = _channel(argument)
        except UsageError as error:
            raise UsageError(f"source {number}: {str(error).removeprefix('url: ')}") from None
        if channel.channel in channels:
            if channel.name:
                raise UsageError(f"two sources are named {channel.name!r}")
            channel = channel.model_copy(update={"name": f"{channel.channel}-{number}"})
        channels[channel.channel] = channel
    return list(channels.values()), lists


def _channel(argument: str) -> ChannelConfig:
    name, url = split_name(argument)
    channel = validate(ChannelConfig, {"name": name, "url": url})
    if is_file(channel.source()) and url.lower().endswith((".yaml", ".yml")):
        raise UsageError("a config is no stream; give it as --config FILE")
    require_file(channel)
    return channel
