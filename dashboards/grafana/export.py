"""Grafana's provisioning files."""

import json
from pathlib import Path, PurePosixPath

import yaml

from ..reports.files import write_all
from . import rules
from .boards import FOLDER
from .datasource import PASSWORD_VARIABLE, Datasource, Json

_HEADER = "# Written by `gopwatch grafana export`, which overwrites any change.\n"


class _Dumper(yaml.SafeDumper):
    """Writes SQL as blocks, and no anchors."""

    def ignore_aliases(self, data: object) -> bool:
        return True


_Dumper.add_representer(
    str, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, "|" * ("\n" in text))
)


def export(
    folder: Path, datasource: Datasource, boards: list[Json], *, installed_at: str, alert_rules: bool
) -> list[Path]:
    """Write the files below `folder`, which Grafana will see as `installed_at`."""
    source = _literal(datasource.model()) | {"secureJsonData": {"password": f"${PASSWORD_VARIABLE}"}}
    provider = {
        "name": FOLDER,
        "type": "file",
        "folder": FOLDER,
        "folderUid": FOLDER,
        "options": {"path": str(PurePosixPath(installed_at, "dashboards", FOLDER))},
    }
    files = {
        "datasources/gopwatch.yaml": _yaml(datasources=[source]),
        "dashboards/gopwatch.yaml": _yaml(providers=[_literal(provider)]),
        **{f"dashboards/{FOLDER}/{each['uid']}.json": json.dumps(each, indent=2) + "\n" for each in boards},
        "alerting/gopwatch.yaml": _rules() if alert_rules else _no_rules(),
    }
    write_all(folder, {name: text.encode() for name, text in files.items()})
    return [folder / name for name in files]


def _rules() -> str:
    group = {"name": rules.GROUP, "folder": FOLDER, "interval": f"{rules.INTERVAL_S}s"}
    return _yaml(groups=[group | {"rules": [rule.model() for rule in rules.RULES]}])


def _no_rules() -> str:
    # Grafana keeps a provisioned rule after its file has gone.
    return _yaml(deleteRules=[{"orgId": 1, "uid": rule.uid} for rule in rules.RULES])


def _literal(values: Json) -> Json:
    """Grafana would take a dollar sign for the start of an environment variable."""
    return json.loads(json.dumps(values).replace("$", "$$"))


def _yaml(**content: object) -> str:
    return _HEADER + yaml.dump({"apiVersion": 1, **content}, Dumper=_Dumper, sort_keys=False, width=120)
