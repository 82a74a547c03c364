"""Installs gopwatch as its users do, outside the checkout, and sees that the demo works.

    .venv/bin/python .ci/check_install.py [wheel] [git] [--python PROGRAM] [--constraint FILE] [--only-me]

`wheel` is built from the working tree, and `git` installs the last commit by a file:// URL. Under root, each
is tried both as root and as `nobody`. The dependencies are fetched once by the caller, whose pip is set up
to reach them; every account then installs from that folder into a home of its own.
"""

import argparse
import json
import os
import pwd
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urljoin

import psutil

ROOT = Path(__file__).resolve().parents[1]
DEMO_CHANNELS = 6
PATIENCE_S = 300
LINKS = {
    "html": r'(?:href|src)="([^"#:]+)"',
    "javascript": r'(?:from |import ?\(?)"(\./[\w-]+\.js)"',
    "css": r'(?:url\(|@import )"([^"#:]+)"',
}


def expect(condition, problem):
    if not condition:
        sys.exit(f"FAILED: {problem}")


def run(*command, status=0, **options):
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options)
    expect(done.returncode == status, f"{shlex.join(map(str, command))}\n{done.stdout}")
    return done.stdout


def wait_for(found, what):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := found()):
        expect(time.monotonic() < deadline, f"no {what} in {PATIENCE_S} s")
        time.sleep(0.5)
    return result


class User:
    """An account with a new, private home, and nothing of the caller's environment."""

    def __init__(self, account, home, packages):
        self.account, self.home = account, home
        self.temporary = home / "tmp"
        self.temporary.mkdir(parents=True)
        self.own(home)
        home.chmod(0o700)
        self.environment = {
            "HOME": str(home),
            "TMPDIR": str(self.temporary),
            "PATH": f"{home}/venv/bin:/usr/local/bin:/usr/bin:/bin",
            "PIP_CONFIG_FILE": os.devnull,
            "PIP_NO_INDEX": "1",
            "PIP_FIND_LINKS": str(packages),
        }
        self.process_options = {"cwd": home, "env": self.environment}
        if account.pw_uid != os.geteuid():
            self.process_options |= {"user": account.pw_uid, "group": account.pw_gid, "extra_groups": []}

    def own(self, folder):
        run("chown", "-R", f"{self.account.pw_uid}:{self.account.pw_gid}", folder)

    def run(self, *command, **options):
        return run(*command, **self.process_options | options)


def build_wheel(work):
    """Through an sdist, from a copy that holds nothing that git ignores."""
    names = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT).split("\0")
    for name in filter(lambda name: (ROOT / name).is_file(), names):
        (work / "source" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, work / "source" / name)
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", work / "dist", work / "source", cwd=work)
    return next((work / "dist").glob("*.whl"))


def fetch_packages(work, python, wheel, constraint):
    pip = [sys.executable, "-m", "pip", "--python", python, "wheel", "--wheel-dir", work / "packages"]
    run(*pip, *(["--constraint", constraint] if constraint else []), f"{wheel}[grafana]", "setuptools")
    (work / "packages" / wheel.name).unlink()
    return work / "packages"


def git_url(user):
    run("git", "clone", "--bare", "--no-hardlinks", ROOT, user.home / "gopwatch.git")
    user.own(user.home / "gopwatch.git")
    return f"git+file://{user.home}/gopwatch.git"


def get(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=60) as reply:
        return reply.headers.get_content_subtype(), reply.read()


def fetch_all(*urls):
    """Follows every link, script, import and style. One that is missing raises HTTPError."""
    waiting, seen = list(urls), set(urls)
    while waiting:
        kind, body = get(url := waiting.pop())
        expect(body, f"{url} is empty")
        if kind in LINKS:
            new = {urljoin(url, link) for link in re.findall(LINKS[kind], body.decode())} - seen
            waiting += (link for link in new if link.startswith(urls[0]))
            seen |= new
    return seen


