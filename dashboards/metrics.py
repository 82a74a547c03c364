"""The Prometheus exposition. What was not measured has no sample, rather than a zero."""

import asyncio
import re
from collections import Counter
from collections.abc import Iterable
from typing import get_args

from fastapi import APIRouter, Response
from prometheus_client import PROCESS_COLLECTOR, generate_latest
from prometheus_client.metrics_core import Metric

from ..quality.record import CAUSES, GopRecord, Origin
from ..quality.status import State
from .api.monitor import VERSION
from .backend import MonitorHealth
from .live import LiveChannel, LiveRendition
from .services import Services, Wired

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

# Name: the record field that it shows, and its help.
_SCORES = {
    "channel_mos": ("mos", "Overall score of the last GOP, 1 to 5."),
    "channel_nrb_mos": ("nrb_mos", "NR-B score of the last GOP, 1 to 5."),
    "channel_ries_mos": ("ries_mos", "Ries score of the last GOP, 1 to 5."),
    "channel_mos_rolling": ("mos_rolling", "Overall score over the rolling window."),
    "channel_nrb_mos_rolling": ("nrb_mos_rolling", "NR-B score over the rolling window."),
    "channel_ries_mos_rolling": ("ries_mos_rolling", "Ries score over the rolling window."),
}
_COMPARISONS = {
    "channel_reference_delay_seconds": ("reference_delay_s", "How far the channel is behind its reference."),
    "channel_reference_mos": ("reference_mos", "The reference's score at the same moment of the programme."),
    "channel_mvhqm": ("mvhqm", "MOS lost against the reference, judged by motion vectors."),
    "channel_vlmvd": ("vlmvd", "Change in motion vectors against the reference; 9.966 is best."),
    "channel_structural": ("structural", "Structure kept in the last spot check; 1 is best."),
    "channel_mvqe": ("mvqe", "Visible information kept in the last spot check; 1 is best."),
    "channel_psnr_decibels": ("psnr", "Luma PSNR in the last spot check."),
}
# Name: the record field, the factor to the base unit, and the help.
_MEASUREMENTS = {
    "rendition_mos": ("mos", 1, "Overall score of the rendition's last GOP."),
    "rendition_video_bytes_per_second": ("kbps", 125, "Video bitrate of the last GOP."),
    "rendition_frames_per_second": ("fps", 1, "Frame rate of the last GOP."),
    "rendition_qp": ("qp", 1, "Mean quantiser of the last GOP, on the scale of H.264."),
    "rendition_mpeg_index": ("mpeg_index", 1, "No-reference MPEG index of the last GOP; 1 is best."),
    "rendition_height_pixels": ("height", 1, "Picture height."),
    "rendition_jitter_seconds": ("jitter_ms", 0.001, "RTP interarrival jitter."),
}
_TOTALS = {
    "rendition_measured_seconds_total": ("duration_s", "Time covered by GOP records, stalls included."),
    "rendition_frames_total": ("frames", "Frames received."),
    "rendition_frames_lost_total": ("frames_lost", "Frames that never arrived."),
    "rendition_frames_damaged_total": ("frames_damaged", "Frames that depend on lost data."),
    "rendition_packets_total": ("packets", "Packets received."),
    "rendition_packets_lost_total": ("packets_lost", "Packets lost on the way."),
    "rendition_packets_dropped_total": ("packets_dropped", "Packets dropped by the monitor's own socket."),
    "rendition_stall_seconds_total": ("stall_s", "Time that a player would have waited."),
    "rendition_freeze_seconds_total": ("freeze_s", "Time with a frozen picture."),
    "rendition_black_seconds_total": ("black_s", "Time with a black picture."),
}

router = APIRouter(tags=["monitor"])


class Snapshot:
    """The samples of one scrape."""

    def __init__(self) -> None:
        self._families: dict[str, Metric] = {}

    def add(self, name: str, meaning: str, value: float | None, labels: dict[str, str] | None = None) -> None:
        if value is None:
            return
        name = f"gopwatch_{name}"
        if name not in self._families:
            kind = "counter" if name.endswith("_total") else "gauge"
            self._families[name] = Metric(name.removesuffix("_total"), meaning, kind)
        self._families[name].add_sample(name, labels or {}, value)

    def collect(self) -> Iterable[Metric]:
        return [*self._families.values(), *PROCESS_COLLECTOR.collect()]


def _add_channel(snapshot: Snapshot, channel: LiveChannel) -> None:
    add, own = snapshot.add, {"channel": channel.info.channel}
    add("channel_info", "Where the channel came from, and its labels.", 1, own | _described(channel))
    add("channel_up", "1 while media plays.", channel.state == "up", own)
    for state in get_args(State):
        add(
            "channel_state",
            "1 for the state that the channel is in.",
            channel.state == state,
            own | {"state": state},
        )
    for kind, count in channel.events.items():
        add("channel_events_total", "Events such as discontinuities.", count, own | {"kind": kind})
    if channel.picture and channel.picture.time:
        end = channel.picture.time.timestamp() + channel.picture.duration_s
        add("channel_last_gop_timestamp_seconds", "The end of the last GOP with frames.", end, own)
    if record := channel.current:
        for name, (field, meaning) in _SCORES.items():
            add(name, meaning, getattr(record, field), own)
        if record.reference:
            _add_comparison(snapshot, record, own | {"reference": record.reference})
        for cause in CAUSES:
            cost = getattr(record, f"cost_{cause}")
            add(
                "channel_mos_cost",
                "MOS points that a cause took from the last GOP.",
                cost,
                own | {"cause": cause},
            )
    if channel.picture and (content_class := channel.picture.content_class):
        add("channel_class_info", "The present content class.", 1, own | {"content_class": content_class})
    for name, rendition in channel.renditions.items():
        _add_rendition(snapshot, channel, rendition, own | {"rendition": name})


