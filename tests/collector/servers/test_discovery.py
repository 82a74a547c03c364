"""Servers through a real `gopwatch run`."""

import os
import re
import signal
import socketserver
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from itertools import count

import pytest

from gopwatch import plugins
from support import media
from support.collector import running, write_config
from support.hls import SEGMENT_S, segment
from support.mpegts import Muxer
from support.needs import ROOT
from support.net import wait_for
from support.nginx import nginx
from support.origins import endless_hls
from support.receivers import Hook
from support.servers import mediamtx, scripted_api


@pytest.mark.long
def test_a_publisher_on_nginx_appears_is_scored_and_ends_and_outlives_gopwatch(tmp_path):
    clip = tmp_path / "clip.flv"
    media.clip(clip, 4)
    channels = ("live/news", "hls/live/news")
    with ExitStack() as stack:
        origin, hook = stack.enter_context(nginx(tmp_path)), stack.enter_context(Hook())
        server = {"type": "nginx-rtmp", "api": origin.stat_url, "poll": 1}
        config = {
            "servers": [
                server | {"play": origin.rtmp_url("{name}", "{app}")},
                server | {"name": "hls", "play": origin.hls_url("{name}")},
            ],
            "notifiers": [{"name": "ops", "type": "webhook", "url": hook.url}],
            "alerts": [{"name": "at-once", "when": "down", "for": 0}],
        }
        collector = stack.enter_context(running(tmp_path, config=config))
        assert collector.channels() == {}

        with origin.publish("news", clip):
            for name in channels:
                record = next(each for each in collector.wait_for_gops(name, 3) if each["frames"] == 25)
                assert (record["codec"], record["width"], record["height"]) == ("h264", 320, 180)
                assert 1 <= record["mos"] <= 5
        for name in channels:
            collector.wait_for_state(name, "ended")
            wait_for(lambda n=name: collector.history(n)[-1] == "ended")
            assert collector.history(name)[-2] == "up"
            assert "down" not in collector.history(name)
            assert collector.gops(name)[-1]["frames"]
        assert hook.bodies == []
        assert not origin.clients("news")  # the probe has let go

        with origin.publish("news", clip) as publisher:
            for name in channels:
                collector.wait_for_state(name, "up")
            (before,) = [each for each in origin.clients("news") if each.find("publishing") is not None]
            family = collector.family()
            for process in (*collector.workers(), collector.process):
                process.kill()
            stack.callback(lambda: [each.terminate() for each in family if each.is_running()])

            def later():
                clients = origin.clients("news")
                ahead = int(clients[0].findtext("timestamp")) - int(before.findtext("timestamp"))
                return len(clients) == 1 and ahead > 2000 and clients

            assert wait_for(later)[0].findtext("id") == before.findtext("id")
            assert publisher.poll() is None


@pytest.mark.long
def test_hooks_failed_polls_reloads_and_an_expected_stream_across_a_restart(tmp_path):
    published = []
    channel_list = tmp_path / "tv.m3u"
    with scripted_api(listing := mediamtx(published)) as api, endless_hls() as origin, Hook() as hook:
        server = {"type": "mediamtx", "api": api.url, "play": f"{origin}/{{name}}/live.m3u8", "poll": "1h"}
        config = {
            "servers": [server | {"expected": "main-*", "labels": {"site": "east"}}],
            "notifiers": [{"name": "ops", "type": "webhook", "url": hook.url}],
        }
        channel_list.write_text(f"#EXTINF:-1,One\n{origin}/one/live.m3u8\n")
        with running(tmp_path, channel_list, config=config) as collector:

            def cue():
                reply = collector.http.post("/api/v1/hooks/mediamtx", json={"stream": "made-up"})
                assert (reply.status_code, reply.json()) == (200, {"code": 0})

            def health():
                return collector.http.get("/api/v1/monitor").json()["servers"][0]

            wait_for(lambda: health()["up"])
            published += ["main-1", "guest"]
            polls, started = len(api.requests), time.monotonic()
            for _ in range(50):
                cue()
            assert collector.wait_for_state("main-1", "up")["labels"] == {"site": "east"}
            assert len(api.requests) - polls <= 1 + 2 * (time.monotonic() - started)
            assert collector.wait_for_state("One", "up")["origin"] == "list"
            assert collector.http.post("/api/v1/hooks/other").status_code == 404
            assert collector.http.delete("/api/v1/channels?name=guest").status_code == 409

            api.answer = lambda *_: 503
            cue()
            assert "HTTP 503" in wait_for(lambda: health()["error"])
            assert collector.channels().keys() == {"One", "main-1", "guest"}

            api.answer = listing
            config["servers"][0]["exclude"] = "guest"
            write_config(tmp_path, config)
            channel_list.write_text(f"#EXTINF:-1,Two\n{origin}/two/live.m3u8\n")
            collector.process.send_signal(signal.SIGHUP)
            wait_for(lambda: collector.channels().keys() == {"Two", "main-1"})
            assert collector.log.count("main-1 is connecting") == 1

            published.clear()
            cue()
            assert wait_for(lambda: hook.bodies)[0]["channel"] == "main-1"

        with running(tmp_path, config=config) as collector:
            assert "expected" in collector.wait_for_state("main-1", "down")["reason"]
            assert collector.channels().keys() == {"main-1"}
            assert [each["status"] for each in hook.bodies] == ["firing"]


@contextmanager
def mpegts_over_tcp():
    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            muxer = Muxer()
            if self.rfile.readline() == b"/news\n":
                with suppress(OSError):
                    for number in count():
                        self.wfile.write(segment(number, muxer=muxer))
                        time.sleep(SEGMENT_S / 2)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


def test_the_package_in_the_docs_adds_a_server_a_transport_and_a_notifier(tmp_path):
    page = (ROOT / "docs" / "plugins.md").read_text()
    (package := tmp_path / "package").mkdir()
    for language, name in (("toml", "pyproject.toml"), ("python", "gopwatch_acme.py")):
        (package / name).write_text("\n\n".join(re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)))
    install = [sys.executable, "-m", "pip", "install", "--no-index", "--no-build-isolation", "--no-cache-dir"]
    subprocess.run([*install, "--target", tmp_path / "site", package], check=True, capture_output=True)

    book = tmp_path / "book.txt"
    with (
        scripted_api(lambda path, _: ["news"] if path == "/live.json" else 404) as api,
        mpegts_over_tcp() as port,
    ):
        config = {
            "servers": [{"type": "acme", "api": api.url, "play": f"tcp://{{host}}:{port}/{{name}}"}],
            "notifiers": [{"name": "book", "type": "logbook", "path": str(book)}],
            "alerts": [{"name": "tiny", "metric": "height", "below": 100, "for": 0}],
        }
        with running(tmp_path, config=config, env=os.environ | {"PYTHONPATH": str(tmp_path / "site")}) as run:
            assert run.wait_for_gops("news")[0]["width"] == 96
            wait_for(lambda: book.exists() and "firing tiny news" in book.read_text())


def test_the_docs_name_everything_that_plugins_may_import():
    page = (ROOT / "docs" / "plugins.md").read_text()
    assert [name for name in plugins.__all__ if not re.search(rf"`{name}\b", page)] == []
