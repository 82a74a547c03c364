"""The schema for editors accepts what the loader does, and the example shows all of it."""

import json
import re

import pytest
import yaml
from jsonschema import Draft202012Validator

from gopwatch import plugins
from gopwatch.collector.config import kinds
from gopwatch.collector.config.json_schema import json_schema
from gopwatch.collector.config.load import load_config
from support.docs import PAGES, configs, key_sets
from support.needs import ROOT

EXAMPLE = (ROOT / "deploy/gopwatch.yaml").read_text()
UNCOMMENTED = re.sub(r"(?m)^( *)# (?!yaml-)", r"\1", EXAMPLE)
SCHEMA = json_schema()


def complaints(text):
    document = json.loads(json.dumps(yaml.safe_load(text), default=str))
    return [error.message for error in Draft202012Validator(SCHEMA).iter_errors(document)]


def test_the_shipped_schema_is_current():
    shipped = json.loads((ROOT / "deploy/gopwatch.schema.json").read_text())
    Draft202012Validator.check_schema(shipped)
    assert set(key_sets(shipped)) == set(key_sets(SCHEMA)), "run `make schema`"


@pytest.mark.parametrize("name", ["gopwatch.yaml", "compose/config/gopwatch.yaml"])
def test_an_editor_finds_it(name):
    path = ROOT / "deploy" / name
    (link,) = re.findall(r"\A# yaml-language-server: \$schema=(.*)", path.read_text())
    assert (path.parent / link).samefile(ROOT / "deploy/gopwatch.schema.json")
    assert complaints(path.read_text()) == []


def test_no_default_is_a_mask():
    assert "****" not in json.dumps(SCHEMA)


def test_it_accepts_the_examples():
    examples = [text for page in PAGES if page.name != "plugins.md" for text in configs(page)]
    assert [complaint for text in (*examples, UNCOMMENTED) for complaint in complaints(text)] == []


@pytest.mark.parametrize(
    "text",
    [
        "channels: [rtsp://cam.example/1]",
        "channels: [{url: 'rtsp://cam.example/1', name: 7, password: 1234, labels: {floor: 2, spare: no}}]",
        "workers: ${N}\ndefault_alerts: 'no'\npublic_url: ${URL}\ndefaults:\n  depth: ${DEPTH}",
        "notifiers:\nsla:\nchannel_lists: [a.m3u]",
        "",
    ],
)
def test_it_accepts_the_short_forms(text):
    assert complaints(text) == []


@pytest.mark.parametrize(
    "text",
    [
        "chanels: []",
        "workers: many",
        "workers: 0",
        "defaults: {depth: deep}",
        "channels: [{name: a}]",
        "servers: [{type: mediamtix, api: 'http://a.example'}]",
        "servers: [{type: go2rtc, api: 'http://a.example', vhost: a}]",
        "notifiers: [{name: a, type: email, url: 'http://a.example'}]",
    ],
)
def test_it_marks_a_mistake(text):
    assert complaints(text)


def test_the_example_shows_every_key():
    keys = set().union(*key_sets(SCHEMA))
    assert {key for key in keys if not re.search(rf"\b{key}:", EXAMPLE)} == set()


@pytest.mark.parametrize("left_out", ["database", "sql_access"])
def test_the_example_is_valid_with_every_line_in_use(tmp_path, monkeypatch, left_out):
    for name in re.findall(r"\$\{(\w+)", EXAMPLE):
        monkeypatch.setenv(name, "https://hooks.example/1" if "HOOK" in name else name.ljust(32, "x"))
    for name in re.findall(r"[\w-]+\.(?:pem|m3u|csv)\b", EXAMPLE):
        (tmp_path / name).write_text(
            "#EXTINF:-1,News\nrtsp://a.example/1" if "m3u" in name else "url\nrtsp://a.example/2"
        )
    (tmp_path / "all.yaml").write_text(re.sub(rf"(?m)^{left_out}:.*", "", UNCOMMENTED))
    assert len(load_config(tmp_path / "all.yaml").notifiers) == 5


def test_it_knows_the_plugins_that_are_installed(monkeypatch):
    class LogbookConfig(plugins.NotifierConfig):
        path: str

    class Logbook(plugins.Notifier[LogbookConfig]):
        config_type = LogbookConfig

    config = {"notifiers": [{"name": "book", "type": "logbook", "path": "qoe.txt"}]}
    assert not Draft202012Validator(SCHEMA).is_valid(config)
    installed = {"gopwatch.notifiers": {"logbook": Logbook}}
    monkeypatch.setattr(kinds, "load_plugins", lambda group: installed.get(group, {}))
    Draft202012Validator(json_schema()).validate(config)
