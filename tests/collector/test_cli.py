"""The command line as a stranger meets it."""

import os
import pty
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from gopwatch.storage.data_dir import lock_for_collector
from support import needs
from support.collector import GOPWATCH, gopwatch, write_config
from support.media import clip
from support.net import free_port

BUFFERED = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    return clip(tmp_path_factory.mktemp("cli") / "clip.ts", 2)


def after(prelude, *arguments):
    """Runs the command in a process where `prelude` has run."""
    program = f"{prelude}\nfrom gopwatch.collector.cli import main; main()"
    return subprocess.run([sys.executable, "-P", "-c", program, *arguments], capture_output=True, text=True)


@pytest.mark.parametrize("arguments", ["--version", "--help", "report --help"])
def test_help_and_version_import_nothing_heavy(arguments):
    done = after(
        "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))",
        *arguments.split(),
    )
    imported = {name.partition(".")[0] for name in done.stderr.split()}
    assert (done.returncode, "gopwatch" in done.stdout, "typer" in imported) == (0, True, True)
    assert not imported & {"numpy", "scipy", "av", "asyncio", "aiohttp", "fastapi", "psycopg", "rich", "yaml"}


def test_help_is_whole_and_in_the_users_words():
    assert "...\n" not in gopwatch("--help").stdout.partition("Commands:")[2]
    page = gopwatch("compare", "--help").stdout
    assert page.startswith("Usage: gopwatch compare [OPTIONS] REFERENCE DISTORTED...\n")
    assert "list[" not in page


def test_bash_completes_commands_options_and_choices(tmp_path):
    script = """
        gopwatch --install-completion >/dev/null; source ~/.bashrc
        function=$(complete -p gopwatch | grep -o '_gopwatch\\w*')
        tab() { COMP_WORDS=(gopwatch "$@"); COMP_CWORD=$#; $function gopwatch; echo "${COMPREPLY[@]}"; }
        tab an; tab db ""; tab run --data-; tab analyze --depth s; tab analyze clip"""
    environment = {"HOME": str(tmp_path), "PATH": f"{Path(sys.executable).parent}:{os.defpath}"}
    done = subprocess.run(
        [needs.program("bash"), "-c", script], env=environment, capture_output=True, text=True
    )
    # Where there is no answer, bash offers file names.
    assert done.stdout.splitlines() == ["analyze", "upgrade backup restore", "--data-dir", "sampled", ""]


@pytest.mark.parametrize("before", [(), ("analyze", "clip.mp4")])
def test_a_misplaced_url_is_not_repeated(before):
    done = gopwatch(*before, "rtsp://view:hunter2@cam.example/1")
    assert (done.returncode, "rtsp://..." in done.stderr, "hunter2" in done.stderr) == (2, True, False)


def test_a_fault_of_our_own_asks_for_a_report():
    broken = "import json; json.dumps = lambda *_, **__: {}['hunter2']"
    brief = after(broken, "check", "--schema")
    assert (brief.returncode, brief.stderr.count("\n"), "hunter2" in brief.stderr) == (1, 1, False)
    assert "KeyError in gopwatch.collector.commands.check, line" in brief.stderr
    assert "Traceback" in after(broken, "-v", "check", "--schema").stderr


@pytest.mark.parametrize(
    ("redirection", "status", "message"),
    [
        (">/dev/full", 1, "gopwatch: No space left on device\n"),
        (">&{closed_pipe}", 1, ""),
        (">&-", 0, ""),
    ],
)
def test_output_that_cannot_be_written(redirection, status, message):
    reader, writer = os.pipe()
    os.close(reader)
    command = f"{shlex.join(GOPWATCH)} --version {redirection.format(closed_pipe=writer)}"
    done = subprocess.run(
        [needs.program("bash"), "-c", command],
        pass_fds=[writer],
        env=BUFFERED,
        capture_output=True,
        text=True,
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (status, message)


def test_a_pipe_gets_utf8_in_any_locale(video):
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert "\nköln," in gopwatch("analyze", f"köln={video}", "--format", "csv", env=ascii_only).stdout


def test_the_table_fits_a_narrow_terminal(video):
    screen, terminal = pty.openpty()
    subprocess.run(
        [*GOPWATCH, "analyze", video], stdout=terminal, env=os.environ | {"COLUMNS": "50"}, check=True
    )
    os.close(terminal)
    heading, *rows = os.read(screen, 4096).decode().splitlines()[:3]
    os.close(screen)
    assert heading.split() == ["start", "s", "kbit/s", "QP", "lost", "MOS", "cause"]
    assert [len(row.partition(" [")[0]) <= 50 for row in rows] == [True, True]


def test_ctrl_c_in_a_file_gives_the_summary_but_no_success(video, tmp_path):
    (tmp_path / "long.ts").write_bytes(video.read_bytes() * 500)
    with subprocess.Popen(
        [*GOPWATCH, "analyze", tmp_path / "long.ts"], stdout=subprocess.PIPE, text=True
    ) as job:
        job.stdout.readline(), job.stdout.readline()
        job.send_signal(signal.SIGINT)
        assert "Summary" in job.stdout.read()
    assert job.returncode == 130


def test_a_missing_extra_is_named_by_check(tmp_path):
    (tmp_path / "c.yaml").write_text("cluster: auto")
    done = after("import sys; sys.modules['ray'] = None", "check", "--config", tmp_path / "c.yaml")
    assert done.returncode == 2
    assert f"add it with: {shlex.quote(sys.executable)} -m pip install 'ray>=" in done.stderr


def test_check_leaves_its_ports_to_a_running_collector(tmp_path, database_url):
    channels = [{"name": "feed", "url": f"udp://127.0.0.1:{free_port()}"}]
    config = write_config(tmp_path, {"channels": channels, "data_dir": ".", "database": database_url})
    with lock_for_collector(tmp_path):
        done = gopwatch("check", "--connect", "--config", config)
    assert (done.returncode, "skipped channel feed" in done.stdout) == (0, True)
