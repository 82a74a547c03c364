"""The real `gopwatch` command in a process of its own."""

import json
import re
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from itertools import groupby

import httpx
import psutil

from .net import wait_for

GOPWATCH = (sys.executable, "-P", "-m", "gopwatch")


def gopwatch(*arguments, timeout=120, **options):
    """Run a command to its end."""
    command = [*GOPWATCH, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)


def write_config(folder, config):
    path = folder / "gopwatch.yaml"
    path.write_text(json.dumps(config, indent=1))  # JSON is YAML
    return path


class RunningCollector:
    """`gopwatch run` (or `demo`) on a free port, with its data and log in `folder`."""

    def __init__(self, folder, *arguments, config=None, command="run", token=None, env=None):
        self.data_dir = folder / "data"
        self._log = folder / "gopwatch.log"
        options = ["--listen", "127.0.0.1:0", "--data-dir", self.data_dir]
        if config is not None:
            options += ["--config", write_config(folder, config)]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*GOPWATCH, command, *map(str, (*options, *arguments))], stdout=log, stderr=log, env=env
            )
        self.http = httpx.Client(
            headers={"Authorization": f"Bearer {token}"} if token else {}, timeout=30, trust_env=False
        )

    def wait_until_serving(self):
        def address():
            assert self.process.poll() is None, self.log
            return re.search(r"Dashboard: (\S+)/", self.log)

        self.http.base_url = self.url = wait_for(address, 90)[1]

    @property
    def log(self):
        return self._log.read_text()

    def items(self, route, **query):
        return self.http.get(f"/api/v1/{route}", params=query).raise_for_status().json()["items"]

    def channels(self):
        return {channel["name"]: channel for channel in self.items("channels")}

    def gops(self, channel, **query):
        reply = self.http.get("/api/v1/gops", params={"channel": channel, "limit": 1000, **query})
        return [] if reply.status_code == 404 else reply.raise_for_status().json()["items"]

    def history(self, channel):
        """The stored states in order, without the `unknown` of the moment that is not stored yet."""
        states = (each["state"] for each in self.items("states", channel=channel))
        return [state for state, _ in groupby(state for state in states if state != "unknown")]

    def wait_for_gops(self, channel, count=1, timeout=90):
        return wait_for(lambda: len(gops := self.gops(channel)) >= count and gops, timeout)

    def wait_for_state(self, channel, state, timeout=90):
        return wait_for(
            lambda: (now := self.channels().get(channel)) and now["state"] == state and now, timeout
        )

    def family(self):
        """The processes that it has started."""
        return psutil.Process(self.process.pid).children(recursive=True)

    def workers(self):
        found = []
        for process in self.family():
            with suppress(psutil.Error):
                if "gopwatch.collector.workers.child" in process.cmdline():
                    found.append(process)
        return found

    def stop(self, number=signal.SIGTERM):
        self.http.close()
        self.process.send_signal(number)
        try:
            return self.process.wait(60)
        finally:
            self.process.kill()


@contextmanager
def running(folder, *arguments, **options):
    collector = RunningCollector(folder, *arguments, **options)
    try:
        collector.wait_until_serving()
        yield collector
    except BaseException:
        print(collector.log)
        raise
    finally:
        collector.stop()
