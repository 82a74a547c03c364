"""States, stalls and retries, with real media from a transport that the test plays by hand."""

import asyncio
import threading
import time
from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import pytest

from gopwatch.probes import availability, own_delay
from gopwatch.probes import probe as probe_module
from gopwatch.probes import track as track_module
from gopwatch.probes import watch as watch_module
from gopwatch.probes.frames import CodedFrame, Discontinuity, Outage, SegmentEnd, Stall, StreamInfo
from gopwatch.probes.meter_thread import MeterThread
from gopwatch.probes.settings import Settings
from gopwatch.probes.transport import LEFT_OVER, AnswerError, Rendition, Source, SourceError
from gopwatch.probes.watch import Assignment, Watch
from gopwatch.quality.coefficients import load_coefficients
from gopwatch.quality.record import GopRecord
from gopwatch.quality.status import RenditionInfo, StateChange
from support.media import clip
from support.metering import items_of
from support.net import eventually
from support.stepped import stepped

LIVE = Rendition(pace="live")
BUFFERED = Rendition(pace="buffered", backlog_s=6, buffer_s=6)


@pytest.fixture(scope="module")
def media(tmp_path_factory):
    """The stream's setup, and six GOPs of a second."""
    items = list(items_of(clip(tmp_path_factory.mktemp("watch") / "a.mp4", 6, width=96, height=64, bf=0)))
    frames = [item for item in items if isinstance(item, CodedFrame)]
    frames = [replace(frame, position=str(index)) for index, frame in enumerate(frames)]
    return [item for item in items if isinstance(item, StreamInfo)], frames


class Stage:
    """Each attempt of the watch waits here until the test ends it."""

    def __init__(self, media, url="test://", timeout_s=10, **options):
        self._setup, self._frames = media
        self.reports, self.attempts = [], []
        self._outcomes = asyncio.Queue()
        settings = Settings(coefficients=load_coefficients(), display="native")
        assignment = Assignment(
            channel="a", source=Source(url=url, timeout_s=timeout_s), settings=settings, **options
        )
        self.thread = MeterThread()
        self.watch = Watch(assignment, self.thread, self.reports.append)
        self.task = asyncio.create_task(self.watch.run())

    async def transport(self, source, sink):
        self.attempts.append(source)
        if error := await self._outcomes.get():
            raise error

    async def play(self, first, last, rendition=LIVE):
        """Send GOPs `first` to `last - 1`, and wait for those that this closes."""
        await eventually(lambda: self.attempts)
        wanted = len(self.records) + last - first - 1
        await self.watch.probe.send(rendition, [*self._setup, *self._frames[25 * first : 25 * last]])
        await eventually(lambda: len(self.records) >= wanted)

    async def end_attempt(self, error=None):
        count = len(await eventually(lambda: self.attempts))
        self._outcomes.put_nowait(error)
        await eventually(lambda: len(self.attempts) > count or self.task.done())

    def hold_meter(self):
        """Keep the meter thread busy until the event that is returned is set."""
        release = threading.Event()
        self._holding = asyncio.create_task(self.thread.run("other", lambda: release.wait(30)))
        return release

    def pass_time(self, seconds, step=0.25):
        for _ in range(round(seconds / step)):
            self.watch.probe.tick(step)

    @property
    def records(self):
        return [report for report in self.reports if isinstance(report, GopRecord)]

    @property
    def stalled_s(self):
        return sum(record.stall_s or 0 for record in self.records)

    def states(self, rendition=None):
        return [r.state for r in self.reports if isinstance(r, StateChange) and r.rendition == rendition]

    @property
    def changes(self):
        return [report for report in self.reports if isinstance(report, StateChange)]

    @property
    def reason(self):
        return self.watch.probe.availability.reason


