"""What real packagers and CDNs do to an HLS client, on a stepped clock."""

import itertools

import pytest
from aiohttp import web

from gopwatch.probes.frames import Discontinuity, Notice, SegmentEnd, Stall
from gopwatch.probes.transport import SourceError
from support.hls import (
    SEGMENT_FRAMES,
    encrypted,
    gop,
    in_turn,
    master,
    number_in,
    numbered_segment,
    playlist,
    read,
    redirect,
    segment,
    serving,
    window,
)
from support.metering import measure, notices_in, records_in, total
from support.mpegts import PMT_PID, VIDEO_PID, Muxer
from support.stepped import stepped

KEY = bytes(range(16))


def kinds(sink):
    return [mark.kind for mark in sink.of(Discontinuity)]


def measured(sink):
    outputs = measure(sink.items["main"], depth="full")
    return records_in(outputs), notices_in(outputs)


@stepped
async def test_h1_a_media_sequence_that_goes_back_is_one_restart():
    reloads = in_turn(window(1400), window(1401), window(2, 5), window(3, 5), window(4, 5, ended=True))
    async with serving({"/live.m3u8": reloads}) as origin:
        sink = await read(origin.url())
    assert sink.segments() == [1400, 1401, 1402, 1403, 4, 5, 6, 7, 8]
    assert [notice.kind for notice in measured(sink)[1]] == ["restart"]
    assert [frame.position.split(":")[0] for frame in sink.frames[::SEGMENT_FRAMES]] == ["0"] * 4 + ["1"] * 5
    assert not sink.of(Stall)


@stepped
async def test_h1_a_restart_that_uses_the_same_names_again():
    lives = [window(first) for first in range(8)] + [window(0, count) for count in (1, 2, 3)]
    async with serving({"/live.m3u8": in_turn(*lives, window(1, ended=True))}) as origin:
        sink = await read(origin.url())
    assert sink.segments() == [*range(10), 0, 1, 2, 3]
    assert kinds(sink) == ["restart"]


@stepped
async def test_h1_a_media_sequence_that_leaps_is_a_restart_and_not_a_million_unseen_segments():
    later = playlist([7, 8, 9], 1_700_000_000, ended=True)
    async with serving({"/live.m3u8": in_turn(window(0), later)}) as origin:
        sink = await read(origin.url())
    assert (sink.segments(), kinds(sink)) == ([0, 1, 2, 7, 8, 9], ["restart"])


@stepped
async def test_h1_old_copies_from_a_cache_are_no_restart():
    reloads = in_turn(*(window(first) for first in (10, 11, 10, 12, 11, 10, 13, 12)), window(14, ended=True))
    async with serving({"/live.m3u8": reloads}) as origin:
        sink = await read(origin.url())
    assert (sink.segments(), kinds(sink)) == (list(range(10, 17)), [])


@stepped
async def test_h1_a_window_that_slides_while_its_media_sequence_stands_still():
    reloads = [playlist(range(first, first + 3), ended=first == 4) for first in (0, 1, 2, 4)]
    async with serving({"/live.m3u8": in_turn(*reloads)}) as origin:
        sink = await read(origin.url())
    assert sink.segments() == list(range(7))
    assert len(sink.of(Notice)) == 1


@stepped
async def test_h1_names_that_change_with_every_reload_are_the_same_segments():
    loads = itertools.count()

    def signed(request):
        first = next(loads)
        return playlist(
            [f"t{first}/s{n}.ts?k={first}" for n in range(first, first + 3)], first, ended=first == 3
        )

    async with serving({"/live.m3u8": signed}) as origin:
        sink = await read(origin.url())
    assert (sink.segments(), kinds(sink)) == (list(range(6)), [])


@stepped
async def test_h2_uris_are_resolved_against_the_final_url_of_each_load():
    answers = {
        "/a/live.m3u8": in_turn(redirect("/edge/x/live.m3u8"), redirect("../edge/y/live.m3u8")),
        "/edge/x/live.m3u8": window(1, 1),
        "/edge/y/live.m3u8": window(1, 2, ended=True),
    }
    async with serving(answers) as origin:
        await read(origin.url("/a/live.m3u8"))
    assert [each.path for each in origin.requests if each.path.endswith(".ts")] == [
        "/edge/x/s1.ts",
        "/edge/y/s2.ts",
    ]


@stepped
async def test_h3_an_expired_token_is_renewed_from_the_configured_url():
    tokens, loads = itertools.count(), []

    def variant(request):
        loads.append(request.query["token"])
        return 403 if loads.count(loads[-1]) > 5 else origin.live()

    def ladder(request):
        return master({f"v.m3u8?token={next(tokens)}": "BANDWIDTH=1,RESOLUTION=96x64"})

    async with serving({"/live.m3u8": ladder, "/v.m3u8": variant}) as origin:
        sink = await read(origin.url(), seconds=40)
    assert len(set(loads)) >= 3
    assert sink.segments() == list(range(len(sink.segments())))
    assert len(sink.segments()) >= 21
    assert not sink.of(Stall | Discontinuity)


