"""What a test needs beyond Python. Without it the test skips with the reason; in CI a skip fails."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("GOPWATCH_TEST_DATA", ROOT.parent / "shared" / "data"))
TOOLS = ROOT / ".tools"  # npm and conda-forge packages that .ci/run installs


def program(name):
    path = shutil.which(name) or shutil.which(name, path=f"/usr/sbin:/sbin:{TOOLS}/conda/bin")
    if path is None:
        pytest.skip(f"needs the program {name}")
    return path


def data(relative):
    path = DATA / relative
    if not path.exists():
        pytest.skip(f"needs {relative} of the reference data (set GOPWATCH_TEST_DATA)")
    return path


def npm_package(name):
    path = TOOLS / "node_modules" / name
    if not path.exists():
        pytest.skip(f"needs the npm package {name} (see .ci/run)")
    return path
