"""The commands, configs and programs that the docs show are run, against stand-ins on loopback.

It is one test, since they share a collector and a page's examples build on each other.
"""

import os
import re
import shlex
import subprocess
import tempfile
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
import yaml
from typer.testing import CliRunner

from gopwatch.collector.cli import app
from gopwatch.collector.config.load import load_config
from gopwatch.probes.sources import parse_source, split_name
from gopwatch.quality.record import GopRecord
from gopwatch.quality.status import ChannelInfo, StateChange
from gopwatch.storage.database import Database
from gopwatch.storage.embedded import ReadOnlyAccess
from support import needs
from support.collector import running
from support.docs import PAGES, blocks, configs
from support.net import free_port, wait_for
from support.postgres import Server, store
from support.stand_ins import StandIns

PAGES = [page for page in PAGES if page.name != "plugins.md"]  # another test builds and installs its example
EXAMPLE = needs.ROOT / "deploy/gopwatch.yaml"
OWN_DATABASE = "postgresql://gopwatch:PASSWORD@db.example/qoe"

# Of these, flags and addresses are still checked, and a config is still loaded.
NO_STAND_IN = {
    r"rtmps?://": "needs nginx and a publisher; the tests of RTMP have them",
    r"whep\+": "WebRTC listens on every interface; its own tests confine it",
    r"(udp|rtp)://239\.": "multicast needs a network namespace",
    r"cluster:": "Ray needs a network namespace; tests/collector/test_cluster.py has one",
    r"pagerduty": "goes to PagerDuty itself",
    r"gopwatch (demo|calibrate)": "takes minutes, and has a test of its own",
    r"--install-completion": "changes the home directory; tests/collector/test_cli.py gives it one",
}
OTHER_PROGRAMS = {
    r"make|python3?|\S*pip|pipx|uv|git": "installs or builds; .ci/check_install.py does that",
    r"\.venv/bin/python": "a benchmark",
    r"sudo|sysctl|systemctl|journalctl|kill": "changes the machine",
    r"docker|cd|for|echo": "needs a Docker engine; tests/test_deploy.py tries the parts",
    r"ray": "needs a network namespace; tests/collector/test_cluster.py has one",
    r"export": "the stand-ins give each variable",
}


def shown_lines():
    for page in PAGES:
        for block in blocks(page, "sh"):
            for line in block.replace("\\\n", " ").splitlines():
                if line := re.sub(r"(^|\s+)# .*", "", line).strip().replace(".venv/bin/gopwatch", "gopwatch"):
                    yield page, line


def can_run(text):
    return not any(re.search(pattern, text) for pattern in NO_STAND_IN)


def lines_of(program):
    return [(page, line) for page, line in shown_lines() if line.startswith(f"{program} ") and can_run(line)]


def arguments_of(line):
    return shlex.split(re.sub(r" [>|] .*", "", line))[1:]


def succeed(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)))
    assert result.exit_code == 0, f"{arguments}\n{result.output}\n{result.exception!r}"
    return result.output


def test_what_is_not_run_has_a_reason_and_is_well_formed():
    for page, line in shown_lines():
        program = line.split()[0]
        if program not in ("gopwatch", "curl"):
            assert any(re.fullmatch(pattern, program) for pattern in OTHER_PROGRAMS), (page.name, line)
        elif program == "gopwatch" and not can_run(line):
            succeed(*arguments_of(line), "--help")
            for word in filter(lambda word: "://" in word, arguments_of(line)):
                parse_source(split_name(word)[1])


def store_history(database):
    """For the periods that the examples report on."""
    last_month = datetime.now(UTC).replace(day=1) - timedelta(days=2)
    reports = [ChannelInfo(channel="news", source="", labels={"customer": "acme"})]
    for time in sorted([datetime(2026, 11, 4, tzinfo=UTC), last_month]):
        reports.append(StateChange(channel="news", time=time, state="up"))
        reports.append(GopRecord(channel="news", time=time, duration_s=2.0, mos=4.0))
    store(database, reports)


