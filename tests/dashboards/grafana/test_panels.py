"""Every query of the dashboards and rules, on an hour whose figures are worked out by hand."""

import random
import re

import psycopg
import pytest
from pytest import approx

from gopwatch.dashboards.grafana.rules import RULES
from gopwatch.quality.alerting import Alert, Silence
from gopwatch.quality.status import ChannelInfo, ChannelRemoved, Event
from gopwatch.storage.database import Database
from gopwatch.storage.embedded import ReadOnlyAccess
from gopwatch.storage.maintenance import Retention, expire
from support.grafana import View, connect, expand
from support.history import DAY, HOUR, T0, at, gop, state
from support.needs import ROOT
from support.net import free_port
from support.postgres import store

ODD = """O'Brien's "live" \\" $__timeFrom() $x(y) 100%24 <b>"""
ODD_AS_HTML = ODD.replace("<", "&lt;")
MEASURED = {
    **{"codec": "h264", "width": 1280, "height": 720, "kbps": 3000, "qp": 28, "fps": 25, "jitter_ms": 2},
    **{
        "nrb_mos": 3.5,
        "ries_mos": 3.25,
        "frames": 250,
        "frames_damaged": 5,
        "packets": 99,
        "packets_lost": 1,
    },
    **{"stall_s": 0, "freeze_s": 0, "black_s": 0, "cost_compression": 0.5, "cost_loss": 0.25},
}


def gops(since, until, mos, channel=ODD, **values):
    values = MEASURED | {"rendition": "720p", "content_class": "news", "mos_rolling": mos} | values
    return [gop(each, channel, duration_s=10, mos=mos, **values) for each in range(since, until, 10)]


def an_hour():
    """ODD plays for 3000 s and stalls for 60, is down for 240, and is not watched for 300."""
    return [
        ChannelInfo(channel=ODD, source="rtsp://cam", labels={"customer": "Joe's $x(y)"}),
        ChannelInfo(channel="gate", source="rtsp://cam", labels={"customer": "acme"}),
        ChannelInfo(channel="gone", source="rtsp://cam"),
        ChannelRemoved(channel="gone", time=at(-1)),
        *(state(0, "up", ODD), state(900, "stalled", ODD), state(960, "down", ODD, reason="refused")),
        *(state(1200, "up", ODD), state(1500, "unknown", ODD), state(1800, "up", ODD)),
        *gops(0, 600, 4.0),
        *gops(0, 600, 2.0, rendition="360p", top_rendition=False, width=640, height=360, kbps=500),
        *gops(600, 900, 3.0, content_class="sport"),
        *(
            gop(each, ODD, rendition="720p", duration_s=10, mos=1, stall_s=10, cost_stall=4)
            for each in range(900, 960, 10)
        ),
        *gops(1200, 1300, 4.0),
        *gops(1300, 1350, 4.0, freeze_s=10),
        *gops(1350, 1500, 4.0),
        *gops(1800, 3600, 4.5),
        state(0, "up", "gate"),
        *gops(0, 3480, 4.0, "gate", content_class="traffic"),
        *gops(3480, 3600, 2.0, "gate", content_class="traffic", cause="compression"),
        Event(channel=ODD, rendition="720p", time=at(1200), kind="restart", detail="a <new> source"),
        Alert(
            **{"id": "a", "rule": "default-down", "channel": ODD, "severity": "critical", "summary": "down"},
            **{"started": at(900), "fired": at(965), "resolved": at(1210)},
        ),
        Alert(id="b", rule="drop", channel="gate", summary="fell", started=at(3480), fired=at(3490)),
        Silence(id="m", kind="maintenance", start=at(1140), end=at(1200), channels=("O'*",), comment="swap"),
    ]


ODD_MOS_SUM = 900 * 4 + 300 * 3 + 60 * 1 + 1800 * 4.5
GATE_MOS_SUM = 3480 * 4 + 120 * 2


def columns(rows, *names):
    """Times are seconds from T0."""

    def plain(value):
        return (value - T0).total_seconds() if hasattr(value, "tzinfo") else value

    return [tuple(plain(row[name]) for name in names) for row in rows]


