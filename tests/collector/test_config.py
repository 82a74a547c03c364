import codecs
import json

import pytest

from gopwatch.collector.config.arguments import read_sources
from gopwatch.collector.config.load import load_config
from gopwatch.quality.errors import UsageError
from support.collector import gopwatch

GOOD = """\
listen: 127.0.0.1:9000
data_dir: ./data
defaults: {window: 1m, labels: {site: köln}}
channels:
  - {name: news, url: "https://cdn.example/master.m3u8", renditions: all, labels: {customer: no}}
  - name: gate
    url: rtsp://cam.example/1
    password: ${GATE_PW}
    window: 10s
  - rtsp://cam.example/yard
alerts:
  - {name: low, metric: mos, below: 3.0, clear_above: 3.3, for: 30s}
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.setenv("GATE_PW", "p@ss: #1")

    def load(content, **flags):
        (tmp_path / "c.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(tmp_path / "c.yaml", **flags)

    return load


def test_a_config_means_what_it_says(load, tmp_path):
    config = load(GOOD)
    news, gate, yard = (channel.with_defaults(config.defaults) for channel in config.channels)
    assert (config.listen, config.data_dir) == (("127.0.0.1", 9000), tmp_path / "data")
    assert (news.window, news.labels) == (60, {"site": "köln", "customer": "no"})
    assert (gate.window, gate.source().password) == (10, "p@ss: #1")
    assert yard.channel == "yard"
    assert "p@ss" not in repr(config)


def test_flags_win_over_the_file(load):
    assert load(GOOD, listen="[::1]:80").listen == ("::1", 80)


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + GOOD.encode(),
        GOOD.encode("utf-16"),
        GOOD.encode("utf-16-be"),
        GOOD.replace("\n", "\r\n"),
        GOOD.replace("\n", " \t\n"),
        GOOD.replace("\n  ", "\n\u00a0\u00a0"),
        GOOD.replace("listen: ", "listen:\u00a0").replace("- name: ", "-\u00a0name:\u00a0"),
        "---\n" + GOOD + "notifiers:\n#  - none yet\n",
    ],
)
def test_however_it_was_saved(load, saved):
    assert load(saved) == load(GOOD)


def test_json_is_a_config_too(load):
    channel = {"name": "\N{TELEVISION}", "url": "rtsp://a.example", "labels": {"\N{TELEVISION}": "1"}}
    (loaded,) = load(json.dumps({"channels": [channel]})).channels
    assert (loaded.name, loaded.labels) == (channel["name"], channel["labels"])


def test_a_numeric_password_keeps_its_digits(load):
    assert (
        load("channels: [{url: 'rtsp://a.example', password: 0123}]").channels[0].source().password == "0123"
    )


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("listen: 1\nchanels: []", 2, "unknown key 'chanels'; did you mean 'channels'"),
        ("channels:\n- name: a\n  ulr: rtsp://a:hunter2@b.example", 3, "did you mean 'url'"),
        ("channels:\n- name: a", 2, r"channels\[1\].url: is missing"),
        ("channels:\n- url: srt://a:hunter2@b.example", 2, "srt:// is not supported"),
        ("channels:\n- url: cam.example/1", 2, "there is no file"),
        ("channels:\n- rtsp://a.example/x\n- rtsp://b.example/x", 3, "two channels are named 'x'"),
        ("channels:\n- url: rtsp://a.example\n  password: *hunter2", 3, "put the value in quotes"),
        ("channels:\n- url: rtsp://a.example\n  password: !hunter2", 3, "needs quotes"),
        ("channels:\n- {url: 'rtsp://a.example', password: a,hunter2}", 2, "comma"),
        ("channels:\n- url: rtsp://a.example\n  password: [hunter2]", 3, "should be text"),
        ("defaults:\n  display: tv", 2, "not 'tv'"),
        ("defaults:\n  window: soon", 2, "not a duration"),
        ("defaults:\n  coefficients: mine.json", 2, "cannot read the coefficients"),
        ("defaults:\n  coefficients: ~nobody-here/a.json", 2, "cannot read the coefficients"),
        (f"defaults:\n  ca_file: ~{'x' * 300}", 2, "cannot read"),
        ("defaults:\n\tdepth: full", 2, "spaces, not tabs"),
        ("listen: 1\nlisten: 2", 2, "given twice"),
        ("\nlisten: here", 2, "HOST:PORT"),
        ("database: ${NOT_SET_ANYWHERE}", 1, "NOT_SET_ANYWHERE is not set"),
        ("auth: hunter2", 1, "auth: none"),
        ("auth:\n  admin_tokn: hunter2", 2, "did you mean 'admin_token'"),
        ("alerts:\n- name: a\n  metric: moss\n  below: 3", 3, "mos"),
        ("alerts:\n- {name: a, metric: mos, below: 3, clear_above: 2}", 2, "clear_above"),
        ("alerts:\n- name: a\n  metric: mos\n  below: 3\n  notify: [ops]", 5, "unknown notifier 'ops'"),
        ("notifiers:\n- name: a\n  type: webhook\n  urll: http://a:hunter2@b", 4, "did you mean 'url'"),
        ("- a\n- b", 1, "should be a mapping"),
        ("# caf\xe9\n".encode("latin-1"), 1, "not UTF-8"),
        ("a: &a [*a]", 1, "over the limit"),
    ],
)
def test_a_mistake_is_named_with_its_line_and_no_secret(load, text, line, cause):
    with pytest.raises(UsageError, match=f"c.yaml, line {line}: .*{cause}") as caught:
        load(text)
    assert "hunter2" not in str(caught.value)
    assert "\n" not in str(caught.value)


def test_sources_on_the_command_line_get_distinct_names():
    given = ["http://a.example/live.m3u8", "http://b.example/live.m3u8", "gate=rtsp://c.example/1"]
    assert [channel.channel for channel in read_sources(given)[0]] == ["live", "live-2", "gate"]


def test_a_config_given_as_a_source_is_not_watched(tmp_path):
    (tmp_path / "c.yaml").write_text(GOOD)
    with pytest.raises(UsageError, match="--config FILE"):
        read_sources([str(tmp_path / "c.yaml")])


def test_check_refuses_a_database_that_run_would():
    done = gopwatch("check", "--database", "db.example:5432")
    assert (done.returncode, "not a PostgreSQL URL" in done.stderr) == (2, True)
