"""A secret in every config field that takes one shows up nowhere. The fields come from its own models."""

import base64
import json
import os
import re
import socketserver
import stat
import threading
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from typing import get_args, get_origin
from urllib.parse import urlsplit
from zipfile import ZipFile

import psutil
import pytest
from aiosmtpd.smtp import AuthResult
from pydantic import SecretStr

from gopwatch.collector.config.fields import Section
from gopwatch.collector.config.load import load_config
from gopwatch.collector.config.schema import Config
from gopwatch.dashboards.pages import PAGES
from gopwatch.dashboards.reports.kinds import Format
from gopwatch.quality.errors import UsageError
from support.collector import gopwatch, running, write_config
from support.net import free_port, wait_for
from support.origins import endless_hls
from support.receivers import Hook, Mailbox
from support.servers import mediamtx, scripted_api

MARK = "zqsecretzq"
NAMED_LIKE_A_SECRET = re.compile(r"pass|token|secret|key|url|header|cookie|credential|^api$")
NO_SECRETS = {("Config", "public_url"), ("Tls", "key")}  # takes no login; is a file's name
LOUDEST = os.environ | {"PYTHONASYNCIODEBUG": "1", "PYTHONWARNINGS": "always"}


def descendants(model):
    for child in model.__subclasses__():
        yield from (child, *descendants(child))


def takes_a_secret(annotation):
    return annotation is SecretStr or any(map(takes_a_secret, get_args(annotation)))


SECTIONS = set(re.findall(r'"title": "(\w+)"', json.dumps(Config.model_json_schema())))
FIELDS = {
    (section.__name__, key): field.annotation
    for section in descendants(Section)
    if section.__name__ in SECTIONS and section.__module__.startswith("gopwatch.")
    for key, field in section.model_fields.items()
}
SECRET_FIELDS = {place for place, annotation in FIELDS.items() if takes_a_secret(annotation)}


class Planter:
    """Makes secrets, and remembers where each went."""

    def __init__(self):
        self.places = {}
        self._numbers = count()

    def secret(self, place):
        number = next(self._numbers)
        self.places[f"{MARK}{number:03}"] = place
        return f"{MARK}{number:03}".ljust(32, "x")  # the length of a PagerDuty key

    def url(self, address, place):
        """With a secret as its user, its password, a step of its path and a parameter."""
        user, password, step, key = (self.secret(place) for _ in range(4))
        parts = urlsplit(address)
        return f"{parts.scheme}://{user}:{password}@{parts.netloc}/{step}{parts.path}?key={key}"

    def section(self, name, /, **given):
        """The entry with all its secret fields filled. Those in `given` are addresses."""
        for place in sorted(each for each in SECRET_FIELDS if each[0] == name):
            key = place[1]
            if key in given:
                given[key] = self.url(given[key], place)
            elif get_origin(FIELDS[place]) is dict:
                given[key] = {"X-Key": self.secret(place)}
            else:
                given[key] = self.secret(place)
        return given

    def found_in(self, content):
        """The places whose secrets it holds, also in capitals or in the base64 of a Basic login."""
        data = content if isinstance(content, bytes) else content.encode()
        for encoded in re.findall(rb"Basic ([A-Za-z0-9+/]{16,})", data):
            data += base64.b64decode(encoded[: len(encoded) // 4 * 4])
        hits = re.findall(rf"{MARK}\d{{0,3}}".encode(), data.lower())
        return {self.places.get(each.decode(), "a secret cut short") for each in hits}

    def assert_none_in(self, **contents):
        leaks = {where: found for where, content in contents.items() if (found := self.found_in(content))}
        assert not leaks


@contextmanager
def parrot(reply):
    """A peer that fails, and repeats the request in its reply. Gives its address and what it has heard."""
    heard = []

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError):
                heard.append(request := self.request.recv(65536))
                echo = " ".join(request.decode("ascii", "ignore").split())
                protocol = "RTSP/1.0" if "RTSP/1.0" in echo else "HTTP/1.1"
                cseq = re.search(r"CSeq: \d+|$", echo)[0] or "Connection: close"
                head = f"{cseq}\r\nContent-Length: {len(echo)}\r\n\r\n"
                self.request.sendall(f"{reply.format(protocol=protocol, echo=echo)}\r\n{head}{echo}".encode())

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_address[1]}", heard
        finally:
            server.shutdown()


class Peers:
    """All that a config can name, working and failing."""

    def __init__(self, stack):
        replies = {
            "locked": '{protocol} 401 Unauthorized\r\nWWW-Authenticate: Basic realm="x"',
            "refusing": "{protocol} 403 {echo}",
            "senseless": "{protocol} 200 OK",
            "garbling": "{echo}",
            "redirecting": "{protocol} 302 Found\r\nLocation: nowhere://[{echo}",
        }
        parrots = {kind: stack.enter_context(parrot(reply)) for kind, reply in replies.items()}
        self.failing = {kind: address for kind, (address, _) in parrots.items()}
        self.failing["closed"] = f"127.0.0.1:{free_port()}"
        self.heard = [heard for _, heard in parrots.values()]
        self.origin = stack.enter_context(endless_hls())
        listing = mediamtx(["found"])
        self.api = stack.enter_context(scripted_api(lambda _, query: listing("/v3/paths/list", query)))
        self.hook = stack.enter_context(Hook())
        self.mailbox, self.locked_mailbox = (
            stack.enter_context(Mailbox(authenticator=login, auth_require_tls=False))
            for login in (
                lambda *_: AuthResult(success=True),
                lambda *_: AuthResult(success=False, handled=False),
            )
        )


