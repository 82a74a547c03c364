from dataclasses import replace

import pytest

from gopwatch.dashboards.backend import (
    MonitorHealth,
    NotifierHealth,
    ServerHealth,
    StorageHealth,
    WorkerHealth,
)
from gopwatch.quality.status import ChannelInfo, Thumbnail
from support.site import HOSTILE, ago, channel, gop


def test_channels_are_listed_by_name_page_by_page(site):
    names = ["a", "b/c", "d", "e", HOSTILE]
    site.publish(*(report for name in names for report in channel(name)))
    first = site.get("channels", limit=3)
    second = site.get("channels", limit=3, cursor=first["next"])
    assert [each["name"] for each in first["items"] + second["items"]] == sorted(names)
    assert second["next"] is None
    assert first["items"][0].items() >= {"state": "up", "reason": None, "mos": 4.2, "ries_mos": 3.8}.items()


def test_a_file_name_that_is_not_utf_8_is_still_listed(site):
    site.publish(ChannelInfo(channel="a", source="caf\udce9.mkv"))
    assert [each["source"] for each in site.get("channels")["items"]] == ["caf?.mkv"]


def test_a_number_that_json_cannot_hold_is_null(site):
    site.publish(*channel("news"), gop("news", kbps=float("inf"), qp=float("nan")))
    (status,) = site.get("channels")["items"]
    assert (status["kbps"], status["qp"]) == (None, None)


@pytest.mark.parametrize("parameter", ["channel", "name"])
def test_add_and_remove(site, parameter):
    wanted = {"name": HOSTILE, "url": "rtsp://cam.example/1", "password": "hunter2", "labels": {"a": "b"}}
    added = site.http.post("/api/v1/channels", json=wanted)
    assert (added.status_code, added.json()["state"], added.json()["labels"]) == (
        201,
        "connecting",
        {"a": "b"},
    )
    assert site.added[0].password.get_secret_value() == "hunter2"
    assert site.http.post("/api/v1/channels", json=wanted).status_code == 409
    assert site.http.delete("/api/v1/channels", params={parameter: HOSTILE}).status_code == 204
    assert site.http.delete("/api/v1/channels", params={parameter: HOSTILE}).status_code == 404
    assert site.get("channels")["items"] == []


def test_a_bad_body_is_named_and_never_echoed(site):
    cases = {
        b'{"url": "rtsp://u:hunter2@cam"}': "name: it is missing",
        b'{"name": "a", "url": "rtsp://cam", "pasword": "hunter2"}': "pasword: unknown key",
        b'{"name": "a", "url": "/etc/passwd"}': "url: it must be a network address",
        b'{"name": "a", "url": "rtsp://cam", "depth": "hunter2"}': "depth",
        b'{"name": "\\ud800", "url": "rtsp://cam"}': "name: ",
        b'{"name": "a", "url": "rtsp://cam", "labels": {"a": "\\ud800"}}': "labels.a: ",
        b'{"password": "hunter2"': "not valid JSON",
        b'["hunter2"]': "must be a JSON object",
        b"[" * 60_000: "body",
    }
    for body, message in cases.items():
        reply = site.http.post("/api/v1/channels", content=body, headers={"content-type": "application/json"})
        assert reply.status_code in (400, 422)
        assert message in reply.json()["error"]
        assert "hunter2" not in reply.text
    assert site.added == []


def test_thumbnail(site):
    site.publish(*channel("a/b"))
    assert site.http.get("/api/v1/thumbnail?channel=a/b").status_code == 404
    site.publish(Thumbnail(channel="a/b", time=ago(0), jpeg=b"\xff\xd8picture"))
    reply = site.http.get("/api/v1/thumbnail?channel=a/b")
    assert (reply.content, reply.headers["content-type"]) == (b"\xff\xd8picture", "image/jpeg")


def test_a_hook_takes_any_body_and_answers_as_srs_expects(site):
    for body in (b"", b"call=publish_done&name=news", b'{"action": "on_unpublish"}', b"\xff\x00"):
        reply = site.http.post("/api/v1/hooks/origin", content=body)
        assert (reply.status_code, reply.json()) == (200, {"code": 0})
    assert site.cues == ["origin"] * 4
    assert site.http.post("/api/v1/hooks/other").status_code == 404


def test_the_monitor_names_each_of_its_problems(site):
    assert site.get("monitor")["problems"] == []
    assert site.http.get("/readyz").status_code == 200
    site.monitor_health = replace(
        site.monitor_health,
        storage=StorageHealth(up=False, error="cannot reach db.example"),
        workers=[WorkerHealth(name="worker-1", up=False, channels=3, overloaded=True)],
        servers=[ServerHealth(name="origin", type="srs", up=False, error="HTTP 401")],
        notifiers=[NotifierHealth(name="ops", type="slack", error="HTTP 404")],
        config_error="line 3: unknown key",
    )
    kinds = [each["kind"] for each in site.get("monitor")["problems"]]
    assert kinds == ["database", "worker", "overload", "config", "server", "notifier"]
    ready = site.http.get("/readyz")
    assert (ready.status_code, ready.json()["failing"]) == (503, ["database", "workers"])
    assert "db.example" not in ready.text  # it needs no token
    assert site.http.get("/healthz").status_code == site.http.head("/healthz").status_code == 200
    site.monitor_health = MonitorHealth(storage=StorageHealth(up=True, error="the disk is full"))
    assert site.get("monitor")["problems"] == [{"kind": "storage", "text": "Storage fails: the disk is full"}]