def check_overview(connection, board):
    view = View(connection, board["overview"], at(0), at(HOUR), interval_s=300)
    assert sorted(view.options["label"]) == ["any", "customer=Joe's $x(y)", "customer=acme"]
    assert sorted(view.options["channel"]) == [ODD, "gate"]
    shown = view.everything()
    assert shown.pop("Now") == [{"Up": 2, "Stalled or down": 0, "Unknown": 0, "Alerts firing": 1}]
    assert columns(shown.pop("Channels, worst first"), "Channel", "MOS now", "Cause", "Mean MOS", "link") == [
        ("gate", 2.0, "compression", approx(GATE_MOS_SUM / 3600), "gate"),
        (
            ODD,
            4.5,
            None,
            approx(ODD_MOS_SUM / 3060),
            next(v for v in view.variables["channel"] if v != "gate"),
        ),
    ]
    assert columns(shown.pop("MOS of all chosen channels"), "time", "Mean", "Lowest GOP")[2:4] == [
        (600, 3.5, 3.0),
        (900, (300 * 4 + 60) / 360, 1.0),
    ]
    lines = columns(shown.pop("The 10 channels with the lowest MOS"), "time", "metric", "value")
    assert len(lines) == 24
    assert lines[8:12] == [(1200, ODD, 4.0), (1200, "gate", 4.0), (1500, ODD, None), (1500, "gate", 4.0)]
    assert columns(shown.pop("Alerts"), "Channel", "Fired", "Resolved") == [
        ("gate", 3490, None),
        (ODD, 965, 1210),
    ]
    assert columns(shown.pop("@Outages"), "time", "timeend", "text", "tags") == [
        (960, 1200, f"{ODD_AS_HTML} down: refused", "down"),
        (900, 960, f"{ODD_AS_HTML} stalled", "stalled"),
    ]
    assert columns(shown.pop("@Alerts"), "time", "timeend", "text") == [
        (3480, 3600, "gate: fell"),
        (900, 1210, f"{ODD_AS_HTML}: down"),
    ]
    assert columns(shown.pop("@Maintenance"), "time", "timeend", "text") == [
        (1140, 1200, "Maintenance: swap")
    ]
    assert not shown

    earlier = View(connection, board["overview"], at(0), at(1000), label="customer=Joe's $x(y)")
    assert earlier.panel("Now") == [{"Up": 0, "Stalled or down": 1, "Unknown": 0, "Alerts firing": 1}]
    assert columns(earlier.panel("Channels, worst first"), "Channel", "State", "Reason", "MOS now") == [
        (ODD, "down", "refused", None)
    ]
    assert View(connection, board["overview"], at(0), at(2 * HOUR)).panel("Now")[0]["Unknown"] == 2


def check_channel(connection, board):
    shown = View(connection, board["channel"], at(0), at(HOUR), interval_s=300, channel=ODD).everything()
    assert shown.pop("Over the time range") == [
        {"MOS": approx(ODD_MOS_SUM / 3060), "NR-B": 3.5, "Ries": 3.25, "Lowest MOS": 1}
        | {"Stalled": 60, "Frozen": 50, "Black": 0}
    ]
    assert columns(shown.pop("State"), "time", "State") == [
        *((0, "up"), (900, "stalled"), (960, "down"), (1200, "up"), (1500, "unknown"), (1800, "up"))
    ]
    assert [row["MOS"] for row in shown.pop("Scores")] == [4, 4, 3, 1, 4, None, *[4.5] * 6]
    costs = columns(shown.pop("What lowers MOS"), "Compression", "Loss", "Stall")
    assert costs[2:4] == [(0.5, 0.25, None), (None, None, 4)]
    first_points = {
        "Video bitrate": {"Mean": 3000, "Highest GOP": 3000},
        "Quantiser": {"QP": 28},
        "Frame rate": {"Frame rate": 25},
        "Loss": {"Packets lost": 1, "Frames damaged": 2},
        "Jitter": {"Jitter": 2},
    }
    for title, point in first_points.items():
        assert shown.pop(title)[0] == {"time": T0} | point
    assert columns(shown.pop("Interruptions"), "Stalled", "Frozen")[3:6] == [
        (60, None),
        (0, 50),
        (None, None),
    ]
    assert columns(shown.pop("MOS by rendition"), "metric", "value")[2:6] == [
        *(("360p", 2), ("720p", 4), ("360p", None), ("720p", 3))
    ]
    assert columns(shown.pop("Renditions"), "Rendition", "Size", "Bitrate", "Packets lost") == [
        ("720p", "1280x720", 3000, 1),
        ("360p", "640x360", 500, 1),
    ]
    assert columns(shown.pop("Events"), "Time", "Event", "Detail") == [(1200, "restart", "a <new> source")]
    assert columns(shown.pop("@Events"), "time", "text") == [(1200, "720p: a &lt;new> source")]
    assert {name: len(rows) for name, rows in shown.items()} == {
        "@Outages": 2,
        "@Alerts": 1,
        "@Maintenance": 1,
    }

    wider = View(connection, board["channel"], at(-100), at(HOUR + 100), channel="gate")
    assert columns(wider.panel("State"), "time", "State") == [(-100, "unknown"), (0, "up"), (HOUR, "unknown")]