def _add_comparison(snapshot: Snapshot, record: GopRecord, labels: dict[str, str]) -> None:
    for name, (field, meaning) in _COMPARISONS.items():
        snapshot.add(name, meaning, getattr(record, field), labels)
    for origin in get_args(Origin):
        meaning = "1 for the side on which the present drop of MOS began."
        snapshot.add("channel_drop_origin", meaning, record.drop_origin == origin, labels | {"side": origin})


def _described(channel: LiveChannel) -> dict[str, str]:
    # Prefixed, so that a label of the user's can never replace one of ours or of Prometheus.
    labels = {
        f"label_{re.sub('[^a-z0-9_]', '_', name.lower())}": value
        for name, value in channel.info.labels.items()
    }
    return labels | {"origin": channel.info.origin, "expected": str(channel.info.expected).lower()}


def _add_rendition(
    snapshot: Snapshot, channel: LiveChannel, rendition: LiveRendition, labels: dict[str, str]
) -> None:
    snapshot.add("rendition_gops_total", "GOP records made.", rendition.gops, labels)
    for name, (field, meaning) in _TOTALS.items():
        snapshot.add(name, meaning, rendition.totals.get(field), labels)
    state = channel.state_of(rendition)
    snapshot.add("rendition_up", "1 while the rendition's media plays.", state == "up", labels)
    if state in ("up", "stalled") and rendition.latest:
        for name, (field, factor, meaning) in _MEASUREMENTS.items():
            if (value := getattr(rendition.latest, field)) is not None:
                snapshot.add(name, meaning, value * factor, labels)


def _add_health(snapshot: Snapshot, health: MonitorHealth) -> None:
    add, storage = snapshot.add, health.storage
    add("build_info", "The running version.", 1, {"version": VERSION})
    add("leader", "1 if this collector sends the alerts.", health.leader)
    add("config_last_reload_successful", "0 after a reload was refused.", health.config_error is None)
    add("database_up", "1 while records can be written.", storage.up)
    add("records_stored_total", "Records written to the database.", storage.stored)
    add("records_pending", "Records that wait in memory.", storage.pending)
    add("spool_bytes", "Records that wait on disk for the database.", storage.spool_bytes)
    add("spool_limit_bytes", "The size past which the spool drops records.", storage.spool_limit_bytes)
    for kind, count in health.dropped.items():
        add("dropped_total", "What the monitor dropped, by kind.", count, {"kind": kind})
    for worker in health.workers:
        own = {"worker": worker.name}
        add("worker_up", "1 while the worker runs.", worker.up, own)
        add("worker_overloaded", "1 while the worker cannot keep up.", worker.overloaded, own)
        add("worker_channels", "Channels on the worker.", worker.channels, own)
        add("worker_restarts_total", "Times that the worker was replaced.", worker.restarts, own)
        add("worker_cpu_cores", "Recent CPU use of the worker.", worker.cpu, own)
        add("worker_memory_bytes", "Resident memory of the worker.", worker.memory_bytes, own)
    for server in health.servers:
        own = {"server": server.name}
        add("server_up", "1 if the last poll of the streaming server worked.", server.up, own)
        add("server_channels", "Channels found on the streaming server.", server.channels, own)
    for notifier in health.notifiers:
        own = {"notifier": notifier.name}
        add("notifier_up", "0 if the last delivery failed.", notifier.error is None, own)
        add("notifier_pending_messages", "Messages that wait in the outbox.", notifier.pending, own)
        add("notifier_dropped_messages_total", "Messages that were given up.", notifier.dropped, own)


def _add_alerts(snapshot: Snapshot, services: Services) -> None:
    firing = Counter((each.channel or "", each.rule, each.severity) for each in services.alerts.firing())
    for (channel, rule, severity), count in firing.items():
        labels = {"channel": channel, "rule": rule, "severity": severity}
        snapshot.add("alerts_firing", "Alerts of gopwatch's own rules that are firing.", count, labels)


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def metrics(services: Wired) -> Response:
    """Scores, states and counters of every channel, and the monitor's own health."""
    snapshot = Snapshot()
    _add_health(snapshot, services.backend.health())
    _add_alerts(snapshot, services)
    snapshot.add("live_clients", "Clients of the live feed.", services.board.viewers)
    snapshot.add("channels", "Channels being watched.", len(services.board.channels))
    for count, channel in enumerate(list(services.board.channels.values())):
        _add_channel(snapshot, channel)
        if count % 50 == 49:
            await asyncio.sleep(0)  # reports keep flowing during a large scrape
    return Response(await asyncio.to_thread(generate_latest, snapshot), media_type=CONTENT_TYPE)
