import subprocess
import sys
from datetime import datetime

import numpy as np
import psycopg
import pytest

from gopwatch.quality.record import GopRecord
from gopwatch.quality.status import ChannelInfo, Thumbnail
from gopwatch.storage.database import Database
from gopwatch.storage.queries import Queries
from gopwatch.storage.results import ResumePoint
from gopwatch.storage.writer import Writer
from support.history import Clock, at, count, gop, select, spans, state, timeline
from support.net import wait_for
from support.postgres import store


@pytest.fixture
def distant(relay, tmp_path):
    """The database of the fixture `database`, reached through the relay."""
    with Database.open(tmp_path, relay.url, collector=True) as opened:
        yield opened


def add(writer, reports):
    for report in reports:
        writer.add(report)


def test_reports_are_stored_and_rolled_up_unasked(database, monkeypatch):
    monkeypatch.setattr("gopwatch.storage.writer._MAINTAIN_EVERY_S", 0.05)
    with Writer(database) as writer:
        record = gop(0)
        add(writer, [record, Thumbnail(channel="news", time=at(0), jpeg=b"\xff")])
        record.mos = 1.0
        assert wait_for(lambda: select(database, "SELECT mos_min FROM rolled_hours")) == [(4.0,)]
        assert (writer.health().up, writer.health().rejected) == (True, 0)


def test_s3_a_batch_sent_again_after_its_commit_is_stored_once(relay, distant, database):
    relay.mode = "cut_after_commit"
    with Writer(distant) as writer:
        writer.add(gop(0, freeze_s=2))
        wait_for(lambda: not writer.health().up)
        assert count(database) == 1
        add(writer, [gop(2, freeze_s=2), gop(4)])
        relay.mode = "open"
        assert writer.flush()
    assert (writer.health().repeated, writer.health().rejected) == (1, 0)
    assert select(database, "SELECT sum(gops) FROM gop_hours") == [(3,)]
    assert spans(Queries(database).episodes("news", at(0), at(9))) == [(0, 4)]


def test_s4_one_rejected_row_costs_only_itself(any_database, caplog):
    records = [gop(2 * index) for index in range(500)]
    records[123].frames = 2**40
    health = store(any_database, records)
    assert (count(any_database), health.stored, health.rejected, health.up) == (499, 499, 1, True)
    assert caplog.text.count("out of range") == 1


def test_values_that_cannot_be_stored_never_stop_the_writer(database):
    bad = [
        GopRecord(channel="file", duration_s=2),
        GopRecord(channel="naive", duration_s=2, time=datetime(2026, 3, 2)),  # noqa: DTZ001
        gop(2, duration_s=float("nan")),
        gop(4, duration_s=-1),
        gop(6, kbps=1e308),
        gop(8, frames=2.5),
        gop(10, codec=object()),
        gop(12, np.random.default_rng(1).bytes(9000).hex()),
        ChannelInfo(channel="news", source=None),
    ]
    health = store(
        database, [*bad, gop(0, qp=float("inf"), mos=np.float32(3.5), frames=np.int64(50))], rolled_up=True
    )
    assert (health.rejected, health.error) == (len(bad), None)
    assert select(database, "SELECT qp, mos, frames FROM gop_hours") == [(None, 3.5, 50)]


def test_nul_and_lone_surrogates_are_replaced_and_found_again(database):
    name = "a\0b\udc80 \\u0000"
    info = ChannelInfo(channel=name, source=name, labels={name: name})
    store(database, [info, gop(0, name, flags=[name]), state(0, "down", name, reason=name)], until=at(5))
    shown = "a\ufffdb\ufffd \\u0000"
    queries = Queries(database)
    assert queries.channels()[0].labels == {shown: shown}
    assert queries.gops(name, at(0), at(1)).items[0].flags == [shown]
    assert [each.reason for each in queries.states(name, at(0), at(5))] == [shown]


def test_a_restart_during_an_outage_loses_nothing(relay, database, tmp_path):
    clock = Clock()
    with (
        Database.open(tmp_path, relay.url, collector=True) as distant,
        Writer(distant, clock=clock) as writer,
    ):
        add(writer, [state(0, "up"), gop(0, position="1")])
        assert writer.flush()
        relay.mode = "closed"
        clock.seconds = 10
        add(writer, [gop(2, position="2"), gop(4, position=None), state(6, "down")])
        wait_for(lambda: writer.health().spool_bytes)
        assert not writer.flush(0.1)
        assert "cannot reach the database at 127.0.0.1" in writer.health().error

    clock.seconds = 20
    with (
        Database.open(tmp_path, relay.url, collector=True) as distant,
        Writer(distant, clock=clock) as writer,
    ):
        assert writer.resume_points(["news"]) == {("news", "main"): ResumePoint("2", at(6))}
        add(writer, [state(20, "up"), gop(20)])
        clock.seconds = 25
        relay.mode = "open"
        assert writer.flush()
        assert (writer.health().up, writer.health().spool_bytes) == (True, 0)
    assert count(database) == 4
    assert timeline(database, 25) == [("up", 0, 6), ("down", 6, 10), ("unknown", 10, 20), ("up", 20, 25)]
    assert not list((tmp_path / "spool").iterdir())


