"""What polls and a probe's reports together make of a channel, on a stepped clock."""

from datetime import UTC, datetime, timedelta

import pytest

from gopwatch.collector.alerts.clock import SimulatedClock
from gopwatch.collector.config.explain import validate
from gopwatch.collector.config.schema import Config
from gopwatch.collector.roster import Roster
from gopwatch.collector.servers.lineup import Lineup
from gopwatch.collector.servers.registry import create_server
from gopwatch.quality.record import GopRecord
from gopwatch.quality.status import ChannelRemoved, StateChange
from support.alerting import gop

START = datetime(2026, 3, 1, tzinfo=UTC)


class Pool:
    def __init__(self):
        self.probed, self.starts = {}, 0

    def watch(self, assignment, placement):
        self.probed[assignment.channel] = assignment
        self.starts += 1

    def drop(self, channel):
        self.probed.pop(channel, None)


class Scene:
    def __init__(self, type="mediamtx", **keys):
        self.clock, self.pool, self.reports = SimulatedClock(START), Pool(), []
        self.roster = Roster(self.pool, self.reports.append)
        self.lineup = Lineup(server(type, **keys), self.roster, self.reports.append, self.clock)

    def poll(self, *paths):
        self.lineup.listed({path: self.lineup.server.stream_at(path) for path in paths}, self.clock.elapsed())

    def wait(self, seconds, *listed):
        for _ in range(seconds):
            self.clock.advance(1)
            self.lineup.tick()
            if listed:
                self.poll(*listed)

    def probe(self, state, ago=0, channel="news", **fields):
        time = self.clock.now() - timedelta(seconds=ago)
        self.lineup.feed(StateChange(channel=channel, time=time, state=state, **fields))

    def stall(self):
        self.probe("stalled", ago=2)
        self.lineup.feed(gop(self.clock.now(), frames=0, stall_s=2.0))

    def states(self, rendition=None):
        changes = [each for each in self.reports if isinstance(each, StateChange)]
        return [(each.state, (each.time - START).seconds) for each in changes if each.rendition == rendition]

    def count(self, kind):
        return sum(isinstance(each, kind) for each in self.reports)


def server(type="mediamtx", **keys):
    config = validate(Config, {"servers": [{"type": type, "api": "http://origin.example", **keys}]})
    return create_server(config.resolved_servers()[0])


def playing(path="news", **keys):
    """Up from second 0 to second 20."""
    scene = Scene(**keys)
    scene.poll(path)
    scene.probe("up", channel=path)
    scene.wait(20, path)
    return scene


def test_an_end_leaves_no_stall_behind_even_if_the_server_is_slow_to_notice():
    scene = playing()
    scene.probe("up", rendition="360p")
    scene.probe("down", rendition="360p")
    scene.stall()
    scene.wait(8, "news")
    scene.probe("down")
    scene.poll()
    assert scene.states() == [("up", 0), ("ended", 18)]
    assert scene.states("360p") == [("up", 20), ("ended", 18)]
    assert (scene.count(GopRecord), scene.pool.probed) == (0, {})


def test_an_ended_stream_leaves_the_wall_unless_it_comes_back():
    scene = playing(keep_ended="1m")
    scene.poll()
    scene.wait(59)
    scene.poll("news")
    scene.wait(100, "news")
    assert (list(scene.pool.probed), scene.count(ChannelRemoved)) == (["news"], 0)
    scene.poll()
    scene.wait(60)
    assert scene.count(ChannelRemoved) == 1


def test_a_failure_of_a_listed_stream_is_an_outage_from_its_start_and_stays_one():
    scene = playing()
    scene.stall()
    scene.wait(8, "news")
    scene.probe("down")
    scene.wait(2, "news")
    assert scene.states() == [("up", 0), ("stalled", 18), ("down", 28)]
    assert scene.count(GopRecord) == 1
    scene.wait(70, "news")
    scene.wait(5)
    scene.poll()
    assert scene.states()[-1] == ("ended", 100)


def test_a_stall_that_ends_is_reported_at_once():
    scene = playing()
    scene.stall()
    scene.wait(1)
    scene.probe("up")
    assert scene.states() == [("up", 0), ("stalled", 18), ("up", 21)]
    assert scene.count(GopRecord) == 1


