import hmac
import re
import socket
import ssl
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest
from fastapi.routing import iter_route_contexts

from gopwatch.dashboards import certificate, guard, server, throttle
from gopwatch.dashboards.access import SESSION_COOKIE, SESSION_S, Access
from gopwatch.dashboards.assets import PLOTLY_URL
from gopwatch.dashboards.server import listen
from gopwatch.quality.errors import GopwatchError, UsageError
from support import needs
from support.net import wait_for
from support.site import ADMIN_TOKEN, DOWN_AT_ONCE, LOCKED, READ_TOKEN, channel, running_site

LOGIN_FORM = ("/login", "/static/base.css", "/static/theme.js", "/static/icon.svg")
OPEN = dict.fromkeys(("/healthz", "/readyz", *LOGIN_FORM), 200) | {"/logout": 303}


def bearer(token):
    return {"authorization": f"Bearer {token}"}


def routes(site):
    """Every method and path in the application's route table, hidden ones and each static file included."""
    for route in iter_route_contexts(site.app.routes):
        if route.methods:
            yield from ((method, re.sub("{.*?}", "origin", route.path)) for method in route.methods)
        else:
            files = Path(route.app.directory).iterdir()  # any other mount, or a WebSocket, fails here
            yield from (("GET", f"{route.path}/{each.name}") for each in files)
    yield "GET", "/nothing"


def log_in(site, token):
    return site.http.post("/login", data={"token": token})


def raw_reply(site, request):
    with socket.create_connection(("127.0.0.1", site.port), timeout=60) as connection:
        connection.sendall(request)
        return connection.recv(4096)


def test_nothing_but_the_health_checks_and_the_login_form_answers_without_a_token(locked_site, monkeypatch):
    monkeypatch.setattr(throttle, "GUESS_S", 0)
    locked_site.publish(*channel("secret-channel"))
    strangers = [
        {},
        {"accept": "text/html"},
        bearer(ADMIN_TOKEN[:-1]),
        {"cookie": f"{SESSION_COOKIE}=9999999999.0"},
    ]
    answered = {}
    found = set(routes(locked_site))
    assert found >= {("POST", "/api/v1/silences"), ("GET", "/openapi.json"), ("GET", "/static/wall.js")}
    for method, path in found:
        for headers in strangers:
            reply = locked_site.http.request(method, path, headers=headers)
            assert "secret-channel" not in reply.text
            if reply.status_code != 401:
                answered[path] = reply.status_code
    assert answered == OPEN


def test_an_open_path_opens_no_other(locked_site):
    for path in (b"/healthz/../metrics", b"/static/base.css/../wall.js", b"//metrics", b"/metrics?/healthz"):
        assert b" 401 " in raw_reply(locked_site, b"GET %s HTTP/1.1\r\nHost: localhost\r\n\r\n" % path)


@pytest.mark.parametrize("by_cookie", [False, True])
def test_the_read_token_reads_and_cues_and_changes_nothing(database, tmp_path, by_cookie):
    with running_site(database, tmp_path, access=LOCKED, alerts=DOWN_AT_ONCE) as site:
        site.publish(*channel("a", "down", origin="api"))
        (alert,) = wait_for(site.alerts.firing)
        new = {"duration_s": 600, "channels": ["b"]}
        silence = site.http.post("/api/v1/silences", json=new, headers=bearer(ADMIN_TOKEN)).json()
        changes = {
            ("POST", "/api/v1/channels"): {"json": {"name": "b", "url": "rtsp://cam.example/1"}},
            ("DELETE", "/api/v1/channels"): {"params": {"channel": "a"}},
            ("POST", "/api/v1/alerts/acknowledge"): {"json": {"id": alert.id}},
            ("POST", "/api/v1/silences"): {"json": new},
            ("DELETE", "/api/v1/silences"): {"params": {"id": silence["id"]}},
        }

        def state():
            return site.on_loop(
                lambda: [[*site.board.channels], site.alerts.firing(), site.alerts.silences()]
            )

        before, refused = state(), set()
        cookie = {"cookie": f"{SESSION_COOKIE}={LOCKED.new_session('read', time.time())}"}
        for route in set(routes(site)) - {("POST", "/login"), ("GET", f"/{PLOTLY_URL}")}:
            headers = cookie if by_cookie else bearer(READ_TOKEN)
            with site.http.stream(*route, headers=headers, **changes.get(route, {})) as reply:
                assert reply.status_code != 401, route
                if reply.status_code == 403:
                    refused.add(route)
        assert (refused, state()) == (set(changes), before)
        for route, request in changes.items():
            assert site.http.request(*route, headers=bearer(ADMIN_TOKEN), **request).is_success, route