def check_classes(connection, board):
    chosen = {"class": ["sport", "traffic"]}
    shown = View(connection, board["classes"], at(0), at(HOUR), interval_s=HOUR, **chosen).everything()
    gate = approx(GATE_MOS_SUM / 3600)
    assert columns(shown.pop("Classes"), "Class", "Channels", "Duration", "Share", "MOS") == [
        ("sport", 1, 300, approx(100 / 13), 3),
        ("traffic", 1, 3600, approx(1200 / 13), gate),
    ]
    means = {"MOS": (3, gate), "NR-B": (3.5, 3.5), "Ries": (3.25, 3.25), "Video bitrate": (3000, 3000)}
    for title, (sport, traffic) in means.items():
        assert columns(shown.pop(title), "metric", "value") == [("sport", sport), ("traffic", traffic)]
    assert columns(shown.pop("Channels by class, worst first"), "Channel", "Class", "MOS") == [
        (ODD, "sport", 3),
        ("gate", "traffic", gate),
    ]
    assert {name: len(rows) for name, rows in shown.items()} == {
        "@Outages": 2,
        "@Alerts": 2,
        "@Maintenance": 1,
    }


def check_sla(connection, board):
    view = View(connection, board["sla"], at(0), at(HOUR - 0.001), share="95")
    figures = (
        "Channel",
        "Result",
        "Availability",
        "Coverage",
        "MOS share",
        "Mean MOS",
        "MOS p5",
        "Budget left",
    )
    # Of 3600 s, 60 are maintenance and 300 unknown; 60 stalled, 180 down and 50 frozen are unavailable.
    odd, gate = columns(view.panel("Results"), *figures)
    assert odd == approx(
        (ODD, "missed", 100 * 2950 / 3240, 100 * 3240 / 3540, 90, (ODD_MOS_SUM - 60) / 3000, 3, 3.24 - 290)
    )
    assert gate == approx(("gate", "met", 100, 100, 100 * 3480 / 3600, GATE_MOS_SUM / 3600, 4, 3.6))
    assert columns(view.panel("Incidents"), "Start", "End", "Duration", "Cause", "Reason") == [
        (1300, 1350, 50, "freeze", None),
        (900, 1140, 240, "down", "refused"),
    ]
    assert columns(view.panel("Left out"), "Start", "End", "Kind") == [
        (1500, 1800, "unknown"),
        (1140, 1200, "maintenance"),
    ]
    assert len(view.everything()) == 7


def firing(connection, seconds):
    """The channels of each rule whose condition holds at that moment."""
    found = {}
    for rule in (each.model() for each in RULES):
        query, condition = rule["data"]
        since = at(seconds - query["relativeTimeRange"]["from"])
        rows = connection.execute(expand(query["model"]["rawSql"], since, at(seconds))).fetchall()
        assert all(set(row) - {"channel"} == {"value"} for row in rows), "Grafana takes one number a row"
        test = condition["model"]["conditions"][0]["evaluator"]
        sign = {"gt": 1, "lt": -1}[test["type"]]
        if channels := [row.get("channel") for row in rows if sign * (row["value"] - test["params"][0]) > 0]:
            found[rule["uid"]] = channels
    return found


def check_rules(connection, board):
    assert firing(connection, 500) == {}
    assert firing(connection, 950) == firing(connection, 1100) == {"gopwatch-down": [ODD]}
    assert firing(connection, 1170) == {}  # still down, but under maintenance
    assert firing(connection, 1355) == {"gopwatch-still": [ODD]}
    assert firing(connection, 3590) == {"gopwatch-mos-drop": ["gate"], "gopwatch-mos-low": ["gate"]}
    assert firing(connection, HOUR + 61) == {"gopwatch-silent": [None]}


