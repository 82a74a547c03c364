"""Names and labels that look like code stay text, from the config, the API and a server to every output."""

import csv
import io
from contextlib import ExitStack
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlencode, urlsplit

import pytest
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from gopwatch.collector.config.load import load_config
from gopwatch.quality.errors import UsageError
from support.browser import browser, visit  # noqa: F401
from support.collector import running, write_config
from support.net import free_port, wait_for
from support.origins import endless_hls
from support.receivers import Hook, Mailbox
from support.servers import mediamtx, scripted_api

# ruff: noqa: F811
MARKUP = "<img src=x onerror=alert(1)>\"'><b>{{7*7}}&amp;"
FORMULA = '=HYPERLINK("x";A1),@SUM(1)'
BACKWARDS = "\u202eevil שלום 📺"
LONG = "W" * 200
PLAYING = "'; DROP TABLE gops; -- :name %s %(x)s $1 \\"
PUBLISHED = "<i>live</i> 100%?#&a=b"
DOWN = [MARKUP, BACKWARDS, FORMULA, LONG, "../a//b/../?#%2F", "__proto__"]
NAMES = {PLAYING, PUBLISHED, *DOWN}
FORGED = "a\r\nBcc: x@example.com\r\n\r\n2030-01-01 00:00:00 ERROR forged\x1b[2J"


def labels_of(name):
    return {} if name == PUBLISHED else {"customer": name, name: "x"}


@pytest.fixture(scope="module")
def watched(tmp_path_factory, postgres_server):
    with ExitStack() as stack:
        origin, nobody = stack.enter_context(endless_hls()), f"rtsp://127.0.0.1:{free_port()}/1"
        api = stack.enter_context(scripted_api(mediamtx([PUBLISHED, FORGED])))
        hook, mailbox = stack.enter_context(Hook()), stack.enter_context(Mailbox())
        playing, *down = (
            {
                "name": name,
                "url": f"{origin}/live.m3u8" if name == PLAYING else nobody,
                "labels": labels_of(name),
            }
            for name in (PLAYING, *DOWN)
        )
        config = {
            "database": stack.enter_context(postgres_server.new_database("TEMPLATE migrated")),
            "workers": 1,
            "channels": [playing, *down[::2]],
            "servers": [{"type": "mediamtx", "api": api.url, "play": f"{origin}/{{name}}/live.m3u8"}],
            "notifiers": [{"name": "hook", "type": "webhook", "url": hook.url}, mailbox.notifier()],
            "alerts": [{"name": "at-once", "when": "down", "for": 0}],
        }
        collector = stack.enter_context(running(tmp_path_factory.mktemp("hostile"), config=config))
        for each in down[1::2]:
            collector.http.post("/api/v1/channels", json=each).raise_for_status()
        for name in (PLAYING, PUBLISHED):
            collector.wait_for_gops(name)
        for name in DOWN:
            wait_for(lambda n=name: any(s["state"] == "down" for s in collector.items("states", channel=n)))
        wait_for(lambda: len(hook.bodies) >= len(DOWN) and len(mailbox.messages) >= len(DOWN))
        yield SimpleNamespace(collector=collector, hook=hook, mailbox=mailbox, nobody=nobody)


def test_the_api_the_database_and_the_metrics_give_them_back_as_they_were(watched):
    collector = watched.collector
    wanted = {name: labels_of(name) for name in NAMES}
    assert {name: each["labels"] for name, each in collector.channels().items()} == wanted
    stored = collector.http.get("/api/v1/sla").json()["channels"]
    assert {each["channel"]: each["labels"] for each in stored} == wanted
    assert {each["channel"] for each in collector.gops(PLAYING)} == {PLAYING}
    families = {
        each.name: each for each in text_string_to_metric_families(collector.http.get("/metrics").text)
    }
    described = [each.labels for each in families["gopwatch_channel_info"].samples]
    assert {each["channel"]: each.get("label_customer", PUBLISHED) for each in described} == {
        n: n for n in NAMES
    }


def test_messages_carry_them_as_text(watched):
    assert {each["channel"] for each in watched.hook.bodies} == set(DOWN)
    assert {tuple(each) for each in watched.mailbox.recipients} == {("ops@example.com",)}
    for name in DOWN:
        assert any(
            name in each["Subject"] and name in each.get_content() for each in watched.mailbox.messages
        )


@pytest.mark.parametrize("kind", ["csv", "incidents-csv", "steps-csv"])
def test_no_cell_of_a_report_is_a_formula(watched, kind):
    query = {"format": kind, "title": FORGED}
    reply = watched.collector.http.get("/api/v1/sla", params=query).raise_for_status()
    cells = {cell for row in csv.reader(io.StringIO(reply.content.decode("utf-8-sig"))) for cell in row}
    assert {f"'{FORMULA}", MARKUP, BACKWARDS, LONG} <= cells
    assert not [cell for cell in cells if cell.startswith(("=", "@", "+"))]
    assert "bcc" not in reply.headers


def test_a_line_break_or_too_long_a_text_is_refused_at_every_door(watched, tmp_path):
    for text in (FORGED, f"{LONG}W"):
        for wrong in ({"name": text}, {"labels": {"a": text}}, {"labels": {text: "a"}}):
            entry = {"name": "new", "url": watched.nobody} | wrong
            assert watched.collector.http.post("/api/v1/channels", json=entry).status_code == 422
            with pytest.raises(UsageError, match="1 to 200 characters"):
                load_config(write_config(tmp_path, {"channels": [entry]}))
    log = watched.collector.log  # a server has published a stream of that name
    assert ("\n2030" in log, "\x1b" in log, "Traceback" in log) == (False, False, False)


def test_the_pages_show_them_as_text_and_keep_their_shape(watched, visit):
    url = watched.collector.url
    page = visit(url, viewport={"width": 390, "height": 800})

    def assert_shown(selector, names):
        for name in names:
            expect(page.locator(selector)).to_contain_text(name)
        expect(page.locator("img[src=x], body i")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), page.url

    assert_shown("#wall", NAMES)
    links = map(urlsplit, page.locator(".tile").evaluate_all("tiles => tiles.map(each => each.href)"))
    assert {(link.path, *parse_qsl(link.query)) for link in links} == {
        ("/channel", ("name", n)) for n in NAMES
    }
    page.goto(f"{url}/alerts")
    assert_shown("#firing", DOWN)
    # The name's override of the writing direction ends with the name.
    assert page.locator("#firing p", has_text=BACKWARDS).evaluate(
        """line => {
            const left = (at) => {
                const letter = new Range();
                letter.setStart(line.lastChild, at);
                letter.setEnd(line.lastChild, at + 1);
                return letter.getBoundingClientRect().left;
            };
            return left(0) < left(1);
        }"""
    )
    page.goto(f"{url}/reports")
    assert_shown("#channels", NAMES)
    assert_shown("#groups", DOWN)
    for name in (MARKUP, LONG):
        page.goto(f"{url}/channel?{urlencode({'name': name})}")
        assert_shown("h1", [name])
        assert_shown("#badges", [f"customer={name}"])
    page.set_viewport_size({"width": 1200, "height": 800})
    page.goto(f"{url}/api/v1/sla?{urlencode({'format': 'html', 'title': MARKUP})}")
    assert_shown("body", NAMES)
