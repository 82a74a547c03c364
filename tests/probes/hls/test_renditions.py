import pytest

from gopwatch.probes.frames import CodedFrame, Outage, Stall
from gopwatch.probes.hls.ladder import rungs_of
from gopwatch.probes.hls.playlist import parse_playlist
from gopwatch.probes.transport import SourceError
from support.hls import master, read, serving, window
from support.mpegts import AAC, AUDIO_PID, Muxer
from support.stepped import stepped

LADDER = {
    "low.m3u8": "BANDWIDTH=400000,RESOLUTION=640x360",
    "sound.m3u8": 'BANDWIDTH=9000000,CODECS="mp4a.40.2"',
    "high.m3u8": 'BANDWIDTH=3000000,RESOLUTION=1280x720,CODECS="avc1.64001f,mp4a.40.2"',
    "middle.m3u8": "BANDWIDTH=1500000,RESOLUTION=1280x720",
}


def ladder(answer, **others):
    answers = {f"/{name}.m3u8": others.get(name, answer) for name in ("low", "middle", "high")}
    return {"/live.m3u8": master(LADDER)} | answers


def names(variants):
    return [rung.name for rung in rungs_of(parse_playlist(master(variants).encode(), ""), "")]


def test_names_are_unique_and_outlast_a_change_of_order_and_bandwidth():
    assert names(LADDER) == ["720p", "720p-2", "360p"]
    changed = {uri: text.replace("00000,", "01234,") for uri, text in reversed(LADDER.items())}
    assert names(changed) == names(LADDER)
    assert names({"a": "BANDWIDTH=1", "b": "", "c": ""}) == ["variant-1", "variant-2", "variant-3"]
    assert names({"a": "BANDWIDTH=1"}) == ["main"]


@pytest.mark.parametrize(
    ("wanted", "tops"),
    [
        ("best", {"720p": True}),
        ("all", {"720p": True, "720p-2": False, "360p": False}),
        (("360p", "720p-2"), {"720p-2": True, "360p": False}),
    ],
)
@stepped
async def test_the_choice_of_renditions(wanted, tops):
    async with serving(ladder(window(0, ended=True))) as origin:
        sink = await read(origin.url(), renditions=wanted)
    assert {name: rendition.top for name, rendition in sink.renditions.items()} == tops
    for name, rendition in sink.renditions.items():
        assert sink.segments(name) == [0, 1, 2]
        assert rendition.declared_kbps == {"720p": 3000, "720p-2": 1500, "360p": 400}[name]


@stepped
async def test_an_unknown_rendition_is_refused_with_the_names_that_exist():
    async with serving(ladder(404)) as origin:
        with pytest.raises(SourceError, match="no rendition 1080p; it has 720p, 720p-2, 360p"):
            await read(origin.url(), renditions=("1080p",))


@pytest.mark.parametrize("fails_from", [0, 3])
@stepped
async def test_a_lower_rung_that_fails_is_an_outage_and_comes_back(fails_from):
    def low(request):
        return 404 if fails_from <= origin.now < 25 else origin.live()

    async with serving(ladder(lambda request: origin.live(), low=low)) as origin:
        sink = await read(origin.url(), seconds=45, renditions="all")
    assert set(sink.of(Outage)) == {
        Outage("the rendition's playlist was not found (HTTP 404 Not Found)", True)
    }
    assert sink.of(Outage) == sink.of(Outage, "360p")
    assert not sink.of(Stall)
    assert sink.segments("720p")[:22] == list(range(22))
    assert sink.segments("360p")[-1] >= 22


@stepped
async def test_a_lower_rung_that_ends_alone_is_an_outage_and_is_not_scored_again():
    async with serving(ladder(lambda request: origin.live(), low=window(0, ended=True))) as origin:
        sink = await read(origin.url(), seconds=40, renditions="all")
    assert sink.segments("360p") == [0, 1, 2]
    assert set(sink.of(Outage)) == {Outage("this rendition has ended while the others go on", True)}


@stepped
async def test_the_stream_ends_with_its_top_rung_though_another_is_failing():
    def ending(request):
        return origin.live(ended=origin.now > 5)

    async with serving(ladder(ending, low=500)) as origin:
        sink = await read(origin.url(), renditions="all")
    assert sink.segments("720p") == sink.segments("720p-2") == list(range(6))
    assert not sink.of(Outage, "720p-2")


@stepped
async def test_a_top_rung_that_fails_at_the_start_fails_the_stream():
    async with serving(ladder(window(0), high=404)) as origin:
        with pytest.raises(SourceError, match="rendition's playlist was not found"):
            await read(origin.url(), renditions="all")


@pytest.mark.parametrize("fails_from", [0, 5])
@stepped
async def test_a_backup_variant_takes_over(fails_from):
    answers = {
        "/live.m3u8": master(dict.fromkeys(("a.m3u8", "b.m3u8"), "BANDWIDTH=1000,RESOLUTION=96x64")),
        "/a.m3u8": lambda request: 500 if origin.now >= fails_from else origin.live(),
        "/b.m3u8": lambda request: origin.live(),
    }
    async with serving(answers) as origin:
        sink = await read(origin.url(), seconds=20, renditions="all")
    assert list(sink.renditions) == ["64p"]
    assert sink.segments()[:11] == list(range(11))
    assert not sink.of(Stall)


@stepped
async def test_a_lower_rung_that_turns_out_to_be_the_sound_is_left_out():
    muxer = Muxer()
    answers = {
        "/live.m3u8": master({"v.m3u8": "BANDWIDTH=9", "a/a.m3u8": "BANDWIDTH=1"}),
        "/v.m3u8": window(0, ended=True),
        "/a/a.m3u8": window(0, 1, ended=True),
        "/a/s0.ts": b"".join(muxer.tables({AUDIO_PID: AAC}) + muxer.packets(AUDIO_PID, bytes(2000))),
    }
    async with serving(answers) as origin:
        sink = await read(origin.url(), renditions="all")
    assert list(sink.renditions) == ["variant-1"]


@stepped
async def test_a_second_master_playlist_is_followed_once():
    answers = {
        "/live.m3u8": master({"inner.m3u8": "BANDWIDTH=9"}),
        "/inner.m3u8": master({"v.m3u8?session=1": "BANDWIDTH=9"}),
        "/v.m3u8": lambda request: origin.live(),
    }
    async with serving(answers) as origin:
        assert (await read(origin.url(), seconds=7)).of(CodedFrame)
        assert len(origin.times("/inner.m3u8")) == 1
        origin.answers["/inner.m3u8"] = master({"inner.m3u8": "BANDWIDTH=9"})
        with pytest.raises(SourceError, match="only to further master playlists"):
            await read(origin.url())
