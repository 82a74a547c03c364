from dataclasses import replace
from datetime import UTC, datetime, timedelta

from gopwatch.storage.queries import Queries
from support.alerting import alert
from support.collector import running
from support.net import wait_for
from support.origins import endless_hls
from support.postgres import store


def test_a_new_data_directory_ends_the_open_alerts_of_its_own_channels(
    tmp_path, database, database_url, hook
):
    ours = alert(rule="outage")
    store(database, [ours, replace(ours, id="a2", channel="another collector's")])

    def still_open():
        now = datetime.now(UTC)
        stored = Queries(database).alerts(None, now, now + timedelta(days=1)).items
        return {each.id for each in stored if not each.resolved}

    assert still_open() == {"a1", "a2"}
    with endless_hls() as origin:
        config = {
            "database": database_url,
            "channels": [{"name": "news", "url": f"{origin}/live.m3u8"}],
            "notifiers": [{"name": "ops", "type": "webhook", "url": hook.url}],
            "default_alerts": False,
            "alerts": [{"name": "outage", "when": "down", "clear_for": 1}],
        }
        with running(tmp_path, config=config):
            wait_for(lambda: hook.bodies and "a1" not in still_open())
    assert still_open() == {"a2"}
    assert [(each["id"], each["status"]) for each in hook.bodies] == [("a1", "resolved")]
