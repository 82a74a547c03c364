"""The docs list the public surface: no name is missing from them, and none that they list is gone."""

import inspect
import re

import pytest
import typer.main

import gopwatch
from gopwatch import plugins
from gopwatch.collector.cli import app
from gopwatch.collector.config.json_schema import json_schema
from gopwatch.collector.config.schema import RELOADABLE
from gopwatch.quality.record import RECORD_FIELDS
from support.docs import PAGES, key_sets, names, rows
from support.needs import ROOT

SOURCE = "".join(
    path.read_text() for init in ROOT.glob("*/__init__.py") for path in init.parent.rglob("*.py")
)
KEY_PAGES = ("config.md", "access.md", "alerts.md", "servers.md", "sla.md")


def anchors(page):
    titles = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def test_links_lead_somewhere():
    broken = []
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
            path = page.parent / target if target else page
            if not path.exists() or (anchor and anchor not in anchors(path)):
                broken.append(f"{page.name}: {target}#{anchor}")
    assert broken == []


def flags_by_command(command, path=()):
    flags = {flag for each in command.params for flag in (*each.opts, *each.secondary_opts) if flag[0] == "-"}
    found = {" ".join(path) or "gopwatch": flags} if flags else {}
    for name, inner in getattr(command, "commands", {}).items():
        found |= flags_by_command(inner, (*path, name))
    return found


def test_commands_and_their_flags():
    listed = {
        re.match(r"[a-z ]+", usage)[0].strip(): {
            flag.replace("[no-]", no) for flag in flags for no in ("", "no-")
        }
        for (usage,), _, flags in rows("commands.md", "Command")
    }
    assert listed == flags_by_command(typer.main.get_command(app))


def test_config_keys():
    schema = json_schema()
    top, channel = set(schema["properties"]), set(schema["$defs"]["ChannelConfig"]["properties"])
    assert names("config.md", "Key") == top | channel

    keys = set().union(*key_sets(schema))
    text = "".join((ROOT / "docs" / page).read_text() for page in KEY_PAGES)
    assert {key for key in keys if not re.search(rf"`{key}[`:]|[{{, ]{key}: ", text)} == set()
    assert set().union(*(names(page, "Key") for page in KEY_PAGES)) <= keys


def test_the_keys_that_reload():
    marked = re.findall(r"(?m)^\| (`.*`) ↻", (ROOT / "docs/config.md").read_text())
    assert set(re.findall(r"\w+", " ".join(marked))) == set(RELOADABLE)


def test_environment_variables():
    assert names("config.md", "Variable") == set(re.findall(r'"((?:GOPWATCH|GRAFANA)_[A-Z_]+)"', SOURCE))


def test_exit_codes():
    """tests/collector/test_cli.py brings each of them about."""
    assert names("commands.md", "Code") == {"0", "1", "2", "130"}


@pytest.mark.parametrize(("page", "module"), [("commands.md", gopwatch), ("plugins.md", plugins)])
def test_python_names(page, module):
    assert names(page, "Name") == set(module.__all__)


def test_the_arguments_of_analyze():
    (shown,) = re.findall(r"`analyze\((.*?)\)`", (ROOT / "docs/commands.md").read_text())
    assert re.findall(r"\w+", shown) == list(inspect.signature(gopwatch.analyze).parameters)


def test_entry_points():
    kinds = {f"gopwatch.{noun}s" for noun in re.findall(r'= Kinds\[.*\(\s*"(\w+)"', SOURCE)}
    assert names("plugins.md", "Entry point") == kinds | set(re.findall(r'load_plugins\("(.+?)"', SOURCE))


def test_record_fields():
    text = (ROOT / "docs/record.md").read_text()
    assert [name for name in RECORD_FIELDS if not re.search(rf"`{name}[` ]", text)] == []
