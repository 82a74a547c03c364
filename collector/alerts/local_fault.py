"""Tells the loss of the monitor's own network from outages of the channels."""

import ipaddress
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from urllib.parse import urlsplit

import psutil

from ...quality.record import GopRecord
from ...quality.status import ChannelInfo, ChannelRemoved, Report, StateChange
from ..notifiers.http import is_loopback
from ..self_check import MonitorAlerts
from .clock import Clock
from .judges import OUT, is_stall

RULE = "monitor-network"
REASON = "the monitor lost its network"

_MANY_SITES = 4
_TOGETHER_S = 60.0  # HLS players stall up to three segments later than RTP receivers
_SILENT_AFTER_S = 12.0  # longer than the gap between two HLS segments
_MOST_ALIVE = 0.2  # of the sites; some may be reached over another network
_RECONNECT_S = 60.0  # after the fault, before a channel that is still out counts as down
_SECOND_LEVELS = ("co", "com", "net", "org", "ac", "gov", "ne", "or")  # as in example.co.uk


@dataclass(slots=True)
class _Remote:
    site: str
    heard: float | None = None  # when media last came
    failure: StateChange | None = None  # the latest word on the present failure
    began: datetime | None = None
    noticed: float = 0.0
    excused: float | None = None  # when the evidence last held, while its failure counts as unknown


def any_link_up() -> bool:
    return any(each.isup and "loopback" not in each.flags for each in psutil.net_if_stats().values())


class LocalFaultFilter:
    """Passes reports on to `emit`, with outages turned into `unknown` while the fault is the monitor's.

    Call `tick` about once a second.
    """

    def __init__(
        self,
        emit: Callable[[Report], None],
        alerts: MonitorAlerts,
        *,
        clock: Clock | None = None,
        link_up: Callable[[], bool] = any_link_up,
    ) -> None:
        self._emit = emit
        self._alerts = alerts
        self._clock = clock or Clock()
        self._link_up = link_up
        self._remotes: dict[str, _Remote] = {}
        self._raised = False
        self._had_link = link_up()  # a machine that never had a network has lost none

    def feed(self, report: Report) -> None:
        remote = self._remotes.get(report.channel)
        if isinstance(report, ChannelInfo):
            self._register(report)
        elif remote is None:
            pass
        elif isinstance(report, GopRecord):
            if not is_stall(report):
                remote.heard = self._clock.elapsed()
            elif remote.excused is not None:
                return
        elif isinstance(report, StateChange):
            was_excused = remote.excused is not None
            if report.rendition is None:
                self._follow(remote, report)
            if was_excused and report.state in OUT:
                return
        elif isinstance(report, ChannelRemoved):
            del self._remotes[report.channel]
        self._emit(report)

    def _register(self, info: ChannelInfo) -> None:
        site = site_of(info.source)
        if site is None:
            self._remotes.pop(info.channel, None)
        else:
            self._remotes.setdefault(info.channel, _Remote(site)).site = site

    def _follow(self, remote: _Remote, change: StateChange) -> None:
        if change.state in OUT:
            if remote.failure is None:
                remote.noticed = self._clock.elapsed()
            remote.failure, remote.began = change, min(remote.began or change.time, change.time)
            if remote.excused is not None and change.answered:
                self._blame(remote)
        elif change.state in ("up", "ended"):
            remote.failure = remote.began = remote.excused = None

    def tick(self) -> None:
        elapsed = self._clock.elapsed()
        evidence, suspects = self._suspects(elapsed)
        for remote in suspects:
            if remote.excused is None and remote.failure and remote.began:
                self._emit(replace(remote.failure, time=remote.began, state="unknown", reason=REASON))
            remote.excused = elapsed
        for remote in self._remotes.values():
            if remote.failure and remote.excused is not None and elapsed - remote.excused > _RECONNECT_S:
                self._blame(remote)
        excused = any(remote.excused is not None for remote in self._remotes.values())
        if excused and not self._raised:
            summary = f"The monitor has lost its own network ({evidence}); its channels' states are unknown"
            self._alerts.raise_monitor_alert(RULE, summary)
        elif self._raised and not excused:
            self._alerts.clear_monitor_alert(RULE)
        self._raised = excused

    def _blame(self, remote: _Remote) -> None:
        """From now on the failure is the channel's own; the time before stays unknown."""
        remote.excused, remote.began = None, self._clock.now()
        remote.noticed = self._clock.elapsed()
        if remote.failure:
            self._emit(replace(remote.failure, time=remote.began))

    def _suspects(self, elapsed: float) -> tuple[str, list[_Remote]]:
        """The evidence of a local fault, and the channels whose failure it explains."""
        unreachable = [each for each in self._remotes.values() if each.failure and not each.failure.answered]
        excused = [each for each in unreachable if each.excused is not None]
        # A channel that was down long before the others has a fault of its own.
        failing = excused + [
            each for each in unreachable if each.excused is None and elapsed - each.noticed <= _TOGETHER_S
        ]
        if not failing:
            return "", []
        link_up = self._link_up()
        self._had_link |= link_up
        # A lone address that has never worked is more likely mistyped.
        if len(_sites(failing)) == 1 and all(each.heard is None for each in failing):
            return "", []
        if self._had_link and not link_up:
            return "no network interface is up", failing
        flagged = [each for each in failing if each.failure and each.failure.local_fault]
        if self._others_are_silent(elapsed):
            if flagged and flagged[0].failure:
                return flagged[0].failure.reason or "no route", failing
            if len(sites := _sites(failing)) >= _MANY_SITES:
                return f"{len(sites)} unrelated hosts stopped answering together", failing
        if len(sites := _sites(flagged)) >= _MANY_SITES:
            return f"no route to {len(sites)} unrelated hosts", flagged
        return "", []

    def _others_are_silent(self, elapsed: float) -> bool:
        remotes = self._remotes.values()
        alive = {
            each.site
            for each in remotes
            if each.failure is None and each.heard is not None and elapsed - each.heard < _SILENT_AFTER_S
        }
        return len(alive) <= _MOST_ALIVE * len({each.site for each in remotes})


def _sites(remotes: list[_Remote]) -> set[str]:
    return {each.site for each in remotes}


def site_of(source: str) -> str | None:
    """A name shared by hosts that may well fail together: a subnet or a domain. None for this machine."""
    try:
        parts = urlsplit(source)
        host = (parts.hostname or "").rstrip(".")
    except ValueError:
        return None
    if not host or is_loopback(host):
        return None
    if parts.scheme in ("rtp", "udp"):
        return "incoming"  # the address is where the monitor listens; the senders are not known
    try:
        return str(ipaddress.ip_network((host, 48 if ":" in host else 24), strict=False))
    except ValueError:
        labels = host.split(".")
    if len(labels) == 1 or labels[-1] in ("local", "lan", "internal"):
        return "local names"
    under_country = len(labels[-1]) == 2 and labels[-2] in _SECOND_LEVELS
    return ".".join(labels[-3 if under_country else -2 :])
