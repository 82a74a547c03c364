"""The SLA dashboard against the report, on random histories."""

import random

import pytest
from pytest import approx

from gopwatch.dashboards.grafana.boards import boards
from gopwatch.quality.alerting import Silence
from gopwatch.quality.periods import Period
from gopwatch.quality.status import ChannelInfo
from gopwatch.storage.maintenance import Retention, expire
from gopwatch.storage.queries import Queries
from gopwatch.storage.sla.report import build_report
from gopwatch.storage.sla.terms import Override, Scope, Targets, Terms
from support.grafana import View
from support.history import DAY, HOUR, at, gop, state
from support.postgres import store

START, END = DAY - 900, DAY + HOUR + 900
TERMS = Terms(
    targets=Targets(availability=30, mos=3.0, share=50),
    overrides=(
        Override(("live/*", "it's $x(y) [[a]] --"), {}, {"mos": 3.85, "freeze_limit_s": 25}),
        Override((), {"tier": "gold"}, {"availability": 99, "mos": 4.2}),
        Override(("a_b",), {}, {"share": 0}),
    ),
)
CHANNELS = {"live/1": {"tier": "gold"}, "live/2": {}, "it's $x(y) [[a]] --": {}, "a_b": {}, "a%b": {}}


def course(draw, channel):
    time = START + draw.randrange(600)
    while time < END:
        name = draw.choice(["up", "up", "up", "stalled", "down", "ended", "connecting", "unknown"])
        yield state(time, name, channel, reason=f"reason {time}" if name == "down" else None)
        until = min(END, time + 10 * draw.randint(1, 40))
        still = {}
        for each in range(time, until, 10):
            if draw.random() < 0.3:
                still = draw.choice(
                    [{}, {}, {"freeze_s": 10}, {"black_s": 10}, {"freeze_s": 10, "black_s": 10}]
                )
            if name == "up":
                mos = draw.choice([1.0, 3.0, 3.85, *[draw.uniform(2, 5)] * 20])
                yield gop(each, channel, duration_s=10, mos=mos, content_class="news", **still)
            elif name == "stalled":
                yield gop(each, channel, duration_s=10, mos=1.0, stall_s=10)
        time = until


def history(draw):
    for channel, labels in CHANNELS.items():
        yield ChannelInfo(channel=channel, source="rtsp://cam", labels=labels)
        yield from course(draw, channel)
    yield ChannelInfo(channel="idle", source="rtsp://cam")
    yield state(START, "connecting", "idle")
    selectors = [{}, {"channels": ("a_b",)}, {"channels": ("live/?",)}, {"labels": {"tier": "gold"}}]
    for number, selector in enumerate(selectors * 2):
        start = draw.randrange(START, END)
        kind = "maintenance" if number else "silence"
        yield Silence(
            id=str(number), kind=kind, start=at(start), end=at(start + draw.randrange(900)), **selector
        )


def compare(database, connection, since, until):
    scope = Scope(period=Period(at(since), at(until)), timezone="UTC")
    report = build_report(Queries(database), TERMS, scope, at(100 * DAY))
    view = View(connection, boards(TERMS)[3], at(since), at(until))
    results, incidents = {row["Channel"]: row for row in view.panel("Results")}, view.panel("Incidents")
    assert len(report.channels) == len(results) == len(CHANNELS) + 1
    for each in report.channels:
        expected = {
            **{"Result": each.verdict, "Availability": each.availability, "Coverage": each.coverage},
            **{
                "Target": each.availability_target,
                "Share target": each.share_target,
                "MOS share": each.share,
            },
            **{"Mean MOS": each.mos.mean, "MOS p5": each.mos.p5, "Unavailable": each.unavailable_s},
            **{"Budget left": each.budget_left_s, "Maintenance": each.maintenance_s},
        }
        assert {name: results[each.channel][name] for name in expected} == approx(expected, abs=0.00051)
        assert [
            (row["Start"], row["End"], row["Duration"], row["Cause"], row["Reason"])
            for row in reversed(incidents)
            if row["Channel"] == each.channel
        ] == [(one.start, one.end, one.seconds, one.cause, one.reason) for one in each.incidents]
    return {each.verdict for each in report.channels}


@pytest.mark.long
def test_same_figures_and_incidents_as_the_report(stored):
    database, connection = stored
    store(database, history(random.Random(1)), until=at(END), rolled_up=True)
    assert compare(database, connection, 0, 3 * DAY) == {"met", "missed", "unknown"}
    compare(database, connection, START + 777, END - 1234)
    expire(database, Retention(gops_s=DAY, minutes_s=DAY), at(30 * DAY))
    compare(database, connection, START + 777, END - 1234)
