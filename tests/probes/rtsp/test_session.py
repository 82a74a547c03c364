"""What cameras do to a client, scripted."""

import asyncio
import base64
import hashlib
import logging
import re
import ssl
import struct
import traceback
from urllib.request import parse_http_list, parse_keqv_list

import pytest
from aiortc.rtp import RtcpPacket

from gopwatch.probes import datagrams
from gopwatch.probes.frames import Notice
from gopwatch.probes.rtsp import read_rtsp
from gopwatch.probes.sources import parse_source
from gopwatch.probes.transport import SourceError
from gopwatch.quality.errors import UsageError
from support.metering import records_of, total
from support.net import eventually, free_port
from support.rtp import count, rewritten, rtp
from support.rtsp import SDP, Camera, reply
from support.sink import RecordingSink

PASSWORD = "p@ss#1%41"
LOGIN = {"username": "view", "password": PASSWORD}


async def play(url, **options):
    sink = RecordingSink()
    await read_rtsp(parse_source(url, **options), sink)
    return sink


async def failure(url, **options):
    with pytest.raises(SourceError) as raised:
        await play(url, **options)
    return raised.value


def challenge(algorithm, nonce="n1"):
    return f'WWW-Authenticate: Digest realm="cam", nonce="{nonce}", qop="auth", algorithm={algorithm}'


def digest_used(request, nonce="n1"):
    """The algorithm with which a request proves the password, or None."""
    scheme, _, rest = request.headers.get("authorization", "").partition(" ")
    if scheme != "Digest":
        return None
    given = parse_keqv_list(parse_http_list(rest))

    def hashed(text):
        return hashlib.new(given["algorithm"].replace("-", ""), text.encode()).hexdigest()

    secret, target = hashed(f"view:cam:{PASSWORD}"), hashed(f"{request.method}:{request.url}")
    expected = hashed(f"{secret}:{nonce}:{given['nc']}:{given['cnonce']}:auth:{target}")
    return given["algorithm"] if given["response"] == expected else None


def guarded(*challenges, accepts=("MD5", "SHA-256")):
    return lambda request: None if digest_used(request) in accepts else reply(request, 401, challenges)


@pytest.mark.parametrize("transport", ["tcp", "udp"])
async def test_a_session_plays_to_its_goodbye_and_is_torn_down(packets, transport):
    async with Camera(packets) as camera:
        sink = await play(camera.url, rtsp_transport=transport)
        await eventually(lambda: not camera.open_connections)
    assert [each.method for each in camera.requests] == ["OPTIONS", "DESCRIBE", "SETUP", "PLAY", "TEARDOWN"]
    assert ("client_port" in camera.asked("SETUP")[0].headers["transport"]) == (transport == "udp")
    assert (len(sink.frames), count(sink.frames, "packets")) == (50, len(packets))


async def test_a_cancelled_session_is_torn_down(packets):
    async with Camera(packets, goodbye=False) as camera:
        reading = asyncio.create_task(play(camera.url))
        await eventually(lambda: camera.reports)
        reading.cancel()
        await eventually(lambda: not camera.open_connections and reading.cancelled())
    assert camera.requests[-1].method == "TEARDOWN"


@pytest.mark.parametrize(
    ("in_url", "fields"),
    [("view:p%40ss%231%2541@", {}), ("", LOGIN), ("view:p@ss#1%2541@", {})],
    ids=["encoded", "field", "raw"],
)
async def test_r1_a_password_with_special_characters_is_decoded_once(packets, in_url, fields):
    async with Camera(packets, script=guarded(challenge("MD5"))) as camera:
        assert len((await play(camera.url.replace("//", f"//{in_url}"), **fields)).frames) == 50
    assert {each.url for each in camera.asked("DESCRIBE")} == {camera.url}


def test_r1_a_raw_slash_in_a_password_dials_nothing():
    with pytest.raises(UsageError, match="percent-encode"):
        parse_source("rtsp://view:12/34@127.0.0.1/live")


@pytest.mark.parametrize(
    "offered", [["SHA-256"], ["MD5", "SHA-256"], ["SHA-256", "MD5"], ["SHA-1", "SHA-256"]], ids="+".join
)
async def test_r2_the_strongest_digest_is_used(packets, offered):
    script = guarded('WWW-Authenticate: Basic realm="cam"', *map(challenge, offered))
    async with Camera(packets, script=script) as camera:
        await play(camera.url, **LOGIN)
    assert [digest_used(each) for each in camera.requests] == [None] + ["SHA-256"] * 5


