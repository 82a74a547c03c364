"""The files in `stored/` are as the first release wrote them. Never change them: add a later format's."""

import json
import shutil
from dataclasses import asdict
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from gopwatch.collector.alerts.clock import SimulatedClock
from gopwatch.collector.alerts.service import AlertService
from gopwatch.collector.alerts.store import AlertState, BaselineState
from gopwatch.collector.reporting.bookmarks import Bookmarks
from gopwatch.collector.state_file import StateFile
from gopwatch.quality.errors import GopwatchError
from support.alerting import START, gop, settings
from support.net import eventually

FIRST_RELEASE = Path(__file__).parent / "stored" / "1"
SHAPES = {"alerts": AlertState, "baselines": BaselineState, "reports": Bookmarks}


def config(url):
    return settings(
        {"name": "drop", "metric": "mos", "drop": 1, "for": 2, "clear_for": 2},
        notifiers=[{"name": "ops", "type": "webhook", "url": url}],
        maintenance=[{"every": "sun", "at": "02:00", "for": "1h", "labels": {"customer": "acme"}}],
    )


def holds(opened, stored):
    """Whether all that was stored is there, whatever has been added since."""
    if isinstance(stored, dict):
        return all(holds(opened[key], value) for key, value in stored.items())
    if isinstance(stored, list):
        return all(holds(*pair) for pair in zip(opened, stored, strict=True))
    return (opened.isoformat() if hasattr(opened, "isoformat") else opened) == stored


@pytest.fixture
def data_dir(tmp_path):
    shutil.copytree(FIRST_RELEASE, tmp_path / "state")
    return tmp_path


@pytest.mark.parametrize("name", SHAPES)
def test_every_value_is_read(data_dir, name):
    stored = json.loads((FIRST_RELEASE / f"{name}.json").read_text())
    assert stored.pop("version") == 1
    assert all(stored.values())
    assert holds(asdict(StateFile(data_dir, name, SHAPES[name]).read()), stored)


async def test_alerting_goes_on_from_them(data_dir, hook):
    clock = SimulatedClock(START + timedelta(minutes=1))
    service = AlertService(config(hook.url), data_dir, lambda _: None, clock=clock)
    await service.start()
    try:
        assert [(each.channel, each.acknowledged_by) for each in service.firing()] == [
            ("news", "night shift")
        ]
        assert [(each.comment, each.end) for each in service.silences()] == [
            ("new encoder", START + timedelta(hours=1)),
            ("work", datetime.fromisoformat("2026-11-08T03:00Z")),
        ]
        service.observe(gop(clock.now(), "news", mos=4.5))
        service.observe(gop(clock.now(), "sport", mos=3))
        await eventually(lambda: len(hook.bodies) == 5)
    finally:
        await service.close()
    assert [(each["channel"], each["resolution"], each["baseline"]) for each in hook.bodies] == [
        ("news", None, 4.5),
        ("sport", None, 4.5),
        ("sport", "recovered", 4.5),
        ("news", "recovered", 4.5),
        ("sport", None, 4.5),
    ]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("alerts", '{"version": 1, "alerts": [{"id'),
        ("alerts", '{"version": 1, "alerts": [{"id": 1}]}'),
        ("baselines", '{"version": 1, "channels": {"news": {"labels": {}, "rules": {"x": {"a": [["?"]]}}}}}'),
    ],
)
async def test_a_damaged_file_is_set_aside_and_alerting_starts(data_dir, hook, caplog, name, text):
    (data_dir / "state" / f"{name}.json").write_text(text)
    service = AlertService(config(hook.url), data_dir, lambda _: None)
    await service.start()
    await service.close()
    assert (data_dir / "state" / f"{name}.damaged").read_text() == text
    assert f"{name}.json was damaged" in caplog.text


async def test_a_newer_file_is_refused_and_left_alone(data_dir):
    (data_dir / "state" / "alerts.json").write_text(text := '{"version": 99, "alerts": "another way"}')
    service = AlertService(settings(), data_dir, lambda _: None)
    with pytest.raises(GopwatchError, match="written by a newer gopwatch"):
        await service.start()
    await service.close()
    assert (data_dir / "state" / "alerts.json").read_text() == text
