"""All configured servers. Reports from the probes pass through here on their way to everything else."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ...dashboards.backend import NotFound, ServerHealth
from ...quality.status import Report, StateChange
from ..alerts.clock import Clock
from ..alerts.judges import OUT
from ..roster import Roster
from ..state_file import StateFile
from .config import ServerConfig
from .lineup import Lineup
from .poller import Poller
from .registry import create_server


@dataclass
class _Expected:
    """An expected stream that is away is in no list, so only this file knows of it after a restart."""

    servers: dict[str, list[str]] = field(default_factory=dict[str, list[str]])


class Discovery:
    def __init__(self, data_dir: Path, roster: Roster, emit: Callable[[Report], None]) -> None:
        self._roster = roster
        self._emit = emit
        self._clock = Clock()
        self._pollers: dict[str, Poller] = {}
        self._file = StateFile(data_dir, "expected-streams", _Expected)
        self._remembered = self._file.read().servers

    def configure(self, servers: Sequence[ServerConfig]) -> None:
        """Take `Config.resolved_servers`. Channels whose settings are unchanged go on undisturbed."""
        wanted = {config.name: config for config in servers}
        for name, poller in list(self._pollers.items()):
            old, new = poller.lineup.server.config, wanted.get(name)
            if new is None or (new.type, new.prefix) != (old.type, old.prefix):
                self._pollers.pop(name).stop()
                poller.lineup.clear()
        for name, config in wanted.items():
            poller = self._pollers.get(name)
            if poller is None:
                lineup = Lineup(create_server(config), self._roster, self._emit, self._clock)
            elif poller.lineup.server.config != config:
                poller.stop()
                lineup = poller.lineup
                lineup.reconfigure(create_server(config))
            else:
                continue
            lineup.expect(self._remembered.get(name, ()))
            self._pollers[name] = Poller(lineup, self._clock)

    def feed(self, report: Report) -> None:
        poller = self._poller_of(report.channel)
        if poller is None:
            self._emit(report)
            return
        poller.lineup.feed(report)
        if isinstance(report, StateChange) and report.state in OUT:
            poller.cue()

    def cue(self, name: str) -> None:
        if name not in self._pollers:
            raise NotFound(f"there is no server named {name!r} in the config")
        self._pollers[name].cue()

    def dismiss(self, channel: str) -> bool:
        """Take a stream that is not published off the wall. False for any other channel."""
        poller = self._poller_of(channel)
        return poller is not None and poller.lineup.dismiss(channel)

    def health(self) -> list[ServerHealth]:
        return [poller.health() for poller in self._pollers.values()]

    async def tick(self) -> None:
        """Call about once a second."""
        for poller in self._pollers.values():
            poller.lineup.tick()
        await self._save()

    async def close(self) -> None:
        for poller in self._pollers.values():
            poller.stop()
            poller.lineup.abandon()
        await self._save()

    def _poller_of(self, channel: str) -> Poller | None:
        return self._pollers.get(self._roster.origin_of(channel) or "")

    async def _save(self) -> None:
        self._remembered = {
            name: paths for name, each in self._pollers.items() if (paths := each.lineup.expected)
        }
        await self._file.keep(_Expected(self._remembered))
