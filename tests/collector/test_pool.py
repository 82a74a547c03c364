"""What the pool does when a worker dies or hangs. Killing real ones is in test_run.py."""

import asyncio
import signal
from datetime import UTC, datetime

import psutil
import pytest

from gopwatch.collector.progress import Progress
from gopwatch.collector.workers.local import LocalHost
from gopwatch.collector.workers.messages import Batch
from gopwatch.collector.workers.pool import WorkerPool
from gopwatch.probes.settings import Settings
from gopwatch.probes.transport import Source
from gopwatch.probes.watch import Assignment
from gopwatch.quality.coefficients import load_coefficients
from gopwatch.quality.record import GopRecord
from gopwatch.quality.status import StateChange
from support.history import gop
from support.net import eventually
from support.origins import endless_hls

# Loaded by each worker at its start: the meter of the channel `poison` crashes or hangs as libav could.
SABOTAGE = """
import os, signal, time
from gopwatch.collector.workers import worker
from gopwatch.probes.gop.meter import GopMeter

worker.STUCK_AFTER_S = 5
start, feed = GopMeter.__init__, GopMeter.feed

def marked(self, channel, *arguments, **options):
    start(self, channel, *arguments, **options)
    self.poisoned = channel == "poison"

def failing(self, items):
    if self.poisoned:
        {fault}
    return feed(self, items)

GopMeter.__init__, GopMeter.feed = marked, failing
"""


@pytest.mark.parametrize("fault", [f"os.kill(os.getpid(), {int(signal.SIGSEGV)})", "time.sleep(600)"])
async def test_a_stream_that_fells_the_decoder_is_set_apart(tmp_path, monkeypatch, fault):
    (tmp_path / "sitecustomize.py").write_text(SABOTAGE.format(fault=fault))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    before, reports = set(psutil.Process().children()), []
    pool = WorkerPool(LocalHost(0.6), 1, Progress(tmp_path, lambda names: {}), reports.append)
    settings = Settings(coefficients=load_coefficients())

    def gops():
        return [r.position for r in reports if isinstance(r, GopRecord) and r.channel == "good"]

    with endless_hls() as origin:
        for name in ("good", "poison"):
            pool.watch(Assignment(channel=name, source=Source(url=f"{origin}/live.m3u8"), settings=settings))
        try:
            await eventually(lambda: sum(worker.restarts for worker in pool.health()) >= 2, 120)
            count = len(gops())
            await eventually(lambda: len(gops()) > count)
            seats = {worker.name: worker for worker in pool.health()}
        finally:
            await pool.close()

    assert (seats["worker-1"].restarts, seats["worker-1"].channels, seats["quarantine"].channels) == (1, 1, 1)
    assert len(set(gops())) == len(gops())
    assert not [r for r in reports if isinstance(r, StateChange) and r.state in ("down", "stalled")]
    await asyncio.sleep(0)
    assert set(psutil.Process().children()) <= before


class ScriptedHost:
    """One worker, whose batches the test writes."""

    def __init__(self):
        self.batches = asyncio.Queue()
        self.receive = self.batches.get
        self.commands = []
        self.send = self.commands.append

    def say(self, reports, stuck=None):
        idle = {"cpu": None, "memory_bytes": None, "overloaded": False, "stuck": stuck}
        self.batches.put_nowait(Batch(reports=reports, live=[], dropped=0, last=True, **idle))

    def capacity(self, placement):
        return 1

    async def start(self, name, placement):
        return self

    async def close(self):
        pass


def assignment(url):
    return Assignment(
        channel="a", source=Source(url=url), settings=Settings(coefficients=load_coefficients())
    )


async def test_a_new_probe_ends_the_renditions_of_the_old_one(tmp_path):
    host, reports = ScriptedHost(), []
    pool = WorkerPool(host, 1, Progress(tmp_path, lambda names: {}), reports.append)
    pool.watch(assignment("http://cdn.example/a.m3u8"))
    said = [("connecting", None), ("down", "360p"), ("connecting", None)]
    changes = [StateChange(channel="a", time=datetime.now(UTC), state=s, rendition=r) for s, r in said]
    host.say(changes)
    await eventually(lambda: reports)
    await pool.close()
    assert [report.state for report in reports if report.rendition] == ["down", "ended"]


async def test_the_time_for_which_a_decoder_hung_is_unknown(tmp_path):
    host, reports = ScriptedHost(), []
    pool = WorkerPool(host, 1, Progress(tmp_path, lambda names: {}), reports.append)
    pool.watch(assignment("http://cdn.example/a.m3u8"))
    host.say([], stuck="another")
    (change,) = await eventually(lambda: reports)
    assert change.state == "unknown"
    assert (datetime.now(UTC) - change.time).total_seconds() > 20
    await pool.close()


async def test_having_been_live_is_remembered_of_the_source_and_not_of_its_name(tmp_path):
    first = Progress(tmp_path, lambda names: {})
    first.resumed(assignment("http://cdn.example/a.m3u8?token=1"))
    first.note_live(["a"])
    await first.save()
    restarted = Progress(tmp_path, lambda names: {})
    assert restarted.resumed(assignment("http://cdn.example/a.m3u8?token=2")).was_live
    assert not restarted.resumed(assignment("clip.mp4")).was_live


async def test_after_an_orderly_stop_channels_resume_without_the_database(tmp_path):
    def start():
        return Progress(tmp_path, lambda names: {})

    async def resume_point(progress):
        await progress.recall(["a"])
        return progress.resumed(assignment("http://cdn.example/a.m3u8")).source.resume

    first = start()
    first.note(gop(0, "a", position="7"))
    first.note(gop(2, "a", position=None))
    await first.close()
    second = start()
    assert await resume_point(second) == {"main": "7"}
    second.note(gop(4, "a", position="8"))
    await second.save()
    assert await resume_point(start()) == {}, "after a kill, the point of the stop before is out of date"


async def test_a_fault_of_our_own_on_one_report_costs_no_other(tmp_path, caplog):
    host, reports = ScriptedHost(), []

    def broken_lookup(names):
        raise KeyError

    pool = WorkerPool(
        host, 1, Progress(tmp_path, broken_lookup), lambda report: reports.append(1 / report.mos)
    )
    pool.watch(assignment("http://cdn.example/a.m3u8"))
    await eventually(lambda: any(isinstance(each, Assignment) for each in host.commands))
    host.say([gop(0, "a", mos=0), gop(2, "a", mos=0), gop(4, "a", mos=4)])
    await eventually(lambda: reports)
    await pool.close()
    assert (reports, caplog.text.count("passing on a report failed")) == ([0.25], 1)
