"""Reload timing, and which seconds count as a viewer's waiting."""

import asyncio
import errno
import itertools

import pytest
from aiohttp import ClientSession, web

from gopwatch.probes.frames import Discontinuity, Stall
from gopwatch.probes.transport import SourceError
from support.hls import HlsSink, in_turn, number_in, numbered_segment, read, segment, serving, window
from support.stepped import stepped


def waits(times):
    return [later - earlier for earlier, later in itertools.pairwise(times)]


def after(seconds, answer):
    async def late(request):
        await asyncio.sleep(seconds)
        return answer

    return late


@stepped
async def test_reloads_a_target_duration_after_the_last_load_began_and_half_of_it_when_unchanged():
    loads = [window(first, target=6, duration=6) for first in (0, 1, 1, 1, 2, 3)]
    answers = [after(1, text) for text in loads] + [window(3, target=6, duration=6, ended=True)]
    async with serving({"/live.m3u8": in_turn(*answers)}) as origin:
        await read(origin.url())
    assert waits(origin.times("/live.m3u8"))[1:] == pytest.approx([6, 3, 3, 6, 6], abs=0.3)


@stepped
async def test_joins_three_target_durations_behind_the_edge():
    async with serving({"/live.m3u8": window(100, 20, target=4)}) as origin:
        sink = await read(origin.url(), seconds=1)
    assert sink.segments() == list(range(114, 120))
    assert (sink.renditions["main"].pace, sink.renditions["main"].buffer_s) == ("buffered", 12)
    assert sink.backlogs[0] == 12


@stepped
async def test_a_window_shorter_than_the_target_duration_is_reloaded_in_time():
    async with serving({"/live.m3u8": lambda request: origin.live(1, target=30)}) as origin:
        sink = await read(origin.url(), seconds=30)
    assert sink.segments()[:15] == list(range(1, 16))


@stepped
async def test_a_segment_that_is_late_by_less_than_the_buffer_is_no_stall():
    async with serving({"/s4.ts": after(3, segment(4))}) as origin:
        origin.answers["/live.m3u8"] = lambda request: origin.live(0, 6)
        origin.answers["/s8.ts"] = after(3, segment(8))
        sink = await read(origin.url(), seconds=20)
    assert sink.segments()[:10] == list(range(3, 13))
    assert not sink.of(Stall)


@stepped
async def test_a_slow_segment_stalls_for_as_long_as_it_outlasts_the_buffer():
    answers = {"/live.m3u8": lambda request: origin.live(0, 20), "/s20.ts": after(9, segment(20))}
    async with serving(answers) as origin:
        sink = await read(origin.url(), seconds=30)
    # The buffer of 6 s runs out at 6 s. The segment is listed by 2 s, and takes 9 s.
    assert 3 - 0.3 <= sink.stalled_s <= 5
    assert len(sink.of(Stall)) >= 2
    assert {stall.reason for stall in sink.of(Stall)} == {"a segment is slow to arrive"}
    assert sink.segments()[:12] == list(range(17, 29))


@stepped
async def test_a_link_at_half_the_bitrate_stalls_half_of_the_time():
    answers = {
        "/live.m3u8": lambda request: origin.live(0, 60),
        "*": lambda request: after(4 * (number_in(request) >= 60), numbered_segment),
    }
    async with serving(answers) as origin:
        sink = await read(origin.url(), seconds=66)
    assert sink.stalled_s == pytest.approx(30, abs=4)


@stepped
async def test_durations_that_are_rounded_down_do_not_drain_the_buffer():
    async with serving({"/live.m3u8": lambda request: origin.live(0, 5, duration=1)}) as origin:
        sink = await read(origin.url(), seconds=40)
    assert not sink.of(Stall)


