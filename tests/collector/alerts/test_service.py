"""The service with real receivers and real state files."""

import asyncio
import json
import logging
import shutil
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta

import pytest

from gopwatch.collector.alerts import outbox
from gopwatch.collector.alerts.clock import SimulatedClock
from gopwatch.collector.alerts.service import AlertService
from gopwatch.collector.alerts.store import StateWriter
from gopwatch.collector.notifiers.alertmanager import Alertmanager
from gopwatch.quality.errors import UsageError
from support.alerting import gop, settings
from support.net import eventually

LOW = {"metric": "mos", "below": 3, "for": 2, "clear_for": 2}


def to_hook(hook, *rules):
    return settings(
        *rules or [LOW], notifiers=[{"name": "ops", "type": "webhook", "url": f"{hook.url}?key=SECRET"}]
    )


@asynccontextmanager
async def running(config, folder, changes=None, **more):
    service = AlertService(config, folder, ([] if changes is None else changes).append, **more)
    await service.start()
    try:
        yield service
    finally:
        await service.close()


def score(service, mos, channel="news"):
    service.observe(gop(datetime.now(UTC), channel, mos=mos, cause="compression"))


def health(service):
    return service.health().notifiers[0]


def statuses(hook):
    return [body["status"] for body in hook.bodies]


async def test_a3_messages_wait_in_order_for_a_webhook_that_is_unreachable(hook, tmp_path, caplog):
    hook.stop()
    async with running(to_hook(hook), tmp_path) as service:
        score(service, 2)
        await eventually(lambda: health(service).last_error)
        score(service, 4)  # reports are still judged
        assert (service.firing(), health(service).pending) == ([], 2)
        assert health(service).last_error == "Connection refused"
        hook.start()
        await eventually(lambda: not health(service).pending)
        assert health(service).last_error is None
    assert statuses(hook) == ["firing", "resolved"]
    assert {"rule": "rule", "channel": "news", "value": 2, "cause": "compression"}.items() <= hook.bodies[
        0
    ].items()
    assert hook.bodies[0]["url"].startswith("https://mon.example/channel?name=news&at=")
    stored = "".join(path.read_text() for path in (tmp_path / "state").iterdir())
    assert "SECRET" not in caplog.text + stored


async def test_a_retry_waits_as_told_and_a_refused_message_does_not_block_the_next(hook, tmp_path):
    hook.replies = [(429, {"Retry-After": "1"}), (400, {})]
    async with running(to_hook(hook), tmp_path) as service:
        score(service, 2, "refused")
        score(service, 2, "next")
        await eventually(lambda: not health(service).pending)
        assert health(service).dropped == 1
    first, again, last = hook.requests
    assert again.time - first.time >= 0.99
    assert (
        first.headers["Idempotency-Key"]
        == again.headers["Idempotency-Key"]
        != last.headers["Idempotency-Key"]
    )
    assert last.body["channel"] == "next"


async def test_a_crash_loses_no_message_and_fires_nothing_afresh(hook, tmp_path):
    async with running(to_hook(hook), tmp_path / "live") as service:
        score(service, 2, "sent")
        await eventually(lambda: not health(service).pending)
        hook.stop()
        score(service, 2, "unsent")
        saved = tmp_path / "live" / "state" / "alerts.json"
        await eventually(lambda: "unsent" in saved.read_text())
        (tmp_path / "crashed" / "state").mkdir(parents=True)
        shutil.copy(saved, tmp_path / "crashed" / "state")  # what kill -9 would leave
    hook.start()
    changes = []
    async with running(to_hook(hook), tmp_path / "crashed", changes) as service:
        assert [each.channel for each in changes] == ["sent", "unsent"]
        for mos in (2, 4):
            score(service, mos, "sent")
            score(service, mos, "unsent")
        await eventually(lambda: not health(service).pending)
    sent = [(body["status"], body["channel"]) for body in hook.bodies]
    assert sent == [(status, channel) for status in ("firing", "resolved") for channel in ("sent", "unsent")]


