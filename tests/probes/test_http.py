import asyncio
import base64
import datetime
import gzip
import ipaddress
import ssl

import pytest
from aiohttp import web
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from gopwatch.probes.connecting import tls_context
from gopwatch.probes.http import MAX_COOKIES, HttpClient
from gopwatch.probes.transport import Source, SourceError
from support.hls import Origin, playlist, read, redirect
from support.net import free_port
from support.stepped import stepped

SECRETS = {"headers": {"X-Key": "hunter2"}, "cookies": {"pass": "hunter2"}}


async def get(url, limit=1 << 20, **options):
    async with HttpClient(Source(url=url, **options)) as http:
        return (await http.get(url, "the thing", limit=limit, deadline_s=20))[0]


@pytest.mark.parametrize(
    ("login", "header"),
    [
        (
            {"username": "zoë", "password": "p@ss:1"},
            "Basic " + base64.b64encode("zoë:p@ss:1".encode()).decode(),
        ),
        ({"token": "hunter2"}, "Bearer hunter2"),
    ],
)
@stepped
async def test_secrets_go_to_the_configured_host_and_to_no_other(login, header):
    async with Origin() as other, Origin({"/s1.ts": redirect(other.url("/s1.ts"))}) as home:
        home.answers["/live.m3u8"] = playlist([0, 1, other.url("/s2.ts"), 3], ended=True)
        assert (await read(home.url(), **login, **SECRETS)).segments() == [0, 1, 2, 3]
    sent = {
        (each.headers["Authorization"], each.headers["X-Key"], each.headers["Cookie"])
        for each in home.requests
    }
    assert sent == {(header, "hunter2", "pass=hunter2")}
    assert len(other.requests) == 2
    assert not {"Authorization", "X-Key", "Cookie"} & {
        name for each in other.requests for name in each.headers
    }


@stepped
async def test_a_signed_url_is_sent_as_it_is_written():
    async with Origin({"*": "ok"}) as origin:
        await get(origin.url("/a%2Fb//c=d/é f?acl=%2f*~x%3D&sig=a+b%2B"))
    assert origin.requests[0].target == "/a%2Fb//c=d/%C3%A9%20f?acl=%2f*~x%3D&sig=a+b%2B"


@pytest.mark.parametrize(
    ("location", "message"),
    [
        ("/again", "more than 10 times"),
        ("file:///absent", "not http://"),
        ("http://127.0.0.1:x/", "not a valid"),
    ],
)
@stepped
async def test_redirects_that_lead_nowhere(location, message):
    async with Origin({"*": redirect(location)}) as origin:
        with pytest.raises(SourceError, match=message):
            await get(origin.url())


async def endless(request):
    response = web.StreamResponse()
    await response.prepare(request)
    while True:
        await response.write(bytes(1 << 16))


async def dripping(request):
    response = web.StreamResponse()
    await response.prepare(request)
    while True:
        await response.write(b"#")
        await asyncio.sleep(1)


async def dripping_headers(request):
    request.transport.write(b"HTTP/1.1 200 OK\r\nX: ")
    while True:
        request.transport.write(b"x")
        await asyncio.sleep(1)


def raw(data):
    def answer(request):
        request.transport.write(data)
        request.transport.close()
        return 200

    return answer


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (bytes(2 << 20), "larger than the limit of 1 MB"),
        (endless, "larger than the limit of 1 MB"),
        (
            lambda _: web.Response(body=gzip.compress(bytes(20 << 20)), headers={"Content-Encoding": "gzip"}),
            "larger than the limit of 1 MB",
        ),
        (dripping, "did not arrive within 20 s"),
        (dripping_headers, "did not arrive within 20 s"),
        (lambda _: asyncio.sleep(99), "did not answer in time"),
        (lambda _: web.Response(headers={"X": "x" * 40_000}), "headers are too large"),
        (raw(b"SSH-2.0\r\n\r\n"), "not HTTP"),
        (raw(b""), "closed the connection"),
        (raw(b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf"), "cut short"),
        (599, r"failed to give the thing \(HTTP 599\)"),
    ],
    ids=range(11),
)
@stepped
async def test_a_bad_reply_is_named_without_the_url(answer, message):
    async with Origin({"*": answer}) as origin:
        with pytest.raises(SourceError, match=message) as raised:
            await get(origin.url("/hunter2?token=hunter2"))
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize("head", [b"#EXTM3U\n", b"\x47\x1f\xff\x10".ljust(188) * 20], ids=["playlist", "ts"])
@stepped
async def test_a_source_that_drips_hits_a_deadline(head):
    async def answer(request):
        request.transport.write(b"HTTP/1.1 200 OK\r\n\r\n" + head)
        while True:
            request.transport.write(b"#")
            await asyncio.sleep(1)

    async with Origin({"*": answer}) as origin:
        with pytest.raises(SourceError, match=r"within 20 s|too slowly"):
            await read(origin.url())
        assert origin.now < 25


async def test_a_closed_port_and_a_header_with_a_line_break():
    port = free_port()
    with pytest.raises(SourceError, match=f"127.0.0.1:{port} refused the connection"):
        await get(f"http://127.0.0.1:{port}/")
    async with Origin({"*": "ok"}) as origin:
        with pytest.raises(SourceError, match="is not valid"):
            await get(origin.url(), headers={"X": "a\r\nInjected: 1"})
    assert not origin.requests


@stepped
async def test_cookies_with_ever_new_names_do_not_pile_up():
    def answer(request):
        return web.Response(headers={"Set-Cookie": f"c{len(origin.requests)}=1"})

    async with Origin({"*": answer}) as origin, HttpClient(Source(url=origin.url())) as http:
        for _ in range(MAX_COOKIES + 20):
            await http.get(origin.url(), "it", limit=1, deadline_s=9)
    names = {pair.partition("=")[0] for pair in origin.requests[-1].headers["Cookie"].split("; ")}
    assert names == {f"c{number}" for number in range(20, MAX_COOKIES + 20)}


@pytest.fixture
def certificate(tmp_path):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name = x509.Name.from_rfc4514_string("CN=test")
    day = datetime.timedelta(days=1)
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    pem = serialization.Encoding.PEM
    (path := tmp_path / "server.pem").write_bytes(
        builder.add_extension(address, critical=False).sign(key, hashes.SHA256()).public_bytes(pem)
        + key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return str(path)


async def test_tls_options(certificate):
    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    server.load_cert_chain(certificate)
    async with Origin({"*": "ok"}, tls=server) as origin:
        assert await get(origin.url(), ca_file=certificate) == b"ok"
        assert await get(origin.url(), verify_tls=False) == b"ok"
        with pytest.raises(SourceError, match=r"certificate of .* is not trusted: self.signed"):
            await get(origin.url())
        with pytest.raises(SourceError, match="is missing or holds no PEM certificate"):
            await get(origin.url(), ca_file=certificate + ".absent")
    async with Origin() as plain:
        with pytest.raises(SourceError, match="TLS handshake"):
            await get(plain.url().replace("http", "https"))


def test_channels_share_their_tls_context():
    assert tls_context(Source(url="a")) is tls_context(Source(url="b"))
    assert tls_context(Source(url="a")) is not tls_context(Source(url="a", verify_tls=False))
