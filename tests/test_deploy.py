"""What can be tried of deploy/ without systemd running and without a Docker engine."""

import json
import os
import re
import stat
import subprocess
import sys
from pathlib import Path

import psycopg
import pytest
import yaml

from gopwatch.dashboards.grafana.boards import boards
from gopwatch.quality.status import ChannelInfo
from gopwatch.storage.database import Database
from gopwatch.storage.sla.terms import Terms
from support import needs
from support.collector import GOPWATCH, gopwatch
from support.grafana import View, connect
from support.history import at, gop, state
from support.net import free_port, wait_for
from support.postgres import SystemPostgres, store

DEPLOY = needs.ROOT / "deploy"
COMPOSE = DEPLOY / "compose"
DOCKERFILE = (DEPLOY / "Dockerfile").read_text().replace("\\\n", "")


def instruction(name):
    return re.findall(rf"^{name} (.*)", DOCKERFILE, re.MULTILINE)[-1]


def compose_services():
    """As Compose reads them, with a value of its own for each variable that the docs have users set."""
    (names,) = re.findall(r"for name in (.*); do", (needs.ROOT / "docs/deploy.md").read_text())
    values = {name: f"value-of-{name.lower()}" for name in names.split()}
    command = [needs.program("docker-compose"), "config", "--format", "json"]
    done = subprocess.run(command, cwd=COMPOSE, env=values, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)["services"]


def test_systemd_accepts_the_unit_and_rates_it_as_confined(tmp_path):
    analyze = needs.program("systemd-analyze")
    text = (
        (DEPLOY / "gopwatch.service")
        .read_text()
        .replace("/opt/gopwatch/bin", str(Path(sys.executable).parent))
    )
    unit = tmp_path / "gopwatch.service"

    def complaints(content):
        unit.write_text(content)
        done = subprocess.run([analyze, "verify", unit], capture_output=True, text=True)
        return [line for line in done.stderr.splitlines() if "gopwatch" in line]

    assert complaints(text.replace("KillMode=mixed", "KillMode=mixd"))
    assert complaints(text) == []
    subprocess.run(
        [analyze, "security", "--offline=true", "--threshold=20", unit], check=True, capture_output=True
    )


def test_the_images_command_serves_and_its_health_check_knows(tmp_path):
    environment = dict(each.split("=") for each in instruction("ENV").split()) | {
        "PATH": os.environ["PATH"],
        "GOPWATCH_DATA_DIR": str(tmp_path),
        "GOPWATCH_LISTEN": f"127.0.0.1:{free_port()}",
        "GOPWATCH_TOKEN": "the-check-needs-no-token",
    }
    _, *check = json.loads(instruction("HEALTHCHECK").partition("CMD ")[2])

    def healthy():
        return subprocess.run([sys.executable, *check], env=environment, capture_output=True).returncode == 0

    with subprocess.Popen([*GOPWATCH, *json.loads(instruction("CMD"))], env=environment) as collector:
        try:
            wait_for(healthy, 90)
        finally:
            collector.terminate()
    assert collector.returncode == 0
    assert (tmp_path / "postgres").is_dir()
    assert not healthy()


def test_the_build_context_holds_every_source_folder():
    kept = {
        line[1:] for line in (needs.ROOT / ".dockerignore").read_text().splitlines() if line.startswith("!")
    }
    assert {path.parent.name for path in needs.ROOT.glob("*/__init__.py")} - {"tests"} <= kept


def test_compose_config_is_valid_and_provisions_what_grafana_is_told_of(tmp_path):
    services = compose_services()
    config = {"GOPWATCH_CONFIG": str(COMPOSE / "config/gopwatch.yaml")}
    checked = gopwatch("check", env=services["gopwatch"]["environment"] | config)
    assert checked.returncode == 0, checked.stderr

    provision, grafana = services["provision"], services["grafana"]
    gopwatch(
        *provision["command"][:-1], tmp_path, env=provision["environment"] | config, umask=0o022, check=True
    )
    (source,) = yaml.safe_load((tmp_path / "datasources/gopwatch.yaml").read_text())["datasources"]
    database = services["database"]["environment"]
    assert (source["url"], source["jsonData"]["database"]) == ("database:5432", database["POSTGRES_DB"])
    assert source["jsonData"]["sslmode"] == "disable"
    assert (
        grafana["environment"][source["secureJsonData"]["password"][1:]] == database["GOPWATCH_RO_PASSWORD"]
    )
    home = Path(grafana["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert (tmp_path / home.relative_to(grafana["volumes"][1]["target"])).is_file()
    assert all(path.stat().st_mode & stat.S_IROTH for path in tmp_path.rglob("*"))  # Grafana is another user


def test_compose_roles_let_one_write_and_the_other_only_read(tmp_path):
    services = compose_services()
    with SystemPostgres() as server:
        server.psql(input=(COMPOSE / "roles.sql").read_bytes(), env=services["database"]["environment"])

        def url(user, service, variable):
            password = services[service]["environment"][variable]
            return f"postgresql://{user}:{password}@127.0.0.1:{server.port}/postgres"

        with Database.open(tmp_path, url("gopwatch", "gopwatch", "PGPASSWORD"), collector=True) as database:
            reports = [ChannelInfo(channel="news", source=""), state(0, "up"), gop(0, mos=3), gop(2, mos=4)]
            store(database, reports, until=at(60), rolled_up=True)
        with connect(url("gopwatch_ro", "grafana", "GOPWATCH_RO_PASSWORD")) as connection:
            shown = [View(connection, board, at(0), at(120)).everything() for board in boards(Terms())]
            (result,) = shown[-1]["Results"]
            assert (result["Coverage"], result["Mean MOS"], result["MOS share"]) == (50, 3.5, 50)
            with pytest.raises(psycopg.errors.InsufficientPrivilege):
                connection.execute("DELETE FROM gops")
