"""A real MediaMTX: what it relays over each transport, and what its API and hooks say."""

import re
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import pytest
import yaml

import gopwatch
from gopwatch.quality.errors import GopwatchError
from support import media, needs
from support.collector import gopwatch as command
from support.collector import running
from support.mediamtx import MediaMtx
from support.net import free_port, wait_for

pytestmark = pytest.mark.long

QP = 30
ENCODERS = {
    "h264": {"qp": QP, "bf": 0, "x264-params": "ipratio=1"},
    "hevc": {
        "encoder": "libx265",
        "x265-params": f"log-level=none:scenecut=0:open-gop=0:bframes=0:qp={QP}:ipratio=1",
    },
}
TRANSPORTS = ("rtsp", "rtmp", "hls", "whep")


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    return media.clip(tmp_path_factory.mktemp("clip") / "clip.mp4", 4, **ENCODERS["h264"])


def first_gops(url, count=3):
    records = gopwatch.analyze(url, duration=60)
    return list(islice((each for each in records if each.frames), count))


def with_login(url, login):
    return url.replace("://", f"://{login}@")


@pytest.mark.parametrize("codec", ENCODERS)
def test_each_transport_gives_the_frames_and_qp_that_were_encoded(tmp_path, codec):
    source = media.clip(tmp_path / "clip.mp4", 4, **ENCODERS[codec])
    with MediaMtx(tmp_path) as server, server.publish("news", source), ThreadPoolExecutor() as pool:
        read = list(pool.map(first_gops, (server.url(each, "news") for each in TRANSPORTS)))
    for transport, gops in zip(TRANSPORTS, read, strict=True):
        seen = [(each.codec, each.width, each.height, each.frames, each.frames_i, each.qp) for each in gops]
        assert seen == [(codec, 320, 180, 25, 1, QP)] * 3, transport


def test_a_login_plays_and_a_wrong_one_is_named(tmp_path, clip):
    users = [
        {"user": "any", "permissions": [{"action": "publish"}, {"action": "api"}]},
        {"user": "view", "pass": "right-one", "permissions": [{"action": "read"}]},
    ]

    def try_logins(url):
        with pytest.raises(
            GopwatchError, match=r"(login|password).* refused|refused.* (login|password)"
        ) as refusal:
            first_gops(with_login(url, "view:wrong-one"))
        assert "wrong-one" not in str(refusal.value)
        assert "no way to log in" not in str(refusal.value)
        return first_gops(with_login(url, "view:right-one"), 1)[0].frames

    with (
        MediaMtx(tmp_path, authInternalUsers=users) as server,
        server.publish("news", clip),
        ThreadPoolExecutor() as pool,
    ):
        urls = [server.url(each, "news") for each in ("rtsp", "hls", "whep")]
        assert list(pool.map(try_logins, urls)) == [25] * 3


def test_webrtc_needs_its_scheme_and_a_stream_without_b_frames(tmp_path):
    with_b_frames = media.clip(tmp_path / "b.mp4", 4, bf=2)
    with MediaMtx(tmp_path) as server, server.publish("news", with_b_frames):
        url = server.url("whep", "news")
        assert "put whep+ before the URL" in command("analyze", url.removeprefix("whep+")).stderr
        command("analyze", url)  # it ends by itself, at once or after the frames before the first B-frame
        assert "doesn't support H264 streams with B-frames" in server.log


def test_the_documented_hooks_bring_a_publisher_in_and_its_end_pages_nobody(tmp_path, clip, hook):
    needs.program("curl")
    port = free_port()
    (snippet,) = re.findall(
        r"### MediaMTX\n\n```yaml\n(.*?)```", (needs.ROOT / "docs/servers.md").read_text(), re.S
    )
    with MediaMtx(tmp_path, **yaml.safe_load(snippet.replace("8470", str(port)))) as server:
        entry = {"type": "mediamtx", "api": server.api, "play": server.url("rtsp", "{name}"), "poll": "1h"}
        config = {
            "servers": [entry],
            "notifiers": [{"name": "ops", "type": "webhook", "url": hook.url}],
            "alerts": [{"name": "at-once", "when": "down", "for": 0}],
        }
        with running(tmp_path, "--listen", f"127.0.0.1:{port}", config=config) as collector:
            wait_for(lambda: collector.http.get("/api/v1/monitor").json()["servers"][0]["up"])
            with server.publish("live/news", clip):
                assert collector.wait_for_gops("live/news", 2)[0]["qp"] == QP
            collector.wait_for_state("live/news", "ended")
            wait_for(lambda: collector.history("live/news")[-1] == "ended")
            assert collector.history("live/news")[-2] == "up"
            assert "down" not in collector.history("live/news")
    assert hook.bodies == []


def test_only_paths_with_a_live_source_count_and_all_pages_are_read(tmp_path, clip):
    absent_camera = f"rtsp://127.0.0.1:{free_port()}/camera"
    paths = {
        "camera": {"source": absent_camera},
        "filler": {"alwaysAvailable": True, "alwaysAvailableTracks": [{"codec": "H264"}]},
        "zz-news": {},
    } | {f"idle-{number}": {"source": absent_camera, "sourceOnDemand": True} for number in range(250)}
    with MediaMtx(tmp_path, paths=paths) as server, server.publish("zz-news", clip):
        assert server.path("filler")["available"]
        entry = {"type": "mediamtx", "api": server.api, "play": server.url("hls", "{name}")}
        with running(tmp_path, config={"servers": [entry]}) as collector:
            collector.wait_for_state("zz-news", "up")
            assert list(collector.channels()) == ["zz-news"]
