"""A config that is caught while it is being written is often valid YAML, and would drop every channel."""

from pathlib import Path

from ...quality.errors import UsageError
from .schema import Config

_WATCHED = ("channels", "channel_lists", "servers")


class ReloadGuard:
    def __init__(self) -> None:
        self._in_force = Config()

    def admit(self, path: Path, new: Config) -> None:
        """Take the file's own settings as the ones in force, or raise UsageError."""
        old = self._in_force
        gone = [key for key in _WATCHED if getattr(old, key) and key not in new.model_fields_set]
        if gone and not any(getattr(new, key) for key in _WATCHED):
            found = "has nothing left to watch" if new.model_fields_set else "is empty"
            wish = " and ".join(f"`{key}: []`" for key in gone)
            raise UsageError(f"{path} {found}, as if half written; if that is meant, write {wish}")
        if old.model_fields_set and not new.model_fields_set:
            raise UsageError(f"{path} is empty, as if half written; if that is meant, write `channels: []`")
        self._in_force = new
