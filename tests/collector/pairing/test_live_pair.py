"""A real `gopwatch run` on a source and its delayed transcode, spoilt first downstream and then upstream."""

from base64 import b64decode
from statistics import median

import pytest
from playwright.sync_api import expect

from support.browser import checked_page, chromium
from support.collector import running
from support.media import encode
from support.net import free_port, wait_for
from support.pairs import programme, quantiser, sending, transcode

DELAY_S = 2.4
DOWNSTREAM_BAD = (7.5, 13.5)
UPSTREAM_BAD = (18, 50)


def between(gops, start_s, end_s, field):
    return [gop[field] for gop in gops if start_s <= gop["offset_s"] < end_s and gop["frames"]]


@pytest.mark.long
def test_a_pair_on_two_workers_tells_where_each_drop_began(tmp_path, hook):
    source = encode(tmp_path / "in.ts", programme(UPSTREAM_BAD[1]), gop=25, **quantiser(18, UPSTREAM_BAD))
    copy = transcode(source, tmp_path / "out.ts", fps=30, gop=45, **quantiser(20, DOWNSTREAM_BAD, 30))
    # The fifth channel by name goes to a second worker.
    ports = {name: free_port() for name in ("ingest", "j", "k", "l", "out")}
    channels = [{"name": name, "url": f"udp://127.0.0.1:{port}"} for name, port in ports.items()]
    channels[-1] |= {"reference": "ingest", "spot_check": "5s"}
    quick = {"for": "2s", "clear_for": "2s", "channels": ["out"]}
    config = {
        "workers": 2,
        "cpu_budget": 1,
        "defaults": {"display": "native", "content_class": "general", "timeout": "300s"},
        "channels": channels,
        "default_alerts": False,
        "notifiers": [{"name": "ops", "type": "webhook", "url": hook.url}],
        "alerts": [
            {"name": "own", "metric": "mos", "drop": 0.7, **quick},
            {"name": "source", "metric": "reference_mos", "below": 2.5, **quick},
            {"name": "motion", "metric": "mvhqm", "above": 0, **quick},
        ],
    }
    with chromium() as browser, running(tmp_path, config=config) as collector:
        wait_for(lambda: collector.http.get("/metrics").text.count("gopwatch_worker_cpu_cores{") == 2)
        with sending((source, ports["ingest"], 0), (copy, ports["out"], DELAY_S)):
            wait_for(lambda: any(body["rule"] == "source" for body in hook.bodies), 90)
            metrics = wait_for(lambda: "_mvqe{" in (text := collector.http.get("/metrics").text) and text)
            with checked_page(browser) as page:
                page.goto(f"{collector.url}/channel?name=out")
                expect(page.locator("#comparison")).to_contain_text("Drop began upstream")
                for title in ("MVHQM against the reference", "Spot checks", "Drop began downstream"):
                    expect(page.locator("#chart")).to_contain_text(title)
            gops = collector.gops("out")
        points = collector.items("comparisons", channel="out", points=3600)
        events = collector.items("events", channel="out")
        stored = collector.items("signatures", channel="ingest")
        assert collector.items("comparisons", channel="ingest") == []
        assert "Traceback" not in collector.log

    # Each probe sets its clock by its first GOP, which a busy machine may hold up.
    assert median(filter(None, between(gops, 0, 22, "reference_delay_s"))) == pytest.approx(DELAY_S, abs=1)
    assert all(between(gops, 6, 22, "mvhqm"))
    assert max(between(gops, 9, 16, "mvhqm")) > max(filter(None, between(gops, 0, 7, "mvhqm")))
    assert set(between(gops, 0, 7, "drop_origin")) == {None}
    assert set(between(gops, 9, 13, "drop_origin")) == {"downstream"}
    assert set(between(gops, 19.5, 22, "drop_origin")) == {"upstream"}
    assert {point["drop_origin"] for point in points} == {None, "upstream", "downstream"}
    assert "reference_matched" in [event["kind"] for event in events]
    assert len(b64decode(stored[0]["exported"])) == 520

    fired = {body["rule"]: body["summary"] for body in reversed(hook.bodies) if body["status"] == "firing"}
    assert "It began downstream" in fired["own"]
    assert "It began upstream: its reference ingest" in fired["source"]
    assert fired["motion"].startswith("mvhqm is")
    assert 'gopwatch_channel_drop_origin{channel="out",reference="ingest",side="upstream"} 1.0' in metrics
    assert 'gopwatch_channel_mvqe{channel="out",reference="ingest"} 0.' in metrics