async def test_baselines_and_silences_survive_a_restart(hook, tmp_path):
    config = to_hook(hook, {"metric": "mos", "drop": 1, "for": 2})
    async with running(config, tmp_path) as service:
        for _ in range(10):
            score(service, 4.5)
        silence = service.add_silence(end=datetime.now(UTC) + timedelta(hours=1), channels=["news"])
    async with running(config, tmp_path) as service:
        score(service, 3)
        assert service.silences() == [silence]
        assert [(each.baseline, each.silenced) for each in service.firing()] == [(4.5, True)]
        service.end_silence(silence.id)
        assert service.silences() == []
        await eventually(lambda: hook.bodies)


async def test_a_silence_that_is_already_over_is_refused(tmp_path):
    async with running(settings(), tmp_path) as service:
        with pytest.raises(UsageError, match="in the future"):
            service.add_silence(end=datetime.now(UTC) - timedelta(minutes=1))


async def test_alerts_go_out_while_the_state_cannot_be_written_and_one_says_so(hook, tmp_path, caplog):
    (tmp_path / "state" / "alerts.new").mkdir(parents=True)  # in the way of every write, as a full disk is
    clock = SimulatedClock(datetime.now(UTC))
    async with running(to_hook(hook), tmp_path, clock=clock) as service:
        score(service, 2)
        await eventually(lambda: clock.advance(30) or len(hook.bodies) == 2)
        (tmp_path / "state" / "alerts.new").rmdir()
    assert [body["rule"] for body in hook.bodies] == ["rule", "monitor-state"]
    assert len([each for each in caplog.records if each.levelno == logging.ERROR]) == 1
    assert json.loads((tmp_path / "state" / "alerts.json").read_text())["alerts"][0]["channel"] == "news"


async def test_a_backlog_goes_out_without_a_write_for_each_message(hook, tmp_path, monkeypatch):
    waits = []
    stored = StateWriter.stored
    monkeypatch.setattr(StateWriter, "stored", lambda writer: waits.append(1) or stored(writer))
    async with running(to_hook(hook), tmp_path) as service:
        for number in range(30):
            score(service, 2, f"channel {number}")
        await eventually(lambda: hook.bodies)
        assert "channel 29" in (tmp_path / "state" / "alerts.json").read_text()
        await eventually(lambda: not health(service).pending)
    assert (len(hook.bodies), len(waits)) == (30, 1)


async def test_people_are_spared_a_backlog_of_incidents_that_are_over(mailbox, tmp_path, monkeypatch):
    monkeypatch.setattr(outbox, "MOST_FOR_PEOPLE", 4)
    async with running(settings(LOW, notifiers=[mailbox.notifier()]), tmp_path) as service:
        score(service, 2, "heard of")
        await eventually(lambda: not health(service).pending)
        score(service, 4, "heard of")
        for number in range(10):
            score(service, 2, f"blip {number}")
            score(service, 4, f"blip {number}")
        for number in range(5):
            score(service, 2, f"lasting {number}")
        await eventually(lambda: not health(service).pending)
        assert health(service).dropped == 18
    assert [each["Subject"].partition(":")[0] for each in mailbox.messages] == [
        *(f"[{state}] {name}" for name in ("heard of", "blip 9") for state in ("WARNING", "RESOLVED")),
        *(f"[WARNING] lasting {number}" for number in range(5)),
    ]


async def test_a_full_outbox_gives_up_finished_incidents_first(hook, tmp_path, monkeypatch):
    monkeypatch.setattr(outbox, "MOST_WAITING", 6)
    async with running(to_hook(hook), tmp_path) as service:
        score(service, 2, "first")
        score(service, 2, "lasting")
        for number in range(10):
            score(service, 2, f"blip {number}")
            score(service, 4, f"blip {number}")
        await eventually(lambda: not health(service).pending)
        assert health(service).dropped == 16
    assert [body["channel"] for body in hook.bodies] == ["first", "lasting", *["blip 8"] * 2, *["blip 9"] * 2]


async def test_correcting_a_notifiers_address_delivers_what_waited(hook, tmp_path):
    hook.replies = [(404, {})]
    wrong = settings(LOW, notifiers=[{"name": "ops", "type": "webhook", "url": f"{hook.url}/wrong"}])
    async with running(wrong, tmp_path) as service:
        score(service, 2)
        await eventually(lambda: health(service).last_error)
        service.reconfigure(to_hook(hook))
        await eventually(lambda: not health(service).pending)
    assert statuses(hook) == ["firing"]


