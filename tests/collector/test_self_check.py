from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

from gopwatch.collector.self_check import SelfCheck
from gopwatch.dashboards.backend import MonitorHealth, StorageHealth

HEALTHY = MonitorHealth(storage=StorageHealth(up=True))
AWAY = MonitorHealth(storage=StorageHealth(up=False, error="cannot reach it"))


@pytest.fixture(autouse=True)
def disk(monkeypatch):
    """A real one is filled in benchmarks/faults.py."""
    usage = SimpleNamespace(total=100e9, free=50e9)
    monkeypatch.setattr("shutil.disk_usage", lambda path: usage)
    return usage


class Monitor:
    def __init__(self):
        self.firing, self.now = {}, 0
        self._check = SelfCheck(self, Path(), lambda: self.now)

    def raise_monitor_alert(self, rule, summary, severity):
        self.firing[rule] = summary

    def clear_monitor_alert(self, rule):
        self.firing.pop(rule, None)

    def live(self, health, seconds):
        for _ in range(seconds):
            self.now += 1
            self._check.review(health)
        return self.firing


def test_a_trouble_fires_and_clears_only_when_it_lasts():
    monitor = Monitor()
    assert not monitor.live(AWAY, 50)
    assert not monitor.live(HEALTHY, 1)
    assert monitor.live(AWAY, 61) == {"monitor-database": "Storage fails: cannot reach it"}
    assert monitor.live(HEALTHY, 50)
    assert not monitor.live(HEALTHY, 11)


def test_lost_records_fire_at_once():
    monitor, lossy = Monitor(), replace(HEALTHY, dropped={"storage_queue": 3})
    assert list(monitor.live(lossy, 1)) == ["monitor-data-loss"]
    assert not monitor.live(lossy, 62)


@pytest.mark.parametrize(
    ("total_gb", "free_gb", "fires"),
    [(100, 5.1, False), (100, 4.9, True), (4000, 11, False), (4000, 9, True)],
)
def test_a_disk_is_low_under_both_5_percent_and_10_gb(disk, total_gb, free_gb, fires):
    disk.total, disk.free = total_gb * 1e9, free_gb * 1e9
    expected = f"The disk of the data directory has {free_gb:.1f} of {total_gb}.0 GB free"
    assert Monitor().live(HEALTHY, 61) == ({"monitor-disk": expected} if fires else {})
