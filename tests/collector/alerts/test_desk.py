"""Silences, maintenance, acknowledgement, and two collectors."""

from dataclasses import replace
from datetime import timedelta

import pytest

from gopwatch.quality.alerting import Alert, Silence
from support.alerting import START, UNUSED_HOOK, Script, settings

DOWN = {"when": "down", "for": 5}
WORK = {"start": "2026-11-02 12:10", "for": "10m"}
FIRED = [("firing", "rule")]
RESOLVED = [("resolved", "rule")]


def spend(script, *steps):
    for state, seconds in steps:
        script.state(state)
        script.wait(seconds)


def silence(script, minutes, **selector):
    now = script.clock.now()
    script.desk.silences.add(Silence(id="s", start=now, end=now + timedelta(minutes=minutes), **selector))
    script.desk.review()


@pytest.mark.parametrize("meanwhile", ["down", "up"])
def test_a4_down_before_and_after_maintenance_is_announced_once(meanwhile):
    script = Script(settings(DOWN, maintenance=[WORK]))
    spend(script, ("down", 700), (meanwhile, 200), ("down", 900))
    assert script.messages == FIRED
    spend(script, ("up", 20))
    assert script.messages == FIRED + RESOLVED
    assert len({each.alert.id for _, each in script.posted}) == 1


def test_a4_down_before_maintenance_and_healthy_after_is_resolved_once():
    script = Script(settings(DOWN, maintenance=[WORK]))
    spend(script, ("down", 700), ("up", 100), ("down", 100), ("up", 200))
    assert script.messages == FIRED
    assert [each.status for each in script.desk.open_for("ops")] == ["firing"]
    script.wait(600)
    assert script.messages == FIRED + RESOLVED


def test_an_outage_within_maintenance_is_recorded_but_not_sent():
    script = Script(settings(DOWN, maintenance=[WORK]))
    spend(script, ("up", 700), ("down", 100), ("up", 900))
    assert script.messages == []
    alerts = [each for each in script.published if isinstance(each, Alert)]
    assert [(each.status, each.silenced) for each in alerts] == [("firing", True), ("resolved", True)]


def test_an_outage_that_outlasts_a_silence_is_sent_when_that_ends():
    script = Script(settings(DOWN))
    silence(script, 10)
    spend(script, ("down", 590))
    assert script.messages == []
    script.wait(20)
    assert script.messages == FIRED
    assert not script.firing[0].silenced


def test_a_silence_lets_good_news_through():
    script = Script(settings(DOWN))
    spend(script, ("down", 10))
    silence(script, 60)
    spend(script, ("up", 20))
    assert script.messages == FIRED + RESOLVED


@pytest.mark.parametrize(
    ("selector", "quiet"),
    [
        ({"channels": ("n?ws",)}, True),
        ({"channels": ("sport",)}, False),
        ({"labels": {"customer": "acme"}}, True),
        ({"labels": {"customer": "other"}}, False),
        ({"rules": ("rule",)}, True),
        ({"channels": ("news",), "rules": ("other",)}, False),
    ],
)
def test_silences_select(selector, quiet):
    script = Script(settings(DOWN), labels={"customer": "acme"})
    silence(script, 10, **selector)
    spend(script, ("down", 60))
    assert script.messages == ([] if quiet else FIRED)