def test_every_check_of_a_token_or_cookie_takes_constant_time(monkeypatch):
    compared = []
    monkeypatch.setattr(hmac, "compare_digest", lambda *pair: compared.append([*map(len, pair)]))
    cookie = LOCKED.new_session("admin", now=0)
    for offered in ("", "a", ADMIN_TOKEN, READ_TOKEN, cookie, "x" * 5000):
        compared.clear()
        # Nothing else can say yes, and it sees the same lengths whatever is offered.
        assert (LOCKED.role_of_token(offered), LOCKED.role_of_session(offered, now=0)) == (None, None)
        assert compared == [[32, 32]] * 4


def test_guesses_by_any_door_are_slowed_down_and_the_operator_still_gets_in(locked_site, monkeypatch):
    http, waits = locked_site.http, []
    monkeypatch.setattr(throttle, "FREE_GUESSES", 0)
    monkeypatch.setattr(throttle, "GUESS_S", 1000)
    monkeypatch.setattr(throttle, "LONGEST_WAIT_S", 10**6)

    async def sleep(seconds):
        waits.append(round(seconds / 1000))

    monkeypatch.setattr(throttle, "asyncio", SimpleNamespace(sleep=sleep))
    guesses = [
        log_in(locked_site, "guess"),
        http.get("/metrics", headers=bearer("guess")),
        http.get("/metrics", headers={"cookie": f"{SESSION_COOKIE}=9999999999.guess"}),
        http.post("/api/v1/hooks/origin?token=guess"),
    ]
    assert ([each.status_code for each in guesses], waits) == ([401] * 4, [1, 2, 3])
    assert (http.get("/healthz").status_code, http.get("/login").status_code, len(waits)) == (200, 200, 3)
    assert http.get("/metrics", headers=bearer(READ_TOKEN)).status_code == 200
    assert log_in(locked_site, ADMIN_TOKEN).status_code == 303
    assert waits[3:] == [4, 4]


def test_a_token_in_the_url_counts_for_hooks_alone(locked_site):
    assert locked_site.http.post(f"/api/v1/hooks/origin?token={READ_TOKEN}").status_code == 200
    assert locked_site.http.get(f"/api/v1/channels?token={READ_TOKEN}").status_code == 401


def test_signing_in_sets_a_cookie_that_does_not_hold_the_token(locked_site):
    http = locked_site.http
    assert log_in(locked_site, "wrong é").status_code == 401
    reply = http.post("/login", data={"token": f" {READ_TOKEN}\n", "next": "channel?name=a%2Fb"})
    assert reply.headers["location"] == "./channel?name=a%2Fb"
    cookie = reply.headers["set-cookie"]
    assert READ_TOKEN not in cookie
    assert {"HttpOnly", "SameSite=lax"} <= set(cookie.split("; "))
    assert http.get("/api/v1/channels").status_code == 200
    assert http.delete("/api/v1/channels?channel=a").status_code == 403
    http.post("/logout")
    assert http.get("/api/v1/channels").status_code == 401


def test_signing_in_leads_to_no_other_site(locked_site):
    for target in ("//evil.example", "https://evil.example", "\\\\evil.example", "../other", "a\r\nx: y"):
        reply = locked_site.http.post("/login", data={"token": READ_TOKEN, "next": target})
        assert reply.headers["location"] == "./"


def test_a_session_ends_with_its_time_or_its_token_and_cannot_be_altered():
    cookie = LOCKED.new_session("read", now=1000)
    assert LOCKED.role_of_session(cookie, now=2000) == "read"
    assert LOCKED.role_of_session(cookie, now=1001 + SESSION_S) is None
    assert LOCKED.role_of_session(f"9{cookie}", now=2000) is None
    assert Access(admin_token=ADMIN_TOKEN, read_token="x" * 16).role_of_session(cookie, now=2000) is None


def test_host_and_origin(database, tmp_path):
    access = Access(public_url="https://mon.example/qoe", allowed_hosts=("gopwatch",))
    with running_site(database, tmp_path, access=access) as site:

        def accepted(**headers):
            return site.http.post("/api/v1/hooks/origin", headers=headers).status_code == 200

        for host in ("localhost:8470", "[::1]:8470", "192.0.2.7", "MON.example", "gopwatch:8470"):
            assert accepted(host=host), host
        for host in ("evil.example", "localhost.evil.example", "evil.example@localhost", "[", ""):
            assert not accepted(host=host), host
        for origin in (site.url, "https://mon.example"):
            assert accepted(origin=origin), origin
        for origin in (
            "https://evil.example",
            "null",
            "http://127.0.0.1:1",
            "https://mon.example.evil.example",
        ):
            assert not accepted(origin=origin), origin
        assert site.http.get("/", headers={"host": "evil.example", "accept": "text/html"}).status_code == 403