CHECKS = [check_overview, check_channel, check_classes, check_sla, check_rules]


@pytest.mark.parametrize("rolled_up", [False, True], ids=["pending", "rolled up"])
def test_every_query_with_the_documented_grants(stored, board, rolled_up):
    database, connection = stored
    store(database, an_hour(), until=at(HOUR), rolled_up=rolled_up)
    (grants,) = re.findall(r"```sql\n(CREATE ROLE.*?)```", (ROOT / "docs/grafana.md").read_text(), re.DOTALL)
    owner = connection.execute("SELECT current_user").fetchone()["current_user"]
    with connection.transaction(force_rollback=True):
        connection.execute(grants.replace("FOR ROLE gopwatch ", f"FOR ROLE {owner} "))
        connection.execute("SET LOCAL ROLE gopwatch_ro; SET LOCAL TIME ZONE 'Asia/Kathmandu'")
        for check in CHECKS:
            check(connection, board)


def test_a_run_of_a_clock_that_was_ahead_does_not_hide_that_nothing_is_stored(stored):
    database, connection = stored
    store(database, [], until=at(HOUR))
    store(database, [], until=at(HOUR).replace(year=2999))
    assert connection.execute("SELECT count(*) FROM runs").fetchone()["count"] == 2
    assert firing(connection, HOUR + 61) == {"gopwatch-silent": [None]}


def test_every_query_over_tcp_on_the_embedded_server(tmp_path, board):
    access = ReadOnlyAccess("127.0.0.1", free_port(), "a 'long' password")
    with Database.open(tmp_path, collector=True, read_only_access=access) as database:
        store(database, an_hour(), until=at(HOUR), rolled_up=True)
        with connect(
            f"postgresql://gopwatch_ro@127.0.0.1:{access.port}/postgres", password=access.password
        ) as link:
            for check in CHECKS:
                check(link, board)
            link.execute("SET default_transaction_read_only = off")
            with pytest.raises(psycopg.errors.InsufficientPrivilege):
                link.execute("DELETE FROM gops")


def test_a_new_database_gives_empty_panels_and_no_error(database_url, board):
    with connect(database_url) as connection:
        for each in board.values():
            shown = View(connection, each, at(0), at(HOUR)).everything()
            values = {value for rows in shown.values() for row in rows for value in row.values()}
            assert {each for each in values if not hasattr(each, "tzinfo")} <= {None, 0, "unknown"}


@pytest.mark.long
def test_any_range_counts_each_gop_once_also_after_expiry(stored, board):
    database, connection = stored
    draw = random.Random(3)
    times = {draw.randrange(4 * DAY) for _ in range(150)} | {DAY + each for each in range(-130, 130, 7)}
    scores = {each: draw.uniform(1, 5) for each in times}
    reports = [gop(each, mos=mos, stall_s=1) for each, mos in scores.items()]
    store(database, [ChannelInfo(channel="news", source=""), *reports], rolled_up=True)

    def check(since, until, step_s=1):
        inside = [
            mos for each, mos in scores.items() if since - since % step_s <= each < until - until % step_s
        ]
        view = View(connection, board["channel"], at(since), at(until))
        (total,) = view.panel("Over the time range")
        assert (total["Stalled"], total["MOS"]) == (len(inside), approx(sum(inside) / len(inside)))
        points = view.panel("Interruptions")
        assert sum(row["Stalled"] or 0 for row in points) == len(inside)
        assert len(points) <= 602
        return (points[1]["time"] - points[0]["time"]).total_seconds()

    assert check(DAY - 45, DAY - 10) == 2
    assert check(DAY - 125, DAY + 65) == 2
    assert check(DAY - 3700, 3 * DAY + 7777) == 600
    assert check(-26 * DAY + 5, 4 * DAY) == 2 * HOUR
    expire(database, Retention(gops_s=DAY), at(30 * DAY))
    assert check(DAY - 125, DAY + 65, step_s=60) == 60
    expire(database, Retention(gops_s=DAY, minutes_s=DAY), at(30 * DAY))
    assert check(DAY - 125, DAY + 9000, step_s=HOUR) == HOUR