def channels(plant, peers):
    addresses = {"good": f"{peers.origin}/live.m3u8"}
    for kind, address in peers.failing.items():
        for scheme, path in (("http", "a.m3u8"), ("http", "a.flv"), ("rtsp", "a"), ("whep+http", "a")):
            addresses[f"{kind} {scheme} {path}"] = f"{scheme}://{address}/{path}"
    addresses["closed rtmp"] = f"rtmp://{peers.failing['closed']}/live/a"
    for name, url in addresses.items():
        yield plant.section("ChannelConfig", name=name, url=url)
    # Where both are given, the fields win over the URL's login.
    for scheme in ("http", "rtsp"):
        url = plant.url(f"{scheme}://{peers.failing['locked']}/unnamed-{scheme}", ("ChannelConfig", "url"))
        yield {"url": url}


def servers(plant, peers):
    play = f"{peers.origin}/{{name}}/live.m3u8"
    yield plant.section("ServerConfig", type="mediamtx", name="good", api=peers.api.url, play=play)
    kinds = ["srs", "ovenmediaengine", "nginx-rtmp", "go2rtc", "mediamtx", "ovenmediaengine"]
    for kind, (name, address) in zip(kinds, peers.failing.items(), strict=True):
        section = "VirtualHostConfig" if kind in ("srs", "ovenmediaengine") else "ServerConfig"
        yield plant.section(section, type=kind, name=name, api=f"http://{address}", play=play)


def notifiers(plant, peers):
    sections = ("WebhookConfig", "SlackConfig", "PagerDutyConfig", "AlertmanagerConfig")
    receivers = {"good": peers.hook.url} | {k: f"http://{peers.failing[k]}" for k in ("refusing", "garbling")}
    for section in sections:
        kind = section.removesuffix("Config").lower()
        for name, url in receivers.items():
            yield plant.section(section, type=kind, name=f"{name} {kind}", url=url)
    for name, mailbox in (("good", peers.mailbox), ("locked", peers.locked_mailbox)):
        yield plant.section("EmailConfig", **mailbox.notifier(name=f"{name} mail", username="ops"))


def full_config(plant, peers, folder):
    listed = plant.url(f"http://{peers.failing['refusing']}/a.m3u8", ("ChannelConfig", "url"))
    (folder / "list.m3u").write_text(f"#EXTM3U\n#EXTINF:-1,listed\n{listed}\n#EXTINF:-1,bad\nx{listed}\n")
    return {
        "auth": plant.section("Auth"),
        "sql_access": plant.section("SqlAccess", listen=f"127.0.0.1:{free_port()}"),
        "workers": 1,
        "channels": list(channels(plant, peers)),
        "channel_lists": [{"file": "list.m3u", "skip_bad": True}],
        "servers": list(servers(plant, peers)),
        "notifiers": list(notifiers(plant, peers)),
        "alerts": [{"name": "at-once", "when": "down", "for": 0}],
    }


@pytest.fixture(scope="module")
def peers():
    with ExitStack() as stack:
        yield Peers(stack)


def everything_served(collector, names):
    """Each page and each route that can be read, by its address."""
    addresses = {f"/{page.path}" for page in PAGES} | {"/openapi.json"}
    addresses |= {f"/api/v1/sla?format={each}" for each in get_args(Format)}
    for path, methods in collector.http.get("/openapi.json").json()["paths"].items():
        if "get" in methods and path != "/api/v1/live":
            addresses |= {path, *(f"{path}?channel={name}" for name in names if "/api/" in path)}
    served = {address: collector.http.get(address).content for address in addresses}
    with collector.http.stream("GET", "/api/v1/live") as feed:
        served["/api/v1/live"] = "".join(iter(feed.iter_lines().__next__, "event: ready"))
    return served


def command_lines(collector):
    lines = []
    for process in collector.family():
        with suppress(psutil.Error):
            lines += process.cmdline()
    return " ".join(lines)


def output(*arguments):
    done = gopwatch(*arguments, env=LOUDEST, timeout=300)
    return done.stdout + done.stderr


def test_a_field_that_is_named_like_a_secret_is_typed_as_one():
    named = {place for place in FIELDS if NAMED_LIKE_A_SECRET.search(place[1])}
    assert named - SECRET_FIELDS == NO_SECRETS


