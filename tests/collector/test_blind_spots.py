from datetime import UTC, datetime

import pytest

from gopwatch.collector.alerts.local_fault import REASON
from gopwatch.collector.blind_spots import BlindSpots
from gopwatch.quality.status import ChannelRemoved, StateChange
from support.alerting import Script, settings

CRASH = "the decoder failed on this stream"


def change(state, reason=None, channel="news", **fields):
    return StateChange(channel=channel, time=datetime.now(UTC), state=state, reason=reason, **fields)


class Monitor:
    def __init__(self):
        self.script = Script(settings())
        self._spots = BlindSpots(self.script.desk, self.script.clock.elapsed)

    def after(self, seconds, *reports):
        for report in reports:
            self._spots.observe(report)
        self.script.wait(seconds)
        self._spots.review()
        return [each.summary for each in self.script.firing]


@pytest.mark.parametrize(
    "end", [change("up"), change("down"), ChannelRemoved(channel="news", time=datetime.now(UTC))]
)
def test_a_channel_whose_worker_keeps_dying_pages_once(end):
    monitor, crash = (
        Monitor(),
        (change("unknown", CRASH), change("connecting"), change("up", rendition="low")),
    )
    assert [monitor.after(100, *crash) for _ in range(4)] == [[], []] + [[f"Cannot watch news: {CRASH}"]] * 2
    assert monitor.after(0, end) == []
    assert monitor.script.messages == [("firing", "monitor-blind"), ("resolved", "monitor-blind")]


def test_short_gaps_a_slow_start_and_a_lost_network_do_not():
    monitor = Monitor()
    for back, gone in ("ab", "bc"):
        assert not monitor.after(200, change("up", channel=back), change("unknown", CRASH, gone))
    assert not monitor.after(400, change("unknown", REASON, "c"), change("connecting"))


def test_many_are_counted():
    gaps = [change("unknown", CRASH, name) for name in "gfedcba"]
    assert Monitor().after(300, *gaps) == [f"Cannot watch a, b, c, d, e and 2 more: {CRASH}"]
