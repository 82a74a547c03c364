"""Ray looks for cloud metadata and its own address, so it only ever runs where there is no way out."""

import json
import os
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import pytest

from support import needs
from support.collector import gopwatch, write_config


@pytest.mark.alone
@pytest.mark.timeout(400)
def test_the_channels_of_a_killed_node_resume_on_another(tmp_path):
    if find_spec("ray") is None:
        pytest.skip("needs the extra `cluster`")
    # With its own process namespace too, nothing of Ray can outlive the test.
    isolate = [needs.program("unshare"), "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
    if subprocess.run([*isolate, "true"], capture_output=True).returncode:
        pytest.skip("needs the right to make a network namespace")
    scenario = Path(__file__).with_name("cluster_scenario.py")
    start = f'{needs.program("ip")} link set lo up && "$@"; exit $?'
    with tempfile.TemporaryDirectory(prefix="ray") as short_path:
        settings = {
            "PYTHONPATH": str(needs.ROOT / "tests"),
            "RAY_TMPDIR": short_path,
            "RAY_USAGE_STATS_ENABLED": "0",
        }
        command = [*isolate, "sh", "-c", start, "sh", sys.executable, scenario, tmp_path]
        subprocess.run(command, env=os.environ | settings, check=True, timeout=380, cwd=tmp_path)

    result = json.loads((tmp_path / "result.json").read_text())
    segments = [int(position.split(":")[1]) for position in result["positions"]]
    assert segments == list(range(segments[0], segments[-1] + 1))
    assert (result["local_workers"], result["exit"]) == (0, 0)
    assert "north-1 is unknown" in result["log"]
    assert "is down" not in result["log"]
    assert result["log"].count("south-1 is ") == 2  # connecting and up, and nothing since


def test_a_missing_extra_is_named(tmp_path):
    (tmp_path / "ray.py").write_text("raise ImportError")
    config = write_config(tmp_path, {"cluster": "auto", "listen": "127.0.0.1:0", "data_dir": "data"})
    result = gopwatch("run", "--config", config, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert (result.returncode, "pip install 'ray" in result.stderr) == (2, True)