@stepped
async def test_durations_that_are_too_long_do_not_hide_a_later_freeze():
    def live(request):
        return window(int(min(origin.now, 60) // 2), duration=2.9)

    async with serving({"/live.m3u8": live}) as origin:
        sink = await read(origin.url(), seconds=75)
    assert 60 < sink.stall_times[0] < 74


@pytest.mark.parametrize("count", [3, 40])
@stepped
async def test_a_slow_sink_is_no_stall(count):
    class SlowSink(HlsSink):
        async def send(self, rendition, items):
            await super().send(rendition, items)
            await asyncio.sleep(25 if len(self.segments()) == 5 else 0)

    async with serving({"/live.m3u8": lambda request: origin.live(0, count)}) as origin:
        sink = await read(origin.url(), seconds=50, sink=SlowSink())
    assert sink.segments()[-1] >= 22 + count
    assert not sink.of(Stall)
    assert len(sink.of(Discontinuity)) == (count == 3)


@pytest.mark.parametrize("path", ["/s4.ts", "/live.m3u8"])
@stepped
async def test_a_blocked_loop_is_no_stall_even_when_requests_time_out(path):
    async def block(request):
        asyncio.get_running_loop().block(45)
        await asyncio.sleep(0.3)
        return usual

    async with serving({}) as origin:
        usual = origin.answers.get(path, numbered_segment)
        origin.answers[path] = in_turn(*[usual] * ("live" in path), block, usual)
        sink = await read(origin.url(), seconds=70)
    assert sink.segments()[-1] >= 35
    assert not sink.of(Stall)


@stepped
async def test_the_reload_wait_is_no_stall_when_only_one_segment_is_in_hand():
    def live(request):
        return window(int(max(origin.now - 12.9, 0) // 2.0))

    async with serving({"/live.m3u8": live}) as origin:
        sink = await read(origin.url(), seconds=80)
    assert sink.stall_times[-1] < 17
    assert 14.9 - 6 - 1.2 <= sink.stalled_s <= 14.9 - 6 + 0.3


@stepped
async def test_a_long_outage_is_named_polled_gently_and_left_at_the_live_edge():
    def live(request):
        return 502 if 5 < origin.now < 185 else origin.live(0, 100)

    async with serving({"/live.m3u8": live}) as origin:
        sink = await read(origin.url(), seconds=200)
    assert {stall.reason for stall in sink.of(Stall)} == {
        "the server failed to give the playlist (HTTP 502 Bad Gateway)"
    }
    assert sink.stalled_s == pytest.approx(175, abs=7)
    assert max(waits(sink.stall_times)) <= 3.6
    assert len([time for time in origin.times("/live.m3u8") if 125 < time < 185]) <= 15
    assert sink.segments()[:5] == [97, 98, 99, 100, 101]
    assert sink.segments()[5] >= 189
    assert sink.segments()[-1] >= 197


@pytest.mark.parametrize("count", [3, 30])
@stepped
async def test_a_segment_that_never_comes_costs_its_length_and_the_stream_goes_on(count):
    answers = {"/live.m3u8": lambda request: origin.live(30 - count, count), "/s32.ts": 404}
    async with serving(answers) as origin:
        sink = await read(origin.url(), seconds=30)
    assert sink.segments()[:12] == [27, 28, 29, 30, 31, *range(33, 40)]
    assert 2 <= sink.stalled_s <= 4.5
    assert {stall.reason for stall in sink.of(Stall)} == {"a segment was not found (HTTP 404 Not Found)"}


@pytest.mark.parametrize("count", [3, 30])
@stepped
async def test_a_playlist_that_moves_on_while_all_its_segments_fail_is_stalled(count):
    answers = {
        "/live.m3u8": lambda request: origin.live(0, count),
        "*": lambda request: 500 if 5 < origin.now < 65 else numbered_segment,
    }
    async with serving(answers) as origin:
        sink = await read(origin.url(), seconds=90)
    assert sink.stalled_s == pytest.approx(56, abs=5)
    assert sink.stall_times[-1] < 69
    assert sink.segments()[-1] >= 42 + count
    assert len(sink.of(Discontinuity)) <= 2


@stepped
async def test_a_fault_of_the_monitors_own_network_is_raised_and_is_no_stall(monkeypatch):
    async def unreachable(*arguments, **options):
        raise OSError(errno.ENETUNREACH, "")

    sink = HlsSink()
    async with serving({}) as origin:
        asyncio.get_running_loop().call_later(3, monkeypatch.setattr, ClientSession, "request", unreachable)
        with pytest.raises(SourceError, match="network is unreachable") as raised:
            await read(origin.url(), sink=sink)
    assert raised.value.local_fault
    assert sink.frames
    assert not sink.of(Stall)


@stepped
async def test_the_player_starts_with_the_first_segment_and_a_full_buffer():
    async with serving({"/live.m3u8": lambda request: window(0, int(origin.now > 8), target=2)}) as origin:
        sink = await read(origin.url(), seconds=20)
    assert sink.segments() == [0]
    assert sink.stall_times[0] > 8 + 6


@pytest.mark.parametrize(("fault", "answered"), [(404, True), (window(0), True), (None, False)])
@stepped
async def test_a_stall_says_whether_the_server_answers(fault, answered):
    async with serving({"/live.m3u8": in_turn(window(0), fault or (lambda _: asyncio.Future()))}) as origin:
        sink = await read(origin.url(), seconds=15)
    assert {stall.answered for stall in sink.of(Stall)} == {answered}


@stepped
async def test_a_session_cookie_that_the_server_has_revoked_is_dropped():
    def live(request):
        if request.cookies.get("session") == "first" and origin.now > 3:
            return 403
        response = web.Response(text=origin.live())
        response.set_cookie("session", "second" if origin.now > 3 else "first")
        return response

    async with serving({"/live.m3u8": live}) as origin:
        sink = await read(origin.url(), seconds=40)
    assert sink.segments()[-1] >= 20
