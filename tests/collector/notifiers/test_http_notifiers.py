import sys
from dataclasses import replace
from textwrap import dedent

import pytest

from gopwatch.collector.alerts.trial import send_test_message
from gopwatch.collector.notifiers import DeliveryError, Notification
from gopwatch.collector.notifiers.registry import create_notifier
from gopwatch.probes.plugins import load_plugins
from support.alerting import alert, notifier
from support.receivers import Hook

KEY = "0123456789abcdef" * 2


async def send(config, change="firing", **fields):
    await create_notifier(notifier({"name": "ops"} | config)).send(
        Notification("n1", change, alert(**fields))
    )


async def test_a_webhook_sends_its_headers(hook):
    await send({"type": "webhook", "url": hook.url, "headers": {"Authorization": "Bearer SECRET"}})
    assert hook.requests[0].headers["Authorization"] == "Bearer SECRET"
    assert hook.bodies[0]["title"] == "[WARNING] news: mos is 2.4, down from 4.1"
    assert hook.bodies[0]["baseline"] == 4.1


async def test_a_redirect_is_not_followed(hook):
    hook.replies = [(307, {"Location": f"{hook.url}/elsewhere"})]
    with pytest.raises(DeliveryError, match="HTTP 307; redirects are not followed"):
        await send({"type": "webhook", "url": hook.url})
    assert len(hook.requests) == 1


@pytest.mark.parametrize(
    ("kind", "status", "retry"),
    [
        ("webhook", 400, False),
        ("webhook", 404, True),
        ("slack", 404, False),
        ("slack", 429, True),
        ("slack", 503, True),
    ],
)
async def test_what_is_retried(hook, kind, status, retry):
    hook.replies = [(status, {"Retry-After": "9" * 30})]
    with pytest.raises(DeliveryError) as failure:
        await send({"type": kind, "url": f"{hook.url}/SECRET"})
    assert (failure.value.retry, failure.value.retry_after_s) == (retry, 900)
    assert "SECRET" not in str(failure.value)


async def test_an_error_of_the_library_does_not_repeat_the_address(hook, mailbox):
    for url in (f"https://127.0.0.1:{hook.port}/SECRET", f"http://u:SECRET@127.0.0.1:{mailbox.port}/SECRET"):
        with pytest.raises(DeliveryError) as failure:
            await send({"type": "webhook", "url": url})
        assert "SECRET" not in str(failure.value)


async def test_a_name_stays_text_in_slack(hook):
    await send({"type": "slack", "url": hook.url}, channel="<!channel> & <https://x.example|y>")
    assert hook.bodies[0]["text"].splitlines() == [
        "[WARNING] &lt;!channel&gt; &amp; &lt;https://x.example|y&gt;: mos is 2.4, down from 4.1",
        "<https://mon.example/channel?name=news&amp;at=1|Open in gopwatch>",
    ]
    assert "<" not in str(hook.bodies[0]["attachments"])


@pytest.mark.parametrize("channel", ["live/news", "ü" * 2000])
async def test_pagerduty_events_share_one_key_and_keep_to_the_limits(hook, channel):
    for change in ("firing", "acknowledged", "resolved"):
        await send(
            {"type": "pagerduty", "url": hook.url, "routing_key": KEY}, change, channel=channel, id=change
        )
    assert [body["event_action"] for body in hook.bodies] == ["trigger", "acknowledge", "resolve"]
    ((routing_key, dedup_key),) = {(body["routing_key"], body["dedup_key"]) for body in hook.bodies}
    payload = hook.bodies[0]["payload"]
    assert (routing_key, payload["severity"]) == (KEY, "warning")
    assert len(dedup_key) <= 255
    assert len(payload["summary"]) <= 1024


async def test_a_test_message_leaves_no_pagerduty_incident_open(hook):
    config = notifier({"name": "pd", "type": "pagerduty", "url": hook.url, "routing_key": KEY})
    await send_test_message(config, "https://mon.example")
    assert [body["event_action"] for body in hook.bodies] == ["trigger", "resolve"]
    assert KEY not in repr(config) + config.model_dump_json()


async def test_alertmanager_takes_any_name_and_label_while_another_member_is_away(alertmanager):
    away = Hook()
    labels = {"cost-centre": "7", "4k": "yes", "severity": "mine", "empty": ""}
    config = {"type": "alertmanager", "url": [away.url, f"{alertmanager.url}/api/v2/alerts"]}
    await send(config, channel='é "x"\n', labels=labels)
    (stored,) = alertmanager.alerts()
    own = {"alertname": "mos-drop", "channel": 'é "x"\n', "severity": "warning"}
    assert stored["labels"] == own | {"cost_centre": "7", "_4k": "yes"}
    assert (stored["annotations"]["value"], stored["annotations"]["baseline"]) == ("2.4", "4.1")


async def test_alertmanager_hears_a_resolution_again_unless_the_alert_is_back(hook):
    sender = create_notifier(notifier({"name": "am", "type": "alertmanager", "url": hook.url}))
    firing = alert()
    await sender.send(Notification("1", "resolved", replace(firing, resolved=firing.fired)))
    await sender.refresh([])
    await sender.send(Notification("2", "firing", firing))
    await sender.refresh([firing])
    ends = [[each["endsAt"] == firing.fired.isoformat() for each in body] for body in hook.bodies]
    assert ends == [[True], [True], [False], [False]]


async def test_alertmanager_waits_for_a_failed_member_only_in_repeats_or_as_a_last_resort(hook):
    with Hook() as other:
        sender = create_notifier(
            notifier({"name": "am", "type": "alertmanager", "url": [other.url, hook.url]})
        )

        async def requests_after(sending):
            await sending
            return len(other.requests), len(hook.requests)

        message = Notification("1", "firing", alert())
        other.replies = [(503, {})]
        assert await requests_after(sender.send(message)) == (1, 1)
        assert await requests_after(sender.send(message)) == (1, 2)
        assert await requests_after(sender.refresh([alert()])) == (2, 3)
        other.replies = [(503, {})]
        assert await requests_after(sender.send(message)) == (3, 4)
        hook.replies = [(503, {})]
        assert await requests_after(sender.send(message)) == (4, 5)


async def test_another_package_adds_a_notifier(tmp_path, monkeypatch, request):
    (tmp_path / "siren.py").write_text(
        dedent("""
        from gopwatch.collector.notifiers import Notifier, NotifierConfig

        sounded = []

        class SirenConfig(NotifierConfig):
            volume: int

        class Siren(Notifier[SirenConfig]):
            config_type = SirenConfig

            async def send(self, notification):
                if self.config.volume > 10:
                    raise RuntimeError("SECRET")
                sounded.append((self.config.volume, notification.alert.rule))
        """)
    )
    (info := tmp_path / "siren-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: siren\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[gopwatch.notifiers]\nsiren = siren:Siren\n")
    monkeypatch.syspath_prepend(tmp_path)
    load_plugins.cache_clear()
    request.addfinalizer(load_plugins.cache_clear)
    await send_test_message(notifier({"name": "s", "type": "siren", "volume": "7"}), "")
    assert sys.modules["siren"].sounded == [(7, "test")]
    with pytest.raises(DeliveryError, match=r"^the notifier failed with RuntimeError$"):
        await send_test_message(notifier({"name": "s", "type": "siren", "volume": 11}), "")