def shared_collector(stand_ins, database_url):
    """One `gopwatch run` with the arguments of all that are shown, and the channel that api.md asks for."""
    stand_ins.addresses[OWN_DATABASE] = database_url
    config = stand_ins.folder / EXAMPLE.relative_to(needs.ROOT)
    config.parent.mkdir()
    config.write_text(stand_ins.localised(re.sub(r"(?m)(^| )#.*", "", EXAMPLE.read_text())))
    arguments = [stand_ins.localised("live/news=https://cdn.example/live.m3u8"), "--database", database_url]
    for number, (_, line) in enumerate(lines_of("gopwatch run")):
        for word in map(stand_ins.localised, arguments_of(line)[1:]):
            is_source = not word.startswith(("-", "postgres")) and not word.endswith(
                (".yaml", ".m3u", ".csv")
            )
            arguments.append(f"{number}-{len(arguments)}={split_name(word)[1]}" if is_source else word)
    return running(stand_ins.folder, *arguments)


def run_configs(stand_ins):
    for text in (text for page in PAGES for text in configs(page)):
        path = stand_ins.folder / "example.yaml"
        if can_run(text):
            path.write_text(stand_ins.localised(text))
            assert "ok      database" in succeed("check", "--connect", "--config", path)
        else:
            path.write_text(stand_ins.with_files(text))
            load_config(path)


def run_programs(stand_ins):
    for program in (text for page in PAGES for text in blocks(page, "python")):
        printed = []
        exec(stand_ins.localised(program), {"print": lambda *values, to=printed: to.append(values)})
        assert printed, program


def run_commands(stand_ins, sql_port):
    """A page's gopwatch.yaml is all the config that the page shows."""
    for page, line in lines_of("gopwatch"):
        if line.startswith("gopwatch run"):
            continue
        if "gopwatch.yaml" in line:
            shown = (yaml.safe_load(stand_ins.localised(text)) for text in configs(page))
            config = yaml.safe_dump({key: value for each in shown for key, value in each.items()})
            Path("gopwatch.yaml").write_text(config.replace(":8471", f":{sql_port}"))
        elsewhere = ["--data-dir", "restored"] if "db restore" in line else []  # the collector holds its own
        assert succeed(*map(stand_ins.localised, arguments_of(line)), *elsewhere) or " -o " in line


def run_requests(stand_ins):
    for _, line in lines_of("curl"):
        # `gate` is in the example config already.
        request = stand_ins.localised(line).replace('"gate"', '"new gate"')
        command = request.replace("curl", "curl --silent --show-error --fail-with-body --noproxy '*'", 1)
        done = subprocess.run(["sh", "-c", command], capture_output=True, text=True)
        assert done.returncode == 0, (line, done.stdout, done.stderr)


@pytest.mark.long
def test_the_examples_run(tmp_path, monkeypatch):
    needs.program("curl")
    monkeypatch.chdir(tmp_path)
    with ExitStack() as stack:
        stand_ins = stack.enter_context(StandIns(tmp_path))
        everything = "".join(page.read_text() for page in (*PAGES, EXAMPLE))
        for name in {*re.findall(r"\$\{?([A-Z]+_\w+|SESSION)", everything), "GRAFANA_TOKEN"} - {
            "GOPWATCH_TOKEN"
        }:
            monkeypatch.setenv(name, stand_ins.variable(name))

        data_dir = Path(stack.enter_context(tempfile.TemporaryDirectory()))  # short enough for a socket
        access = ReadOnlyAccess("127.0.0.1", free_port(), os.environ["GOPWATCH_RO_PASSWORD"])
        store_history(stack.enter_context(Database.open(data_dir, collector=True, read_only_access=access)))
        server = Server(data_dir / "postgres", access.port)
        collector = stack.enter_context(shared_collector(stand_ins, server.url("postgres")))
        stand_ins.addresses["http://127.0.0.1:8470"] = collector.url
        stand_ins.addresses[OWN_DATABASE] = stack.enter_context(server.new_database())
        monkeypatch.setenv("GOPWATCH_DATA_DIR", str(data_dir))

        run_configs(stand_ins)
        run_programs(stand_ins)
        run_commands(stand_ins, access.port)
        wait_for(lambda: all(collector.gops(name) for name in collector.channels()))
        run_requests(stand_ins)
        assert stand_ins.hook.bodies and any("acme" in str(each) for each in stand_ins.mailbox.recipients)
