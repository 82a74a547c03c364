from dataclasses import replace

import pytest

from gopwatch.collector.alerts.local_fault import LocalFaultFilter, site_of
from gopwatch.quality.record import GopRecord
from gopwatch.quality.status import ChannelInfo, StateChange
from support.alerting import Script, gop, settings

UNRELATED = [f"https://cdn.customer{number}.example/live.m3u8" for number in range(50)]
ONE_HOST = [f"https://cdn.example/{number}.m3u8" for number in range(50)]
ONE_SUBNET = [f"rtsp://192.0.2.{number}/1" for number in range(1, 51)]


class Network:
    """Channels, named by their sources, behind the filter. Nothing is dialled."""

    def __init__(self, sources):
        self.script = Script(settings(defaults=True))
        self.link = True
        self.reports = []
        self.playing = set()
        self.filter = LocalFaultFilter(self._emit, self, clock=self.script.clock, link_up=lambda: self.link)
        for source in sources:
            self.filter.feed(ChannelInfo(channel=source, source=source))

    def _emit(self, report):
        self.reports.append(report)
        self.script.observe(report)

    def raise_monitor_alert(self, rule, summary):
        self.script.desk.raise_monitor_alert(rule, summary, "critical")

    def clear_monitor_alert(self, rule):
        self.script.desk.clear_monitor_alert(rule)

    def enter(self, state, sources, seconds, reason="no media", **more):
        for source in sources:
            self.filter.feed(
                StateChange(channel=source, time=self.script.clock.now(), state=state, reason=reason, **more)
            )
        self.playing = self.playing | set(sources) if state == "up" else self.playing - set(sources)
        for _ in range(seconds):
            self.script.wait(1)
            for source in self.playing:
                self.filter.feed(gop(self.script.clock.now(), source, duration_s=1))
            self.filter.tick()

    def last_state(self, source):
        return [each for each in self.reports if isinstance(each, StateChange) and each.channel == source][-1]

    @property
    def rules_firing(self):
        return [each.rule for each in self.script.firing]


def playing(sources):
    network = Network(sources)
    network.enter("up", sources, 4)
    return network


def test_l2_fifty_unrelated_channels_failing_together_are_one_monitor_alert_and_unknown_time():
    network = playing(UNRELATED)
    lost_at = network.script.clock.now()
    network.enter("stalled", UNRELATED[:10], 0)
    network.playing.clear()  # HLS players still have segments in hand
    network.enter("stalled", [], 10)
    network.enter("down", UNRELATED[:10], 15)
    network.enter("stalled", UNRELATED[10:], 10)
    network.enter("down", UNRELATED[10:], 200)
    assert {network.last_state(each).state for each in UNRELATED} == {"unknown"}
    assert network.last_state(UNRELATED[0]).time == lost_at
    network.enter("up", UNRELATED[:25], 20)
    network.enter("up", UNRELATED[25:], 20)
    assert network.script.messages == [("firing", "monitor-network"), ("resolved", "monitor-network")]


@pytest.mark.parametrize("sources", [ONE_HOST, ONE_SUBNET])
def test_l2_fifty_channels_failing_at_one_site_are_outages(sources):
    network = playing(sources)
    network.enter("down", sources, 30)
    assert network.rules_firing == ["default-down"] * 50


@pytest.mark.parametrize("evidence", ["no route", "no link"])
def test_l2_direct_evidence_needs_no_second_host(evidence):
    network = playing(ONE_HOST)
    network.link = evidence != "no link"
    network.enter("down", ONE_HOST, 30, local_fault=evidence == "no route")
    assert network.rules_firing == ["monitor-network"]


def test_servers_that_answer_prove_the_network():
    network = playing(UNRELATED)
    network.enter("down", UNRELATED, 30, answered=True)
    assert network.rules_firing == ["default-down"] * 50


def test_channels_that_still_play_prove_the_network():
    network = playing(UNRELATED[:12])
    network.enter("down", UNRELATED[:5], 0)
    network.enter("down", UNRELATED[5:6], 30, local_fault=True)
    assert network.rules_firing == ["default-down"] * 6


def test_a_lone_address_that_never_worked_is_down_with_its_reason():
    network = Network(UNRELATED[:1])
    network.enter("down", UNRELATED[:1], 30, "the host name cannot be resolved", local_fault=True)
    assert network.rules_firing == ["default-down"]


def test_an_older_outage_stays_and_a_channel_that_does_not_come_back_becomes_one():
    old, lasting, *rest = UNRELATED[:10]
    network = playing(UNRELATED[:10])
    network.enter("down", [old], 100)
    network.enter("down", [lasting, *rest], 100)
    assert network.last_state(old).state == "down"
    restored_at = network.script.clock.now()
    network.enter("up", rest, 100)
    assert [each.channel for each in network.script.firing] == [old, lasting]
    assert network.last_state(lasting).time > restored_at


def test_waiting_that_the_monitor_caused_is_not_stored_as_a_stall():
    network = playing(UNRELATED)
    network.enter("stalled", UNRELATED, 2)
    network.reports.clear()
    stall = replace(gop(network.script.clock.now(), UNRELATED[0]), frames=0, stall_s=2.0)
    network.filter.feed(stall)
    assert not any(isinstance(each, GopRecord) for each in network.reports)


@pytest.mark.parametrize(
    ("source", "site"),
    [
        ("https://a.b.cdn.example:8443/x", "cdn.example"),
        ("https://live.example.co.uk/x", "example.co.uk"),
        ("rtsp://192.0.2.77/1", "192.0.2.0/24"),
        ("rtsp://[2001:db8:1:2::7]/1", "2001:db8:1::/48"),
        ("rtsp://gate.local/1", "local names"),
        ("udp://239.1.1.1:5000", "incoming"),
        ("http://127.0.0.1:8080/x.m3u8", None),
        ("/media/clip.mp4", None),
    ],
)
def test_sites(source, site):
    assert site_of(source) == site