@pytest.fixture
async def stage(media, monkeypatch):
    stages = []

    def start(**options):
        stages.append(Stage(media, **options))
        return stages[-1]

    monkeypatch.setattr(probe_module, "transport_for", lambda source: stages[-1].transport)
    monkeypatch.setattr(probe_module.Probe, "watch_silence", lambda self: asyncio.Event().wait())
    monkeypatch.setattr(watch_module, "FIRST_RETRY_S", 0.001)
    yield start
    for each in stages:
        each.task.cancel()
        await asyncio.wait([each.task])


def set_clock(monkeypatch, step_s):
    """Step the wall clock, and give its new time."""
    wall = time.time
    monkeypatch.setattr(time, "time", lambda: wall() + step_s)
    return time.time()


async def test_a_frame_that_is_let_go_after_a_silence_does_not_end_the_stall(stage, media):
    channel = stage()
    await channel.play(0, 3)
    channel.pass_time(9)
    await channel.watch.probe.send(LEFT_OVER, media[1][75:76])
    channel.pass_time(1)
    assert channel.states() == ["connecting", "up", "stalled", "down"]


async def test_silence_is_a_stall_that_is_stored_and_lowers_the_rolling_score(stage):
    channel = stage()
    await channel.play(0, 3)
    healthy = channel.records[-1].mos_rolling
    channel.pass_time(5)
    await eventually(lambda: channel.stalled_s == 4)
    assert channel.records[-1].mos_rolling < healthy - 0.5
    await channel.play(3, 6)
    await eventually(lambda: channel.stalled_s == 5)
    assert channel.states() == ["connecting", "up", "stalled", "up"]


async def test_ten_seconds_of_stall_are_an_outage_that_measured_media_ends(stage):
    channel = stage()
    await channel.play(0, 3)
    channel.pass_time(9.75)
    assert channel.states()[-1] == "stalled"
    channel.pass_time(60)
    await eventually(lambda: channel.stalled_s == 10)
    assert (channel.states()[-1], channel.reason) == ("down", "no media is arriving")
    await channel.play(3, 6)
    assert channel.states() == ["connecting", "up", "stalled", "down", "up"]
    assert channel.stalled_s == 10


async def test_time_that_the_monitor_lost_is_no_stall(stage):
    channel = stage()
    await channel.play(0, 3)
    channel.pass_time(30, step=30)
    assert channel.states() == ["connecting", "up"]


async def test_waiting_for_the_meter_before_a_retry_is_no_stall(stage):
    channel = stage()
    await channel.play(0, 3)
    release = channel.hold_meter()
    ending = asyncio.create_task(channel.end_attempt(SourceError("the connection was lost")))
    await asyncio.sleep(0.1)
    channel.pass_time(15)
    release.set()
    await ending
    assert channel.states() == ["connecting", "up"]


@pytest.mark.parametrize(("held", "counts"), [(False, (7, 0)), (True, (0, 7))])
async def test_what_a_server_skips_because_we_did_not_read_is_no_loss(
    stage, media, monkeypatch, held, counts
):
    monkeypatch.setattr(own_delay, "_HELD_S", 0.05)
    channel = stage()
    frames = [replace(frame, packets=1, packets_lost=0, packets_dropped=0) for frame in media[1]]
    await channel.play(0, 2)
    if held:
        monkeypatch.setattr(track_module, "MAX_WAITING_BYTES", 100)
        asyncio.get_running_loop().call_later(0.3, channel.hold_meter().set)
    await channel.watch.probe.send(LIVE, frames[50:60])
    await channel.watch.probe.send(LIVE, [replace(frames[67], packets_lost=7), *frames[68:80]])
    await eventually(lambda: len(channel.records) == 3)
    record = channel.records[2]
    assert (record.packets_lost, record.packets_dropped) == counts
    assert bool(record.frames_lost or record.frames_damaged) != held