@stepped
async def test_h3_an_access_fault_is_reported_if_the_configured_url_fails_too():
    answers = {
        "/live.m3u8": in_turn(master({"v.m3u8": "BANDWIDTH=1"}), 403),
        "/v.m3u8": in_turn(window(0), 403),
    }
    async with serving(answers) as origin:
        sink = await read(origin.url(), seconds=20)
    assert sink.of(Stall)
    assert all("was refused (HTTP 403 Forbidden)" in stall.reason for stall in sink.of(Stall))


@stepped
async def test_h3_a_token_that_expires_on_the_segments():
    tokens = itertools.count()
    answers = {
        "/live.m3u8": lambda request: master({f"{next(tokens)}/v.m3u8": "BANDWIDTH=1"}),
        "/0/v.m3u8": lambda request: origin.live(),
        "/1/v.m3u8": lambda request: origin.live(),
        "*": lambda request: 403 if origin.now > 5 and request.path[1] == "0" else numbered_segment,
    }
    async with serving(answers) as origin:
        sink = await read(origin.url(), seconds=15)
    assert sink.segments()[:9] == list(range(9))
    assert not sink.of(Stall)


@stepped
async def test_h4_a_cookie_that_changes_with_every_reply():
    issued = ["configured"]

    def guarded(body):
        def answer(request):
            if request.cookies.get("session") != issued[-1]:
                return 403
            issued.append(f"st=1~acl=/*~hmac={len(issued)}")
            headers = {"Set-Cookie": f"session={issued[-1]}; Path=/"}
            return web.Response(body=body(request), headers=headers)

        return answer

    tag = '#EXT-X-KEY:METHOD=AES-128,URI="/keys/k",IV=0x01'
    reloads = in_turn(playlist([tag, 0, 1]), playlist([tag, 0, 1, 2], ended=True))
    answers = {
        "/live.m3u8": guarded(lambda request: reloads(request).encode()),
        "/keys/k": guarded(lambda request: KEY),
        "*": guarded(lambda request: encrypted(numbered_segment(request), KEY, 1)),
    }
    async with serving(answers) as origin:
        sink = await read(origin.url(), cookies={"session": "configured"})
    assert sink.segments() == [0, 1, 2]
    assert len(origin.requests) == len(issued) - 1 == 6


@stepped
async def test_h5_a_byte_order_mark_is_noted_once():
    async with serving({"/live.m3u8": lambda request: b"\xef\xbb\xbf" + origin.live().encode()}) as origin:
        sink = await read(origin.url(), seconds=9)
    assert sink.segments() == list(range(7))
    assert sink.of(Notice) == [Notice("playlist", "the playlist starts with a byte-order mark")]


@stepped
async def test_h6_an_untagged_jump_is_one_event_and_no_long_gop():
    async with serving({"/live.m3u8": playlist([0, 1, 302, 303], ended=True)}) as origin:
        records, notices = measured(await read(origin.url()))
    assert [notice.kind for notice in notices] == ["timestamp_jump"]
    assert [record.duration_s for record in records] == pytest.approx([2] * 4)
    assert len({record.kbps for record in records}) == 1
    assert total(records, "freeze_s") == total(records, "frames_lost") == 0


@stepped
async def test_h6_a_tagged_jump_is_one_event_too():
    async with serving({"/live.m3u8": playlist([5, "#EXT-X-DISCONTINUITY", 0, 1], ended=True)}) as origin:
        records, notices = measured(await read(origin.url()))
    assert [notice.kind for notice in notices] == ["discontinuity"]
    assert total(records, "frames") == 3 * SEGMENT_FRAMES


@pytest.mark.parametrize("start", [2**33 - 90000, 2**32 - 90000, 2**33 - 180000])
@stepped
async def test_h7_timestamps_wrap_at_33_bits_only(start):
    answers = {
        "/live.m3u8": window(0, ended=True),
        "*": lambda request: segment(0, start + number_in(request) * 180000),
    }
    async with serving(answers) as origin:
        records, notices = measured(await read(origin.url()))
    assert [record.duration_s for record in records] == pytest.approx([2] * 3)
    assert not notices


@pytest.mark.parametrize("target", [2, 10])
@stepped
async def test_h8_a_frozen_playlist_stalls_after_three_target_durations_and_recovers(target):
    def frozen(request):
        return window(int(origin.now > 3 * target + 8), target=target, duration=target)

    async with serving({"/live.m3u8": frozen}) as origin:
        sink = await read(origin.url(), seconds=3 * target + 11)
    assert sink.segments() == [0, 1, 2, 3]
    assert 3 * target < sink.stall_times[0] <= 3.5 * target + 2
    assert max(later - earlier for earlier, later in itertools.pairwise(sink.stall_times)) <= 2.6
    assert 6 <= sink.stalled_s <= 8.3
    assert {stall.reason for stall in sink.of(Stall)} == {"the playlist lists no new segment"}
    assert sink.items["main"][-1] == SegmentEnd()


