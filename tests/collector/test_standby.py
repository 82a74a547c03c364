"""Two collectors on one database."""

from itertools import pairwise

import pytest

from gopwatch.collector import election as election_module
from gopwatch.collector.election import Election
from gopwatch.storage.database import Database
from support.collector import running
from support.net import free_port, wait_for
from support.origins import endless_hls


@pytest.fixture
def elections(relay, tmp_path):
    with (
        Database.open(tmp_path / "a", relay.url, create=True) as first,
        Database.open(tmp_path / "b", relay.url, create=True) as second,
    ):
        yield first, second


def test_the_last_leader_goes_on_through_an_outage_and_a_restart(elections, relay):
    first, second = (Election(database, "main") for database in elections)
    assert (first.poll().leader, second.poll().leader) == (True, False)
    relay.mode = "closed"
    assert (first.poll(), second.poll(), first.leader, second.leader) == (None, None, True, False)
    assert [Election(database, "main").leader for database in elections] == [True, False]
    relay.mode = "open"
    assert not second.poll().leader  # though it asks first
    wait_for(lambda: first.poll().leader)


def test_the_standby_leads_if_the_leader_stays_away_after_an_outage(elections, relay, monkeypatch):
    monkeypatch.setattr(election_module, "_DEFER_S", 0.2)
    first, second = (Election(database, "main") for database in elections)
    assert (first.poll().leader, second.poll().leader) == (True, False)
    relay.mode = "closed"
    assert (first.poll(), second.poll()) == (None, None)
    relay.mode = "open"
    wait_for(lambda: second.poll().leader)
    assert not first.poll().leader


def test_each_group_has_its_own_leader(elections):
    north, south = Election(elections[0], "north"), Election(elections[1], "south")
    assert (north.poll().leader, south.poll().leader) == (True, True)


@pytest.mark.long
def test_only_the_leader_stores_and_alerts_and_the_other_takes_over(tmp_path, database_url, hook):
    for name in "ab":
        (tmp_path / name).mkdir()
    with endless_hls() as origin:
        config = {
            "database": database_url,
            "channels": [
                {"name": "news", "url": f"{origin}/live.m3u8"},
                {"name": "dead", "url": f"rtsp://127.0.0.1:{free_port()}/1"},
            ],
            "notifiers": [{"name": "ops", "type": "webhook", "url": hook.url}],
            "default_alerts": False,
            "alerts": [{"name": "outage", "when": "down", "for": 1}],
        }
        with (
            running(tmp_path / "a", config=config) as leader,
            running(tmp_path / "b", config=config) as standby,
        ):
            assert "stands by" in standby.log
            standby.wait_for_state("dead", "down")
            standby.wait_for_state("news", "up")
            wait_for(lambda: hook.bodies and [a for a in standby.items("alerts") if a["channel"] == "dead"])
            before = len(leader.wait_for_gops("news", len(leader.gops("news")) + 2))
            leader.process.kill()
            wait_for(lambda: "now leads" in standby.log)
            gops = standby.wait_for_gops("news", before + 3)

    segments = [int(gop["position"].split(":")[1]) for gop in gops]
    assert all(a < b for a, b in pairwise(segments))
    assert [(body["channel"], body["status"]) for body in hook.bodies] == [("dead", "firing")]
