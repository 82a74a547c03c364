import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from gopwatch.quality.record import RECORD_FIELDS
from gopwatch.quality.status import Event, RenditionInfo, StateChange
from gopwatch.storage.queries import Queries
from support.postgres import store
from support.site import HOSTILE, ago, channel, gop


def every_page(site, route, **query):
    page = site.get(route, **query)
    items = page["items"]
    while page["next"]:
        page = site.get(route, cursor=page["next"], **query)
        items += page["items"]
    return items


def test_gops_of_the_last_hour_come_oldest_first_also_of_a_channel_that_is_gone(site, database):
    ages = [4000, 3000, 20, 10, -5]  # the last came in a burst, dated ahead of the clock
    store(database, [gop("other"), *(gop(HOSTILE, ago(age), offset_s=age) for age in ages)])
    found = every_page(site, "gops", channel=HOSTILE, limit=3)
    assert [each["offset_s"] for each in found] == [3000, 20, 10, -5]
    assert set(found[0]) == set(RECORD_FIELDS)
    newest = site.get("gops", channel=HOSTILE, from_="2h", to=ago(15).isoformat(), order="newest")
    assert [each["offset_s"] for each in newest["items"]] == [20, 3000, 4000]


def test_series_weighs_by_time_and_has_no_point_in_a_gap(site, database):
    start = ago(1800).replace(second=0, microsecond=0)
    rows = [(0, 2, 2.0, "news"), (2, 6, 4.0, "sport"), (120, 2, 5.0, "news")]
    store(
        database,
        [
            gop("a", start + timedelta(seconds=offset), duration_s=length, mos=mos, content_class=kind)
            for offset, length, mos, kind in rows
        ],
    )
    series = site.get("series", channel="a", step=60)
    assert series["step_s"] == 60
    assert [(each["mos"], each["mos_min"]) for each in series["items"]] == [(3.5, 2.0), (5.0, 5.0)]
    by_class = site.get("series", by="class", step=60)["items"]
    assert [(each["content_class"], each["mos"]) for each in by_class] == [
        ("news", 2),
        ("sport", 4),
        ("news", 5),
    ]
    classes = site.get("classes")["items"]
    assert [(each["content_class"], each["mos"]) for each in classes] == [("news", 3.5), ("sport", 4.0)]


def test_states_and_events_page_by_page(site, database):
    changes = [(300, "up"), (200, "down"), (100, "up")]
    store(
        database,
        [StateChange(channel="a", time=ago(age), state=state) for age, state in changes]
        + [
            Event(channel="a", rendition="main", time=ago(age), kind="restart", detail=str(age))
            for age in (9, 8, 7)
        ],
    )
    states = every_page(site, "states", channel="a", to=ago(50).isoformat(), limit=1)
    assert [each["state"] for each in states] == ["unknown", "up", "down", "up"]
    assert [each["detail"] for each in every_page(site, "events", limit=2)] == ["9", "8", "7"]


def test_the_ladder_names_wasted_bits_and_broken_declarations(site, database):
    rungs = {
        "1080p": ({"kbps": 6000, "mos": 4.32}, 7000),
        "720p": ({"kbps": 3000, "mos": 4.3}, 2500),
        # Its score is low only because of stalls, and the HEVC rung is no rival to the H.264 ones.
        "540p": ({"kbps": 1500, "mos": 2.0, "cost_stall": 1.8}, None),
        "360p": ({"kbps": 700, "mos": 3.0}, 1000),
        "hevc": ({"kbps": 500, "mos": 4.4, "codec": "hevc"}, None),
    }
    reports = [gop("a", ago(5), rendition="360p", top_rendition=False, kbps=1500, mos=3.0)]
    for name, (values, declared) in rungs.items():
        top = name == "1080p"
        reports.append(RenditionInfo(channel="a", rendition=name, top=top, declared_kbps=declared))
        reports += [
            gop("a", ago(age), rendition=name, top_rendition=top, **values) for age in range(10, 30, 2)
        ]
    store(database, reports)
    ladder = site.get("renditions", channel="a")["items"]
    assert {each["rendition"]: [found["text"] for found in each["findings"]] for each in ladder} == {
        "1080p": ["Costs 100 % more bits than 720p for no more quality"],
        "720p": ["Its video alone is 20 % over the declared bandwidth"],
        "540p": [],
        "360p": ["Its largest GOP is 50 % over the declared bandwidth"],
        "hevc": [],
    }


def test_bad_parameters_are_named(site):
    cases = {
        "gops": "channel: it is missing",
        "gops?channel=a&limit=0": "limit: ",
        "gops?channel=a&limit=10001": "limit: ",
        "gops?channel=a&from=03/04/2026": "ambiguous",
        "gops?channel=a&from=2026-02-01&to=2026-01-01": "ends before it begins",
        "gops?channel=a&cursor=nonsense": "cursor",
        "channels?cursor=%C3%A9": "cursor",
        "series?from=30d&step=1": "at most 10000 points",
    }
    for query, message in cases.items():
        reply = site.http.get(f"/api/v1/{query}")
        assert (reply.status_code, message in reply.json()["error"]) == (422, True), (query, reply.text)
    assert site.http.get("/api/v1/gops?channel=a%00").status_code < 500


@pytest.mark.parametrize("route", ["gops", "series"])
def test_while_the_database_is_away_history_says_so_and_the_present_goes_on(site, lock_database, route):
    site.publish(*channel("a"))
    lock_database(True)
    reply = site.http.get(f"/api/v1/{route}?channel=a")
    assert (reply.status_code, "cannot reach" in reply.json()["error"]) == (503, True)
    assert site.get("channels")["items"][0]["mos"] == 4.2
    assert site.http.get("/metrics").status_code == 200
    lock_database(False)
    assert site.get(route, channel="a")["items"] == []


def test_queries_that_hang_leave_the_loops_threads_to_others(site, monkeypatch):
    hanging, released = threading.Event(), threading.Event()
    monkeypatch.setattr(Queries, "classes", lambda *_: (hanging.set(), released.wait(), [])[2])
    loop = site.on_loop(asyncio.get_running_loop)
    loop.set_default_executor(ThreadPoolExecutor(1))
    with ThreadPoolExecutor() as client:
        client.submit(site.get, "classes")
        try:
            assert hanging.wait(60)
            assert (
                asyncio.run_coroutine_threadsafe(asyncio.to_thread(str, "saved"), loop).result(30) == "saved"
            )
        finally:
            released.set()