async def test_segments_that_went_by_unseen_are_unknown_time(stage, media, monkeypatch):
    channel = stage()
    await channel.play(0, 2, replace(BUFFERED, backlog_s=0))
    await channel.watch.probe.send(BUFFERED, [*media[1][50:75], SegmentEnd()])
    await eventually(lambda: len(channel.records) == 3)
    back = set_clock(monkeypatch, 15)
    await channel.watch.probe.send(BUFFERED, [Discontinuity("segments_unseen", "5 segments")])
    await channel.play(3, 6, BUFFERED)
    *_, unknown, up = channel.changes
    assert channel.states() == ["connecting", "up", "unknown", "up"]
    assert (unknown.time - channel.records[2].time).total_seconds() == pytest.approx(1)
    assert up.time == channel.records[3].time
    assert back <= up.time.timestamp() + BUFFERED.backlog_s <= time.time()
    assert sum(isinstance(report, RenditionInfo) for report in channel.reports) == 1


async def test_a_fault_behind_the_meter_ends_the_attempt_instead_of_stopping_the_queue(stage, monkeypatch):
    channel = stage()
    await channel.play(0, 3)
    with monkeypatch.context() as patch:
        patch.setattr(probe_module.RecordClock, "stamp", lambda *_: 1 / 0)
        await channel.watch.probe.send(LIVE, channel._frames[75:101])
        await eventually(lambda: channel.states()[-1] == "unknown")
    await eventually(lambda: len(channel.attempts) == 2)
    await channel.play(4, 6)
    assert channel.states()[-1] == "up"


async def test_a_buffered_transport_reports_its_own_stalls(stage):
    channel = stage()
    await channel.play(0, 3, BUFFERED)
    channel.pass_time(30)
    assert channel.states() == ["connecting", "up"]
    await channel.watch.probe.send(BUFFERED, [Stall(2, "the playlist does not move")] * 7)
    await eventually(lambda: channel.stalled_s == 10)
    assert (channel.states()[2:], channel.reason) == (["stalled", "down"], "the playlist does not move")


async def test_records_after_an_outage_are_dated_after_it(stage, monkeypatch):
    channel = stage()
    await channel.play(0, 3, BUFFERED)
    await channel.watch.probe.send(BUFFERED, [Stall(2, "the playlist does not move")] * 5)
    await eventually(lambda: channel.stalled_s == 10)
    back, before = set_clock(monkeypatch, 20), len(channel.records)
    await channel.play(3, 6, BUFFERED)
    assert back <= channel.records[before].time.timestamp() + BUFFERED.backlog_s <= time.time()


async def test_l4_a_quick_retry_is_no_downtime_and_resumes_behind_the_last_record(stage):
    channel = stage()
    await channel.play(0, 3)
    await channel.end_attempt(SourceError("the connection was lost"))
    assert channel.attempts[-1].resume == {"main": "74"}
    await channel.play(3, 6)
    assert channel.states() == ["connecting", "up"]


async def test_a_refusal_is_down_at_once_and_is_retried(stage):
    channel = stage()
    for _ in range(3):
        await channel.end_attempt(SourceError("the login was refused"))
    assert (channel.states(), channel.reason) == (["connecting", "down"], "the login was refused")
    await channel.play(0, 3)
    assert channel.states()[-1] == "up"


@pytest.mark.parametrize(("expected", "state"), [(None, "down"), (True, "down"), (False, "ended")])
async def test_the_end_of_a_live_stream(stage, expected, state):
    channel = stage(expected=expected)
    await channel.play(0, 3)
    await channel.end_attempt()
    assert channel.states()[-1] == state
    assert not channel.task.done()


async def test_a_stream_that_ended_while_nobody_watched_is_still_an_outage(stage):
    channel = stage(was_live=True)
    await channel.end_attempt()
    assert channel.states() == ["connecting", "down"]


async def test_a_file_ends_for_good(stage):
    channel = stage()
    await channel.play(0, 2, Rendition(pace="stored"))
    await channel.end_attempt()
    assert channel.states() == ["connecting", "up", "ended"]
    assert channel.task.done()