def test_recurring_maintenance_is_published_as_records_and_called_off_with_its_config():
    nightly = {"every": "day", "at": "11:30", "for": "1h"}
    script = Script(settings(maintenance=[nightly]))
    script.wait(120)
    assert [each.start.day for each in script.published] == list(range(1, 10))
    assert {each.kind for each in script.published} == {"maintenance"}
    script.desk.configure(settings())
    lengths = {each.id: (each.end - each.start).seconds // 60 for each in script.published}
    assert list(lengths.values()) == [60, 32] + [0] * 7


def test_a_clock_that_steps_back_calls_off_no_maintenance():
    script = Script(settings(maintenance=[{"every": "day", "at": "11:00", "for": "30m"}]))
    script.clock._now -= timedelta(days=30)
    script.wait(120)
    assert {each.end - each.start for each in script.published} == {timedelta(minutes=30)}


def test_maintenance_that_was_ended_early_stays_ended_after_a_restart():
    config = settings(DOWN, maintenance=[{"start": START, "for": "1h"}])
    before = Script(config)
    before.desk.silences.end(before.published[0].id, START + timedelta(minutes=1))
    after = Script(config, start=START + timedelta(minutes=2), state=before.desk.snapshot())
    spend(after, ("down", 100))
    assert after.messages == FIRED


def test_acknowledging_is_kept_until_the_alert_resolves():
    script = Script(settings(DOWN))
    spend(script, ("down", 10))
    assert script.desk.acknowledge("no such id", "kim") is None
    for name in ("kim", "lee"):
        assert script.desk.acknowledge(script.firing[0].id, name).acknowledged_by == "kim"
    spend(script, ("up", 20))
    assert [change for change, _ in script.messages] == ["firing", "acknowledged", "resolved"]
    assert script.published[-1].acknowledged_by == "kim"


def test_a_notifier_added_during_an_alert_is_told_and_the_others_are_not_told_again():
    script = Script(settings(DOWN))
    spend(script, ("down", 10))
    script.desk.configure(settings(DOWN, notifiers=[UNUSED_HOOK, UNUSED_HOOK | {"name": "new"}]))
    assert [name for name, _ in script.posted] == ["ops", "new"]


def test_a_clock_that_steps_changes_no_hold_time():
    script = Script(settings(DOWN | {"for": 60}))
    spend(script, ("down", 10))
    script.clock._now += timedelta(days=1)
    script.wait(10)
    assert script.messages == []
    script.wait(45)
    script.clock._now -= timedelta(days=2)
    spend(script, ("up", 65))
    assert script.messages == FIRED + RESOLVED
    assert script.published[-1].resolved >= script.published[-1].fired


@pytest.mark.parametrize("watched_s", [0, 60])
def test_a_collector_that_takes_over_repeats_nothing_and_resolves_the_same_alert(watched_s):
    leader, follower = (
        Script(settings(DOWN)),
        Script(settings(DOWN), leader=False, start=START + timedelta(seconds=1)),
    )
    spend(leader, ("down", 60))
    spend(follower, ("down", watched_s))
    assert follower.published == follower.desk.open_for("ops") == []
    follower.desk.lead(True, leader.firing)
    spend(follower, ("down", 60), ("up", 20))
    assert follower.messages == RESOLVED
    assert {each.id for each in follower.published} == {leader.firing[0].id}


def test_a_collector_that_takes_over_sends_what_the_old_leader_never_did():
    follower = Script(settings(DOWN), leader=False)
    spend(follower, ("down", 60))
    assert follower.messages == []
    follower.desk.lead(True, [])
    assert follower.messages == FIRED


def test_a_takeover_closes_alerts_that_nothing_watches_any_more():
    leader, follower = Script(settings(DOWN)), Script(settings(DOWN), leader=False)
    spend(leader, ("down", 10))
    orphans = replace(leader.firing[0], id="1", channel="old"), replace(leader.firing[0], id="2", rule="old")
    follower.desk.lead(True, orphans)
    follower.wait(700)
    assert [each.alert.resolution for _, each in follower.posted] == [
        "rule removed",
        "channel no longer watched",
    ]


def test_an_alert_about_the_monitor_is_sent_once_and_also_by_a_follower():
    script = Script(settings(), leader=False)
    for _ in range(3):
        script.desk.raise_monitor_alert("monitor-disk", "The disk is full", "critical")
    after = Script(settings(), state=script.desk.snapshot())
    after.wait(130)  # nothing raises it again
    assert script.messages + after.messages == [("firing", "monitor-disk"), ("resolved", "monitor-disk")]


def test_a_takeover_leaves_one_record_of_an_alert_that_two_leaders_stored():
    leader, follower = Script(settings(DOWN)), Script(settings(DOWN), leader=False)
    spend(leader, ("down", 10))
    (first,) = leader.firing
    follower.desk.lead(True, [replace(first, id="second", fired=first.fired + timedelta(seconds=1)), first])
    assert {each.id: each.status for each in follower.published} == {first.id: "firing", "second": "resolved"}
    assert follower.messages == []


def test_what_a_standby_saw_is_not_added_to_the_history_once_it_leads():
    follower = Script(settings(DOWN), leader=False)
    spend(follower, ("down", 10), ("up", 20))
    follower.desk.lead(True, [])
    restarted = Script(settings(DOWN), state=follower.desk.snapshot())
    assert follower.published == restarted.published == list(restarted.desk.recent) == []


@pytest.mark.parametrize(("paged_s", "messages"), [(10, RESOLVED), (0, [])])
def test_a_takeover_under_a_silence_resolves_what_was_sent_before_it(paged_s, messages):
    leader, follower = Script(settings(DOWN)), Script(settings(DOWN), leader=False)
    spend(leader, ("down", paged_s))
    silence(leader, 60)
    leader.wait(10)
    follower.wait(20)
    follower.desk.silences.merge(leader.desk.silences.records.values())
    follower.desk.lead(True, leader.firing)
    spend(follower, ("up", 20))
    assert follower.messages == messages


def test_a_takeover_resolves_an_alert_whose_channel_has_ended_meanwhile():
    leader, follower = Script(settings(DOWN)), Script(settings(DOWN), leader=False)
    spend(leader, ("down", 10))
    spend(follower, ("down", 10), ("ended", 5))
    follower.desk.lead(True, leader.firing)
    follower.wait(1)
    assert [each.alert.resolution for _, each in follower.posted] == ["channel ended"]


def test_a_collector_that_returns_as_a_standby_does_not_store_its_old_silences_again():
    leader = Script(settings())
    silence(leader, 60, kind="maintenance")  # its successor may have ended it since
    assert Script(settings(), leader=False, state=leader.desk.snapshot()).published == []


def test_an_alert_that_nobody_follows_is_resolved_to_those_who_were_paged():
    lost, heir = Script(settings(DOWN)), Script(settings(DOWN))
    spend(lost, ("down", 10))
    for _ in range(2):
        heir.desk.inherit(lost.firing)
        spend(heir, ("up", 20))
    assert heir.messages == RESOLVED
    assert [(each.id, each.resolution) for each in heir.desk.recent] == [(lost.firing[0].id, "recovered")]


@pytest.mark.parametrize(("leader", "closed"), [(True, ["duplicate"]), (False, [])])
def test_an_alert_that_nobody_follows_gives_way_to_one_that_was_sent_since(leader, closed):
    lost, heir = Script(settings(DOWN)), Script(settings(DOWN), leader=leader)
    spend(lost, ("down", 10))
    spend(heir, ("up", 10), ("down", 10))
    (own,) = heir.firing
    heir.desk.inherit([*lost.firing, own])
    assert [each.resolution for each in heir.published if each.resolved] == closed
    assert heir.firing == [own]


def test_a_silence_that_ends_just_as_an_alert_is_inherited_still_lets_its_own_alert_out():
    heir = Script(settings(DOWN))
    silence(heir, 1)
    spend(heir, ("down", 10))
    heir.clock.advance(51)
    heir.desk.inherit([replace(heir.firing[0], id="other", channel="sport", silenced=False)])
    heir.wait(1)
    assert [(each.change, each.alert.channel) for _, each in heir.posted] == [("firing", "news")]
