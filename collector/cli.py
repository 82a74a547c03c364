"""The `gopwatch` command: its subcommands, and how each kind of failure reaches the user."""

import io
import logging
import os
import re
import sys
from contextlib import suppress
from pathlib import Path
from traceback import walk_tb
from typing import Annotated, Any

import typer

from ..quality.errors import GopwatchError, UsageError
from .commands import (
    alerts,
    analyze,
    calibrate,
    check,
    compare,
    db,
    demo,
    grafana,
    report,
    run,
    score,
    signatures,
)
from .commands.usage import command_group
from .logs import log_to_stderr, printable

log = logging.getLogger(__name__)

app = command_group(
    "Watch live video streams and score every GOP as a viewer would.\n\nTo see it work: gopwatch demo",
    {
        "run": run.run,
        "demo": demo.demo,
        "analyze": analyze.analyze,
        "compare": compare.compare,
        "signatures": signatures.signatures,
        "check": check.check,
        "report": report.report,
        "score": score.score,
        "calibrate": calibrate.calibrate,
        "alerts": alerts.app,
        "db": db.app,
        "grafana": grafana.app,
    },
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"gopwatch {version('gopwatch')}")
        raise typer.Exit


@app.callback()
def _common_options(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
    verbose: Annotated[
        bool, typer.Option("--verbose", "-v", help="Show the traceback of a fault in gopwatch itself.")
    ] = False,
) -> None:
    log_to_stderr()
    # What ends a collector after weeks cannot be had again by running it once more.
    log.setLevel(logging.DEBUG if verbose or context.invoked_subcommand == "run" else logging.INFO)


def main() -> None:
    # The arrays are small, and numpy's own threads would cost more CPU than they save.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _prepare_stdout()
    try:
        status = app(prog_name="gopwatch", standalone_mode=False)
        sys.stdout.flush()
    except typer.TyperException as error:
        status = _show_usage(error)
    except BrokenPipeError:
        status = 1  # the reader has what it wants, as `head` does
    except Exception as error:
        status = 2 if isinstance(error, UsageError) else 1
        print(f"gopwatch: {printable(_explain(error))}", file=sys.stderr)
    with suppress(OSError):
        sys.stdout.close()  # or Python would complain at its exit of what could not be written
    sys.exit(status)


def _prepare_stdout() -> None:
    """Files and pipes get UTF-8, whatever the locale. A terminal gets what it can show."""
    sys.stdout = sys.stdout or Path(os.devnull).open("w")  # noqa: SIM115 - it lasts as long as the process
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="replace")


def _show_usage(error: Any) -> int:
    # Typer repeats a word that it did not expect, and a URL may hold a login.
    error.message = re.sub(r"://\S*[^\s.:'\")]", "://...", error.message)
    error.show()
    return error.exit_code


def _explain(error: Exception) -> str:
    if isinstance(error, GopwatchError):
        return str(error)
    log.debug("gopwatch has failed", exc_info=error)
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    # The error's own text is left out, since it may quote a secret.
    frames = ((frame.f_globals.get("__name__", ""), line) for frame, line in walk_tb(error.__traceback__))
    place = [f"{module}, line {line}" for module, line in frames if module.startswith("gopwatch.")][-1]
    evidence = "the traceback above" if log.isEnabledFor(logging.DEBUG) else "the output of `gopwatch -v ...`"
    return f"a fault in gopwatch itself ({type(error).__name__} in {place}); please report it with {evidence}"