@contextmanager
def running_demo(user):
    log = user.home / "demo.log"
    with log.open("w") as output:
        command = ["gopwatch", "demo", "--listen", "127.0.0.1:0"]
        demo = psutil.Popen(command, stdout=output, stderr=output, process_group=0, **user.process_options)

    def address():
        expect(demo.poll() is None, "the demo ended by itself")
        return re.search(r"Dashboard: (\S+)", log.read_text())

    try:
        yield wait_for(address, "address")[1]
        family = demo.children(recursive=True)
        os.killpg(demo.pid, signal.SIGINT)  # as Ctrl-C does
        expect(demo.wait(PATIENCE_S) == 0, "Ctrl-C did not end it with 0")
        _, alive = psutil.wait_procs(family, timeout=10)
        expect(all(each.status() == psutil.STATUS_ZOMBIE for each in alive), f"it left {alive}")
        expect(not re.search("Traceback|ERROR", log.read_text()), "it logged an error")
        expect(not any(user.temporary.iterdir()), "it left temporary files")
    except BaseException:
        print(log.read_text())
        raise
    finally:
        if demo.poll() is None:
            demo.terminate()
            demo.wait(PATIENCE_S)


def check_demo(user):
    with running_demo(user) as url:

        def items(route):
            return json.loads(get(f"{url}api/v1/{route}")[1])["items"]

        def all_scored():
            names = [channel["name"] for channel in items("channels")]
            scored = [name for name in names if any(gop["mos"] for gop in items(f"gops?channel={name}"))]
            return len(scored) == DEMO_CHANNELS

        wait_for(all_scored, "stored score of every channel")
        others = ("channel?name=news", "metrics", "openapi.json", "api/v1/sla?format=html")
        served = fetch_all(url, *(url + path for path in others))
        expect(any("plotly" in each for each in served), "no page asks for the chart library")
    return len(served)


def check_commands(user):
    user.run("gopwatch", "db", "upgrade")
    expect((user.home / ".local/share/gopwatch/postgres").is_dir(), "the data is not in the home")
    user.run("gopwatch", "report", "-o", "sla.html")

    push = ("gopwatch", "grafana", "push", "http://127.0.0.1:1")
    user.run("sh", "-c", user.run(*push, status=2).partition("add it with: ")[2] or "false")
    expect("GRAFANA_TOKEN" in user.run(*push, status=2), "the advised command did not add the extra")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sources", nargs="*", default=["wheel", "git"], metavar="wheel|git")
    parser.add_argument("--python", help="one that every account may run; by default the system's")
    parser.add_argument("--constraint", type=Path, help="versions to take in place of the newest")
    parser.add_argument("--only-me", action="store_true", help="under root, leave `nobody` out")
    arguments = parser.parse_args()
    expect(set(arguments.sources) <= {"wheel", "git"}, "the sources are wheel and git")
    accounts = [pwd.getpwuid(os.geteuid())]
    if os.geteuid() == 0 and not arguments.only_me:
        accounts.insert(0, pwd.getpwnam("nobody"))
    python = shutil.which(arguments.python or ("/usr/bin/python3" if len(accounts) > 1 else sys.executable))
    expect(python, "there is no such Python; name one with --python")

    os.umask(0o022)
    with TemporaryDirectory(prefix="gopwatch-install-") as folder:
        work = Path(folder)
        work.chmod(0o755)
        wheel = build_wheel(work)
        packages = fetch_packages(work, python, wheel, arguments.constraint)
        for source in arguments.sources:
            for account in accounts:
                user = User(account, work / f"{account.pw_name}-{source}", packages)
                user.run(python, "-m", "venv", "venv")
                user.run("pip", "install", "--no-compile", wheel if source == "wheel" else git_url(user))
                served = check_demo(user)
                check_commands(user)
                version = user.run("python", "--version").strip()
                print(f"ok: {source} as {account.pw_name} on {version}, {served} pages and files", flush=True)


if __name__ == "__main__":
    main()