async def test_r2_an_unsupported_algorithm_is_named():
    async with Camera(script=guarded(challenge("SHA-1"))) as camera:
        assert "algorithm SHA-1, which is not supported" in str(await failure(camera.url, **LOGIN))


async def test_r2_a_camera_that_offers_sha_256_but_takes_only_md5(packets):
    async with Camera(
        packets, script=guarded(challenge("SHA-256"), challenge("MD5"), accepts=["MD5"])
    ) as camera:
        assert len((await play(camera.url, **LOGIN)).frames) == 50


async def test_a_wrong_password_is_tried_once_and_never_in_the_clear():
    async with Camera(script=guarded(challenge("MD5"), 'WWW-Authenticate: Basic realm="cam"')) as camera:
        assert "refused the login" in str(await failure(camera.url, username="view", password="wrong"))
        assert [each.headers.get("authorization", "")[:6] for each in camera.requests] == ["", "Digest"]
        assert "no username and password are set" in str(await failure(camera.url))


async def test_a_camera_that_changes_its_nonce_after_each_request(packets):
    def script(request):
        nonce = f"n{len({each.method for each in camera.requests})}"
        return None if digest_used(request, nonce) else reply(request, 401, [challenge("MD5", nonce)])

    async with Camera(packets, script=script) as camera:
        assert len((await play(camera.url, **LOGIN)).frames) == 50


async def test_a_camera_that_hangs_up_after_a_challenge(packets):
    def script(request):
        if digest_used(request):
            return None
        asyncio.get_running_loop().call_soon(camera.writer.close)
        return reply(request, 401, [challenge("MD5")])

    async with Camera(packets, script=script) as camera:
        assert len((await play(camera.url, **LOGIN)).frames) == 50


async def keep_alives(camera, how_many, **options):
    """Plays until so many keep-alives have come. Gives them, and the sink."""
    sink, session = RecordingSink(), ("GET_PARAMETER", "OPTIONS")
    reading = asyncio.create_task(read_rtsp(parse_source(camera.url, **options), sink))

    def sent():
        return [each for each in camera.requests if each.method in session and "session" in each.headers]

    await eventually(lambda: len(sent()) >= how_many or reading.done())
    assert not reading.done()
    reading.cancel()
    await asyncio.wait([reading])
    return sent(), sink


@pytest.mark.parametrize("method", ["GET_PARAMETER", "OPTIONS"])
async def test_r3_keep_alive_comes_at_half_the_timeout_by_the_advertised_method(packets, method, monkeypatch):
    waits, sleep = [], asyncio.sleep

    async def hurried(seconds):
        waits.append(seconds)
        await sleep(min(seconds, 0.05))

    monkeypatch.setattr(asyncio, "sleep", hurried)
    async with Camera(packets, goodbye=False) as camera:
        camera.session, camera.public = "Session: 5eed; timeout=15", f"DESCRIBE, SETUP, PLAY, {method}"
        sent, _ = await keep_alives(camera, 2)
    assert {(each.method, each.headers["session"]) for each in sent} == {(method, "5eed")}
    assert 5 < max(waits) <= 7.5


@pytest.mark.parametrize("answer", ["400 with the previous CSeq", "none"])
async def test_r4_a_refused_keep_alive_switches_method_and_keeps_the_stream(packets, answer):
    def script(request):
        if request.method == "GET_PARAMETER":
            return b"" if answer == "none" else reply(request, 400, cseq=int(request.headers["cseq"]) - 1)
        return None

    async with Camera(packets, script=script, speed=1, goodbye=False) as camera:
        camera.session = "Session: 5eed;timeout=1"
        sent, sink = await keep_alives(camera, 3)
    assert [each.method for each in sent[:3]] == ["GET_PARAMETER", "OPTIONS", "OPTIONS"]
    assert ([each.kind for each in sink.of(Notice)], camera.connections) == (["keep_alive"], 1)


@pytest.mark.parametrize("sets", [None, "", ",", "!!not base64,=", "Z/////8=,aP//", "Z0IAHpWoKA9k,aM44gA=="])
async def test_r5_parameter_sets_in_band_replace_missing_bad_or_stale_ones(packets, sets):
    sdp = SDP if sets is None else f"{SDP}a=fmtp:96 sprop-parameter-sets={sets}\r\n"
    async with Camera([each for each in packets if each.arrival > 0.5], sdp=sdp) as camera:
        [record] = records_of((await play(camera.url)).items["main"])
    assert (record.width, record.frames, record.keyframes, record.frames_damaged) == (320, 25, 1, 0)


