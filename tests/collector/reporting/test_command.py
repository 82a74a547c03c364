import json
import signal
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler

import httpx
import pytest
from typer.testing import CliRunner

from gopwatch.collector.cli import app
from gopwatch.collector.reporting.bookmarks import Bookmarks
from gopwatch.collector.state_file import StateFile
from gopwatch.quality.errors import GopwatchError, UsageError
from gopwatch.quality.status import ChannelInfo
from support.collector import gopwatch, running, write_config
from support.history import DAY, HOUR, at, state
from support.net import wait_for
from support.origins import endless_hls, http_server
from support.postgres import store


def failing_once(origin, failed):
    """A proxy that answers its fourth request for a segment with 503."""
    segments = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if not self.path.endswith(".m3u8"):
                segments.append(self.path)
                if len(segments) == 4:
                    failed.append(self.path)
                    return self.send_error(503)
            # Loading certificates for each request would make this proxy stall on a busy machine.
            body = httpx.get(origin + self.path, trust_env=False, verify=False, timeout=60).content
            self.send_response(200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            return self.wfile.write(body)

        def log_message(self, *_):
            pass

    return http_server(Handler)


@pytest.mark.long
def test_l4_a_request_that_succeeds_on_retry_is_no_downtime(tmp_path):
    """Through a real collector, which also takes new targets at a reload, and after it has stopped."""
    failed = []
    with endless_hls() as origin, failing_once(origin, failed) as proxy:
        config = {"channels": [{"name": "news", "url": f"{proxy}/live.m3u8"}], "sla": {"freeze_limit": "1h"}}
        with running(tmp_path, config=config) as collector:
            wait_for(lambda: failed, 90)
            collector.wait_for_gops("news", len(collector.gops("news")) + 3)
            write_config(tmp_path, config | {"sla": {"availability": 95, "freeze_limit": "1h"}})
            collector.process.send_signal(signal.SIGHUP)
            wait_for(
                lambda: collector.http.get("/api/v1/sla").json()["total"]["availability_target"] == 95, 60
            )
            command = (
                "report",
                "-c",
                tmp_path / "gopwatch.yaml",
                "--data-dir",
                collector.data_dir,
                "--format",
                "json",
            )
            results = [gopwatch(*command)]
    results.append(gopwatch(*command))

    for result in results:
        assert (result.returncode, result.stderr) == (0, "")
        (news,) = json.loads(result.stdout)["channels"]
        assert (news["channel"], news["availability"], news["incidents"]) == ("news", 100, [])
        assert 0 < news["coverage"] < 1
        assert news["observed_s"] + sum(each["seconds"] for each in news["exclusions"]) == pytest.approx(DAY)
        assert news["scored_s"] > 0
        assert sum(each["seconds"] for each in news["dips"]) == pytest.approx(
            news["below_target_s"], abs=0.01
        )


@pytest.fixture
def report(database, database_url, tmp_path, mailbox):
    """Runs the command on a channel that was down in the last hour of 2 March, UTC."""
    info = ChannelInfo(channel="news", source="rtsp://cam.example", labels={"customer": "acme"})
    store(database, [info, state(-DAY, "up"), state(23 * HOUR, "down"), state(DAY, "up")], until=at(2 * DAY))
    schedule = {"name": "acme", "every": "day", "folder": "out", "notify": "mail", "title": "Acme TV"}
    config = {"database": database_url, "data_dir": "data", "sla": {"timezone": "Europe/Berlin"}}
    path = write_config(tmp_path, config | {"notifiers": [mailbox.notifier()], "reports": [schedule]})

    def run(*arguments):
        result = CliRunner().invoke(
            app, ["report", "-c", str(path), *map(str, arguments)], catch_exceptions=False
        )
        assert result.exit_code == 0, result.output
        return result.stdout

    return run


def test_days_are_those_of_the_configs_zone_unless_another_is_named(report):
    def figures(*arguments):
        return report(*arguments, "--format", "table").splitlines()[3].split()[:3]

    assert figures("2026-03-02") == ["news", "100", "%"]
    assert figures("--from", "2026-03-02", "--to", "2026-03-02", "--timezone", "UTC") == [
        "news",
        "95.833",
        "%",
    ]


def test_the_format_follows_the_files_name(report, tmp_path):
    assert report("2026-03").startswith("<!doctype html>")
    assert report("2026-03", "-o", tmp_path / "march.CSV") == ""
    assert (tmp_path / "march.CSV").read_text().startswith("channel,group,")
    with pytest.raises(GopwatchError, match=r"cannot write .*No such file"):
        report("2026-03", "-o", tmp_path / "missing" / "march.html")


def test_an_empty_period_in_the_past_points_to_the_present(database, database_url, tmp_path):
    def remark(period):
        place = ["--database", database_url, "--data-dir", str(tmp_path)]
        return CliRunner().invoke(app, ["report", period, *place], catch_exceptions=False).stderr

    assert "give a period such as 7d" in remark("last-month")
    assert remark("7d") == "gopwatch: no channel was watched in this period\n"


def test_a_scheduled_report_can_be_previewed_and_sent_by_hand(report, mailbox, tmp_path):
    assert "<h1>Acme TV</h1>" in report("--schedule", "acme")
    assert mailbox.messages == []
    assert "sent to ops@example.com" in report("2026-03", "--schedule", "acme", "--send")
    assert [each["Subject"] for each in mailbox.messages] == ["SLA report: Acme TV, March 2026"]
    assert (tmp_path / "out" / "acme-2026-03.csv").exists()


def test_a_report_that_is_sent_again_by_hand_is_no_repeat_for_the_mail_server(report, mailbox):
    for _ in range(2):
        report("2026-03", "--schedule", "acme", "--send")
    assert len({each["Message-ID"] for each in mailbox.messages}) == 2


def test_a_collector_catches_up_at_its_start(report, tmp_path, mailbox):
    missed = datetime.now(UTC).date() - timedelta(days=2)
    StateFile(tmp_path / "data", "reports", Bookmarks).write(Bookmarks({"acme/mail": missed}))
    with running(tmp_path, "--config", tmp_path / "gopwatch.yaml"):
        wait_for(lambda: mailbox.messages, 60)
    assert next(mailbox.messages[0].iter_attachments()).get_filename() == f"acme-{missed}.html"


def test_wrong_usage_names_its_cause(report):
    for arguments, cause in {
        ("03/11/2025",): "ambiguous",
        ("--from", "2026-03", "--to", "2026-01"): "ends before it begins",
        ("7d", "--to", "now"): "either a period",
        ("--timezone", "Berlin"): "unknown time zone",
        ("--label", "customer=acne"): "no channel matches",
        ("--schedule", "acne"): "defined: acme",
        ("--send",): "goes with --schedule",
        ("-o", "report.pdf"): "print it from a browser",
    }.items():
        with pytest.raises(UsageError, match=cause):
            report(*arguments)
