"""The folders depend on each other in one direction, and the wheel holds all of them."""

import ast
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import packages_distributions
from importlib.util import resolve_name

import pytest

import gopwatch
from support.needs import ROOT

MAY_IMPORT = {
    "quality": set(),
    "probes": {"quality"},
    "migrations": set(),
    "storage": {"quality", "migrations"},
    "dashboards": {"storage", "quality"},
    "collector": {"quality", "probes", "storage", "dashboards", "migrations"},
}


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        package = ".".join(("gopwatch", *path.parent.relative_to(ROOT).parts))
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_go_one_way(folder):
    used = {name.split(".")[1] for name in imports(folder) if name.startswith("gopwatch.")}
    assert used - {folder} <= MAY_IMPORT[folder]


def test_models_touch_no_socket_database_or_clock():
    used = {name.split(".")[0] for name in imports("quality")}
    assert "numpy" in used
    assert not used & {"socket", "asyncio", "aiohttp", "sqlalchemy", "psycopg", "time", "av"}


def test_only_storage_talks_to_the_database():
    for folder in ("probes", "dashboards", "collector"):
        assert not {name.split(".")[0] for name in imports(folder)} & {"sqlalchemy", "psycopg"}


def test_every_imported_package_is_a_dependency():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = {re.match(r"[\w-]+", each)[0].lower() for each in project["dependencies"]}
    used = {name.split(".")[0] for folder in MAY_IMPORT for name in imports(folder)}
    providers = packages_distributions()
    undeclared = {
        name
        for name in used - sys.stdlib_module_names
        if not declared & {each.lower().replace("_", "-") for each in providers.get(name, ())}
    }
    assert undeclared <= {"gopwatch", "pydantic_core", "grafana_client", "ray"}  # pydantic's own; the extras


def test_every_public_name_resolves():
    assert [getattr(gopwatch, name).__name__ for name in gopwatch.__all__] == gopwatch.__all__


def test_wheel_holds_every_module_and_data_file(tmp_path):
    source = tmp_path / "source"
    for folder in MAY_IMPORT:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("__init__.py", "__main__.py", "plugins.py", "py.typed"):
        shutil.copy(ROOT / name, source)
    wanted = {f"gopwatch/{path.relative_to(source)}" for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)

    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, source]
    subprocess.run(build, check=True, capture_output=True, cwd=tmp_path)

    names = zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist()
    assert {name for name in names if name.startswith("gopwatch/")} == wanted
