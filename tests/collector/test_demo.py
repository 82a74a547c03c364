import stat
from statistics import mean

import pytest
from typer.testing import CliRunner

from gopwatch.collector import service
from gopwatch.collector.cli import app
from gopwatch.collector.demo.programme import SHOWS
from support.collector import running
from support.net import wait_for


@pytest.mark.long
def test_the_demo_goes_bad_alerts_and_recovers(tmp_path):
    with running(tmp_path, command="demo") as demo:

        def resolved():
            alerts = demo.items("alerts")
            return {(alert["channel"], alert["rule"]) for alert in alerts if alert["status"] == "resolved"}

        wait_for(lambda: {("football", "default-mos-drop"), ("motorway", "default-loss")} <= resolved(), 200)

        assert {c["source"].split(":")[0] for c in demo.channels().values()} == {"http", "rtsp", "rtp"}
        for show in SHOWS:
            gops = [gop for gop in demo.gops(show.name) if gop["frames"]]
            assert mean(gop["mos"] for gop in gops[:5]) > 4
            assert (min(gop["mos"] for gop in gops) < 3) == bool(show.fault), show.name
            assert any(gop["packets_lost"] for gop in gops) == (show.fault == "lossy")


def test_its_scratch_folder_lets_the_database_account_pass_and_is_removed(monkeypatch):
    """Else root needs a user namespace, which a container does not allow."""
    modes = {}

    def look(load):
        scratch = load().data_dir.parent
        modes[scratch] = stat.S_IMODE(scratch.stat().st_mode)

    monkeypatch.setattr(service, "run_service", look)
    CliRunner().invoke(app, ["demo"], catch_exceptions=False)
    assert [(scratch.exists(), mode) for scratch, mode in modes.items()] == [(False, 0o711)]
