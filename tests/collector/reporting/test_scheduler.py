import json
from dataclasses import replace

import pytest

from gopwatch.collector.config.schema import Config
from gopwatch.collector.reporting.scheduler import ReportScheduler
from gopwatch.dashboards.backend import MonitorHealth, StorageHealth
from gopwatch.quality.status import ChannelInfo
from gopwatch.storage.queries import Queries
from support.history import DAY, HOUR, at, state
from support.postgres import store

DUE = 301  # seconds after a period's end


class Office:
    """Stands where the collector does. Day 0 is Monday, 2 March 2026."""

    def __init__(self, database, folder, mailbox):
        self._history, self._folder, self._mailbox = Queries(database), folder, mailbox
        self.health = MonitorHealth(storage=StorageHealth(up=True))
        self.alerts = {}

    def config(self, **schedule):
        usual = {"name": "acme", "every": "day", "folder": self._folder / "out", "notify": "mail"}
        values = {"notifiers": [self._mailbox.notifier()], "reports": [usual | schedule]}
        return Config.model_validate({"data_dir": self._folder, **values})

    async def started(self, seconds=HOUR, **schedule):
        scheduler = ReportScheduler(self.config(**schedule), self._history, lambda: self.health, self)
        await scheduler.send_due(at(seconds))
        return scheduler

    def raise_monitor_alert(self, rule, summary, severity):
        self.alerts[rule] = summary

    def clear_monitor_alert(self, rule):
        self.alerts.pop(rule, None)

    @property
    def files(self):
        return sorted(each.name for each in (self._folder / "out").glob("*"))

    @property
    def mailed(self):
        return [next(each.iter_attachments()).get_filename() for each in self._mailbox.messages]


@pytest.fixture
def office(database, tmp_path, mailbox):
    for name, customer in (("news", "acme"), ("globex-tv", "globex")):
        info = ChannelInfo(channel=name, source="rtsp://cam.example", labels={"customer": customer})
        store(
            database,
            [info, state(0, "up", name), state(HOUR, "down", name), state(2 * HOUR, "up", name)],
            until=at(9 * DAY),
        )
    return Office(database, tmp_path, mailbox)


async def test_a_period_goes_out_once_also_across_restarts(office, mailbox):
    schedule = {"labels": {"customer": "acme"}, "to": "noc@acme.example", "formats": ["html", "json"]}
    schedule["title"] = "Acme\r\nBcc: x@example.com"
    scheduler = await office.started(**schedule)
    await scheduler.send_due(at(DAY + 60))
    assert office.files == office.mailed == []
    await scheduler.send_due(at(DAY + DUE))
    await scheduler.send_due(at(DAY + HOUR))
    await office.started(DAY + 2 * HOUR, **schedule)

    assert office.files == ["acme-2026-03-02.html", "acme-2026-03-02.json"]
    assert mailbox.recipients == [["noc@acme.example"]]
    (mail,) = mailbox.messages
    assert (mail["Subject"].endswith("Monday, 2 March 2026"), mail["Bcc"]) == (True, None)
    for form in ("plain", "html"):
        assert "95.833 %" in mail.get_body([form]).get_content().replace("\N{NO-BREAK SPACE}", " ")
    attached = json.loads(list(mail.iter_attachments())[1].get_content())
    assert [(each["channel"], each["unavailable_s"]) for each in attached["channels"]] == [("news", HOUR)]


async def test_a_mail_that_a_crash_repeats_has_the_same_message_id(office, mailbox, tmp_path):
    scheduler = await office.started(formats="csv")
    bookmarks = tmp_path / "state" / "reports.json"
    before = bookmarks.read_bytes()
    await scheduler.send_due(at(DAY + DUE))
    bookmarks.write_bytes(before)  # what kill -9 would leave
    await office.started(2 * DAY + HOUR, formats="csv")
    first, repeat, following = (each["Message-ID"] for each in mailbox.messages)
    assert first == repeat != following


async def test_periods_missed_in_downtime_are_caught_up_in_order(office):
    await office.started()
    await office.started(3 * DAY + HOUR)
    assert office.mailed == [f"acme-2026-03-0{day}.html" for day in (2, 3, 4)]


async def test_a_refused_mail_is_retried_alone_and_raises_an_alert(office, mailbox, tmp_path):
    scheduler = await office.started(formats="html")
    mailbox.replies = ["451 busy"]
    await scheduler.send_due(at(DAY + DUE))
    (tmp_path / "out" / "acme-2026-03-02.html").unlink()
    await scheduler.send_due(at(DAY + DUE + 30))
    assert office.mailed == []
    assert "SMTP 451" in office.alerts["monitor-report"]
    await scheduler.send_due(at(DAY + HOUR))
    assert (office.mailed, office.files, office.alerts) == (["acme-2026-03-02.html"], [], {})


async def test_a_reload_mends_a_folder_and_repeats_nothing_in_another_zone(office, tmp_path):
    (tmp_path / "file").touch()
    scheduler = await office.started(folder=tmp_path / "file", timezone="Europe/Berlin")
    await scheduler.send_due(at(DAY - HOUR + DUE))
    assert "cannot use the folder" in office.alerts["monitor-report"]
    scheduler.reconfigure(office.config(formats="csv", timezone="UTC"))
    await scheduler.send_due(at(DAY + DUE))
    assert (office.mailed, office.files, office.alerts) == (
        ["acme-2026-03-02.html"],
        ["acme-2026-03-02.csv"],
        {},
    )


async def test_it_waits_for_the_spool_and_leaves_sending_to_the_leader(office):
    scheduler = await office.started()
    office.health = MonitorHealth(storage=StorageHealth(up=True), leader=False)
    await scheduler.send_due(at(DAY + DUE))
    office.health = MonitorHealth(storage=StorageHealth(up=True, spool_bytes=1))
    await scheduler.send_due(at(2 * DAY + DUE))
    assert office.mailed == []
    office.health = MonitorHealth(storage=StorageHealth(up=True))
    await scheduler.send_due(at(2 * DAY + HOUR))
    assert office.mailed == ["acme-2026-03-03.html"]


async def test_a_clock_that_was_years_ahead_does_not_stop_the_reports(office):
    await office.started(3000 * DAY, every="week")
    scheduler = await office.started(DAY, every="week")
    await scheduler.send_due(at(7 * DAY + DUE))
    assert office.mailed == ["acme-2026-W10.html"]


async def test_a_clock_that_leaps_ahead_mails_only_the_last_few_empty_reports(office):
    scheduler = await office.started(8 * DAY + HOUR, formats="csv")
    scheduler.terms = replace(scheduler.terms, configured=frozenset({"news"}))
    await scheduler.send_due(at(16 * DAY + HOUR))
    assert office.mailed == [f"acme-2026-03-{day}.csv" for day in (10, 15, 16, 17)]
    assert len(office.files) == 8


async def test_a_clock_that_was_far_behind_at_a_start_repeats_no_report(office):
    await office.started(formats="csv")
    await office.started(3 * DAY + HOUR, formats="csv")
    await office.started(-400 * DAY, formats="csv")
    await office.started(4 * DAY + HOUR, formats="csv")
    assert office.mailed == [f"acme-2026-03-0{day}.csv" for day in (2, 3, 4, 5)]


async def test_a_report_that_a_fast_clock_sent_early_is_sent_again_when_it_is_due(office):
    scheduler = await office.started(formats="csv")
    for seconds in (DAY + HOUR, 2 * HOUR, DAY + DUE):
        await scheduler.send_due(at(seconds))
    assert office.mailed == ["acme-2026-03-02.csv"] * 2