@pytest.mark.parametrize("clock", ["sender report", "rtp"])
async def test_r6_a_clock_that_steps_back_keeps_the_session_and_the_timeline(packets, clock):
    def sender_report(seconds, due):
        return packets[0]._replace(
            data=struct.pack("!BBHIQIII", 0x80, 200, 6, 0x1234, seconds << 32, 0, 0, 0), arrival=due
        )

    first, second = (
        [each for each in packets if each.arrival < 1],
        [each for each in packets if each.arrival >= 1],
    )
    if clock == "rtp":
        second = [rewritten(each, timestamp=-270_000) for each in second]
    async with Camera([sender_report(1000, 0), *first, sender_report(998, 1), *second]) as camera:
        sink = await play(camera.url)
    assert sorted(frame.pts for frame in sink.frames) == pytest.approx([each / 25 for each in range(50)])
    assert [each.kind for each in sink.of(Notice)] == ["timestamp_jump"] * (clock == "rtp")
    assert camera.connections == 1


@pytest.mark.parametrize("transport", ["tcp", "udp"])
async def test_r7_play_without_media_fails_and_closes(transport):
    async with Camera(goodbye=False) as camera:
        error = await failure(camera.url, timeout_s=1, rtsp_transport=transport)
        await eventually(lambda: not camera.open_connections)
    assert "accepted PLAY but sent no media in 1 s" in str(error)
    assert ("firewall" in str(error)) == (transport == "udp")
    assert camera.requests[-1].method == "TEARDOWN"


async def test_r8_no_failure_shows_the_password(caplog):
    caplog.set_level(logging.DEBUG)
    secret = "s3cr%40t"

    def echo(request):
        return f"RTSP/1.0 500 {request.url} {secret}\r\nCSeq: {request.headers['cseq']}\r\n\r\n".encode()

    def redirect(request):
        return reply(request, 302, [f"Location: rtsp://view:{secret}@127.0.0.1:99999/?pw={secret}"])

    errors = [await failure(f"rtsp://view:{secret}@127.0.0.1:{free_port()}/live?pw={secret}")]
    for script in (echo, redirect, guarded('WWW-Authenticate: Basic realm="cam"')):
        async with Camera(script=script) as camera:
            errors.append(await failure(camera.url.replace("//", f"//view:{secret}@") + f"?pw={secret}"))
    shown = "".join("".join(traceback.format_exception(each)) for each in errors) + caplog.text
    assert "refused the connection" in shown
    assert "s3cr" not in shown
    assert base64.b64encode(b"view:s3cr@t").decode() not in shown


@pytest.mark.parametrize("host", ["127.0.0.1", "127.0.0.2"])
async def test_a_redirect_takes_the_login_along_only_to_the_same_host(packets, host):
    async with (
        Camera(packets, script=guarded(challenge("MD5")), host=host) as edge,
        Camera(script=lambda request: reply(request, 302, [f"Location: {edge.url}"])) as origin,
    ):
        options = LOGIN | {"headers": {"X-Key": "key"}}
        if host == origin.host:
            assert len((await play(origin.url, **options)).frames) == 50
        else:
            assert "not given the login" in str(await failure(origin.url, token="token", **options))
            assert [sorted(each.headers) for each in edge.requests] == [["cseq", "user-agent"]]


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        (lambda request: reply(request, 302, ["Location: /again"]), "redirects more than 5 times"),
        (lambda request: reply(request, 404), r"no stream at this path \(404 to DESCRIBE\)"),
        (lambda request: b"HTTP/1.1 400 Bad Request\r\n\r\n", "is a web server"),
        (lambda request: reply(request, body="m=audio 0 RTP/AVP 8"), "audio only"),
        (lambda request: reply(request, 461) if request.method == "SETUP" else None, "neither over TCP nor"),
        (lambda request: reply(request, 453) if request.method == "PLAY" else None, "no bandwidth left"),
    ],
)
async def test_a_refusal_is_named(script, reason):
    async with Camera(script=script) as camera:
        assert re.search(reason, str(await failure(camera.url)))


async def test_a_server_that_drips_bytes_hits_the_deadline():
    async with Camera(script=lambda request: b"RTSP/1.0 200 OK\r\nX-Slow: ") as camera:
        reading = asyncio.create_task(failure(camera.url, timeout_s=0.5))
        await eventually(lambda: camera.requests or reading.done())
        await eventually(lambda: reading.done() or camera.writer.write(b"x"))
    assert "did not answer OPTIONS in 0.5 s" in str(await reading)


async def test_a_flood_is_refused(monkeypatch):
    monkeypatch.setattr(datagrams, "MAX_PACKETS_PER_S", 100)
    async with Camera([(rtp(number, 0, b""), 0, 0) for number in range(2000)]) as camera:
        assert "more than 100 packets" in str(await failure(camera.url))


