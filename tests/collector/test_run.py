"""`gopwatch run` as a process: starting, stopping, restarting, reloading, and losing a worker."""

import re
import signal
import socket
from itertools import pairwise

import psutil
import psycopg
import pytest

from support.collector import gopwatch, running, write_config
from support.net import free_port, wait_for
from support.origins import endless_hls


@pytest.fixture
def origin():
    with endless_hls() as url:
        yield url


def gone(processes):
    return not psutil.wait_procs([p for p in processes if p.is_running()], timeout=0.2)[1] or all(
        not p.is_running() or p.status() == psutil.STATUS_ZOMBIE for p in processes
    )


def segments(gops):
    return [int(gop["position"].split(":")[1]) for gop in gops if gop["frames"]]


def assert_each_segment_once(gops):
    numbers = segments(gops)
    assert numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    assert all(a["time"] < b["time"] for a, b in pairwise(gops))


def test_history_and_added_channels_survive_each_way_of_stopping(tmp_path, origin):
    stored = 0
    for number in (signal.SIGINT, signal.SIGKILL, signal.SIGTERM):
        with running(tmp_path, f"news={origin}/live.m3u8") as collector:
            if not stored:
                added = {"name": "a/b", "url": f"{origin}/b/live.m3u8"}
                collector.http.post("/api/v1/channels", json=added).raise_for_status()
            collector.wait_for_state("a/b", "up")
            gops = collector.wait_for_gops("news", stored + 2)
            assert_each_segment_once(gops)
            stored, family = len(gops), collector.family()
            assert collector.stop(number) == (-number if number == signal.SIGKILL else 0)
            wait_for(lambda family=family: gone(family), 30)
            assert "Traceback" not in collector.log


def test_a_killed_worker_is_replaced_and_the_gap_is_unknown(tmp_path, origin, database_url):
    with running(tmp_path, f"news={origin}/live.m3u8", "--database", database_url) as collector:
        before = len(collector.wait_for_gops("news", 2))
        collector.workers()[0].kill()
        assert_each_segment_once(collector.wait_for_gops("news", before + 3))
        assert "news is unknown: its worker is being replaced" in collector.log
        assert "is down" not in collector.log


def test_failing_sources_say_why_and_disturb_nobody(tmp_path, origin, database_url):
    login = origin.replace("//", "//me:hunter2@")
    sources = {
        "refused": (f"rtsp://me:hunter2@127.0.0.1:{free_port()}/1", "refused the connection"),
        "locked": (f"{login}/locked/live.m3u8?key=hunter2", "401"),
        "page": (f"{login}/page/live.m3u8", "HTML"),
    }
    arguments = [f"{name}={url}" for name, (url, _) in sources.items()]
    with running(tmp_path, f"good={origin}/live.m3u8", *arguments, "--database", database_url) as collector:
        for name, (_, reason) in sources.items():
            assert reason in collector.wait_for_state(name, "down")["reason"]
        assert_each_segment_once(collector.wait_for_gops("good", 3))
        shown = [collector.http.get(path).text for path in ("/api/v1/channels", "/api/v1/alerts", "/metrics")]
        assert "hunter2" not in "".join([*shown, collector.log])


def test_a_reload_touches_only_what_changed_and_a_bad_one_changes_nothing(tmp_path, origin, database_url):
    def config(*names, **extra):
        channels = [{"name": name, "url": f"{origin}/{name}/live.m3u8", **extra} for name in names]
        return {"database": database_url, "channels": channels}

    with running(tmp_path, config=config("stays", "goes")) as collector:
        collector.wait_for_state("stays", "up")
        write_config(tmp_path, config("stays", "comes", labels={"customer": "acme"}))
        collector.process.send_signal(signal.SIGHUP)
        collector.wait_for_state("comes", "up")
        assert collector.channels().keys() == {"stays", "comes"}
        assert collector.channels()["stays"]["labels"] == {"customer": "acme"}

        write_config(tmp_path, config("other", lables={}))
        collector.process.send_signal(signal.SIGHUP)
        wait_for(lambda: "old one stays in force" in collector.log)
        assert "did you mean 'labels'" in collector.log

        (tmp_path / "gopwatch.yaml").write_text("")
        collector.process.send_signal(signal.SIGHUP)
        wait_for(lambda: "gopwatch.yaml is empty" in collector.log)
        assert "is empty" in collector.http.get("/api/v1/monitor").json()["config_error"]
        assert collector.channels().keys() == {"stays", "comes"}
        assert collector.log.count("stays is connecting") == 1
        assert re.findall(r"(\w+) is no longer watched", collector.log) == ["goes"]


def test_the_api_adds_no_files_and_removes_only_its_own(tmp_path, origin, database_url):
    with running(tmp_path, f"fixed={origin}/live.m3u8", "--database", database_url) as collector:
        channels = "/api/v1/channels"
        assert collector.http.post(channels, json={"name": "x", "url": __file__}).status_code == 422
        assert collector.http.post(channels, json={"name": "fixed", "url": origin}).status_code == 409
        assert collector.http.delete(channels, params={"name": "fixed"}).status_code == 409
        assert collector.http.post(channels, json={"name": "x", "url": f"{origin}/live.m3u8"}).is_success
        assert collector.http.delete(channels, params={"name": "x"}).is_success
        assert collector.channels().keys() == {"fixed"}

        second = gopwatch("run", "--listen", "127.0.0.1:0", "--data-dir", collector.data_dir)
        assert (second.returncode, "another gopwatch" in second.stderr) == (1, True)


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        ("--listen 127.0.0.1:{taken}", 1, "the port is in use"),
        ("--listen 127.0.0.1:0 --database postgresql://me:hunter2@127.0.0.1:{free}/x", 1, "cannot reach"),
        ("--config nowhere.yaml", 2, "cannot read the config"),
        ("rtps://me:hunter2@127.0.0.1/1", 2, "rtps:// is not supported"),
    ],
)
def test_what_keeps_it_from_starting_is_one_line(tmp_path, arguments, code, cause):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        filled = arguments.format(taken=taken.getsockname()[1], free=free_port())
        result = gopwatch("run", "--data-dir", tmp_path, *filled.split())
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (code, "", 1)
    assert cause in result.stderr
    assert "hunter2" not in result.stderr


def test_a_database_of_a_newer_release_is_refused_in_one_line(tmp_path, database_url):
    with psycopg.connect(database_url) as connection:
        connection.execute("UPDATE gopwatch_version SET version_num = '0099'")
    result = gopwatch("run", "--data-dir", tmp_path, "--listen", "127.0.0.1:0", "--database", database_url)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert "written by a newer gopwatch" in result.stderr


def test_check_connect_tries_each_channel(tmp_path, origin, database_url):
    channels = [{"name": name, "url": f"{origin}/{name}/live.m3u8"} for name in ("news", "locked")]
    path = write_config(tmp_path, {"data_dir": "data", "database": database_url, "channels": channels})
    result = gopwatch("check", "--config", path, "--connect")
    assert result.returncode == 1
    assert [line.split()[0] for line in result.stdout.splitlines()[1:]] == ["ok", "ok", "FAILED"]
    assert "h264, 96x64" in result.stdout
