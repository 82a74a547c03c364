"""Channels from M3U and CSV files. No address in them is opened."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gopwatch.collector.channel_lists.config import is_channel_list
from gopwatch.collector.channel_lists.m3u import m3u_entries
from gopwatch.collector.config.load import load_config
from gopwatch.quality.errors import UsageError
from support.collector import write_config

M3U = """#EXTM3U url-tvg="https://guide.example/all.xml"
#EXTINF:-1 tvg-id="one.example" tvg-logo="https://a.example/1,2.png" group-title="News, World",Télé, One
#EXTVLCOPT:http-user-agent=Player/1.0 (X11, Linux)
#EXTVLCOPT:network-caching=1000
https://a.example/one.m3u8

#EXTINF:-1,Switched off
#https://a.example/off.m3u8
#EXTINF:0 tvg-name='Sport [HD]',
#EXTGRP:Sport
https://a.example/two.m3u8?a=b|referer=https%3A%2F%2Fa.example%2F&X-Key=k
#EXTINF:-1,Sport [HD]
udp://@239.1.1.1:1234
#EXTINF:-1,Sport [HD]
udp://@239.1.1.1:1234
rtsp://cam.example/gate
"""


def listed(folder, name, content, channels=(), **keys):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    config = {"channels": channels, "channel_lists": [{"file": name, **keys}]}
    return {each.channel: each for each in load_config(write_config(folder, config)).listed_channels()}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_an_iptv_list(tmp_path, encoding):
    found = listed(tmp_path, "tv.m3u", M3U.replace("\n", "\r\n").encode(encoding), labels={"site": "east"})
    assert list(found) == ["Télé, One", "Sport [HD]", "Sport [HD] (2)", "gate"]
    one, two = found["Télé, One"], found["Sport [HD]"]
    assert one.labels == {"site": "east", "group": "News, World", "tvg_id": "one.example"}
    assert one.source().headers == {"User-Agent": "Player/1.0 (X11, Linux)"}
    assert (two.source().url, two.labels["group"]) == ("https://a.example/two.m3u8?a=b", "Sport")
    assert two.source().headers == {"Referer": "https://a.example/", "X-Key": "k"}


def test_patterns_choose_by_name_or_group_and_a_configured_name_is_kept(tmp_path):
    taken = [{"name": "gate", "url": "rtsp://other.example/1"}]
    found = listed(tmp_path, "tv.m3u", M3U, taken, include=["News*", "gate", "Sport [HD]"], exclude="Sport")
    assert list(found) == ["Télé, One", "Sport [HD]", "gate (2)"]
    assert found["Sport [HD]"].source().url == "udp://239.1.1.1:1234"


def test_a_spreadsheet(tmp_path):
    table = (
        "Cameras\nName;URL;User;Password;Content class;Expected;Site;Stream key\n"
        "NA;rtsp://cam.example/1;view;007;traffic;FALSE;east;SECRET\n;;;;;;;\n;rtsp://cam.example/yard\n"
    )
    found = listed(tmp_path, "cameras.csv", table.encode("utf-16"), depth="headers", content_class="news")
    camera = found["NA"]
    assert (camera.source().username, camera.source().password) == ("view", "007")
    assert (camera.content_class, camera.expected, camera.depth) == ("traffic", False, "headers")
    assert (camera.labels, found["yard"].content_class) == ({"site": "east"}, "news")


@pytest.mark.parametrize(
    "table",
    [
        "url,fps,program,content_class\nudp://239.1.1.1:1234,23.976,1001,video_call",
        'url,fps,program,content_class\nudp://239.1.1.1:1234,23.976,"1,001",Video call',
        "url;fps;program;content_class\nudp://239.1.1.1:1234;23,976;1.001;VIDEO_CALL",
    ],
)
def test_a_spreadsheets_numbers_and_capitals(tmp_path, table):
    (channel,) = listed(tmp_path, "feeds.csv", table).values()
    assert (channel.fps, channel.program, channel.content_class) == (23.976, 1001, "video_call")


def test_an_empty_list_is_not_taken_for_a_stream(tmp_path):
    (tmp_path / "tv.m3u").touch()
    assert is_channel_list(f"{tmp_path}/tv.m3u")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.m3u", "#EXTM3U\n#EXTINF:-1,A\nmms://u:SECRET@a.example/1", "a.m3u, line 3: url: mms:// is not"),
        ("a.m3u", "#EXTINF:-1,A\n#EXTINF:-1,B\nrtsp://a.example/1", "a.m3u, line 1: url: is missing"),
        ("a.m3u", "#EXTINF:-1,A\n/srv/video.ts", "a.m3u, line 2: only network addresses"),
        ("a.m3u", "http://a.example/1|A=SECRET%0d%0aB: c", "a.m3u, line 1: headers"),
        ("a.m3u8", "#EXTM3U\n#EXT-X-TARGETDURATION:2\n", "the HLS playlist of one stream"),
        ("a.m3u", "#EXTM3U\n", "holds no channel"),
        ("a.csv", "name,url,depth\na,rtsp://a.example/1,deep", "a.csv, line 2: depth"),
        ("a.csv", "name,site\na,east", "no column named url"),
    ],
)
def test_a_bad_entry_is_named_with_its_line(tmp_path, name, content, message):
    with pytest.raises(UsageError, match=message) as refusal:
        listed(tmp_path, name, content)
    assert "SECRET" not in str(refusal.value)


def test_a_list_as_a_source_passes_over_bad_entries_and_is_told_from_hls(tmp_path, caplog):
    (tmp_path / "tv.m3u8").write_text(M3U + "mms://a.example/1\n")
    (tmp_path / "live.m3u8").write_text("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nhttps://a.example/1.m3u8\n")
    sources = [f"{tmp_path}/tv.m3u8", f"{tmp_path}/live.m3u8", "https://a.example/tv.m3u"]
    assert [is_channel_list(each) for each in sources] == [True, False, False]
    assert len(load_config(None, lists=sources[:1]).listed_channels()) == 4
    assert "tv.m3u8, line 17" in caplog.text


PIECES = ["#EXTINF:", "#EXTHTTP:", "#EXTVLCOPT:", "-1", ",", '"', "a=", "|", "{", '{"a":1}', "[]", " ", "\n"]


@given(st.lists(st.sampled_from(PIECES), max_size=20))
def test_no_text_above_an_address_loses_it(pieces):
    *_, last = m3u_entries("".join(pieces) + "\nrtsp://cam.example/1")
    assert last.values["url"] == "rtsp://cam.example/1"
