"""What an earlier release left in `state/` opens whole. The files in `stored/` never change."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

from gopwatch.collector.added_channels import AddedChannels
from gopwatch.collector.election import Election
from gopwatch.collector.leavers import Leavers
from gopwatch.collector.progress import Progress
from gopwatch.probes.transport import Source
from gopwatch.probes.watch import Assignment
from support.history import at


@pytest.fixture(params=sorted(Path(__file__).with_name("stored").iterdir()), ids=lambda path: path.name)
def data_dir(request, tmp_path):
    shutil.copytree(request.param, tmp_path / "state")
    return tmp_path


def test_an_added_channel_keeps_every_setting(data_dir):
    offered = []
    AddedChannels(data_dir, SimpleNamespace(offer=lambda _, channels: offered.extend(channels))).restore()
    (gate,) = offered
    source = gate.source(allow_files=False)
    assert (gate.channel, source.url) == ("Tor/Süd", "rtsp://cam.example/1")
    assert (source.username, source.password, gate.labels) == ("view", "example", {"site": "Köln"})
    chosen = (gate.renditions, gate.content_class, gate.display, gate.depth, gate.expected)
    assert chosen == ("all", "traffic", "native", "sampled", False)


async def test_a_channel_resumes_and_is_known_to_be_live(data_dir):
    progress = Progress(data_dir, lambda names: {})
    await progress.recall(["news"])
    source = Source(url="https://cdn.example/news.m3u8")
    resumed = progress.resumed(Assignment(channel="news", source=source, settings=None))
    assert (resumed.was_live, resumed.source.resume) == (True, {"main": "0:7:49:0badf00d"})
    assert resumed.last_times == {"main": at(1.999)}


def test_a_standby_stays_one(data_dir):
    assert Election(SimpleNamespace(data_dir=data_dir), "main").leader is False


async def test_a_channel_that_has_left_is_noticed(data_dir, monkeypatch):
    removed, clock = [], iter([0, 100, 100])
    monkeypatch.setattr("gopwatch.collector.leavers.mark_removed", lambda _, names: removed.extend(names))
    await Leavers(SimpleNamespace(data_dir=data_dir), lambda: next(clock)).review(["news"])
    assert removed == ["gone"]
