import re
import subprocess
from dataclasses import replace

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from gopwatch.dashboards.backend import NotifierHealth, ServerHealth, StorageHealth, WorkerHealth
from gopwatch.dashboards.metrics import Snapshot
from gopwatch.quality.record import NUMERIC_FIELDS
from gopwatch.quality.status import ChannelRemoved, Event, StateChange
from support import needs
from support.net import wait_for
from support.site import DOWN_AT_ONCE, HOSTILE, ago, channel, gop, running_site

RULES = needs.ROOT / "deploy/prometheus/rules.yml"


def samples(site, **labels):
    families = text_string_to_metric_families(site.http.get("/metrics").text)
    found = (sample for family in families for sample in family.samples)
    return {each.name.removeprefix("gopwatch_"): each.value for each in found if each.labels == labels}


def promtool(*arguments, text=None):
    done = subprocess.run([needs.program("promtool"), *arguments], input=text, text=True, capture_output=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture
def every_metric(database, tmp_path, monkeypatch):
    """Each of them with a sample, so that a new one cannot hide by being unmeasured here."""
    add = Snapshot.add
    monkeypatch.setattr(
        Snapshot, "add", lambda s, name, text, value, *rest: add(s, name, text, value or 0, *rest)
    )
    with running_site(database, tmp_path, alerts=DOWN_AT_ONCE) as site:
        site.monitor_health = replace(
            site.monitor_health,
            storage=StorageHealth(up=True, spool_limit_bytes=10**9),
            workers=[WorkerHealth(name="w", up=True, channels=1, cpu=0.5, memory_bytes=10**8)],
            servers=[ServerHealth(name="origin", type="srs", up=True)],
            notifiers=[NotifierHealth(name="ops", type="slack")],
            dropped={"worker_queue": 0},
        )
        site.publish(
            *channel(HOSTILE, labels={"Cost Centre": HOSTILE, "channel": "x", "région": "é\n"}),
            gop(HOSTILE, reference=HOSTILE, **dict.fromkeys(NUMERIC_FIELDS, 2)),
            Event(channel=HOSTILE, rendition="main", time=ago(0), kind="restart", detail=""),
            *channel("gone", "down", since=ago(60)),
        )
        wait_for(site.alerts.firing)
        yield site.http.get("/metrics").text


def test_values_are_in_base_units_and_counters_add_up(site):
    site.publish(
        *channel(HOSTILE, packets=100, packets_lost=1),
        gop(HOSTILE, mos=3.25, kbps=800, jitter_ms=5, packets=200, packets_lost=2),
    )
    assert samples(site, channel=HOSTILE).items() >= {"channel_mos": 3.25, "channel_up": 1}.items()
    found = samples(site, channel=HOSTILE, rendition="main")
    assert found["rendition_video_bytes_per_second"] == 800_000 / 8
    assert found["rendition_jitter_seconds"] == 0.005
    assert (found["rendition_packets_total"], found["rendition_packets_lost_total"]) == (300, 3)
    assert "rendition_freeze_seconds_total" not in found  # not measured is not zero


def test_a_channel_that_is_down_has_a_state_and_no_score(site):
    site.publish(*channel("a"), StateChange(channel="a", time=ago(0), state="down"))
    found = samples(site, channel="a")
    assert (found["channel_up"], "channel_mos" in found) == (0, False)
    assert samples(site, channel="a", state="down") == {"channel_state": 1}
    assert "rendition_qp" not in samples(site, channel="a", rendition="main")


def test_promtool_accepts_the_metrics_and_the_rules(every_metric):
    promtool("check", "metrics", text=every_metric)
    promtool("check", "rules", RULES)


def test_docs_and_rules_name_the_metrics_and_labels_that_exist(every_metric):
    served = set(re.findall(r"^gopwatch_\w+", every_metric, re.MULTILINE))
    manual = (needs.ROOT / "docs/prometheus.md").read_text()
    assert set(re.findall(r"gopwatch_\w+", RULES.read_text())) <= served
    assert set(re.findall(r"gopwatch_\w+", manual)) == served
    for family in text_string_to_metric_families(every_metric):
        for name, labels, *_ in family.samples if family.name.startswith("gopwatch") else ():
            row = re.search(rf"^\|.*`{name}`.*", manual, re.MULTILINE)[0]
            further = {re.sub("label_.*", "label_*", each) for each in labels} - {"channel", "rendition"}
            assert further <= set(re.findall("`(.*?)`", row)), name


def test_nothing_is_left_of_a_channel_that_is_removed(alerting_site):
    site = alerting_site
    site.publish(*channel("leaver"), StateChange(channel="leaver", time=ago(1), state="down"))
    wait_for(lambda: 'alerts_firing{channel="leaver"' in site.http.get("/metrics").text)
    site.publish(ChannelRemoved(channel="leaver", time=ago(0)))
    wait_for(lambda: "leaver" not in site.http.get("/metrics").text)


def test_the_example_rule_fires_once_across_a_stall_that_becomes_an_outage(tmp_path):
    values = {"stalled": "0 1 1 0 0 0 0", "down": "0 0 0 1 1 1 0"}
    series = [
        {"series": f'gopwatch_channel_state{{channel="a",state="{s}"}}', "values": v}
        for s, v in values.items()
    ]
    alert = {
        "exp_labels": {"channel": "a", "severity": "critical"},
        "exp_annotations": {"summary": "a is down"},
    }
    checks = [
        {"eval_time": time, "alertname": "GopwatchChannelDown", "exp_alerts": alerts}
        for time, alerts in (("60s", []), ("90s", [alert]), ("180s", []))
    ]
    case = {"interval": "30s", "input_series": series, "alert_rule_test": checks}
    plan = {"rule_files": [str(RULES)], "evaluation_interval": "30s", "tests": [case]}
    (tmp_path / "test.yml").write_text(yaml.safe_dump(plan))
    promtool("test", "rules", tmp_path / "test.yml")
