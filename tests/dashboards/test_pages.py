"""The pages in real Chromium. Each test also fails on a console error or a breach of the content policy."""

import re
import subprocess
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from urllib.parse import urlencode

import av
import httpx
import pytest
from playwright.sync_api import expect

from gopwatch.collector.alerts.rules import Rule
from gopwatch.collector.alerts.settings import AlertSettings
from gopwatch.dashboards.backend import ServerHealth, StorageHealth
from gopwatch.quality.status import ChannelRemoved, Event, RenditionInfo, StateChange, Thumbnail
from support import needs
from support.browser import browser, visit  # noqa: F401
from support.net import free_port, wait_for
from support.postgres import store
from support.site import ADMIN_TOKEN, HOSTILE, LOCKED, READ_TOKEN, ago, channel, gop, running_site

# ruff: noqa: F811
PHONE = {"width": 360, "height": 740}
REFUSED = ("Failed to load resource",)


def names(page):
    return page.locator("#wall .name")


def fits_the_width(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def trace(page, name, until="true"):
    """A line of the chart, once it is drawn and `until` holds for it."""
    found = f"document.querySelector('.plot')?.data?.find(each => each.name === {name!r} && ({until}))"
    page.wait_for_selector(".plot .main-svg")
    return wait_for(lambda: page.evaluate(found))


def picture():
    encoder = av.CodecContext.create("mjpeg", "w")
    encoder.width, encoder.height, encoder.pix_fmt = 64, 36, "yuvj420p"
    return bytes(encoder.encode(av.VideoFrame(64, 36, "yuvj420p"))[0])


def test_the_wall_is_live_and_puts_the_worst_first_without_jumping(site, visit):
    page = visit(site.url)
    expect(page.locator("#empty")).to_contain_text("No channels yet")
    site.publish(
        *channel("fine", mos=4.3),
        *channel("close", mos=4.2),
        *channel("starved", mos=3.47, cause="compression"),
        *channel("gate", "down", "the camera refused the login"),
        *channel("new", "connecting"),
        Thumbnail(channel="fine", time=ago(0), jpeg=picture()),
    )
    expect(names(page)).to_have_text(["gate", "starved", "close", "fine", "new"])
    tiles = page.locator(".tile")
    expect(tiles.nth(0)).to_contain_text(re.compile("Down.*the camera refused the login", re.S))
    expect(tiles.nth(1)).to_contain_text(
        re.compile(r"NR-B 4\.0Ries 3\.8.*News.*3\.4Fair.*Cause: compression", re.S)
    )
    expect(tiles.nth(3).locator("img")).to_have_js_property("naturalWidth", 64)
    expect(tiles.nth(3).locator(".line")).to_have_attribute("d", re.compile(r"60,7\.0"))

    site.publish(gop("fine", mos=4.1), gop("starved", mos=4.9), ChannelRemoved(channel="new", time=ago(0)))
    expect(names(page)).to_have_text(["gate", "close", "fine", "starved"])
    expect(tiles.nth(2).locator(".mos")).to_have_text("4.1")

    tiles.first.focus()
    page.keyboard.press("ArrowRight")
    expect(tiles.nth(1)).to_be_focused()


def test_500_channels_are_filtered_and_the_filters_survive_a_reload(site, visit):
    for number in range(500):
        kind, labels = ("news", "sport")[number % 2], {"customer": f"c{number % 5}"}
        site.publish(
            *channel(f"channel-{number}", labels=labels, content_class=kind, mos=2.0 if number < 20 else 4.0)
        )
    page = visit(site.url, viewport=PHONE)
    expect(names(page)).to_have_count(500)
    assert fits_the_width(page)
    page.get_by_label("Content class").select_option("sport")
    page.get_by_label("Label", exact=True).select_option("customer=c0")
    expect(names(page)).to_have_count(50)
    page.get_by_role("button", name="Poor or bad").click()
    expect(names(page)).to_have_text(["channel-5", "channel-15"])
    page.get_by_label("Search channels").fill("EL-1")
    page.reload()
    expect(names(page)).to_have_text(["channel-15"])
    expect(page.get_by_label("Label", exact=True)).to_have_value("customer=c0")
    page.get_by_label("Search channels").fill("nothing")
    page.get_by_role("button", name="Clear the filters").click()
    expect(names(page)).to_have_count(500)


def test_the_wall_fills_the_screen_with_the_richest_tiles_that_fit(site, visit):
    page, count = visit(site.url, viewport={"width": 1920, "height": 1080}), 0
    for wanted, size in ((12, "large"), (30, "medium"), (100, "medium"), (180, "small")):
        site.publish(*(report for number in range(count, wanted) for report in channel(f"channel-{number}")))
        expect(names(page)).to_have_count(count := wanted)
        expect(page.locator("#wall")).to_have_attribute("data-size", size)
        bottom = "document.querySelector('#wall').getBoundingClientRect().bottom"
        wait_for(lambda b=bottom: 0.8 * 1080 < page.evaluate(b) <= 1080, 30)


def test_a_wall_whose_channels_come_and_go_does_not_grow(site, visit):
    page = visit(site.url, tolerate=REFUSED)  # the picture of a channel that has just gone
    tools, jpeg = page.context.new_cdp_session(page), picture()

    def churn(turns):
        for turn in turns:
            batch = [f"{turn}/{number}" for number in range(20)]
            for name in batch:
                site.publish(
                    *channel(name, labels={"a": name}), Thumbnail(channel=name, time=ago(0), jpeg=jpeg)
                )
            expect(names(page)).to_have_count(20)
            site.publish(*(ChannelRemoved(channel=name, time=ago(0)) for name in batch))
            expect(names(page)).to_have_count(0)

    def nodes():
        tools.send("HeapProfiler.collectGarbage")
        return tools.send("Memory.getDOMCounters")["nodes"]

    expect(page.locator("#empty")).to_contain_text("No channels yet")
    before = nodes()
    churn(range(3))
    wait_for(lambda: nodes() < before + 200)  # a tile has about 50


def test_a_picture_that_hangs_and_a_fault_in_a_script_do_not_freeze_the_wall(site, visit):
    page = visit(f"{site.url}/healthz", tolerate=REFUSED)
    page.clock.install()
    hanging = []
    page.route(re.compile("thumbnail.*hangs"), lambda route: hanging.append(route))
    page.goto(site.url)
    for name in ("hangs", "hangs too", "loads"):
        site.publish(*channel(name), Thumbnail(channel=name, time=ago(0), jpeg=picture()))
        expect(page.locator(".tile", has_text=name)).to_be_visible()
    wait_for(lambda: page.title() and len(hanging) == 2)
    page.clock.fast_forward(16_000)
    expect(page.locator(".tile", has_text="loads").locator("img")).to_have_js_property("naturalWidth", 64)
    expect(page.locator("#connection")).to_have_text("Live")

    page.evaluate("dispatchEvent(new ErrorEvent('error', {error: {stack: 'at /static/tile.js'}}))")
    expect(page.locator("#banners")).to_contain_text("This page has failed")
    with page.expect_navigation():
        page.clock.fast_forward(60_000)
    expect(page.locator("#banners")).to_be_empty()


def test_a_lost_connection_shows_and_mends_itself(database, tmp_path, visit):
    port = free_port()
    with running_site(database, tmp_path, port=port) as site:
        site.publish(*channel("before"))
        page = visit(site.url, tolerate=REFUSED)
        expect(names(page)).to_have_text(["before"])
    expect(page.locator("#banners")).to_contain_text("No connection to gopwatch")
    with running_site(database, tmp_path, port=port) as site:
        site.publish(*channel("after"))
        expect(names(page)).to_have_text(["after"])
        expect(page.locator("#banners")).to_be_empty()


def test_a_channel_is_added_and_removed(site, visit):
    page = visit(site.url, tolerate=REFUSED)
    page.get_by_role("button", name="Add channel").click()
    for field, text in {"name": "live/gate", "url": "/etc/passwd", "labels": "site = north, floor=2"}.items():
        page.locator(f"dialog [name={field}]").fill(text)
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("must be a network address")
    page.locator("dialog [name=url]").fill("rtsp://cam.example/1")
    page.keyboard.press("Enter")
    page.locator(".tile").click()
    assert site.added[0].labels == {"site": "north", "floor": "2"}
    page.get_by_role("button", name="Remove").click()
    page.get_by_role("button", name="Stop watching").click()
    expect(page.locator("#empty")).to_contain_text("No channels yet")


def test_the_channel_page_shows_a_past_moment_with_its_gap_and_zooms(site, database, visit):
    moment = ago(86400).replace(microsecond=0)
    offsets = [*range(-40, 2, 2), *range(30, 60, 2)]
    times = [moment + timedelta(seconds=each) for each in offsets]
    store(
        database,
        [gop("a", time, mos=3.0, cost_compression=1.25) for time in times]
        + [gop("a", time, rendition="low", top_rendition=False, mos=3.0, kbps=1200) for time in times]
        + [RenditionInfo(channel="a", rendition="main", top=True, declared_kbps=3000)]
        + [StateChange(channel="a", time=moment, state="down", reason="HTTP 404")],
    )
    page = visit(f"{site.url}/channel?name=a&at={moment.isoformat()}", timezone_id="Asia/Kolkata")
    line = trace(page, "MOS")
    assert line["y"] == [3.0] * 22 + [None] + [3.0] * 16 + [None]
    local = moment.replace(tzinfo=None) + timedelta(hours=5.5)
    shown = page.evaluate("document.querySelector('.plot').layout.xaxis.range")
    assert [datetime.fromisoformat(each) - local for each in shown] == [
        timedelta(seconds=s) for s in (-150, 150)
    ]
    expect(page.locator("#unwatched")).to_be_visible()
    expect(page.locator("#gops .marked")).to_contain_text(f"{local:%H:%M:%S}")
    expect(page.locator("#costs tbody tr").first).to_have_text("Compression−1.25")
    expect(page.locator("#log")).to_contain_text("HTTP 404")
    expect(page.locator("#ladder")).to_contain_text("Costs 100 % more bits than low for no more quality")

    panel = page.locator(".nsewdrag[data-subplot=xy2]").bounding_box()
    page.mouse.move(panel["x"] + 0.4 * panel["width"], panel["y"] + 50)
    expect(page.locator(".hoverlayer")).to_contain_text("2,400 kbit/s")
    page.mouse.down()
    page.mouse.move(panel["x"] + 0.6 * panel["width"], panel["y"] + 50, steps=3)
    page.mouse.up()
    page.wait_for_url(re.compile("from="))
    query = httpx.URL(page.url).params
    zoomed = [(datetime.fromisoformat(query[key]) - moment).total_seconds() for key in ("from", "to")]
    assert zoomed == pytest.approx([-30, 30], abs=1)

    page.get_by_role("button", name="30d").click()
    trace(page, "Lowest MOS")


def test_pages_say_that_the_database_is_away_and_stay_live(site, lock_database, visit):
    site.publish(*channel("a"))
    lock_database(True)
    site.monitor_health = replace(
        site.monitor_health, storage=StorageHealth(up=False, error="no route to db")
    )
    page = visit(f"{site.url}/channel?name=a", tolerate=REFUSED, viewport=PHONE, color_scheme="light")
    expect(page.locator("#banners")).to_contain_text("The database is away")
    expect(page.locator("#chart")).to_contain_text("The history cannot be read")
    site.publish(gop("a", ago(0), mos=2.25))
    expect(page.locator("#scores")).to_contain_text("2.25 Poor")
    expect(page.locator("#gops tbody tr")).to_have_count(2)
    trace(page, "MOS", until="each.y.includes(2.25)")
    assert fits_the_width(page)
    page.get_by_role("link", name="Monitor").click()
    expect(page.locator("#storage")).to_contain_text("no route to db")


def test_an_alert_is_acknowledged_silenced_and_goes_into_the_history(alerting_site, visit):
    site = alerting_site
    page = visit(f"{site.url}/alerts", viewport=PHONE)
    firing = page.locator("#firing")
    expect(firing).to_contain_text("No alert is firing")
    site.publish(*channel("gate", "down", "refused"))
    firing.get_by_role("button", name="Acknowledge").click()
    page.locator("dialog [name=by]").fill("night shift")
    page.keyboard.press("Enter")
    expect(firing).to_contain_text("Acknowledged by night shift")
    firing.get_by_role("button", name="Silence").click()
    page.get_by_role("button", name="Save").click()
    expect(firing).to_contain_text("Silenced")
    (silence,) = site.alerts.silences()
    assert (silence.channels, silence.rules, silence.end - silence.start) == (
        ("gate",),
        ("down",),
        timedelta(hours=1),
    )
    assert fits_the_width(page)
    page.get_by_role("button", name="End", exact=True).click()
    page.get_by_role("button", name="End now").click()
    expect(page.locator("#silences")).to_contain_text("None is active or planned")
    site.publish(ChannelRemoved(channel="gate", time=ago(0)))
    expect(page.locator("#history")).to_contain_text("acknowledged by night shift")


def test_hostile_text_stays_text_on_every_page(database, tmp_path, visit):
    rules = AlertSettings(alerts=[Rule(name="<b>rule</b>", when="down", hold=0)], default_alerts=False)
    with running_site(database, tmp_path, alerts=rules) as site:
        reports = [
            *channel(HOSTILE, labels={HOSTILE: HOSTILE}, rendition=HOSTILE, mos_rolling=4.0, flags=[HOSTILE]),
            gop(HOSTILE, rendition=f"2{HOSTILE}", top_rendition=False),
            Event(
                channel=HOSTILE, rendition=HOSTILE, time=ago(150), kind="oddity", detail="<b>bold</b> %{x}"
            ),
        ]
        site.publish(*reports, *channel(f"2{HOSTILE}", "down", HOSTILE))
        store(database, reports)
        server = ServerHealth(name=HOSTILE, type=HOSTILE, up=False, error=HOSTILE)
        site.monitor_health = replace(site.monitor_health, servers=[server])
        site.http.post(
            "/api/v1/silences", json={"duration_s": 600, "channels": [HOSTILE], "comment": HOSTILE}
        )
        page = visit(site.url)
        places = {
            "": ["#wall", "#banners", "#filters"],
            "alerts": ["#firing", "#silences"],
            "monitor": ["#servers"],
            "classes": ["#classes"],
            f"channel?{urlencode({'name': HOSTILE})}": ["h1", "#badges", "#log", "#ladder", "#gops"],
        }
        for path, selectors in places.items():
            page.goto(f"{site.url}/{path}")
            for selector in selectors:
                expect(page.locator(selector)).to_contain_text(HOSTILE)
            expect(page.locator("img[src=x]")).to_have_count(0)
            if path == "classes":
                assert trace(page, "News", until="each.y.length")["y"][0] == pytest.approx(4.2)
        trace(page, "Event")
        page.locator(".subplot.xy .point").hover(force=True)
        expect(page.locator(".hoverlayer")).to_contain_text("<b>bold</b> %{x}")
        page.close()  # before the server goes


@contextmanager
def nginx_as_documented(folder, port, upstream_port):
    block = re.search(r"```nginx\n(.*?)```", (needs.ROOT / "docs/access.md").read_text(), re.S)[1]
    temporary = "".join(
        f"{kind}_temp_path .;" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid nginx.pid; events {{}} http {{ access_log off; {temporary}"
        f"server {{ listen 127.0.0.1:{port}; {block.replace('8470', str(upstream_port))} }} }}"
    )
    with subprocess.Popen(
        [needs.program("nginx"), "-p", folder, "-c", "nginx.conf", "-e", "stderr"]
    ) as nginx:
        try:
            wait_for((folder / "nginx.pid").exists)
            yield
        finally:
            nginx.kill()


def test_signing_in_and_live_pages_under_a_sub_path_of_nginx(database, tmp_path, visit):
    port = free_port()
    public = f"http://127.0.0.1:{port}/qoe"
    with (
        running_site(database, tmp_path, access=replace(LOCKED, public_url=public)) as site,
        nginx_as_documented(tmp_path, port, site.port),
    ):
        site.publish(*channel("a/b"), Thumbnail(channel="a/b", time=ago(0), jpeg=picture()))
        page = visit(f"{public}?q=a%2Fb", tolerate=("status of 401",))

        def sign_in(token):
            page.get_by_label("Access token").fill(token)
            page.get_by_role("button", name="Sign in").click()

        sign_in("wrong")
        expect(page.get_by_role("alert")).to_be_visible()
        sign_in(READ_TOKEN)
        expect(page).to_have_url(f"{public}/?q=a%2Fb")
        assert [each["path"] for each in page.context.cookies()] == ["/qoe"]
        expect(page.locator(".tile img")).to_have_js_property("naturalWidth", 64)
        site.publish(gop("a/b", mos=1.2))
        expect(page.locator(".tile .word")).to_have_text("Bad")
        expect(page.get_by_role("button", name="Add channel")).to_have_count(0)

        page.get_by_role("button", name="Sign out").click()
        sign_in(ADMIN_TOKEN)
        page.locator(".tile").click()
        trace(page, "MOS")
        page.get_by_role("button", name="Silence").click()
        page.get_by_role("button", name="Save").click()
        assert wait_for(site.alerts.silences)[0].channels == ("a/b",)
        page.close()