@stepped
async def test_h9_an_added_end_tag_ends_the_stream():
    async with serving({"/live.m3u8": in_turn(window(0), window(0), window(0, ended=True))}) as origin:
        sink = await read(origin.url())
    assert sink.segments() == [0, 1, 2]
    assert not sink.of(Stall)


@stepped
async def test_h10_segments_that_slid_past_are_counted_as_unseen():
    later = playlist(["#EXT-X-DISCONTINUITY-SEQUENCE:1", *range(8, 13)], 8, ended=True)
    async with serving({"/live.m3u8": in_turn(window(0, 5), later)}) as origin:
        sink = await read(origin.url())
    assert sink.segments() == [2, 3, 4, *range(8, 13)]
    records, notices = measured(sink)
    assert notices == [Notice("segments_unseen", "3 segments left the playlist unseen")]
    assert total(records, "frames_lost") == total(records, "stall_s") == 0


@stepped
async def test_h11_gaps_from_before_joining_are_neither_requested_nor_loss():
    gaps = ["#EXT-X-GAP", "gap.mp4"] * 7
    async with serving(
        {"/live.m3u8": in_turn(playlist([*gaps, 7]), playlist([*gaps, 7, 8], ended=True))}
    ) as origin:
        sink = await read(origin.url())
    assert sink.segments() == [7, 8]
    assert not origin.times("/gap.mp4")
    assert not sink.of(Stall | Discontinuity | Notice)


@stepped
async def test_h11_gaps_that_open_the_playlist_of_a_restart_are_no_loss_either():
    again = [*["#EXT-X-GAP", "gap.mp4"] * 6, 7]
    reloads = in_turn(window(100), playlist(again, 1), playlist([*again, 8], 1, ended=True))
    async with serving({"/live.m3u8": reloads}) as origin:
        sink = await read(origin.url())
    assert (sink.segments(), kinds(sink)) == ([100, 101, 102, 7, 8], ["restart"])
    assert not sink.of(Stall)


@stepped
async def test_h11_a_gap_after_joining_is_time_without_picture():
    later = playlist([2, "#EXT-X-GAP", 3, 4], 2, ended=True)
    async with serving({"/live.m3u8": in_turn(window(0), later)}) as origin:
        sink = await read(origin.url())
    assert sink.segments() == [0, 1, 2, 4]
    assert sink.of(Stall) == [Stall(2, "the playlist marks a segment as missing", answered=True)]


@stepped
async def test_h12_the_media_sequence_number_is_the_iv():
    answers = {
        "/live.m3u8": playlist(['#EXT-X-KEY:METHOD=AES-128,URI="key"', 37, 38, 39], 37, ended=True),
        "/key": KEY,
        # Without tables, the first block of a segment is video, and a wrong IV would spoil it.
        "*": lambda request: encrypted(numbered_segment(request)[376:], KEY, number_in(request)),
    }
    async with serving(answers) as origin:
        sink = await read(origin.url())
    assert [frame.data for frame in sink.frames] == gop() * 3
    assert sink.segments() == [37, 38, 39]
    assert len(origin.times("/key")) == 1


@pytest.mark.parametrize("restarted", [(0, PMT_PID), (0, PMT_PID, VIDEO_PID)])
@stepped
async def test_h13_continuity_counters_that_restart_in_each_segment_are_no_loss(restarted):
    muxer, answers = Muxer(), {"/live.m3u8": window(0, 4, ended=True)}
    for number in range(4):
        for pid in restarted:
            muxer.counters[pid] = 0
        answers[f"/s{number}.ts"] = segment(number, muxer=muxer)
    async with serving(answers) as origin:
        records, notices = measured(await read(origin.url()))
    assert total(records, "packets") == muxer.counters[VIDEO_PID] * (4 if VIDEO_PID in restarted else 1)
    assert total(records, "packets_lost") == total(records, "frames_damaged") == 0
    assert not notices


def hang_up(request):
    request.transport.abort()
    return 200


@pytest.mark.parametrize("fault", [503, 404, hang_up, b"", "<html>busy</html>"])
@pytest.mark.parametrize("path", ["/live.m3u8", "/s4.ts"])
@stepped
async def test_l4_a_failed_request_whose_retry_succeeds_is_no_downtime(path, fault):
    async with serving({}) as origin:
        live = origin.answers["/live.m3u8"]
        origin.answers[path] = in_turn(live, fault, live) if "live" in path else in_turn(fault, segment(4))
        sink = await read(origin.url(), seconds=15)
    assert sink.segments()[:9] == list(range(9))
    assert not sink.of(Stall | Discontinuity)


@stepped
async def test_l4_before_any_media_there_is_no_retry():
    async with serving({"/live.m3u8": in_turn(503, window(0))}) as origin:
        with pytest.raises(SourceError, match="HTTP 503"):
            await read(origin.url())