async def test_a_file_that_is_cut_short_ends_with_the_cause_and_is_not_played_again(stage):
    channel = stage(url="clip.mp4")
    await channel.play(0, 2, Rendition(pace="stored"))
    await channel.end_attempt(SourceError("the file is cut short"))
    assert (channel.states()[-1], channel.reason, channel.task.done()) == (
        "ended",
        "the file is cut short",
        True,
    )


async def test_a_lower_rendition_has_its_own_state(stage):
    channel = stage()
    low = replace(BUFFERED, name="360p", top=False)
    await channel.play(0, 3, replace(BUFFERED, name="720p"))
    await channel.play(0, 3, low)
    await channel.watch.probe.send(low, [Outage("HTTP 404")])
    assert (channel.states(), channel.states("360p")) == (["connecting", "up"], ["up", "down"])
    assert {(r.rendition, r.top_rendition) for r in channel.records} == {("720p", True), ("360p", False)}


async def test_a_fault_of_ours_is_unknown_time_and_keeps_the_url_out_of_the_log(stage, caplog):
    channel = stage()
    await channel.end_attempt(KeyError("rtsp://me:" + "hunter2@cam.example"))
    assert channel.states() == ["connecting", "unknown"]
    assert "KeyError" in caplog.text
    assert "hunter2" not in caplog.text + channel.reason


async def test_stopping_flushes_the_open_gop(stage):
    channel = stage()
    await channel.play(0, 3)
    channel.task.cancel()
    await asyncio.wait([channel.task])
    assert sum(record.frames for record in channel.records) == 75


@pytest.mark.parametrize(("step_s", "then"), [(3600, ["unknown", "up"]), (-3600, [])])
async def test_a_step_of_the_clock_is_followed_and_is_no_stall_or_overload(
    stage, media, monkeypatch, step_s, then
):
    channel = stage()
    await channel.play(0, 3)
    release = channel.hold_meter()
    await channel.watch.probe.send(LIVE, media[1][75:101])
    stepped_to = set_clock(monkeypatch, step_s)
    release.set()
    await channel.play(4, 6)
    assert channel.states() == ["connecting", "up", *then]
    assert channel.watch.probe.load.lag_s < 600
    assert channel.records[-1].time.timestamp() == pytest.approx(stepped_to, abs=600)
    channel.pass_time(3)
    assert channel.changes[-1].state == "stalled"
    assert channel.changes[-1].time.timestamp() == pytest.approx(stepped_to, abs=600)


async def test_what_went_by_while_the_machine_slept_is_no_loss_or_stall(monkeypatch):
    delay, frame = own_delay.OwnDelay(), CodedFrame(b"", packets_lost=900)
    delay.awake()
    asleep_s = own_delay.time_asleep()
    monkeypatch.setattr(own_delay, "time_asleep", lambda: asleep_s + 30)
    delay.take_blame(frame)
    assert (frame.packets_lost, frame.packets_dropped, delay.recent) == (0, 900, True)


@pytest.mark.parametrize(
    ("error", "answered"), [(AnswerError("no"), True), (SourceError("no"), False), (None, True)]
)
async def test_an_outage_says_whether_the_source_answered(stage, error, answered):
    channel = stage(expected=True)
    await channel.end_attempt(error)
    assert (channel.changes[-1].state, channel.changes[-1].answered) == ("down", answered)


async def test_a_stall_says_whether_the_source_answered(stage):
    channel = stage()
    await channel.play(0, 3)
    await channel.end_attempt(AnswerError("the server ended the session"))
    channel.pass_time(11)
    assert [(each.state, each.answered) for each in channel.changes[2:]] == [
        ("stalled", True),
        ("down", True),
    ]


async def test_a_long_outage_takes_on_a_new_reason_once_that_holds(stage):
    channel = stage()
    await channel.play(0, 3, BUFFERED)
    silent, gone = Stall(2, "no answer"), Stall(2, "not found", answered=True)
    await channel.watch.probe.send(BUFFERED, [silent] * 5 + [gone, silent] * 100)
    assert [each.reason for each in channel.changes[3:]] == ["no answer"]
    await channel.watch.probe.send(BUFFERED, [gone] * 100)
    assert [(each.state, each.reason, each.answered) for each in channel.changes[4:]] == [
        ("down", "not found", True)
    ]