@pytest.mark.timeout(600)  # three commands, on a machine that may be busy
@pytest.mark.long
def test_no_secret_shows_anywhere(tmp_path, peers):
    plant = Planter()
    config = full_config(plant, peers, tmp_path)
    assert set(plant.places.values()) == SECRET_FIELDS - {("Config", "database")}  # it has a test of its own
    added = ("API", "url")
    with running(tmp_path, config=config, token=config["auth"]["admin_token"], env=LOUDEST) as collector:
        new = {"name": "added", "url": plant.url(f"http://{peers.failing['refusing']}/a.m3u8", added)}
        collector.http.post("/api/v1/channels", json=new).raise_for_status()
        for name in ("good", "found"):
            collector.wait_for_gops(name)
        failing = collector.channels().keys() - {"good", "found"}
        wait_for(lambda: failing <= {each["channel"] for each in collector.items("alerts")}, 120)
        wait_for(lambda: failing <= {each.get("channel") for each in peers.hook.bodies if "status" in each})
        wait_for(lambda: peers.mailbox.messages)

        def peers_in_trouble():
            monitor = collector.http.get("/api/v1/monitor").json()
            return all(e["error"] or "good" in e["name"] for e in monitor["servers"] + monitor["notifiers"])

        wait_for(peers_in_trouble)
        served = everything_served(collector, ["good", "refusing rtsp a"])
        assert b"refusing rtsp a" in served["/api/v1/sla?format=html"]
        plant.assert_none_in(**served, command_lines=command_lines(collector))

        place = ("--config", tmp_path / "gopwatch.yaml", "--data-dir", collector.data_dir)
        check = output("check", "--connect", *place)
        assert re.search(r"ok +channel good.*FAILED +channel refusing", check, re.S), check
        plant.assert_none_in(check=check, backup=output("db", "backup", tmp_path / "backup.zip", *place))
    plant.assert_none_in(log=collector.log)

    # Each receiver has its own secrets in the request's head, and PagerDuty its key in the body.
    for request in peers.hook.requests:
        head = plant.found_in(f"{request.path} {request.headers}")
        assert len({section for section, _ in head}) == 1
        assert plant.found_in(json.dumps(request.body)) <= {("PagerDutyConfig", "routing_key")}
    plant.assert_none_in(mail="".join(f"{each}{each.get_content()}" for each in peers.mailbox.messages))
    sent = plant.found_in(b"".join(request for heard in peers.heard for request in heard))
    assert sent >= {("ChannelConfig", key) for key in ("url", "token", "headers", "cookies")}

    # A channel that was added through the API has no other place for its login than the data directory.
    with ZipFile(tmp_path / "backup.zip") as backup:
        assert b"refusing rtsp a" in backup.read("states.jsonl")
        files = {f"backup/{name}": backup.read(name) for name in backup.namelist()}
    stored = (each for each in collector.data_dir.rglob("*") if each.is_file())
    files |= {str(each.relative_to(tmp_path)): each.read_bytes() for each in stored}
    for holder in ("data", "backup"):
        assert plant.found_in(files.pop(f"{holder}/state/channels.json")) == {added}
    for holder in ("data/state/channels.json", "backup.zip"):
        assert stat.S_IMODE((tmp_path / holder).stat().st_mode) == 0o600
    plant.assert_none_in(**files)


def test_the_password_of_an_outside_database_shows_nowhere(tmp_path, relay):
    plant = Planter()
    password, key_password = (plant.secret(("Config", "database")) for _ in range(2))
    config = {"database": f"{relay.url.replace('@', f':{password}@')}?sslpassword={key_password}"}
    with running(tmp_path, config=config, env=LOUDEST) as collector:
        relay.mode = "closed"
        collector.http.post("/api/v1/silences", json={"duration_s": 60})  # something to write
        wait_for(lambda: collector.http.get("/readyz").status_code == 503)
        served = everything_served(collector, ["any"])
        assert b"cannot reach the database" in served["/api/v1/monitor"]
        check = output("check", "--connect", "--config", tmp_path / "gopwatch.yaml", "--data-dir", tmp_path)
        assert "FAILED" in check
        relay.mode = "open"  # or the collector waits for it before it stops
    files = {str(each): each.read_bytes() for each in collector.data_dir.rglob("*") if each.is_file()}
    plant.assert_none_in(**served, **files, check=check, log=collector.log)


def test_a_mistake_in_a_secret_field_is_named_without_the_secret(tmp_path, peers):
    plant = Planter()
    config = full_config(plant, peers, tmp_path) | {"database": plant.secret(("Config", "database"))}
    entries = {(key, None): config[key] for key in ("auth", "sql_access")}
    entries |= {
        (key, e.get("type")): e for key in ("channels", "servers", "notifiers") for e in config[key][::-1]
    }
    messages = []
    for (section, _), entry in entries.items():
        for key, value in entry.items():
            secret = plant.secret((section, key))
            mistakes = (f"{secret}\n{secret}", f"x://{secret}:{secret}/@[", [[secret]], {"a b": secret})
            for mistake in mistakes if plant.found_in(json.dumps(value)) else ():
                wrong = entry | {key: mistake}
                document = {section: [wrong] if isinstance(config[section], list) else wrong}
                try:
                    load_config(write_config(tmp_path, document)).access()
                except UsageError as error:
                    messages.append(str(error))
    assert len(messages) > 100
    assert [each for each in messages if plant.found_in(each)] == []
