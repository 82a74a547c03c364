"""A collector on well-behaved live channels, which a scenario of faults.py can stop, start and judge."""

import os
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
from ledger import Ledger
from studio import TRANSPORTS

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from support.collector import RunningCollector
from support.net import free_port, wait_for

_LAST_RECORDS_S = 8  # a GOP closes with the next one, and a segment waits for the next reload


def loading(name):
    """The environment in which each Python process first runs the code in `inside/NAME`."""
    paths = [str(Path(__file__).parent / "inside" / name), os.environ.get("PYTHONPATH")]
    return {"PYTHONPATH": os.pathsep.join(filter(None, paths))}


class Rig:
    """Two channels of each transport. The data directory and the port stay the same through restarts."""

    def __init__(self, folder, studio, hook):
        self.folder, self.studio, self.hook = folder, studio, hook
        self.channels = [studio.open(f"{each}-{number}", each) for each in TRANSPORTS for number in (1, 2)]
        self.others = []  # watched, but not judged
        self.data_dir, self.port = folder / "data", free_port()
        self.database_url = self.collector = None
        self.env = dict(os.environ)
        self.figures, self.failures = {}, []
        self._logs = []

    def launch(self):
        config = {
            "defaults": {"display": "native"},
            "channels": [{"name": each.name, "url": each.url} for each in self.channels + self.others],
            "notifiers": [{"name": "ops", "type": "webhook", "url": self.hook.url}],
        }
        options = ["--listen", f"127.0.0.1:{self.port}"]
        options += ["--database", self.database_url] if self.database_url else []
        self.collector = RunningCollector(self.folder, *options, config=config, env=self.env)

    def start(self):
        self.launch()
        self.collector.wait_until_serving()
        self.wait_until_up()

    def wait_until_up(self):
        for channel in self.channels:
            self.collector.wait_for_state(channel.name, "up")

    def stop(self, number=signal.SIGTERM):
        code = self.collector.stop(number)
        self._logs.append(self.collector.log)
        self.collector = None
        if number == signal.SIGTERM:
            self.expect("exit code", code, at_most=0)

    def monitor(self):
        return self.collector.http.get("/api/v1/monitor").raise_for_status().json()

    def wait_until_stored(self):
        """The seconds until nothing waits on disk."""
        began = time.monotonic()
        wait_for(lambda: (storage := self.monitor()["storage"])["up"] and not storage["spool_bytes"], 180)
        return time.monotonic() - began

    def server_processes(self):
        """Of the embedded server, whoever their parent is now. The postmaster comes first."""
        found = []
        for process in psutil.process_iter(["name"]):
            with suppress(psutil.Error):
                if process.info["name"] == "postgres" and Path(process.cwd()).is_relative_to(self.data_dir):
                    found.append(process)
        return sorted(found, key=lambda process: process.create_time())

    def messages(self, rule):
        return [body["status"] for body in self.hook.bodies if body["rule"] == rule]

    def note(self, what, value):
        self.figures[what] = round(value, 1) if isinstance(value, float) else value

    def expect(self, what, value, *, at_most=float("inf"), at_least=0):
        """Shows the worst value, if the same is expected several times."""
        self.note(what, max(value, self.figures.get(what, value)))
        if not at_least <= value <= at_most:
            self.failures.append(what)

    def judge(self, up_percent=95):
        """Stops the collector, and checks what every scenario must keep to. Gives the ledger.

        HLS segments that are fetched after a break are stored, but their time stays `unknown`.
        """
        until = time.time()
        time.sleep(_LAST_RECORDS_S)
        self.wait_until_stored()
        self.stop()
        ledger = Ledger(self.data_dir, self.database_url, self.channels, until)
        self.note("GOPs sent", len(ledger.due))
        self.note("missing", len(ledger.missing))
        self.expect("stored twice", len(ledger.doubled), at_most=0)
        self.expect("seconds blamed on the channels", ledger.blamed_s, at_most=0)
        self.expect("% of the stored GOPs' time that is up", ledger.up_percent, at_least=up_percent)
        paged = sum(body["channel"] in {each.name for each in self.channels} for body in self.hook.bodies)
        self.expect("pages about them", paged, at_most=0)
        self.expect("tracebacks", "".join(self._logs).count("Traceback"), at_most=0)
        return ledger

    def close(self):
        if self.collector:
            self.stop(signal.SIGKILL)
        (self.folder / "gopwatch.log").write_text("".join(self._logs))
