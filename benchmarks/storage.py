"""Write rate, bytes per record and query times of the storage.

    python benchmarks/storage.py [write] [size] [queries] [--data-dir DIR]

`queries` fills a database with 30 days of 100 channels, about 7 GB; with --data-dir it is kept and reused.
`size` also measures Timescale, through the npm packages of the tests.
"""

import argparse
import random
import statistics
import sys
import tempfile
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import psutil

from gopwatch.quality.record import CONTENT_CLASSES, RECORD_FIELDS, GopRecord
from gopwatch.quality.status import ChannelInfo, Event, StateChange
from gopwatch.storage.database import Database
from gopwatch.storage.distributions import distributions
from gopwatch.storage.layout import Layout
from gopwatch.storage.maintenance import roll_up
from gopwatch.storage.queries import Queries
from gopwatch.storage.schema import GOPS, HOURS, MINUTES, floor_time
from gopwatch.storage.sql import run
from gopwatch.storage.writer import Writer

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from support.postgres import store, timescale

HOUR, DAY = timedelta(hours=1), timedelta(days=1)


def records(channels, start, seconds):
    """GOPs of 2 s in the order of time. Measurements wander, with every digit of a float in use."""
    draw = random.Random(1)
    for step in range(seconds // 2):
        for number in range(channels):
            mos = min(5.0, draw.gauss(3.4 + number % 10 / 10, 0.2))
            yield GopRecord(
                channel=f"channel-{number:03}",
                rendition="1080p",
                time=start + timedelta(seconds=2 * step, microseconds=number * 997),
                offset_s=2.0 * step,
                duration_s=2.0,
                position=f"0:{100_000 + step // 3}:{step % 3 * 50 + 49}",
                codec="h264",
                width=1920,
                height=1080,
                fps=25.0,
                kbps=draw.gauss(5000, 400),
                frames=50,
                keyframes=1,
                frames_i=1,
                frames_p=(predicted := draw.randint(12, 20)),
                frames_b=49 - predicted,
                bytes_i=draw.randint(100_000, 200_000),
                bytes_p=draw.randint(500_000, 800_000),
                bytes_b=draw.randint(300_000, 500_000),
                qp=draw.gauss(28, 2),
                qp_source="macroblock",
                mv_norm=draw.random(),
                si13=draw.uniform(20, 90),
                content_class=CONTENT_CLASSES[(number + step // 1200) % 6],
                class_confidence=draw.random(),
                packets=draw.randint(6000, 7000),
                packets_lost=0,
                frames_lost=0,
                frames_damaged=0,
                freeze_s=0.0,
                black_s=0.0,
                stall_s=0.0,
                mos=mos,
                nrb_mos=mos - draw.random(),
                ries_mos=mos - draw.random(),
                mos_rolling=mos - draw.random() / 10,
                nrb_mos_rolling=mos - draw.random(),
                ries_mos_rolling=mos - draw.random(),
                cause="compression" if mos < 3.5 else None,
                cost_compression=5 - mos,
                cost_resolution=0.0,
                cost_frame_rate=0.0,
                cost_loss=0.0,
                cost_stall=0.0,
                cost_freeze=0.0,
                cost_black=0.0,
                depth="full",
                model="fitted-1",
            )


def seed(database, end, *, channels=100, days=30):
    """`days` of history up to the whole hour `end`: roll-ups and states, and GOPs for the last day.

    The last hour goes through the writer. The others are copies of it, so all levels agree.
    """
    start = end - days * DAY
    names = [f"channel-{number:03}" for number in range(channels)]
    reports = [ChannelInfo(channel=name, source="https://cdn.example/live.m3u8") for name in names]
    for number, name in enumerate(names):
        reports.append(StateChange(channel=name, time=start, state="up"))
        for day in range(days):
            at = start + day * DAY + timedelta(minutes=1 + number)
            reports.append(StateChange(channel=name, time=at, state="down", reason="connection refused"))
            reports.append(StateChange(channel=name, time=at + timedelta(seconds=20), state="up"))
            reports.append(Event(channel=name, rendition="1080p", time=at, kind="restart", detail=""))
    store(database, [*reports, *records(channels, end - HOUR, 3600)], until=end, rolled_up=True)
    for level, hours in [(GOPS, 24), (MINUTES, days * 24), (HOURS, days * 24)]:
        with database.transaction(timeout_s=0) as connection:
            layout = Layout.of(connection)
            table = layout.holder(level.table)
            layout.make_room(connection, level, (end - back * HOUR for back in range(1, hours + 1)))
            run(
                connection,
                f"CREATE TEMP TABLE last_hour ON COMMIT DROP AS SELECT * FROM {table} ORDER BY time",
            )
            run(connection, f"DELETE FROM {table}")
            columns = ", ".join(list(run(connection, "SELECT * FROM last_hour LIMIT 0").keys())[1:])
            for back in reversed(range(hours)):
                copy = f"INSERT INTO {table} SELECT time - :back, {columns} FROM last_hour"
                run(connection, copy, back=back * HOUR)
    with database.transaction(timeout_s=0) as connection:
        mark = "SELECT DISTINCT 'days', date_trunc('day', time), 0 FROM rolled_hours"
        run(connection, f"INSERT INTO pending {mark} ON CONFLICT DO NOTHING")
    while roll_up(database, end):
        pass
    with database.autocommit(timeout_s=0) as connection:
        run(connection, "VACUUM ANALYZE")


@contextmanager
def cpu_seconds():
    """Gives a list that receives the CPU time of this process and of its database server."""

    def used():
        me = psutil.Process()
        return sum(sum(each.cpu_times()[:4]) for each in [me, *me.children(recursive=True)])

    result, before = [], used()
    yield result
    result.append(used() - before)


def write_rate(database):
    gops = list(records(1000, floor_time(datetime.now(UTC), 3600) - HOUR, 120))
    with cpu_seconds() as written:
        assert store(database, gops).stored == len(gops)
    with cpu_seconds() as rolled:
        while roll_up(database, datetime.now(UTC) + DAY):
            pass
    with database.transaction(timeout_s=0) as connection:
        run(connection, "CREATE TABLE peer (LIKE gops INCLUDING INDEXES)")
    with cpu_seconds() as copied, database.transaction(timeout_s=0) as connection:
        cursor = connection.connection.driver_connection.cursor()
        with cursor.copy(f"COPY peer ({', '.join(RECORD_FIELDS)}) FROM STDIN") as copy:
            for gop in gops:
                copy.write_row([getattr(gop, name) for name in RECORD_FIELDS])
    print(f"{len(gops):,} records of 1,000 channels; records per CPU second, client and server together")
    for name, (seconds,) in [("plain COPY", copied), ("writer", written), ("roll-ups", rolled)]:
        print(f"  {name:12}{len(gops) / seconds:10,.0f}   {seconds / copied[0]:.2f} x the CPU of COPY")

    delays = []
    with Writer(database) as writer:
        for number, gop in enumerate(records(1, datetime.now(UTC), 40)):
            time.sleep(random.random() / 4)
            added = time.monotonic()
            writer.add(gop)
            while writer.health().stored <= number:
                time.sleep(0.002)
            delays.append(time.monotonic() - added)
    print(f"Wall time until stored: median {statistics.median(delays):.2f} s, most {max(delays):.2f} s")


def sizes(database):
    hour = floor_time(datetime.now(UTC) - 3 * DAY, 86400)
    gops = list(records(5, hour, 4 * 3600))
    store(database, gops, rolled_up=True)
    with database.transaction(timeout_s=0) as connection:
        layout = Layout.of(connection)

        def report(label, level):
            size = (
                "SELECT sum(pg_total_relation_size(relid)) FROM pg_partition_tree(CAST(:table AS regclass))"
            )
            if layout.hypertables:
                size = "SELECT hypertable_size(CAST(:table AS regclass))"
            count = run(connection, f"SELECT count(*) FROM {level.table}").scalar()
            print(
                f"  {label:18}{run(connection, size, table=layout.holder(level.table)).scalar() / count:6.0f}"
            )

        print(f"Bytes per row with indexes, on {layout.name}")
        report("GOP", GOPS)
        report("minute", MINUTES)
        if layout.aggregates:
            run(connection, "SELECT compress_chunk(chunk) FROM show_chunks('gops') chunk")
            report("GOP, compressed", GOPS)


def query_times(database):
    queries = Queries(database)
    if not queries.channels():
        print("Seeding 30 days of 100 channels", file=sys.stderr)
        seeded = floor_time(datetime.now(UTC), 3600)
        seed(database, seeded)
        # As in a running collector at its worst: an hour of minutes, and two minutes of GOPs, not rolled up.
        store(database, records(100, seeded, 59 * 60 + 30), until=seeded + timedelta(minutes=59, seconds=30))
        while roll_up(database, seeded + timedelta(minutes=59)):
            pass
    with database.reading() as connection:
        end = run(connection, "SELECT max(time) FROM gops").scalar()
    names = [each.channel for each in queries.channels()]
    one = names[42]

    def histograms(start):
        with database.reading() as connection:
            distributions(connection, [(start, end)], names)

    spans = {"5 min": HOUR / 12, "1 h": HOUR, "3 h": 3 * HOUR, "24 h": DAY, "7 d": 7 * DAY, "30 d": 30 * DAY}
    cases = {
        "series": lambda start: queries.series(one, start, end),
        "series by class, all": lambda start: queries.series(None, start, end, by_class=True),
        "classes, all": lambda start: queries.classes(None, start, end),
        "histograms, all": histograms,
        "cost by cause": lambda start: queries.summary(one, start, end),
        "renditions": lambda start: queries.renditions(one, start, end),
        "latest GOPs": lambda start: queries.gops(one, start, end, limit=100, newest_first=True),
        "states, all": lambda start: queries.states(None, start, end),
        "events, all": lambda start: queries.events(None, start, end),
        "alerts, all": lambda start: queries.alerts(None, start, end),
    }
    print("CPU milliseconds per query, client and server together, median of 5")
    print(f"  {'':22}" + "".join(f"{name:>8}" for name in spans))
    for name, query in cases.items():
        print(f"  {name:22}" + "".join(f"{median_ms(query, end - span):8.0f}" for span in spans.values()))


def median_ms(query, *arguments):
    times = []
    for _ in range(5):
        with cpu_seconds() as used:
            query(*arguments)
        times += used
    return 1000 * statistics.median(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["write", "size", "queries"])
    parser.add_argument("--data-dir", type=Path)
    arguments = parser.parse_args()
    jobs = {"write": write_rate, "size": sizes, "queries": query_times}
    if unknown := set(arguments.parts) - set(jobs):
        parser.error(f"no such part: {', '.join(unknown)}")
    for part in arguments.parts:
        with tempfile.TemporaryDirectory() as scratch:
            kept = arguments.data_dir if part == "queries" else None
            with Database.open(kept or Path(scratch), create=True) as database:
                jobs[part](database)
            if part == "size":
                with timescale() as url, Database.open(Path(scratch), url) as database:
                    sizes(database)


if __name__ == "__main__":
    main()