def test_a_database_that_was_away_at_the_start_is_migrated_when_it_is_back(relay, database_url, tmp_path):
    Database.open(tmp_path, relay.url, collector=True).close()
    with psycopg.connect(database_url) as connection:
        connection.execute("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
    relay.mode = "closed"
    with Database.open(tmp_path, relay.url, collector=True) as distant, Writer(distant) as writer:
        writer.add(gop(0))
        wait_for(lambda: not writer.health().up)
        relay.mode = "open"
        assert writer.flush()
        assert count(distant) == 1


COLLECTOR = """
import sys, time
from datetime import UTC, datetime
from pathlib import Path
from gopwatch.quality.record import GopRecord
from gopwatch.storage.database import Database
from gopwatch.storage.writer import Writer

writer = Writer(Database.open(Path(sys.argv[1]), sys.argv[2], collector=True))
print("open", flush=True)
input()
writer.add(GopRecord(channel="news", time=datetime.now(UTC), duration_s=2))
while writer.health().pending or not writer.health().spool_bytes:
    time.sleep(0.01)
print("spooled", flush=True)
input()
"""


def test_records_reach_the_disk_while_the_database_hangs_and_survive_a_kill(relay, database_url, tmp_path):
    command = [sys.executable, "-c", COLLECTOR, tmp_path, relay.url]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as collector:
        try:
            assert collector.stdout.readline() == "open\n"
            relay.mode = "silent"
            print(file=collector.stdin, flush=True)
            assert collector.stdout.readline() == "spooled\n"
        finally:
            collector.kill()
    relay.mode = "closed"
    with Database.open(tmp_path, database_url, collector=True) as database:
        assert store(database, []).stored == 1


def test_a_database_that_hangs_is_reported_and_gets_its_records_later(relay, database, tmp_path):
    with (
        Database.open(tmp_path, f"{relay.url}?connect_timeout=2", collector=True) as distant,
        Writer(distant) as writer,
    ):
        relay.mode = "silent"
        writer.add(gop(0))
        assert "cannot reach" in wait_for(lambda: writer.health().error, 120)
        relay.mode = "open"
        assert writer.flush(120)
    assert count(database, "gops") == 1


def test_with_no_room_left_measurements_are_dropped_and_states_kept(relay, distant, database):
    clock = Clock()
    relay.mode = "closed"
    with Writer(distant, clock=clock, spool_limit_bytes=1, memory_limit=10) as writer:
        writer.add(state(0, "up"))
        wait_for(lambda: writer.health().spool_bytes)
        for first in (0, 10):
            add(writer, [gop(first + index) for index in range(10)])
            writer.flush(0)
        writer.add(state(5, "down"))
        clock.seconds = 20
        assert "limit" in wait_for(lambda: writer.health().spool_error)
        relay.mode = "open"
        assert writer.flush()
    assert (count(database), writer.health().dropped) == (10, 10)
    assert timeline(database, 20) == [("up", 0, 5), ("down", 5, 20)]


def test_resume_points_give_the_last_position_of_each_rendition(any_database):
    store(
        any_database,
        [gop(0, position="1"), gop(2, position="2"), gop(4), gop(0, rendition="low"), gop(0, "other")],
    )
    with Writer(any_database) as writer:
        writer.add(gop(2, rendition="low", position="9"))
        assert writer.resume_points(["news", "new"]) == {
            ("news", "main"): ResumePoint("2", at(6)),
            ("news", "low"): ResumePoint("9", at(4)),
        }


def test_a_torn_spool_gives_up_only_its_torn_part(relay, distant, database):
    relay.mode = "closed"
    for second in (0, 2):
        with Writer(distant) as writer:
            wait_for(lambda: writer.flush(0) or not writer.health().up)
            writer.add(gop(second))
    files = sorted((distant.data_dir / "spool").iterdir())
    files[-1].write_bytes(files[-1].read_bytes()[:-3])
    relay.mode = "open"
    assert store(distant, []).spool_damaged == 1
    assert select(database, "SELECT time FROM gops") == [(at(0),)]
