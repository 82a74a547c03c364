"""Optional dependencies, and what to tell a user who lacks one."""

import shlex
import sys
from importlib import import_module
from importlib.metadata import requires
from importlib.util import find_spec

from ..quality.errors import UsageError

_MODULES = {"grafana": "grafana_client", "cluster": "ray"}


def require_extra(extra: str, needed_by: str) -> None:
    try:
        import_module(_MODULES[extra])
    except ImportError:
        raise UsageError(f"{needed_by} needs the extra `{extra}`; add it with: {_command(extra)}") from None


def _command(extra: str) -> str:
    """It names the extra's own packages, since `gopwatch` on a package index is not this project."""
    requirements = (each.partition(";") for each in requires("gopwatch") or ())
    packages = [package.strip() for package, _, marker in requirements if f'extra == "{extra}"' in marker]
    if find_spec("pip"):
        return shlex.join([sys.executable, "-m", "pip", "install", *packages])
    return shlex.join(["uv", "pip", "install", "--python", sys.executable, *packages])  # uv leaves pip out
