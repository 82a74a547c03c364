"""`gopwatch grafana export` and `push`."""

import copy
import json
import os
import re
import subprocess
import sys

import pytest
import yaml
from typer.testing import CliRunner

from gopwatch.collector.commands.grafana import app
from gopwatch.quality.errors import GopwatchError, UsageError
from gopwatch.storage.database import Database
from gopwatch.storage.embedded import ReadOnlyAccess
from support.collector import gopwatch, write_config
from support.grafana import TOKEN, scripted_grafana
from support.net import free_port

PASSWORD = "reader's $ecret password"
BOARDS = {"gopwatch-overview", "gopwatch-channel", "gopwatch-classes", "gopwatch-sla"}


def invoke(*arguments, **environment):
    unset = dict.fromkeys(["GRAFANA_URL", "GOPWATCH_RO_PASSWORD", "GOPWATCH_DATABASE", "GOPWATCH_CONFIG"])
    environment = unset | {"GRAFANA_TOKEN": TOKEN, "no_proxy": "*"} | environment
    return CliRunner().invoke(app, list(map(str, arguments)), env=environment, catch_exceptions=False)


def provisioned(folder, kind):
    content = yaml.safe_load((folder / kind / "gopwatch.yaml").read_text())
    assert content.pop("apiVersion") == 1
    return content


def test_export_writes_files_that_refer_to_each_other_and_hold_no_secret(tmp_path):
    settings = {
        "sql_access": {"listen": "[::1]:9000", "password": PASSWORD},
        "sla": {"availability": 99.95, "timezone": "Europe/Berlin"},
    }
    folder = tmp_path / "out"
    done = gopwatch(
        "grafana", "export", folder, "-c", write_config(tmp_path, settings), "--installed-at", "/g$"
    )
    assert done.returncode == 0, done.stderr
    written = {path: path.read_text() for path in folder.rglob("*") if path.is_file()}
    assert sorted(done.stdout.split()) == sorted(map(str, written))
    assert "ecret" not in done.stdout + done.stderr + "".join(written.values())

    (source,) = provisioned(folder, "datasources")["datasources"]
    assert (source["url"], source["user"], source["jsonData"]["database"]) == (
        "[::1]:9000",
        "gopwatch_ro",
        "postgres",
    )
    assert source["secureJsonData"] == {"password": "$GOPWATCH_RO_PASSWORD"}
    assert "database" not in source
    (provider,) = provisioned(folder, "dashboards")["providers"]
    assert provider["options"]["path"] == "/g$$/dashboards/gopwatch"
    boards = {path.stem: json.loads(text) for path, text in written.items() if path.suffix == ".json"}
    assert {name: each["uid"] for name, each in boards.items()} == {name: name for name in BOARDS}
    for each in boards.values():
        assert all(panel["datasource"]["uid"] == source["uid"] for panel in each["panels"])
    sla = boards["gopwatch-sla"]
    assert (sla["timezone"], sla["templating"]["list"][2]["query"]) == ("Europe/Berlin", "99.95")

    (group,) = provisioned(folder, "alerting")["groups"]
    assert (group["folder"], group["interval"], len(group["rules"])) == (provider["folder"], "30s", 5)
    for rule in group["rules"]:
        steps = {step["refId"]: step["datasourceUid"] for step in rule["data"]}
        assert steps == {"A": source["uid"], rule["condition"]: "__expr__"}
        # Anywhere else, Grafana would take it for an environment variable.
        assert "$" not in str(
            {key: value for key, value in rule.items() if key not in ("data", "annotations")}
        )

    invoke("export", folder, "--no-alert-rules")
    removed = provisioned(folder, "alerting")
    assert removed == {"deleteRules": [{"orgId": 1, "uid": rule["uid"]} for rule in group["rules"]]}


@pytest.mark.parametrize(
    ("option", "url", "expected"),
    [
        (
            "--database",
            "postgresql://writer:hunter2@db.example/qoe",
            "gopwatch_ro db.example:5432 qoe require",
        ),
        (
            "--database",
            "postgresql://writer@localhost:6/q$?sslmode=prefer",
            "gopwatch_ro localhost:6 q$$ disable",
        ),
        ("--datasource", "postgresql://viewer@db/qoe?sslmode=verify-full", "viewer db:5432 qoe verify-full"),
    ],
)
def test_an_outside_database_is_read_without_the_collectors_login(tmp_path, option, url, expected):
    done = invoke("export", tmp_path, option, url)
    (source,) = provisioned(tmp_path, "datasources")["datasources"]
    details = source["jsonData"]
    assert " ".join([source["user"], source["url"], details["database"], details["sslmode"]]) == expected
    assert not re.search("writer|hunter2", f"{done.output} {source}")


def test_export_says_that_the_embedded_database_is_closed(tmp_path):
    assert "sql_access: {password:" in invoke("export", tmp_path).stderr