@pytest.mark.parametrize("hangs", [False, True])
def test_a_dead_server_is_an_outage_and_removes_nothing(hangs):
    scene = playing()
    scene.probe("down")
    scene.wait(15 if hangs else 10)
    if not hangs:
        scene.lineup.poll_failed(scene.clock.elapsed())
    assert scene.states() == [("up", 0), ("down", 20)]
    assert list(scene.pool.probed) == ["news"]


def test_a_failure_in_doubt_is_unknown_when_the_monitor_stops():
    scene = playing()
    scene.stall()
    scene.lineup.abandon()
    assert scene.states() == [("up", 0), ("unknown", 18)]


@pytest.mark.parametrize(("plays", "last"), [(True, ("up", 30)), (False, ("down", 60))])
def test_a_new_stream_is_connecting_while_it_warms_up(plays, last):
    scene = Scene()
    scene.poll("news")
    scene.probe("down", reason="the playlist was not found")
    scene.wait(30, "news")
    if plays:
        scene.probe("up")
    scene.wait(60, "news")
    assert scene.states() == [("connecting", 0), last]


def test_an_expected_stream_is_not_held_back_and_stays_down():
    scene = playing(expected="n*", keep_ended=1)
    scene.stall()
    assert scene.states()[-1] == ("stalled", 18)
    assert not scene.lineup.dismiss("news")
    scene.poll()
    scene.wait(100)
    assert (scene.states()[-1], scene.count(ChannelRemoved)) == (("down", 18), 0)
    assert scene.lineup.dismiss("news")
    assert scene.lineup.expected == []


def test_a_stream_that_is_expected_by_name_is_down_before_it_was_ever_published():
    scene = Scene("srs", expected=["live/a", "b", "c*"])
    scene.lineup.expect(["live/c1", "live/no-longer"])
    scene.poll()
    assert (scene.lineup.expected, scene.states()) == (["b", "live/a", "live/c1"], [("down", 0)] * 3)
    assert not scene.lineup.dismiss("live/a")
    scene.poll("live/b")
    assert scene.lineup.expected == ["live/a", "live/b", "live/c1"]


def test_nginx_ends_a_stream_after_three_misses_and_never_one_that_plays_on_another_worker():
    scene = playing("live/a", type="nginx-rtmp")
    for listed in ([], [], ["live/a"], [], []):
        scene.poll(*listed)
    scene.lineup.server.partial = True
    scene.wait(10, "live/other")
    assert scene.states() == [("up", 0)]
    scene.probe("down", channel="live/a")
    scene.wait(3, "live/other")
    assert scene.states() == [("up", 0), ("ended", 30)]


def test_a_gap_between_two_publications_is_no_outage():
    scene = playing("live/a", type="nginx-rtmp")
    scene.probe("down", channel="live/a")
    scene.poll()
    scene.wait(2, "live/a")
    scene.probe("up", channel="live/a")
    assert scene.states() == [("up", 0), ("ended", 20), ("up", 22)]


def test_patterns_limits_and_unusable_names(caplog):
    scene = Scene("srs", include="live/*", exclude="test*", max_streams=2)
    for _ in range(2):
        scene.poll("other/a", "live/test1", "live/../admin", "live/a", "live/b", "live/c")
    assert (list(scene.pool.probed), scene.lineup.left_out) == (["live/a", "live/b"], 1)
    assert caplog.text.count("'live/../admin' on srs is not watched") == 1


def test_new_settings_restart_only_what_they_change():
    scene = Scene()
    scene.poll("a", "b")
    scene.lineup.reconfigure(server(exclude="b", labels={"site": "east"}, expected=True, poll=1))
    assert (list(scene.pool.probed), scene.pool.starts) == (["a"], 2)
    scene.lineup.reconfigure(server(depth="headers"))
    assert (scene.pool.probed["a"].settings.depth, scene.pool.starts) == ("headers", 3)


def test_a_configured_channel_wins_and_outlasts_the_stream_of_its_name():
    scene = playing()
    config = validate(Config, {"channels": [{"name": "news", "url": "rtsp://cam.example/1"}]})
    scene.roster.configure(config.defaults, config.channels, ())
    scene.poll()
    scene.wait(700)
    assert scene.pool.probed["news"].source.url == "rtsp://cam.example/1"
    assert (scene.states(), scene.count(ChannelRemoved)) == ([("up", 0)], 0)


def test_a_name_that_differs_only_by_a_space_does_not_take_the_channel_over():
    scene = playing()
    scene.wait(5, "news ", "news")
    assert (scene.pool.starts, scene.pool.probed["news"].source.url[-5:]) == (1, "/news")
