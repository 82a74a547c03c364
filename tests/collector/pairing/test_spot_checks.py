import re
import subprocess
from dataclasses import replace
from types import SimpleNamespace

import pytest

from gopwatch.collector.config.channels import ChannelConfig
from gopwatch.collector.pairing.service import Pairing
from gopwatch.collector.pairing.spot_check import compare_clips
from gopwatch.collector.pairing.spot_checks import SpotChecks
from gopwatch.dashboards.backend import WorkerHealth
from gopwatch.probes.pairing import ClipTap, clips
from gopwatch.quality.errors import GopwatchError
from gopwatch.quality.pairing import ClipRequest
from gopwatch.quality.record import GopRecord
from gopwatch.quality.status import Event, StateChange
from support import needs
from support.history import at
from support.metering import measure
from support.net import eventually
from support.pairs import items_in, reports_of, transcode


def clip_of(path, start_s, end_s, channel="test"):
    tap = ClipTap()
    tap.request = ClipRequest(channel=channel, start_s=start_s, end_s=end_s)
    (clip,) = (
        extra for each in measure(items_in(path), depth="headers", taps=[tap]) for extra in each.extras
    )
    return clip


def test_a_clip_runs_from_the_keyframe_before_the_span_to_past_its_end(source):
    times = sorted(frame.offset_s for frame in clip_of(source, 5.5, 6.5).frames)
    assert times[:39] == pytest.approx([5 + index / 25 for index in range(39)])
    assert times[-1] < 7.3


def test_frames_past_the_limit_are_not_held(source, monkeypatch):
    monkeypatch.setattr(clips, "MAX_BYTES", 5000)
    assert clip_of(source, 5.5, 5.6).frames == ()


def test_equal_pictures_are_ideal_despite_an_error_in_the_delay(source):
    result = compare_clips(clip_of(source, 5.2, 6.8), clip_of(source, 5.5, 6.5), 0.15, 1)
    assert result == {"structural": 1, "mvqe": 1, "psnr": 100}


@pytest.mark.parametrize("options", [{"qp": 36}, {"encoder": "mpeg2video", "qmin": 14, "bf": 2}])
def test_psnr_is_what_ffmpeg_finds(source, tmp_path, options):
    coarse = transcode(source, tmp_path / "coarse.ts", size=(320, 180), gop=33, **options)
    same_second = "trim=start_frame=138:end_frame=163,setpts=N"
    graph = f"[0]{same_second}[a];[1]{same_second}[b];[a][b]psnr"
    command = [needs.program("ffmpeg"), "-i", coarse, "-i", source, "-lavfi", graph, "-f", "null", "-"]
    expected = float(
        re.search(r"PSNR y:([\d.]+)", subprocess.run(command, capture_output=True, text=True).stderr)[1]
    )
    result = compare_clips(clip_of(source, 5.2, 6.8), clip_of(coarse, 5.5, 6.5), 0, 1)
    assert result["psnr"] == pytest.approx(expected, abs=0.7)
    assert 0.1 < result["mvqe"] < 0.9


def test_other_pictures_get_no_number(source, stranger):
    with pytest.raises(GopwatchError, match="not show the same moment"):
        compare_clips(clip_of(source, 5.2, 6.8), clip_of(stranger, 5.5, 6.5), 0, 1)


class FileWorkers:
    """Answers from files, at once."""

    def __init__(self, files, overloaded):
        self.files, self.overloaded, self.requests = files, overloaded, []

    def request_clip(self, request):
        self.requests.append(request)
        self.pairing.feed(
            clip_of(self.files[request.channel], request.start_s, request.end_s, request.channel)
        )

    def health(self):
        return [WorkerHealth(name="worker-1", up=True, channels=2, overloaded=self.overloaded)]


def lined_up(source, copy, *, overloaded):
    emitted, workers = [], FileWorkers({"in": source, "out": copy}, overloaded)
    workers.pairing = pairing = Pairing(emitted.append, workers, cpu_budget=0.01)
    pairing.configure([ChannelConfig(name="out", url="udp://127.0.0.1:1", reference="in", spot_check=300)])
    for name in workers.files:
        pairing.feed(StateChange(channel=name, time=at(0), state="up"))
    for due, report in sorted(
        reports_of(source, "in") + reports_of(copy, "out", 4), key=lambda each: each[0]
    ):
        if due < 14:
            pairing.feed(replace(report))
    return workers, emitted


async def test_a_check_takes_the_same_moment_of_both_and_its_result_joins_the_records(source, copy):
    workers, emitted = lined_up(source, copy, overloaded=False)
    last = next(each for each in reversed(emitted) if isinstance(each, GopRecord) and each.channel == "out")

    def next_record():
        workers.pairing.feed(record := replace(last))
        return record.mvqe and record

    record = await eventually(next_record)
    await workers.pairing.close()
    theirs, ours = workers.requests
    assert (theirs.start_s + theirs.end_s - ours.start_s - ours.end_s) / 2 == pytest.approx(1.2, abs=0.06)
    assert record.psnr > 28 and record.structural > 0.7 and record.spot_check_age_s >= 0


async def test_under_overload_no_frames_are_asked_for(source, copy):
    workers, emitted = lined_up(source, copy, overloaded=True)
    event = await eventually(lambda: isinstance(emitted[-1], Event) and emitted[-1])
    assert (event.kind, event.detail, workers.requests) == (
        "spot_check_skipped",
        "the monitor is overloaded",
        [],
    )


async def test_a_pair_that_gives_no_more_frames_does_not_keep_the_others_waiting():
    events, lined = [], SimpleNamespace(trouble=None, own=SimpleNamespace(state="up"))
    checks = SpotChecks(FileWorkers({}, overloaded=True), 1, events.append)
    checks.configure({"turned encrypted": (lined, 0.01), "news": (lined, 0.01)})
    checks.annotate(record := GopRecord(channel="news", duration_s=1, frames=25))
    await eventually(lambda: events)
    checks._plans["news"].skipped = None  # so that the next attempt is an event too
    await eventually(lambda: checks.annotate(record) or len(events) == 2)
    await checks.close()