@pytest.mark.parametrize(
    ("arguments", "environment", "message"),
    [
        (["export", "--datasource", "postgresql://ro:hunter2@db/qoe"], {}, "leave the password out"),
        (["export", "--datasource", "db:5432"], {}, "not a PostgreSQL URL"),
        (["export", "--database", "postgresql:///qoe?host=/run/postgresql"], {}, "needs one host"),
        (["export", "--database", "postgresql://a,b/qoe"], {}, "needs one host"),
        (["push", "127.0.0.1:3000"], {}, "address like https://"),
        (["push", "http://127.0.0.1:port"], {}, "address like https://"),
        (["push", "{url}"], {"GRAFANA_TOKEN": " "}, "set GRAFANA_TOKEN"),
        (["push", "{url}"], {"GRAFANA_TOKEN": "hunter2\nx"}, "characters that no token has"),
        (["push", "http://admin:hunter2@{address}"], {}, "leave the login out"),
        (["push", "{url}"], {}, "set GOPWATCH_RO_PASSWORD"),
    ],
)
def test_wrong_usage_names_the_cause_and_changes_nothing(
    tmp_path, monkeypatch, arguments, environment, message
):
    monkeypatch.chdir(tmp_path)
    with scripted_grafana() as grafana, pytest.raises(UsageError, match=message) as refusal:
        address = grafana.url.removeprefix("http://")
        invoke(*(each.format(url=grafana.url, address=address) for each in arguments), **environment)
    assert "hunter2" not in str(refusal.value)
    assert not (grafana.datasources or grafana.folders or list(tmp_path.iterdir()))


def test_export_onto_a_file_names_the_cause(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(GopwatchError, match=r"cannot use the folder .*taken.*: Not a directory"):
        invoke("export", tmp_path / "taken")


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    """Of an embedded database that is open to Grafana."""
    folder, port = tmp_path_factory.mktemp("push"), free_port()
    with Database.open(folder, collector=True, read_only_access=ReadOnlyAccess("127.0.0.1", port, PASSWORD)):
        yield write_config(folder, {"sql_access": {"listen": port, "password": PASSWORD}})


@pytest.mark.parametrize("prefix", ["", "/behind/proxy"])
def test_a_second_push_changes_nothing(config, prefix):
    with scripted_grafana(prefix) as grafana:
        first = invoke("push", grafana.url, "-c", config)
        state = copy.deepcopy(vars(grafana))
        second = invoke("push", "-c", config, GRAFANA_URL=f"{grafana.url}/?orgId=1")
        assert vars(grafana) == state
        assert {uid: folder for uid, (folder, _) in grafana.dashboards.items()} == dict.fromkeys(
            BOARDS, "gopwatch"
        )
        assert len(grafana.rules) == 5
        assert first.output.replace("Created", "Updated") == second.output != first.output
        assert f"{grafana.url}/d/gopwatch-sla" in first.stdout
        assert first.stdout.endswith("Grafana reaches the database\n")
        assert "ecret" not in first.output and TOKEN not in first.output

        address = grafana.datasources["gopwatch-pg"]["url"]
        for _ in range(2):  # with no password, the stored one stays
            invoke(
                "push", grafana.url, "--no-alert-rules", "--datasource", f"postgresql://{address}/postgres"
            )
            assert (grafana.rules, grafana.datasources) == ({}, state["datasources"])


@pytest.mark.parametrize(
    ("replies", "environment", "message"),
    [
        ({}, {"GRAFANA_TOKEN": "expired"}, r"sign in: Invalid API key \(HTTP 401\); GRAFANA_TOKEN"),
        (
            {},
            {"GOPWATCH_RO_PASSWORD": "hunter2"},
            "connect to the database: .*password authentication failed",
        ),
        ({"GET /api/frontend/settings": (200, "<html>Log in")}, {}, "does not answer as Grafana's API does"),
        ({"GET /api/frontend/settings": (502, "<html>Bad gateway")}, {}, r"sign in: no reason \(HTTP 502\)"),
        ({"POST /api/datasources": (403, {"message": "Access denied"})}, {}, "needs the role Admin"),
        ({"POST /api/datasources": (400, {"message": f"bad {PASSWORD} {TOKEN}"})}, {}, r"bad \*\*\* \*\*\* "),
        ({"POST /api/folders": (409, {"message": "same name"})}, {}, "create the folder: same name"),
        ({"PUT /api/v1/provisioning/folder/gopwatch/rule-groups/gopwatch": (500, {})}, {}, "11.5.2 or later"),
    ],
)
def test_a_refusal_names_its_cause(config, replies, environment, message):
    with scripted_grafana() as grafana:
        grafana.replies = replies
        with pytest.raises(GopwatchError, match=message) as refusal:
            invoke("push", grafana.url, "-c", config, **environment)
    assert not re.search(f"hunter2|ecret|{TOKEN}", str(refusal.value))


def test_a_grafana_that_has_stopped(config):
    with scripted_grafana() as grafana:
        pass
    with pytest.raises(GopwatchError, match=f"^cannot reach {grafana.url}: Connection refused$"):
        invoke("push", grafana.url, "-c", config)


def test_without_the_extra_push_names_the_install_command():
    program = (
        "import sys; sys.modules['grafana_client'] = None; from gopwatch.collector.cli import main; main()"
    )
    with scripted_grafana() as grafana:
        command = [sys.executable, "-P", "-c", program, "grafana", "push", grafana.url]
        done = subprocess.run(
            command, capture_output=True, text=True, env=os.environ | {"GRAFANA_TOKEN": TOKEN}
        )
    assert done.returncode == 2
    assert "-m pip install 'grafana-client" in done.stderr and done.stderr.count("\n") == 1