@pytest.mark.parametrize("url", ["udp://127.0.0.1:5000", "rtp://127.0.0.1:5004", "camera.sdp"])
async def test_a_port_is_listened_on_again_at_once_after_silence(stage, monkeypatch, url):
    monkeypatch.setattr(watch_module, "FIRST_RETRY_S", 3600)
    channel = stage(url=url, timeout_s=0)
    await channel.end_attempt(SourceError("no packets have arrived"))
    assert len(channel.attempts) == 2


async def attempts_in_ten_minutes_of_refusal(monkeypatch, **options):
    now, times = asyncio.get_running_loop().time, []

    async def refuse(source, sink):
        times.append(now())
        raise SourceError("refused")

    monkeypatch.setattr(probe_module, "transport_for", lambda source: refuse)
    monkeypatch.setattr(probe_module.Probe, "watch_silence", lambda self: asyncio.Event().wait())
    settings = Settings(coefficients=load_coefficients())
    assignment = Assignment(channel="a", source=Source(url="test://"), settings=settings, **options)
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(Watch(assignment, MeterThread(), lambda report: None).run(), 600)
    return [each - times[0] for each in times]


@stepped
async def test_retries_overstate_an_outage_by_two_seconds_or_a_tenth_and_fifteen_at_most(monkeypatch):
    times = await attempts_in_ten_minutes_of_refusal(monkeypatch, was_live=True)
    for before, after in pairwise(times):
        assert after - before <= min(max(2, before / 10), 15) + 0.01
    assert times[-1] - times[-2] > 10


@stepped
async def test_a_source_that_has_never_played_is_soon_left_in_peace(monkeypatch):
    times = await attempts_in_ten_minutes_of_refusal(monkeypatch)
    assert sum(each < 60 for each in times) <= 10


async def test_a_lower_rendition_recovers_from_media_that_could_not_be_measured(stage, media):
    channel = stage()
    low = replace(BUFFERED, name="360p", top=False)
    await channel.play(0, 2, replace(BUFFERED, name="720p"))
    setup, frames = media
    without_keyframes = [replace(frames[1], pts=seconds, dts=seconds) for seconds in range(-63, 0)]
    await channel.watch.probe.send(low, [*setup, *without_keyframes])
    await eventually(lambda: channel.states("360p") == ["down"])
    await channel.watch.probe.send(low, [Discontinuity("restart", ""), *frames])
    await eventually(lambda: channel.states("360p") == ["down", "up"])
    assert {(each.codec, each.width) for each in channel.records if each.rendition == "360p"} == {
        ("h264", 96)
    }


def test_reasons_that_take_turns_for_a_day_are_stored_about_once_an_hour(monkeypatch):
    changes, now = [], 0
    monkeypatch.setattr(availability, "time", SimpleNamespace(monotonic=lambda: now))
    channel = availability.Availability("a", None, changes.append)
    for now in range(0, 86400, 15):
        channel.enter("down", f"reason {now % 2}", now)
    assert 24 <= len(changes) <= 31
    for state, reason in [("up", None), ("down", "silent"), ("down", "refused")]:
        channel.enter(state, reason, now)
        assert (changes[-1].state, changes[-1].reason) == (state, reason)


async def test_a_lower_rendition_has_no_outages_of_its_own_while_the_channel_is_down(stage):
    channel = stage()
    await channel.end_attempt(SourceError("the playlist lists no new segment"))
    for _ in range(3):
        await channel.watch.probe.send(replace(BUFFERED, name="360p", top=False), [Outage("the same")])
        await channel.end_attempt(SourceError("the playlist lists no new segment"))
    assert channel.states("360p") == ["ended"]