def paging_the_hook_alone(hook, mailbox):
    return settings(
        LOW | {"notify": "ops"},
        notifiers=[{"name": "ops", "type": "webhook", "url": hook.url}, mailbox.notifier()],
    )


@pytest.mark.parametrize("error", ["Connection refused", "the receiver answered HTTP 400"])
async def test_the_other_notifiers_hear_of_one_that_keeps_failing(hook, mailbox, tmp_path, error):
    hook.replies = [(400, {})] * 9  # as for a revoked key: each message is given up, so none waits
    if "HTTP" not in error:
        hook.stop()
    config = paging_the_hook_alone(hook, mailbox)
    clock = SimulatedClock(datetime.now(UTC))
    async with running(config, tmp_path, clock=clock) as service:
        score(service, 2)
        await eventually(lambda: clock.advance(30) or mailbox.messages)
    assert f"Notifier ops cannot deliver: {error}" in mailbox.messages[0]["Subject"]


async def test_a2_a_long_fault_is_kept_alive_in_alertmanager_and_pages_once(
    alertmanager, tmp_path, monkeypatch
):
    monkeypatch.setattr(Alertmanager, "refresh_s", 0.2)
    config = settings(LOW, notifiers=[{"name": "am", "type": "alertmanager", "url": alertmanager.url}])

    async def next_version(known):
        while [each["endsAt"] for each in await asyncio.to_thread(alertmanager.alerts)] in (
            [],
            [known.get("endsAt")],
        ):
            await asyncio.sleep(0.05)
        (current,) = alertmanager.alerts()
        assert datetime.fromisoformat(current["endsAt"]) > datetime.now(UTC) + timedelta(minutes=3)
        return current

    async with running(config, tmp_path) as service:
        score(service, 2)
        first = await next_version({})
        score(service, 1.5)
        second = await next_version(first)
        await eventually(alertmanager.pages)
    async with running(config, tmp_path) as service:  # a restart keeps it alive too
        third = await next_version(alertmanager.alerts()[0])
        score(service, 4)
        await eventually(lambda: len(alertmanager.pages()) == 2)
    assert len({(each["fingerprint"], each["startsAt"]) for each in (first, second, third)}) == 1
    assert first["labels"] == {"alertname": "rule", "channel": "news", "severity": "warning"}
    assert [each["status"] for each in alertmanager.pages()] == ["firing", "resolved"]


async def test_a_restart_does_not_end_the_alert_about_a_notifier_that_still_fails(hook, mailbox, tmp_path):
    hook.stop()
    config = paging_the_hook_alone(hook, mailbox)
    clock = SimulatedClock(datetime.now(UTC))
    async with running(config, tmp_path, clock=clock) as service:
        score(service, 2)
        await eventually(lambda: clock.advance(30) or len(service.firing()) == 2)
    async with running(config, tmp_path, clock=clock) as service:
        await eventually(lambda: health(service).last_error)
        service.raise_monitor_alert("monitor-disk", "The disk is full")
        service.add_silence(end=clock.now() + timedelta(seconds=130), rules=["monitor-disk"])
        clock.advance(131)
        await eventually(lambda: not any(each.silenced for each in service.firing()))  # so it has ticked
        assert service.recent() == []


async def test_an_alertmanager_that_missed_a_repeat_is_not_failing_for_good(hook, tmp_path, monkeypatch):
    monkeypatch.setattr(Alertmanager, "refresh_s", 0.05)
    config = settings(LOW, notifiers=[{"name": "am", "type": "alertmanager", "url": hook.url}])
    async with running(config, tmp_path) as service:
        score(service, 2)
        score(service, 4)
        await eventually(lambda: not health(service).pending)
        hook.replies = [(503, {})] * 10_000
        await eventually(lambda: health(service).last_error)
        hook.replies, answered = [(200, {})] * 10_000, len(hook.bodies)
        await eventually(lambda: len(hook.bodies) >= answered + 2)
        assert health(service).last_error is None