@pytest.mark.parametrize("transport", ["tcp", "udp"])
async def test_a_connection_that_closes_without_goodbye_is_a_failure(packets, transport):
    async with Camera(packets, goodbye=False) as camera:
        sink = RecordingSink()
        reading = asyncio.create_task(read_rtsp(parse_source(camera.url, rtsp_transport=transport), sink))
        await eventually(lambda: len(sink.frames) == 50)
        camera.writer.close()
        with pytest.raises(SourceError, match="closed the connection"):
            await reading


@pytest.mark.parametrize(("preferred", "refused"), [("udp", "client_port"), ("tcp", "interleaved")])
async def test_the_other_transport_is_used_where_one_is_refused(packets, preferred, refused):
    def script(request):
        return reply(request, 461) if refused in request.headers.get("transport", "") else None

    async with Camera(packets, script=script) as camera:
        assert len((await play(camera.url, rtsp_transport=preferred)).frames) == 50


async def test_a_track_url_with_the_query_at_its_end_is_tried_too(packets):
    def script(request):
        return (
            reply(request, 404)
            if request.method == "SETUP" and not request.url.endswith("/track1?k=1")
            else None
        )

    async with Camera(packets, script=script) as camera:
        assert len((await play(camera.url + "?k=1")).frames) == 50


async def test_media_before_the_reply_garbage_and_a_request_of_the_server(packets):
    def script(request):
        if request.method != "PLAY":
            return None
        camera.send(packets[0].data)
        camera.start_playing()
        return reply(request) + b"\x17stray" + b"OPTIONS * RTSP/1.0\r\nCSeq: 77\r\n\r\n"

    async with Camera(packets[1:], script=script) as camera:
        sink = await play(camera.url)
    assert (count(sink.frames, "packets"), [each.kind for each in sink.of(Notice)]) == (
        len(packets),
        ["rtsp_garbage"],
    )
    assert camera.asked("RTSP/1.0")[0].headers["cseq"] == "77"


async def test_a_goodbye_before_any_keyframe_is_no_orderly_end(packets):
    async with Camera(packets[-3:]) as camera:
        with pytest.raises(SourceError, match="the server ended the stream before it could play"):
            await read_rtsp(parse_source(camera.url), RecordingSink())


async def test_a_slow_sink_loses_nothing_over_tcp(packets, monkeypatch):
    class SlowSink(RecordingSink):
        async def send(self, rendition, items):
            await asyncio.sleep(0.4)
            await super().send(rendition, items)

    monkeypatch.setattr(datagrams, "MAX_QUEUED_BYTES", 1_000_000)  # its half must hold one read of 256 KiB
    laps = [
        rewritten(each, sequence=n * len(packets), timestamp=n * 180_000)
        for n in range(100)
        for each in packets
    ]
    assert sum(len(each.data) for each in laps) > 2 * datagrams.MAX_QUEUED_BYTES
    async with Camera(laps, speed=10**6) as camera:
        await read_rtsp(parse_source(camera.url), sink := SlowSink())
    assert [count(sink.frames, name) for name in ("packets", "packets_lost", "packets_dropped")] == [
        len(laps),
        0,
        0,
    ]


@pytest.mark.parametrize("transport", ["tcp", "udp"])
async def test_receiver_reports_tell_the_loss(packets, transport):
    def blocks():
        reports = [RtcpPacket.parse(data)[0] for data in camera.reports if data[1] == 201]
        return [block for report in reports for block in report.reports if block.packets_lost]

    async with Camera(packets[:20] + packets[22:], goodbye=False) as camera:
        camera.session = "Session: 5eed;timeout=1"
        sink = RecordingSink()
        reading = asyncio.create_task(read_rtsp(parse_source(camera.url, rtsp_transport=transport), sink))
        block = (await eventually(blocks))[0]
        reading.cancel()
        await asyncio.wait([reading])
    assert (block.ssrc, block.packets_lost, block.highest_sequence) == (0x1234, 2, 999 + len(packets))
    assert total(records_of(sink.items["main"]), "packets_lost") == 2


async def test_tls_is_verified_unless_that_is_turned_off(packets, certificate):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate)
    async with Camera(packets, tls=context) as camera:
        assert "certificate" in str(await failure(camera.url))
        assert not camera.requests
        assert len((await play(camera.url, verify_tls=False, rtsp_transport="udp")).frames) == 50
    assert "interleaved" in camera.asked("SETUP")[0].headers["transport"]