def test_a_body_that_is_too_large_or_too_slow_is_refused(site, monkeypatch):
    head = b"POST /api/v1/channels HTTP/1.1\r\nHost: localhost\r\n"
    assert b" 413 " in raw_reply(site, head + b"Content-Length: 1000000000\r\n\r\n")
    assert b" 413 " in raw_reply(site, head + b"Transfer-Encoding: chunked\r\n\r\n10001\r\n" + b"x" * 0x10001)
    monkeypatch.setattr(guard, "BODY_DEADLINE_S", 0.05)
    assert b" 408 " in raw_reply(site, head + b"Content-Length: 10\r\n\r\n{")


def test_a_connection_that_sends_no_whole_request_is_closed_and_a_live_feed_is_not(site, monkeypatch):
    monkeypatch.setattr(server, "REQUEST_DEADLINE_S", 1)
    half = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n"
    with ExitStack() as stack:
        feed = stack.enter_context(site.http.stream("GET", "/api/v1/live"))
        silent, slow, slow_later = (
            stack.enter_context(socket.create_connection(("127.0.0.1", site.port), timeout=60))
            for _ in range(3)
        )
        slow.sendall(half)
        slow_later.sendall(half + b"\r\n")
        assert b" 200 " in slow_later.recv(4096)
        slow_later.sendall(half)
        for connection in (silent, slow, slow_later):
            while connection.recv(4096):
                pass
        site.publish(*channel("news"))
        assert "event: channels" in feed.iter_lines()


def test_every_reply_has_the_strict_policy(locked_site):
    for path, headers in (("/", bearer(READ_TOKEN)), ("/", {}), ("/login", {}), ("/x", bearer(READ_TOKEN))):
        policy = locked_site.http.get(path, headers=headers).headers["content-security-policy"]
        assert "default-src 'none'; script-src 'self';" in policy
        assert "unsafe" not in policy


def test_no_script_builds_html_from_text():
    for script in (needs.ROOT / "dashboards/static").glob("*.js"):
        assert not re.search(r"innerHTML|outerHTML|insertAdjacentHTML|document\.write", script.read_text()), (
            script
        )


def test_an_address_that_others_reach_needs_a_token():
    for host in ("0.0.0.0", "::", "192.0.2.7", "mon.example"):
        with pytest.raises(UsageError, match="needs a token"):
            Access().check_listen(host)
        LOCKED.check_listen(host)
        Access(anonymous=True).check_listen(host)
    for host in ("127.0.0.1", "::1", "localhost"):
        Access().check_listen(host)


@pytest.mark.parametrize("token", ["", "short", "sixteen chars with spaces", READ_TOKEN])
def test_weak_tokens_are_refused_and_not_shown(token):
    with pytest.raises(UsageError) as refusal:
        Access(admin_token=token, read_token=READ_TOKEN)
    assert not token or token not in str(refusal.value)


def test_a_port_in_use_is_named():
    with listen("127.0.0.1", 0, Access()) as first, pytest.raises(GopwatchError, match="the port is in use"):
        listen("127.0.0.1", first.getsockname()[1], Access())


def make_certificate(folder):
    files = {"certificate": folder / "certificate.pem", "key": folder / "key.pem"}
    make = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost"
    command = [needs.program("openssl"), *make.split(), "-out", files["certificate"], "-keyout", files["key"]]
    subprocess.run(command, check=True, capture_output=True)
    return files


def test_over_tls_the_cookie_is_secure(database, tmp_path):
    with running_site(database, tmp_path, access=LOCKED, **make_certificate(tmp_path)) as site:
        assert "Secure" in log_in(site, READ_TOKEN).headers["set-cookie"]


def test_a_renewed_certificate_is_served_once_its_key_is_there_too(
    database, tmp_path, tmp_path_factory, monkeypatch, caplog
):
    monkeypatch.setattr(certificate, "LOOK_EVERY_S", 0.05)
    files, renewed = make_certificate(tmp_path), make_certificate(tmp_path_factory.mktemp("renewed"))
    old, new = (each["certificate"].read_text() for each in (files, renewed))
    with running_site(database, tmp_path, **files) as site:
        renewed["certificate"].replace(files["certificate"])
        wait_for(lambda: "the old certificate stays" in caplog.text)
        assert ssl.get_server_certificate(("127.0.0.1", site.port)) == old
        renewed["key"].replace(files["key"])
        wait_for(lambda: ssl.get_server_certificate(("127.0.0.1", site.port)) == new)
