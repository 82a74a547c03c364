"""A reload that finds a file half written."""

import pytest

from gopwatch.collector.config.arguments import read_sources
from gopwatch.collector.config.load import load_config
from gopwatch.collector.config.reload_guard import ReloadGuard
from gopwatch.quality.errors import UsageError

CHANNELS = "workers: 2\nchannels:\n  - rtsp://cam.example/gate\n"
SERVERS = "servers: [{type: mediamtx, api: 'http://127.0.0.1:9997'}]\n"
LISTS = {"tv.csv": "name,url\ngate,rtsp://cam.example/1\n", "tv.m3u": "#EXTM3U\nrtsp://cam.example/gate\n"}


@pytest.fixture
def load(tmp_path):
    guard = ReloadGuard()

    def load(text, **given):
        (tmp_path / "c.yaml").write_text(text)
        return load_config(tmp_path / "c.yaml", guard=guard, **given)

    return load


@pytest.mark.parametrize(
    ("before", "after", "message"),
    [
        (CHANNELS, "", r"c.yaml is empty.*`channels: \[\]`"),
        (CHANNELS, "\ufeff# Our channels\n\n---\n", "is empty"),
        (CHANNELS, "\0" * 100, "is empty"),  # as a file system leaves it after a power cut
        (CHANNELS, "workers: 2\n", "nothing left to watch"),
        (CHANNELS, "workers: 2\nchannels:\n", "nothing left to watch"),
        (CHANNELS + SERVERS, "channels: []\n", r"write `servers: \[\]`$"),
        ("default_alerts: false\n", "", "is empty"),
    ],
)
def test_a_file_that_lost_everything_is_refused_each_time(load, before, after, message):
    beside, _ = read_sources(["rtsp://cam.example/yard"])
    load(before, channels=beside)
    for _ in range(2):
        with pytest.raises(UsageError, match=message):
            load(after, channels=beside)


def test_what_is_meant_is_taken(load):
    steps = ["", "", CHANNELS, SERVERS, "servers: []", "workers: 2", CHANNELS, "channels: []"]
    assert [len(load(text).channels) for text in steps] == [0, 0, 1, 0, 0, 0, 1, 0]


@pytest.mark.parametrize("on_command_line", [False, True])
@pytest.mark.parametrize(
    ("name", "rest"),
    [("tv.csv", ""), ("tv.csv", "name,url\n"), ("tv.m3u", ""), ("tv.m3u", "#EXTM3U\n#EXTINF:-1,Gate")],
)
def test_a_list_that_lost_its_channels_is_refused(load, tmp_path, name, rest, on_command_line):
    text = "" if on_command_line else f"channel_lists: [{{file: {name}, skip_bad: true}}]"
    lists = [str(tmp_path / name)] if on_command_line else []
    (tmp_path / name).write_text(LISTS[name])
    assert [each.channel for each in load(text, lists=lists).listed_channels()] == ["gate"]
    (tmp_path / name).write_text(rest)
    with pytest.raises(UsageError, match=f"{name} (is empty|holds no channel)"):
        load(text, lists=lists)
